"""Space-time and volume averages, and the paper's two measures of their difference."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cgst_analyze.results import Results, ratio
from cgst_analyze.source import FieldName, Source
from cgst_analyze.spans import Spans, require_inside, spans_of
from cgst_analyze.streaming import integrals
from cgst_analyze.weights import FULL_COVERAGE, Boxes
from cgst_analyze.windows import Windows, one_of
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import warn

QUANTITIES = ("concentration", "density")
_RATIOS: dict[str, tuple[FieldName, FieldName]] = {
    "concentration": ("dissolved", "water"),
    "density": ("amount", "bulk"),
}


@dataclass(frozen=True, eq=False)
class Placed:
    """Windows laid on one source."""

    spans: Spans
    scales: list[Boxes]
    # The species to read, and where the wanted ones lie among those.
    species: slice
    wanted: slice | list[int]

    @classmethod
    def on(cls, source: Source, windows: Windows) -> "Placed":
        scales = windows.boxes(source.grid)
        t, tau = windows.each_time()
        spans = spans_of(source.timeline, t, tau, windows.rule)
        require_inside(spans, t, tau)
        indices = [source.species.index(name) for name in windows.species]
        low, high = min(indices), max(indices) + 1
        wanted = slice(None) if indices == list(range(low, high)) else [i - low for i in indices]
        return cls(spans, scales, slice(low, high), wanted)

    def pick(self, values: Floats) -> Floats:
        """The wanted species of (scale, window, species or 1, *centres)."""
        return values if values.shape[2] == 1 else values[:, :, self.wanted]

    def per_window(self, values: np.ndarray) -> np.ndarray:
        """One value for each window in time, shaped to broadcast over a result."""
        return values.reshape(-1, *[1] * (1 + len(self.scales[0].axes)))

    def volumes(self, measure: str) -> Floats:
        """Each box's `Boxes.volume`, shaped likewise."""
        return np.stack([boxes.volume(measure) for boxes in self.scales])[:, None, None]


def averages(source: Source, windows: Windows, quantities: Sequence[str] = QUANTITIES) -> Results:
    """Each quantity's space-time average, its volume average at the time t, and the coverage."""
    placed = Placed.on(source, windows)
    count = len(placed.spans)
    moments, moment_of = np.unique(windows.each_time()[0], return_inverse=True)
    instants = spans_of(source.timeline, moments, np.zeros(len(moments)), windows.rule)
    spans = placed.spans.followed_by(instants)

    names = [name for q in quantities for name in _RATIOS[one_of("quantity", q, QUANTITIES)]]
    names.append("valid")
    totals = integrals(source, source.fields(names, placed.species), spans, placed.scales)
    sums = dict(zip(names, map(placed.pick, totals), strict=True))

    columns = {}
    for quantity in quantities:
        above, below = (sums[name] for name in _RATIOS[quantity])
        if quantity == "density" and windows.rule == "sites":
            # The paper's divisor, times the mean thickness where cells have one.
            below = ratio(below, sums["valid"]) * placed.volumes("nominal")
            above = above * placed.per_window(spans.filled)
        values = ratio(above, below)
        values[:, spans.coverage == 0] = np.nan
        columns[quantity] = values[:, :count]
        columns[f"volume_{quantity}"] = values[:, count:][:, moment_of]
    coverage = sums["valid"][:, :count] / placed.volumes("full")
    columns["coverage"] = finished_coverage(coverage, placed, windows)
    warn_if_approximate(placed.spans.approximate | instants.approximate[moment_of])
    return Results(windows, columns, source.units)


def finished_coverage(in_space: Floats, placed: Placed, windows: Windows) -> Floats:
    """The coverage in space and time together, with a warning where it is below 1."""
    coverage = in_space * placed.per_window(placed.spans.coverage)
    coverage = np.where(coverage < FULL_COVERAGE, coverage, 1.0)
    warn_if_partial(coverage)
    return np.broadcast_to(coverage, windows.shape)


def warn_if_partial(coverage: Floats) -> None:
    """`coverage` is (scale, window, species or 1, *centres)."""
    if (partial := (coverage < 1).any(axis=2)).any():
        warn(
            f"{partial.sum():,} of {partial.size:,} windows reach beyond the valid data, with "
            f"a coverage as low as {coverage.min():.4g}; they average only the part that is covered"
        )


def warn_if_approximate(approximate: np.ndarray) -> None:
    if approximate.any():
        warn(
            f"{approximate.sum():,} of {approximate.size:,} windows in time have an edge or a "
            "centre inside a merged record, and are approximate; to be exact, name them in the "
            "scenario's [analysis], or set record.every = 1, and simulate again"
        )


def errors(averaged: Results, quantity: str = "concentration") -> Results:
    """The relative differences between the volume and the space-time average, over all centres.

    `e` is the ratio of the 2-norms of the difference and of the space-time average. `epsilon` is
    the largest difference over the space-time average at that centre. Centres without data are
    passed over, and a result is missing where its divisor is 0.
    """
    shape = (*averaged.windows.shape[:3], -1)
    average = averaged.columns[quantity].reshape(shape)
    difference = np.abs(averaged.columns[f"volume_{quantity}"].reshape(shape) - average)
    if (missing := np.isnan(difference)).any():
        average, difference = np.where(missing, 0.0, average), np.where(missing, 0.0, difference)
    worst = difference.argmax(axis=-1, keepdims=True)
    largest, there = (np.take_along_axis(v, worst, axis=-1)[..., 0] for v in (difference, average))
    columns = {
        "e": ratio(_norm(difference), _norm(average)),
        "epsilon": ratio(largest, np.abs(there)),
    }
    # Where the two agree everywhere, any centre is the worst one.
    columns["epsilon"][columns["e"] == 0] = 0.0
    return Results(averaged.windows, columns, averaged.units, quantity)


def _norm(values: Floats) -> Floats:
    """Scaled first, since the squares of a plume's tail underflow."""
    peak = np.maximum(values.max(axis=-1), -values.min(axis=-1))
    scaled = values / np.where(peak > 0, peak, 1.0)[..., None]
    return peak * np.sqrt(np.einsum("...i,...i->...", scaled, scaled))
