"""One pass over a source for windows that each have their own box and their own interval.

Tile by tile and block by block, the cells are weighed for the places in use, and then the rows.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cgst_analyze.samples.picking import Cells, Picker, fields_and_picker
from cgst_analyze.samples.places import Places
from cgst_analyze.samples.terms import Terms, TimeMeans
from cgst_analyze.source import Box, Field, FieldName, Source
from cgst_analyze.spans import Spans
from cgst_analyze.time_means import covering_slices
from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.progress import task

# Rows weighed at once. Over fewer rows, fewer places are in use.
_ROWS = 64
# Values in a tile, over one block of rows.
_TILE_VALUES = 1 << 20
# Values of picked cells held at once.
_PICKED_VALUES = 1 << 18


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
    fields, read = fields_and_picker(source, names, wanted)
    species = len(source.species[wanted])
    totals = {f: np.zeros((len(places), species)) for f in fields if not f.series}
    changing = {
        series: TimeMeans(series, [f for f in fields if f.series is series], species, spans)
        for series in dict.fromkeys(field.series for field in fields if field.series)
    }
    for box, chosen in _batches(source, places):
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


def _batches(source: Source, places: Places) -> Iterator[tuple[Box, Integers]]:
    """Tiles of whole blocks that cover the places, each with the places that touch it."""
    rows, *sides = source.block
    room = _TILE_VALUES // (rows * len(source.species) * math.prod(sides))
    along: list[list[slice]] = []
    for first, stop, side in reversed(list(zip(places.first, places.stop, sides, strict=True))):
        along.insert(0, list(covering_slices(first, stop, side, max(room, 1) * side)))
        room //= max(math.ceil((cells.stop - cells.start) / side) for cells in along[0])
    with task("Averaging", math.prod(map(len, along))) as update:
        for done, box in enumerate(itertools.product(*along), 1):
            for chosen in places.batches(box):
                yield box, chosen
            update(done)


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

    def columns(self, values: Floats, cells: Cells) -> Floats:
        """From (row, component, cell) to (cell, row, species of each field in turn)."""
        stacked = np.empty((values.shape[2], len(values), len(self.fields), self.species))
        for index, field in enumerate(self.fields):
            part = values[:, field.components or slice(None)]
            factor = self.factors[field][:, cells] if field.factor else 1.0
            np.multiply(part, factor, out=stacked[:, :, index].transpose(1, 2, 0))
        return stacked.reshape(*stacked.shape[:2], len(self.fields) * self.species)


def _add_rows(terms: Terms, place: Integers, tile: _Tile, block_rows: int, read: Picker) -> None:
    """`place` is each term's row of the tile's weights, or -1."""
    mine = np.flatnonzero((place >= 0) & (terms.stop > terms.start))
    start, stop = terms.start[mine], terms.stop[mine]
    size = min(tile.weights.shape[1], tile.weights.nnz + 1) * terms.components
    most = max(min(_PICKED_VALUES // size, _ROWS) // block_rows, 1) * block_rows
    for block in covering_slices(start, stop, block_rows, most):
        active = mine[(start < block.stop) & (stop > block.start)]
        used, slot = np.unique(place[active], return_inverse=True)
        weights, cells = tile.weights_of(used)
        if not weights.nnz:
            continue
        columns = tile.columns(read(terms.read, block, tile.box, cells), cells)
        for first in range(block.start, block.stop, _ROWS):
            rows = np.arange(first, min(first + _ROWS, block.stop))
            now = (terms.start[active] <= rows[-1]) & (terms.stop[active] > first)
            places, slot_now = np.unique(slot[now], return_inverse=True)
            some = columns[:, first - block.start :][:, : len(rows)]
            in_use = weights if len(places) == len(used) else weights[places]
            weighed = in_use @ some.reshape(len(some), -1)
            terms.add(active[now], rows, weighed.reshape(len(places), *some.shape[1:]), slot_now)
