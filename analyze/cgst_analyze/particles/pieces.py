"""Cutting segments at the edges of windows.

The edges along an axis part it into cells, of which each window is a whole number. A segment is
cut once at each edge that it crosses, however many windows overlap there.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cgst_analyze.particles.trajectories import Segments
from cgst_analyze.weights import Kernel
from cgst_schemas.arrays import Floats, Integers

# Pieces held at once; few enough to stay in the processor's cache.
BATCH = 1 << 15


@dataclass(frozen=True, eq=False)
class Cuts:
    """Cell k is [edges[k], edges[k + 1]), and window w is the cells first[w] up to stop[w]."""

    edges: Floats
    first: Integers
    stop: Integers

    @classmethod
    def between(cls, low: Floats, high: Floats) -> "Cuts":
        edges = np.unique(np.concatenate([low, high]))
        return cls(edges, np.searchsorted(edges, low), np.searchsorted(edges, high))

    @classmethod
    def open_between(cls, low: Floats, high: Floats) -> "Cuts":
        """The paper's box is open, so a particle that rests on a face is outside."""
        return cls.between(np.nextafter(low, high), high)

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    def add_up(self, values: Floats, dimension: int) -> Floats:
        """Replace the cells along one dimension by the windows."""

        def matrix(windows: Integers, cells: Integers) -> Floats:
            inside = (cells >= self.first[windows, None]) & (cells < self.stop[windows, None])
            return inside.astype(float)

        kernel = Kernel(self.first, self.stop, matrix)
        return kernel.apply(values, dimension, slice(0, self.size), np.arange(len(self.first)))


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each runs from the share `low` of its segment to the share `high`, inside one flat `cell`."""

    segment: Integers
    low: Floats
    high: Floats
    cell: Integers

    def __getitem__(self, which: slice | Integers) -> "Pieces":
        return Pieces(self.segment[which], self.low[which], self.high[which], self.cell[which])


def between(start: Floats, end: Floats, share: Floats) -> Floats:
    """Exactly `start` at 0 and `end` at 1, and exactly either where they are equal."""
    return np.where(share == 1, end, start + share * (end - start))


def through(segments: Segments, cuts: Mapping[str, Cuts]) -> Iterator[Pieces]:
    """The parts of the segments that lie in the cells along t and the axes."""
    start, end = segments.ends("t")
    lasting = np.flatnonzero(end > start)
    count = len(lasting)
    whole = Pieces(lasting, np.zeros(count), np.ones(count), np.zeros(count, np.int64))
    return _cut(whole, [(*segments.ends(name), along) for name, along in cuts.items()])


def at_moments(segments: Segments, moments: Floats, cuts: Mapping[str, Cuts]) -> Iterator[Pieces]:
    """Pieces of no length, whose cells are first along the ascending moments, then the axes."""
    start, end = segments.ends("t")
    first = np.searchsorted(moments, start)
    stop = np.searchsorted(moments, np.where(segments.final, np.nextafter(end, np.inf), end))
    axes = [(*segments.ends(name), along) for name, along in cuts.items()]
    for segment, moment in _pairs(first, stop):
        elapsed, length = moments[moment] - start[segment], end[segment] - start[segment]
        share = np.divide(elapsed, length, out=np.zeros(len(segment)), where=length > 0)
        yield from _cut(Pieces(segment, share, share, moment), axes)


def _cut(pieces: Pieces, axes: Sequence[tuple[Floats, Floats, Cuts]]) -> Iterator[Pieces]:
    if not axes:
        yield pieces
        return
    starts, ends, cuts = axes[0]
    start, end = starts[pieces.segment], ends[pieces.segment]
    here, there = between(start, end, pieces.low), between(start, end, pieces.high)
    first = np.searchsorted(cuts.edges, np.minimum(here, there), side="right") - 1
    stop = np.searchsorted(cuts.edges, np.maximum(here, there), side="right")
    crosses = stop - first > 1
    for parent, cell in _pairs(np.maximum(first, 0), np.minimum(stop, cuts.size)):
        part = pieces[parent]
        cut = np.flatnonzero(crosses[parent])
        origin, reach = start[parent[cut]], end[parent[cut]] - start[parent[cut]]
        with np.errstate(over="ignore"):
            one, other = ((cuts.edges[cell[cut] + side] - origin) / reach for side in (0, 1))
        low, high = part.low[cut], part.high[cut]
        part.low[cut] = np.clip(np.minimum(one, other), low, high)
        part.high[cut] = np.clip(np.maximum(one, other), low, high)
        part.cell[:] = part.cell * cuts.size + cell
        yield from _cut(part, axes[1:])


def _pairs(first: Integers, stop: Integers) -> Iterator[tuple[Integers, Integers]]:
    """Every (k, index) with first[k] <= index < stop[k], in batches."""
    counts = np.maximum(stop - first, 0)
    totals = np.cumsum(counts)
    done = 0
    while len(totals) and done < totals[-1]:
        at = int(np.searchsorted(totals, done, side="right"))
        until = max(int(np.searchsorted(totals, done + 2 * BATCH, side="right")), at + 1)
        owner = np.repeat(np.arange(at, until), counts[at:until])
        yield owner, stop[owner] - totals[owner] + np.arange(done, totals[until - 1])
        done = int(totals[until - 1])
