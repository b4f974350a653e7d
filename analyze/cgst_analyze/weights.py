"""Weights in space: how much of each cell a window holds, under either rule."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal

import numpy as np

from cgst_analyze.source import Axis, Box, Grid
from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.errors import InputError

Rule = Literal["overlap", "sites"]

# A position this far from a tie or from the end of the data, as a share of a cell, lies on it.
TIE = 1e-9
# A coverage from here on is 1 but for rounding.
FULL_COVERAGE = 1 - 1e-9
_ROUNDING = 4 * np.finfo(float).eps
# Centres weighed by one matrix. Neighbours share cells, so the matrix stays narrow.
_BAND = 96


@dataclass(frozen=True, eq=False)
class Kernel:
    """Weights along one axis. Those of centre k vanish outside the cells [first[k], stop[k])."""

    first: Integers
    stop: Integers
    # From indices of centres and of cells to their matrix.
    matrix: Callable[[Integers, Integers], Floats]

    def touching(self, cells: slice) -> Integers:
        return np.flatnonzero((self.first < cells.stop) & (self.stop > cells.start))

    def apply(self, values: Floats, dimension: int, cells: slice, centres: Integers) -> Floats:
        """Replace the `cells` along one dimension by the `centres`."""
        values = np.moveaxis(values, dimension, -1)
        rows = values.reshape(-1, values.shape[-1])
        result = np.empty((len(rows), len(centres)))
        order = np.argsort(self.first[centres], kind="stable")
        for at in range(0, len(centres), _BAND):
            places = order[at : at + _BAND]
            band = centres[places]
            start = max(int(self.first[band[0]]), cells.start)
            stop = min(int(self.stop[band].max()), cells.stop)
            matrix = self.matrix(band, np.arange(start, stop))
            result[:, as_slice(places)] = (
                rows[:, start - cells.start : stop - cells.start] @ matrix.T
            )
        return np.moveaxis(result.reshape(*values.shape[:-1], -1), -1, dimension)


@dataclass(frozen=True, eq=False)
class Intervals:
    """Windows along one axis. Window k holds `unit` times its overlap with each pair of `edges`."""

    axis: Axis
    rule: Rule
    centres: Floats  # under `sites`, snapped
    low: Floats
    high: Floats
    edges: Floats
    unit: float
    # What each window would hold if the data had no end, and the paper's divisor.
    full: Floats
    nominal: Floats

    def lengths(self, centres: Integers, cells: Integers) -> Floats:
        overlap = np.minimum(self.high[centres, None], self.edges[cells + 1])
        overlap -= np.maximum(self.low[centres, None], self.edges[cells])
        np.maximum(overlap, 0.0, out=overlap)
        return overlap if self.unit == 1 else overlap * self.unit

    @property
    def kernel(self) -> Kernel:
        first = np.searchsorted(self.edges, self.low, side="right") - 1
        return Kernel(first, np.searchsorted(self.edges, self.high), self.lengths)

    @property
    def covered(self) -> Floats:
        return (self.high - self.low) * self.unit


def intervals(axis: Axis, centres: Floats, half_width: float, rule: Rule) -> Intervals:
    """Raises InputError for a window that lies wholly outside the data."""
    build = _overlapping if rule == "overlap" else _whole_sites
    made = build(axis, centres, half_width)
    if (outside := made.high <= made.low).any():
        low, high = axis.bounds
        raise InputError(
            f"the window {axis.name} = {centres[outside][0]:.10g} ± {half_width:.10g} lies outside "
            f"the data, which span {axis.name} = {low:.10g} to {high:.10g}; move it into that range"
        )
    return made


def snapped(values: Floats, marks: Floats, tolerance: float | Floats) -> Floats:
    """Each value, or the one of the ascending marks that lies within the tolerance of it."""
    above = np.minimum(np.searchsorted(marks, values), len(marks) - 1)
    lower, upper = marks[np.maximum(above - 1, 0)], marks[above]
    nearest = np.where(values - lower < upper - values, lower, upper)
    return np.where(np.abs(nearest - values) <= tolerance, nearest, values)


def on_edges(axis: Axis, positions: Floats) -> Floats:
    """A position that misses a cell's edge only by rounding is moved onto it."""
    return snapped(positions, axis.edges, _ROUNDING * max(map(abs, axis.bounds)))


def _overlapping(axis: Axis, centres: Floats, half_width: float) -> Intervals:
    start, stop = axis.bounds
    low, high = (on_edges(axis, centres + side * half_width) for side in (-1, 1))
    if (points := high <= low).any():
        low[points], high[points] = _around_points(axis, low[points])
    full = high - low
    low, high = np.maximum(low, start), np.minimum(high, stop)
    return Intervals(axis, "overlap", centres, low, high, axis.edges, 1.0, full, full)


def _around_points(axis: Axis, points: Floats) -> tuple[Floats, Floats]:
    """A window of no width reads its cell, or the two cells that meet there, equally."""
    edges = axis.edges[axis.cells.start : axis.cells.stop + 1]
    widths = np.diff(edges)
    points = snapped(points, edges, TIE * widths.min())
    below, above = (
        np.clip(np.searchsorted(edges, points, side=side) - 1, 0, len(widths) - 1)
        for side in ("left", "right")
    )
    reach = np.minimum(widths[below], widths[above]) / 2
    outside = (points < edges[0]) | (points > edges[-1])
    low = np.where(below == above, edges[below], points - reach)
    high = np.where(below == above, edges[below + 1], points + reach)
    return np.where(outside, points, low), np.where(outside, points, high)


def even_spacing(axis: Axis) -> float:
    sites = axis.centres
    if len(sites) == 1:
        return float(axis.edges[1] - axis.edges[0])
    spacing = float(sites[-1] - sites[0]) / (len(sites) - 1)
    if np.ptp(np.diff(sites)) > 1e-4 * spacing:
        raise InputError(
            f"the rule 'sites' needs even cells, but those along {axis.name} vary; "
            "use the rule 'overlap'"
        )
    return spacing


def _whole_sites(axis: Axis, centres: Floats, half_width: float) -> Intervals:
    spacing, origin = even_spacing(axis), axis.centres[0]
    site = np.floor((centres - origin) / spacing + 0.5 + TIE)
    reach = max(np.floor(half_width / spacing + 0.5 + TIE), 1.0)
    return Intervals(
        axis,
        "sites",
        centres=origin + site * spacing,
        low=np.maximum(site - reach + 1, axis.cells.start),
        high=np.minimum(site + reach, axis.cells.stop),
        edges=np.arange(axis.size + 1.0),
        unit=spacing,
        full=np.full(len(centres), (2 * reach - 1) * spacing),
        nominal=np.full(len(centres), 2 * half_width if half_width > TIE * spacing else spacing),
    )


@dataclass(frozen=True, eq=False)
class Boxes:
    """Windows of one size, at every combination of the centres along each axis."""

    grid: Grid
    axes: tuple[Intervals, ...]
    half_widths: tuple[float, ...]

    @classmethod
    def around(
        cls, grid: Grid, centres: Sequence[Floats], half_widths: Sequence[float], rule: Rule
    ) -> "Boxes":
        if rule == "sites" and grid.layer_edges is not None:
            raise InputError(
                "the rule 'sites' needs level layers, but these vary by column; "
                "use the rule 'overlap'"
            )
        parts = zip(grid.axes, centres, half_widths, strict=True)
        return cls(grid, tuple(intervals(*part, rule) for part in parts), tuple(half_widths))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(along.centres) for along in self.axes)

    @cached_property
    def kernels(self) -> list[Kernel]:
        kernels = [along.kernel for along in self.axes]
        if self.grid.layer_edges is not None:
            everywhere = np.zeros_like(kernels[0].first)
            kernels[0] = Kernel(everywhere, everywhere + self.grid.shape[0], kernels[0].matrix)
        return kernels

    def volume(self, measure: str) -> Floats:
        """The product over the axes of `full`, `nominal` or `covered`."""
        return reduce(np.multiply.outer, [getattr(along, measure) for along in self.axes])

    def integrals(self, values: Floats, box: Box) -> Iterator[tuple[list[Integers], Floats]]:
        """Yield centres along each axis, and the integrals of `values` (row, *box) around them."""
        kernels = self.kernels
        if self.grid.layer_edges is None:
            yield from weighed(values, box, kernels)
            return
        for index, heights in enumerate(self.layer_heights(box)):
            for centres, part in weighed((values * heights).sum(axis=1), box[1:], kernels[1:]):
                yield [np.array([index]), *centres], part[:, None]

    def layer_heights(self, box: Box) -> Iterator[Floats]:
        """For each centre along z, how much of each cell's height lies in its window."""
        assert self.grid.layer_edges is not None
        edges = self.grid.layer_edges[(slice(box[0].start, box[0].stop + 1), *box[1:])]
        bottom, top = edges[:-1], edges[1:]
        along = self.axes[0]
        surface = self.grid.layer_edges[-1][box[1:]]
        for z, low, high, full in zip(
            along.centres, along.low, along.high, along.full, strict=True
        ):
            if self.half_widths[0]:
                yield np.fmax(np.minimum(high, top) - np.maximum(low, bottom), 0.0)
            else:
                yield full * np.where(
                    z == surface, (bottom < z) & (z == top), (bottom <= z) & (z < top)
                )


def weighed(
    values: Floats, box: Box, kernels: Sequence[Kernel]
) -> Iterator[tuple[list[Integers], Floats]]:
    """Yield the centres that touch `box`, if any do, and `values` weighed around them."""
    touching = [kernel.touching(cells) for kernel, cells in zip(kernels, box, strict=True)]
    if not all(len(centres) for centres in touching):
        return
    # Shrink the array soonest.
    growth = [len(at) / (cells.stop - cells.start) for at, cells in zip(touching, box, strict=True)]
    for d in sorted(range(len(box)), key=growth.__getitem__):
        values = kernels[d].apply(values, d - len(box), box[d], touching[d])
    yield touching, values


def as_slice(indices: Integers) -> slice | Integers:
    """Consecutive indices as a slice, which NumPy copies much faster."""
    if len(indices) and (indices[1:] - indices[:-1] == 1).all():
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices
