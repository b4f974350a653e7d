"""One pass over a source for windows that each have their own box and their own interval.

Tile by tile and block by block, the cells are weighed for the places in use, and then the rows.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array

from cgst_analyze.samples.places import Places
from cgst_analyze.samples.terms import Terms, TimeMeans
from cgst_analyze.source import Box, ConcentrationSource, Field, FieldName, Grid, Source
from cgst_analyze.spans import Spans
from cgst_analyze.streaming import tiles
from cgst_analyze.time_means import READ_VALUES, covering_slices
from cgst_analyze.weights import Kernel
from cgst_schemas.arrays import Floats, Integers

# Rows weighed at once. Over fewer rows, fewer places are in use.
_ROWS = 64

# Flat indices in a box, or all of them.
Cells = Integers | slice
# From some rows of a block and some cells to (row, component, cell).
_Pick = Callable[[slice, Cells], Floats]
_Read = Callable[[Terms, slice, Box], _Pick]


def gathered(
    source: Source,
    names: Sequence[FieldName],
    wanted: slice,
    places: Places,
    place_of: Integers,
    spans: Spans,
) -> list[Floats]:
    """Each field's mean over each window, as (window, wanted species).

    Window k has the interval `spans[k]` and the box `place_of[k]`.
    """
    fields, read = _fields_and_reader(source, names, wanted)
    species = len(source.species[wanted])
    totals = {f: np.zeros((len(places), species)) for f in fields if not f.series}
    changing = {
        series: TimeMeans(series, [f for f in fields if f.series is series], species, spans)
        for series in dict.fromkeys(field.series for field in fields if field.series)
    }
    components = max(sum(series.components for series in changing), 1)
    for box, chosen in _batches(source, places, spans, components):
        weights = places.weights(chosen, box)
        factors = {f: f.factor(box).reshape(-1, weights.shape[1]) for f in fields if f.factor}
        for field, total in totals.items():
            total[chosen] += weights @ factors.get(field, np.ones((1, weights.shape[1]))).T
        in_batch = np.full(len(places), -1)
        in_batch[chosen] = np.arange(len(chosen))
        for means in changing.values():
            tile = _Tile(box, weights, means.fields, factors, species)
            for terms in means.terms:
                _add_rows(terms, in_batch[place_of[terms.window]], tile, source.block[0], read)
    results = {field: total[place_of] for field, total in totals.items()}
    for means in changing.values():
        results |= means.finished()
    return [results[field] for field in fields]


def _batches(
    source: Source, places: Places, spans: Spans, components: int
) -> Iterator[tuple[Box, Integers]]:
    """The tiles that any place touches, each with its places."""
    ranges = zip(places.first, places.stop, strict=True)
    kernels = [Kernel(first, stop, np.multiply.outer) for first, stop in ranges]
    for tile in tiles(source, spans[:1], [kernels], components):
        for chosen in places.batches(tile.box):
            yield tile.box, chosen


@dataclass(frozen=True, eq=False)
class _Tile:
    box: Box
    weights: csr_array
    fields: Sequence[Field]
    factors: dict[Field, Floats]
    species: int

    def weights_of(self, places: Integers) -> tuple[csr_array, Cells]:
        """Their rows of the weights, and the cells of the box that the columns stand for."""
        weights = self.weights
        first = weights.indptr[places]
        counts = weights.indptr[places + 1] - first
        if (total := int(counts.sum())) >= weights.shape[1]:
            return weights[places], slice(None)
        ends, own = np.cumsum(counts), np.arange(total)
        entries = np.repeat(first - (ends - counts), counts) + own
        picked = csr_array((weights.data[entries], own, np.append(0, ends)), (len(places), total))
        return picked, weights.indices[entries]

    def weighed(self, values: Floats, weights: csr_array, cells: Cells) -> Floats:
        """From (row, component, cell) to (place, row, species of each field in turn)."""
        stacked = np.empty((values.shape[2], len(values), len(self.fields), self.species))
        for index, field in enumerate(self.fields):
            part = values[:, field.components or slice(None)]
            factor = self.factors[field][:, cells] if field.factor else 1.0
            np.multiply(part, factor, out=stacked[:, :, index].transpose(1, 2, 0))
        columns = math.prod(stacked.shape[1:])
        return (weights @ stacked.reshape(-1, columns)).reshape(weights.shape[0], len(values), -1)


def _add_rows(terms: Terms, place: Integers, tile: _Tile, block_rows: int, read: _Read) -> None:
    """`place` is each term's row of the tile's weights, or -1."""
    mine = np.flatnonzero((place >= 0) & (terms.stop > terms.start))
    start, stop = terms.start[mine], terms.stop[mine]
    size = tile.weights.shape[1] * terms.components
    most = max(min(READ_VALUES // size, _ROWS) // block_rows, 1) * block_rows
    for block in covering_slices(start, stop, block_rows, most):
        pick = read(terms, block, tile.box)
        for first in range(block.start, block.stop, _ROWS):
            rows = np.arange(first, min(first + _ROWS, block.stop))
            active = mine[(start <= rows[-1]) & (stop > first)]
            if len(active):
                used, slot = np.unique(place[active], return_inverse=True)
                weights, cells = tile.weights_of(used)
                values = pick(slice(first - block.start, rows[-1] + 1 - block.start), cells)
                terms.add(active, rows, tile.weighed(values, weights, cells), slot)


def _read_series(terms: Terms, block: slice, box: Box) -> _Pick:
    values = terms.read(block, box).reshape(block.stop - block.start, terms.components, -1)
    return lambda rows, cells: values[rows][..., cells]


class _Picked(ConcentrationSource):
    """Some rows of a source, whose "boxes" are any cells of one box.

    Its fields are formed from the picked cells alone, which costs far less than forming all.
    """

    def __init__(self, source: ConcentrationSource, block: slice, box: Box, flux: bool) -> None:
        self.name, self.species, self.grid = source.name, source.species, Grid(())
        self.has_speed = flux
        values = source.concentration(block, box)
        self._shape = (len(values), *values.shape[2:])
        self._values = values.reshape(*values.shape[:2], -1)
        self._water = source.water_content(block, box)
        self._speed = source.speed(block, box) if flux else 0.0

    def concentration(self, rows: slice, box: Any) -> Floats:
        return self._values[rows][..., box]

    def water_content(self, rows: slice, box: Any) -> Floats | float:
        return self._pick(self._water, rows, box)

    def speed(self, rows: slice, box: Any) -> Floats | float:
        return self._pick(self._speed, rows, box)

    def _pick(self, values: Floats | float, rows: slice, cells: Cells) -> Floats | float:
        if not np.ndim(values):
            return values
        some = np.broadcast_to(values, self._shape)[rows]
        if isinstance(cells, slice):
            return some.reshape(len(some), -1)
        return np.moveaxis(some, 0, -1)[np.unravel_index(cells, self._shape[1:])].T


def _fields_and_reader(
    source: Source, names: Sequence[FieldName], wanted: slice
) -> tuple[list[Field], _Read]:
    if not isinstance(source, ConcentrationSource):
        return source.fields(names, wanted), _read_series

    def read(_: Terms, block: slice, box: Box) -> _Pick:
        series = _Picked(source, block, box, "speed" in names).fields(names, wanted)[0].series
        assert series and series.states
        return cast(_Pick, series.states)

    # A reader may arrange its own fields otherwise than the picked ones.
    return ConcentrationSource.fields(source, names, wanted), read
