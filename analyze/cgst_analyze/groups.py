"""Sums over jump groups, each weighed at its source or at its destination."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cgst_analyze.averages import Placed, finished_coverage, warn_if_approximate
from cgst_analyze.readers.run import RunSource
from cgst_analyze.source import Series, Source
from cgst_analyze.spans import Spans
from cgst_analyze.streaming import Tile, add_at, tiles
from cgst_analyze.time_means import time_means
from cgst_analyze.weights import Intervals, Kernel, weighed
from cgst_analyze.windows import Windows
from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.errors import InputError, warn


@dataclass(frozen=True, eq=False)
class Shares:
    """Along one axis, the share of a site's walkers that each window holds."""

    along: Intervals
    # Whether jumps wrap around. The two ends are then one site, and each holds half of it.
    wraps: bool

    def at(self, move: int = 0, lever: float | None = None) -> Kernel:
        """Weights by source site, taken `move` sites on.

        With a `lever`, times the distance from the window's centre to that far beyond the site.
        """
        size, own = self.along.axis.size, self.along.kernel
        first, stop = (np.clip(end - move, 0, size) for end in (own.first, own.stop))
        if self.wraps and move:
            near = (own.first <= abs(move)) | (own.stop >= size - abs(move))
            first, stop = np.where(near, 0, first), np.where(near, size, stop)

        def there(centres: Integers, sites: Integers) -> Floats:
            shares = self._shares(centres, sites)
            if lever is None:
                return shares
            offsets = self.along.axis.centres[sites] - self.along.centres[centres, None]
            return shares * (offsets + lever)

        def matrix(centres: Integers, cells: Integers) -> Floats:
            sites = cells + move
            if not (self.wraps and move):
                return there(centres, sites.clip(0, size - 1)) * ((sites >= 0) & (sites < size))
            sites %= size - 1
            return (there(centres, sites) + there(centres, np.where(sites, sites, size - 1))) / 2

        return Kernel(first, stop, matrix)

    def position(self) -> Kernel:
        """Times the distance from the window's centre to the middle of the part that it holds."""
        along, own = self.along, self.along.kernel
        if along.rule == "sites":
            return self.at(lever=0.0)

        def matrix(centres: Integers, cells: Integers) -> Floats:
            centre = along.centres[centres, None]
            low = np.maximum(along.low[centres, None], along.edges[cells]) - centre
            high = np.minimum(along.high[centres, None], along.edges[cells + 1]) - centre
            return self._shares(centres, cells) * (low + high) / 2

        return Kernel(own.first, own.stop, matrix)

    def _shares(self, centres: Integers, sites: Integers) -> Floats:
        edges = self.along.axis.edges
        shares = self.along.lengths(centres, sites) / (edges[sites + 1] - edges[sites])
        return shares.round() if self.along.rule == "sites" else shares


class GroupSums:
    """Named sums of walkers over every window, gathered tile by tile."""

    def __init__(self, source: Source, windows: Windows, table: str) -> None:
        self.source = run = _with_groups(source, table)
        self.windows, self.placed = windows, Placed.on(source, windows)
        # As (group, axis), in array order.
        self.moves: Integers = run.file.read("displacement")[:, ::-1]
        self.shifts: Integers = run.file.read("shift")[:, ::-1]
        self.spacings = np.array([axis["spacing"] for axis in run.axis_attributes])
        self.occupation = run.states("occupation", self.placed.species)
        self.jumps = run.amounts("jumps", self.placed.species, each=len(self.moves))
        wraps = [self._wraps(dimension) for dimension in range(len(source.grid.axes))]
        self.shares = [list(map(Shares, boxes.axes, wraps)) for boxes in self.placed.scales]
        shape = (*windows.shape[:2], self.occupation.components, *windows.shape[3:])
        self._totals: dict[object, Floats] = defaultdict(lambda: np.zeros(shape))

    def tiles(self) -> Iterator[tuple[Tile, Floats]]:
        """Each tile with its groups per unit of time, as (window, species, group, *box)."""
        kernels = [
            [along.at(int(move)) for along, move in zip(shares, each, strict=True)]
            for shares in self.shares
            for each in (np.zeros_like(self.spacings), *self.moves)
        ]
        components = self.jumps.components + 4 * self.occupation.components
        for tile in tiles(self.source, self.placed.spans, kernels, components):
            jumps = self.means(self.jumps, self.placed.spans[tile.windows], tile)
            yield tile, jumps.reshape(len(jumps), self.occupation.components, -1, *jumps.shape[2:])

    def means(self, series: Series, spans: Spans, tile: Tile) -> Floats:
        return time_means(series, spans, tile.box, self.source.block[0])

    def add(
        self,
        name: object,
        tile: Tile,
        values: Floats,
        move: Sequence[int] | Integers | None = None,
        moment: tuple[int, float | None] | None = None,
    ) -> None:
        """Add (window, species, *box), weighed `move` away from each site.

        A `moment` is an axis and a lever for `Shares.at`, or no lever for `Shares.position`.
        """
        move = [0] * len(tile.box) if move is None else [int(sites) for sites in move]
        for total, shares in zip(self._totals[name], self.shares, strict=True):
            kernels = [along.at(sites) for along, sites in zip(shares, move, strict=True)]
            if moment:
                axis, lever = moment
                along = shares[axis]
                kernels[axis] = along.position() if lever is None else along.at(move[axis], lever)
            for centres, part in weighed(values, tile.box, kernels):
                add_at(total, tile.windows, centres, part)

    def __getitem__(self, name: object) -> Floats:
        return self._totals[name][:, :, self.placed.wanted]

    def per_bulk_volume(self) -> Floats:
        """What turns an amount in a window into a density, under the rule."""
        placed = self.placed
        if self.windows.rule == "overlap":
            return 1 / placed.volumes("covered")
        return placed.per_window(placed.spans.filled) / placed.volumes("nominal")

    def coverage(self) -> Floats:
        """Also gives the warnings about these windows."""
        placed = self.placed
        warn_if_approximate(placed.spans.approximate)
        in_space = placed.volumes("covered") / placed.volumes("full")
        return finished_coverage(in_space, placed, self.windows)

    def _wraps(self, dimension: int) -> bool:
        axis, stored = self.source.axis_attributes[dimension], self.source.grid.axes[dimension]
        whole = stored.size == axis["lattice_sites"]
        reach = np.abs(self.moves[:, dimension]).max(initial=0)
        low, high = (axis["first_site"] + end for end in axis["recorded"])
        if (
            axis["periodic"]
            and not whole
            and (low <= reach or high >= axis["lattice_sites"] - reach)
        ):
            warn(
                f"the recorded region reaches an end of the periodic axis {stored.name}, so "
                "windows at that end miss the groups that wrap around; record that axis whole"
            )
        return bool(axis["periodic"]) and whole


def _with_groups(source: Source, table: str) -> RunSource:
    if not isinstance(source, RunSource):
        raise InputError(
            f"{source.name} holds no jump groups, which the table '{table}' needs; only a run "
            "file from `cgst simulate` has them, so ask for the errors or the averages"
        )
    if "jumps" not in source.file:
        raise InputError(
            f"{source.name} holds no jump groups, which the table '{table}' needs; "
            "simulate again with --set record.jumps=true"
        )
    if not source.file.progress.records:
        raise InputError(
            f"{source.name} holds no complete record yet; wait for the run, or resume it"
        )
    return source
