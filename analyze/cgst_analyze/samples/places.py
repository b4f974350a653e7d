"""The distinct boxes of a set of samples, laid on a grid as weights of cells."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cgst_analyze.source import Axis, Box, Grid
from cgst_analyze.weights import TIE, intervals, on_edges
from cgst_schemas.arrays import Flags, Floats, Integers

# Weights held at once. Only boxes that need more in one tile have it read again.
_HELD_WEIGHTS = 1 << 21


@dataclass(frozen=True, eq=False)
class Places:
    """Arrays are (axis, place). A place weighs the cells [first, stop) along each axis."""

    grid: Grid
    low: Floats
    high: Floats
    first: Integers
    stop: Integers
    # Along each axis, the share of the box that lies inside the grid's bounds.
    inside: Floats
    # Where layers vary by column: the places that take a whole column, however deep it is.
    whole_depth: Flags

    @classmethod
    def on(cls, grid: Grid, bounds: Mapping[str, Floats]) -> tuple["Places", Integers]:
        """The places, and the one of each sample."""
        corners = np.hstack([bounds[name] for name in grid.names])
        order = np.lexsort(corners.T[::-1])
        fresh = np.append(True, (corners[order[1:]] != corners[order[:-1]]).any(axis=1))
        place_of = np.empty(len(order), dtype=np.int64)
        place_of[order] = np.cumsum(fresh) - 1
        given = corners[order[fresh]].T.reshape(len(grid.axes), 2, -1)
        cut = [_cut(axis, *ends) for axis, ends in zip(grid.axes, given, strict=True)]
        low, high, inside = map(np.array, zip(*cut, strict=True))
        first, stop = np.empty((2, *low.shape), dtype=np.int64)
        for d, axis in enumerate(grid.axes):
            first[d] = np.searchsorted(axis.edges, low[d], side="right") - 1
            stop[d] = np.searchsorted(axis.edges, high[d])
        if grid.layer_edges is not None:
            first[0], stop[0] = 0, grid.shape[0]
            points = given[0, 0] == given[0, 1]
            low[0, points] = high[0, points] = given[0, 0, points]
        whole_depth = np.isinf(given[0, 0]) & (grid.layer_edges is not None)
        return cls(grid, low, high, first, stop, inside, whole_depth), place_of

    def __len__(self) -> int:
        return self.low.shape[1]

    def batches(self, box: Box) -> list[Integers]:
        """The places that touch the box, in groups whose weights fit in memory."""
        first, stop = self._within(box, slice(None))
        counts = np.maximum(stop - first, 0).prod(axis=0)
        touching = np.flatnonzero(counts * self.inside.all(axis=0))
        batch = np.cumsum(counts[touching]) // _HELD_WEIGHTS
        return np.split(touching, np.flatnonzero(np.diff(batch)) + 1) if len(touching) else []

    def filled(self) -> Floats:
        """The sum of each place's weights: 1, but for what lies outside the grid or its layers."""
        filled = self.inside.all(axis=0).astype(float)
        if self.grid.layer_edges is not None:
            whole = tuple(slice(0, size) for size in self.grid.shape)
            for chosen in self.batches(whole):
                filled[chosen] = self.weights(chosen, whole).sum(axis=1)
        return filled

    def weights(self, chosen: Integers, box: Box) -> csr_array:
        """(place, cell of the box): the share that each cell has of the place inside the bounds."""
        first, stop = self._within(box, chosen)
        owner, weight = np.arange(len(chosen)), np.ones(len(chosen))
        flat = np.zeros(len(chosen), dtype=np.int64)
        layered = self.grid.layer_edges is not None
        for d, (axis, cells) in enumerate(zip(self.grid.axes, box, strict=True)):
            counts = (stop[d] - first[d])[owner]
            starts = first[d][owner] - (np.cumsum(counts) - counts)
            cell = np.repeat(starts, counts) + np.arange(counts.sum())
            owner, weight = np.repeat(owner, counts), np.repeat(weight, counts)
            flat = np.repeat(flat, counts) * (cells.stop - cells.start) + cell - cells.start
            if d or not layered:
                low, high = self.low[d, chosen][owner], self.high[d, chosen][owner]
                weight *= _share(low, high, axis.edges[cell], axis.edges[cell + 1])
        if layered:
            weight *= self._layer_shares(chosen[owner], flat, box)
        kept = weight > 0
        ends = np.cumsum(np.bincount(owner[kept], minlength=len(chosen)))
        size = int(np.prod([cells.stop - cells.start for cells in box]))
        return csr_array((weight[kept], flat[kept], np.append(0, ends)), (len(chosen), size))

    def _within(self, box: Box, chosen: Integers | slice) -> tuple[Integers, Integers]:
        start, stop = np.array([(cells.start, cells.stop) for cells in box]).T[:, :, None]
        return np.maximum(self.first[:, chosen], start), np.minimum(self.stop[:, chosen], stop)

    def _layer_shares(self, place: Integers, flat: Integers, box: Box) -> Floats:
        edges = self.grid.layer_edges
        assert edges is not None
        local = np.unravel_index(flat, [cells.stop - cells.start for cells in box])
        layer, *column = (index + cells.start for index, cells in zip(local, box, strict=True))
        bottom, top = edges[(layer, *column)], edges[(layer + 1, *column)]
        low, high = self.low[0, place], self.high[0, place]
        at_surface = low == edges[(-1, *column)]
        holds = np.where(at_surface, (bottom < low) & (low == top), (bottom <= low) & (low < top))
        return np.where(low == high, holds, _share(low, high, bottom, top))


def _share(low: Floats, high: Floats, start: Floats, stop: Floats) -> Floats:
    overlap = np.fmax(np.minimum(high, stop) - np.maximum(low, start), 0.0)
    return np.divide(overlap, high - low, out=np.zeros(len(low)), where=high > low)


def _cut(axis: Axis, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The part of each interval inside the axis, and its share. A point reads its cell."""
    start, stop = axis.bounds
    low, high = np.where(np.isinf(low), start, low), np.where(np.isinf(high), stop, high)
    low, high = on_edges(axis, low), on_edges(axis, high)
    reach = TIE * np.diff(axis.edges).min()
    if (points := (low == high) & (low >= start - reach) & (high <= stop + reach)).any():
        around = intervals(axis, np.clip(low[points], start, stop), 0.0, "overlap")
        low[points], high[points] = around.low, around.high
    inside = _share(low, high, np.array(start), np.array(stop))
    return np.clip(low, start, stop), np.clip(high, start, stop), inside
