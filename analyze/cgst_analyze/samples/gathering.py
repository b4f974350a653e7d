"""One pass over a source for windows that each have their own box and their own interval.

Tile by tile and block by block, the cells are weighed for the places in use, and then the rows.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cgst_analyze.samples.places import Places
from cgst_analyze.samples.terms import Terms, TimeMeans
from cgst_analyze.source import Box, Field, FieldName, Source
from cgst_analyze.spans import Spans
from cgst_analyze.streaming import tiles
from cgst_analyze.time_means import READ_VALUES, covering_slices
from cgst_analyze.weights import Kernel
from cgst_schemas.arrays import Floats, Integers

# Rows weighed at once. Over fewer rows, fewer places are in use.
_ROWS = 64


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
    fields, species = source.fields(names, wanted), len(source.species[wanted])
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
                _add_rows(terms, in_batch[place_of[terms.window]], tile, source.block[0])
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

    def at_places(self, values: Floats, places: Integers) -> Floats:
        """From (row, component, cell) to (place, row, species of each field in turn)."""
        weights, cells = self.weights, slice(None)
        if len(places) < weights.shape[0]:
            weights = weights[places]
        if weights.nnz < weights.shape[1]:
            cells, own = weights.indices, np.arange(weights.nnz)
            weights = csr_array((weights.data, own, weights.indptr), (len(places), weights.nnz))
            values = values.take(cells, axis=2)
        parts = []
        for field in self.fields:
            part = values[:, field.components or slice(None)]
            part = part * self.factors[field][:, cells] if field.factor else part
            parts.append(np.broadcast_to(part, (len(part), self.species, part.shape[2])))
        stacked = np.concatenate(parts, axis=1)
        weighed = weights @ stacked.reshape(math.prod(stacked.shape[:2]), -1).T
        return weighed.reshape(len(places), *stacked.shape[:2])


def _add_rows(terms: Terms, place: Integers, tile: _Tile, block_rows: int) -> None:
    """`place` is each term's row of the tile's weights, or -1."""
    mine = np.flatnonzero((place >= 0) & (terms.stop > terms.start))
    start, stop = terms.start[mine], terms.stop[mine]
    size = tile.weights.shape[1] * terms.components
    most = max(min(READ_VALUES // size, _ROWS) // block_rows, 1) * block_rows
    for block in covering_slices(start, stop, block_rows, most):
        values = terms.read(block, tile.box).reshape(block.stop - block.start, terms.components, -1)
        for first in range(block.start, block.stop, _ROWS):
            rows = np.arange(first, min(first + _ROWS, block.stop))
            active = mine[(start <= rows[-1]) & (stop > first)]
            if len(active):
                some = values[first - block.start :][: len(rows)]
                used, slot = np.unique(place[active], return_inverse=True)
                weighed = tile.at_places(some, used)
                terms.add(active, rows, weighed, slot)
