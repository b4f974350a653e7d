"""<phi> = 1 / (2 tau (2a)^d) times the sum over particles of the integral of phi inside the box.

phi is the mass for the density, and the mass times the velocity or the position for the rest.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cgst_analyze.particles.pieces import BATCH, Cuts, Pieces, at_moments, between, through
from cgst_analyze.particles.trajectories import Segments, Trajectories
from cgst_analyze.results import Results, ratio
from cgst_analyze.spans import require_inside, spans_of
from cgst_analyze.weights import FULL_COVERAGE, snapped
from cgst_analyze.windows import Windows, half_width_along
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError, warn
from cgst_schemas.progress import task

# Sums over cells that are held at once.
_HELD_VALUES = 1 << 23

Bounds = Mapping[str, tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class _Intervals:
    """Windows in time, cut down to the times that the file covers."""

    low: Floats
    high: Floats
    coverage: Floats

    @classmethod
    def on(cls, source: Trajectories, t: Floats, tau: Floats) -> "_Intervals":
        timeline = source.timeline
        first, last = timeline.bounds
        tolerance = timeline.precision * (np.abs(t) + tau)
        low, high = (snapped(t + side * tau, timeline.times, tolerance) for side in (-1, 1))
        coverage = spans_of(timeline, t, tau).coverage
        return cls(np.clip(low, first, last), np.clip(high, first, last), coverage)


def particle_averages(source: Trajectories, windows: Windows) -> Results:
    """The columns of the table `averages`. The concentration is the density over the porosity."""
    t, _ = windows.each_time()
    density, coverage = _window_means(source, windows, with_motion=False)
    instant = _means(source, windows, _Intervals.on(source, t, np.zeros(len(t))), False)
    columns = {
        "concentration": density[0] / source.porosity,
        "volume_concentration": instant[0] / source.porosity,
        "density": density[0],
        "volume_density": instant[0],
        "coverage": coverage,
    }
    return Results(windows, columns, source.units)


def particle_coefficients(source: Trajectories, windows: Windows) -> Results:
    """Mean position, velocity <xi>/<1> and flux <xi>; the first two are missing in an empty box."""
    means, coverage = _window_means(source, windows, with_motion=True)
    density, (flux, moment) = means[0], np.split(means[1:], 2)
    axes = list(enumerate(source.grid.names))[::-1]
    columns = {f"mean_{name}": ratio(moment[axis], density) for axis, name in axes}
    columns |= {f"u_{name}": ratio(flux[axis], density) for axis, name in axes}
    columns |= {f"flux_{name}": flux[axis] for axis, name in axes}
    return Results(windows, columns | {"density": density, "coverage": coverage}, source.units)


def box_density(
    source: Trajectories,
    bounds: Mapping[str, tuple[float, float]],
    starts: Floats,
    ends: Floats,
    species: str | None = None,
) -> tuple[Floats, Floats]:
    """The density in one box over each interval of time, and the share that the file covers.

    An interval of no length gives the volume average, and one outside the file's times NaN. An
    axis without bounds is taken whole.
    """
    source = source.along(bounds)
    box = {}
    for axis in source.grid.axes:
        low, high = axis.bounds
        low, high = bounds.get(axis.name, (np.nextafter(low, -np.inf), np.nextafter(high, np.inf)))
        box[axis.name] = np.array([low]), np.array([high])
    starts, ends = np.atleast_1d(starts).astype(float), np.atleast_1d(ends).astype(float)
    times = _Intervals.on(source, (starts + ends) / 2, (ends - starts) / 2)
    segments = source.segments.near(bounds).of_species(
        source.species.index(species) if species else 0
    )
    means = _box_means(segments, box, times, False, lambda share: None)
    return means[0].ravel(), times.coverage


def _window_means(
    source: Trajectories, windows: Windows, with_motion: bool
) -> tuple[Floats, Floats]:
    t, tau = windows.each_time()
    require_inside(spans_of(source.timeline, t, tau), t, tau)
    times = _Intervals.on(source, t, tau)
    means = _means(source, windows, times, with_motion)
    coverage = np.where(times.coverage < FULL_COVERAGE, times.coverage, 1.0)
    coverage = coverage.reshape(-1, *[1] * (1 + len(windows.centres)))
    if windows.rule == "sites":  # the paper's divisor is always 2 tau
        means *= coverage
    if (coverage < 1).any():
        first, last = source.timeline.bounds
        rest = "the rest counts as empty" if windows.rule == "sites" else "they average the rest"
        warn(
            f"{np.sum(coverage < 1):,} of {len(t):,} windows in time reach beyond the trajectories "
            f"(t = {first:g} to {last:g}), with a coverage as low as {coverage.min():.4g}; {rest}"
        )
    if not means[0].any():
        spans = (f"{a.name} = {a.bounds[0]:.10g} to {a.bounds[1]:.10g}" for a in source.grid.axes)
        warn(f"no particle enters any window; the trajectories span {', '.join(spans)}")
    return means, np.broadcast_to(coverage, windows.shape)


def _means(source: Trajectories, windows: Windows, times: _Intervals, with_motion: bool) -> Floats:
    """As (component, *windows.shape)."""
    scales, species = windows.each_scale(), windows.species
    means = np.empty((1 + 2 * len(windows.centres) * with_motion, *windows.shape))
    with task("Averaging", len(scales) * len(species)) as update:
        for done, (scale, index) in enumerate(np.ndindex(len(scales), len(species))):
            boxes = {}
            for name, centres in windows.centres.items():
                half_width = half_width_along(name, scales[scale])
                boxes[name] = centres - half_width, centres + half_width

            def report(share: float, done: int = done) -> None:
                update(done + share)

            segments = source.segments.of_species(source.species.index(species[index]))
            means[:, scale, :, index] = _box_means(segments, boxes, times, with_motion, report)
    return means


def _box_means(
    segments: Segments,
    boxes: Bounds,
    times: _Intervals,
    with_motion: bool,
    report: Callable[[float], None],
) -> Floats:
    """As (component, window in time, *boxes)."""
    for name, (low, high) in boxes.items():
        if not (np.nextafter(low, high) < high).all():
            raise InputError(
                f"the window has no width along {name}, so it can hold no particles; "
                f"give a half-width above 0 along {name}"
            )
    cuts = {name: Cuts.open_between(low, high) for name, (low, high) in boxes.items()}
    components = 1 + 2 * len(cuts) * with_motion
    means = np.full((components, len(times.low), *(len(low) for low, _ in boxes.values())), np.nan)
    most = max(1, _HELD_VALUES // (2 * components * math.prod(c.size for c in cuts.values())))
    instant = times.low == times.high
    kinds = [np.flatnonzero((times.coverage > 0) & kind) for kind in (instant, ~instant)]
    batches = [kind[at : at + most] for kind in kinds for at in range(0, len(kind), most)]
    for done, batch in enumerate(batches):
        low, high = times.low[batch], times.high[batch]
        means[:, batch] = _time_means(segments, cuts, low, high, components)
        report((done + 1) / len(batches))
    for dimension, (low, high) in enumerate(boxes.values()):
        means /= (high - low).reshape(-1, *[1] * (len(boxes) - dimension - 1))
    return means


def _time_means(
    segments: Segments, cuts: Mapping[str, Cuts], low: Floats, high: Floats, components: int
) -> Floats:
    """Of what each box holds. The windows in time are all instants, or none is."""
    instants = low[0] == high[0]
    moments, moment_of = np.unique(low, return_inverse=True)
    in_time = Cuts.between(low, high)
    shape = (len(moments) if instants else in_time.size, *(along.size for along in cuts.values()))
    sums = np.zeros((components, math.prod(shape)))
    for near in _nearby(segments, {"t": in_time, **cuts}):
        found = (
            at_moments(near, moments, cuts) if instants else through(near, {"t": in_time, **cuts})
        )
        integrand = _Integrand(near, list(cuts) if components > 1 else [], instants)
        for pieces in found:
            for total, values in zip(sums, integrand.over(pieces), strict=True):
                np.add.at(total, pieces.cell, values)
    result = sums.reshape(components, *shape)
    for dimension, along in enumerate(cuts.values(), 2):
        result = along.add_up(result, dimension)
    if instants:
        return result[:, moment_of]
    return in_time.add_up(result, 1) / (high - low).reshape(-1, *[1] * len(cuts))


def _nearby(segments: Segments, cuts: Mapping[str, Cuts]) -> Iterator[Segments]:
    """Batches of the segments that come within the outermost edges."""
    for at in range(0, len(segments), BATCH):
        near = segments[at : at + BATCH]
        for name, along in reversed(list(cuts.items())):
            start, end = near.ends(name)
            low, high = along.edges[0], along.edges[-1]
            near = near[((start >= low) | (end >= low)) & ((start <= high) | (end <= high))]
        if len(near):
            yield near


class _Integrand:
    """The mass, then the mass times the velocity along each axis, then times the position."""

    def __init__(self, segments: Segments, axes: list[str], instants: bool) -> None:
        start, end = segments.ends("t")
        self._duration, self._instants = end - start, instants
        self._masses = segments.masses()
        self._ends = [segments.ends(name) for name in axes]

    def over(self, pieces: Pieces) -> Iterator[Floats]:
        """Each one's integral over each piece, or its value at each instant."""
        which = pieces.segment
        middle, extent = (pieces.low + pieces.high) / 2, pieces.high - pieces.low
        duration = self._duration[which]
        weight = 1.0 if self._instants else extent * duration
        before, after = (mass[which] for mass in self._masses)
        amount = weight * between(before, after, middle)
        yield amount
        ends = [(start[which], end[which]) for start, end in self._ends]
        for start, end in ends:
            yield amount * np.divide(
                end - start, duration, np.zeros(len(which)), where=duration > 0
            )
        for start, end in ends:
            # Mass and position are both linear, so their product has this term besides.
            curvature = weight * (after - before) * (end - start) * extent**2 / 12
            yield amount * between(start, end, middle) + curvature
