"""One pass over a source for all windows: tile by tile, time is contracted and then space."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cgst_analyze.source import Box, Field, Source
from cgst_analyze.spans import Spans
from cgst_analyze.time_means import READ_VALUES, covering_slices, time_means
from cgst_analyze.weights import Boxes, Kernel, as_slice
from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.progress import task

# Time means held at once, which is what bounds the memory.
HELD_VALUES = 1 << 21
_MOST_SPANS = 1 << 13


@dataclass(frozen=True, eq=False)
class Tile:
    """Some windows in time, and some cells."""

    windows: slice | Integers
    box: Box


def field_means(source: Source, fields: Sequence[Field], spans: Spans, box: Box) -> list[Floats]:
    """Each field's time means in one box, as (window or 1, species or 1, *box)."""
    distinct = dict.fromkeys(field.series for field in fields if field.series)
    means = {series: time_means(series, spans, box, source.block[0]) for series in distinct}
    results = []
    for field in fields:
        if field.series:
            values = means[field.series][:, field.components or slice(None)]
        else:
            values = np.ones((1, 1, *(cells.stop - cells.start for cells in box)))
        results.append(values * field.factor(box) if field.factor else values)
    return results


def tiles(
    source: Source, spans: Spans, kernels: Sequence[Sequence[Kernel]], components: int
) -> Iterator[Tile]:
    """Cover the cells that any of the kernels weighs, in whole blocks, and report progress."""
    rows, *sides = source.block
    room = min(HELD_VALUES // len(spans), READ_VALUES // rows) // components
    blocks = room // math.prod(sides)
    slices: list[list[slice]] = []
    for dimension in reversed(range(len(sides))):
        first = np.concatenate([along[dimension].first for along in kernels])
        stop = np.concatenate([along[dimension].stop for along in kernels])
        side = sides[dimension]
        slices.insert(0, list(covering_slices(first, stop, side, max(blocks, 1) * side)))
        blocks //= max(math.ceil((cells.stop - cells.start) / side) for cells in slices[0])
    largest = math.prod(max(cells.stop - cells.start for cells in along) for along in slices)
    most = min(max(HELD_VALUES // (largest * components), 1), _MOST_SPANS)
    order = np.argsort(spans.start_row + spans.stop_row, kind="stable")
    batches = [as_slice(np.sort(order[at : at + most])) for at in range(0, len(spans), most)]
    with task("Averaging", len(batches) * math.prod(map(len, slices))) as update:
        for done, (windows, *box) in enumerate(itertools.product(batches, *slices)):
            yield Tile(windows, tuple(box))
            update(done + 1)


def integrals(
    source: Source, fields: Sequence[Field], spans: Spans, scales: Sequence[Boxes]
) -> list[Floats]:
    """Each field's time mean, integrated over each box.

    The results have the shape (scale, window or 1, species or 1, *centres).
    """
    distinct = {field.series for field in fields if field.series}
    components = max(sum(series.components for series in distinct), 1)
    totals: list[Floats] = []
    steady_done: set[tuple[int, ...]] = set()
    for tile in tiles(source, spans, [boxes.kernels for boxes in scales], components):
        means = field_means(source, fields, spans[tile.windows], tile.box)
        totals = totals or [
            np.zeros(
                (len(scales), len(spans) if field.series else 1, mean.shape[1], *scales[0].shape)
            )
            for field, mean in zip(fields, means, strict=True)
        ]
        corner = tuple(cells.start for cells in tile.box)
        # All fields share each matrix of weights.
        stacked = np.concatenate([mean.reshape(-1, *mean.shape[2:]) for mean in means])
        splits = np.cumsum([mean.shape[0] * mean.shape[1] for mean in means])[:-1]
        for scale, boxes in enumerate(scales):
            for place, weighed in boxes.integrals(stacked, tile.box):
                for field, total, part in zip(
                    fields, totals, np.split(weighed, splits), strict=True
                ):
                    part = part.reshape(-1, total.shape[2], *part.shape[1:])
                    if field.series or corner not in steady_done:
                        add_at(
                            total[scale], tile.windows if field.series else slice(None), place, part
                        )
        steady_done.add(corner)
    return totals


def add_at(
    total: Floats, windows: slice | Integers, centres: Sequence[Integers], part: Floats
) -> None:
    """Add to some windows and centres of (window, species, *centres)."""
    index = (windows, slice(None), *map(as_slice, centres))
    if not all(isinstance(along, slice) for along in index):
        index = np.ix_(np.arange(len(total))[windows], np.arange(total.shape[1]), *centres)
    total[index] += part
