"""e and epsilon over the (a, tau) plane, and how long a window a volume average can stand for."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from cgst_analyze.averages import warn_if_approximate
from cgst_analyze.results import Results
from cgst_analyze.source import Source
from cgst_analyze.spans import spans_of
from cgst_analyze.subject import Subject
from cgst_analyze.sweeping import (
    FINE,
    MEASURES,
    SWEEP_RULE,
    collected_warnings,
    half_widths_around,
    ladder,
    sweep_errors,
    with_data,
)
from cgst_analyze.windows import Request, Windows
from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.errors import InputError, warn

if TYPE_CHECKING:
    import xarray

DEFAULT_TOLERANCE = 0.05
# The longest tau of a map over its shortest.
_TAU_RANGE = 1000
_MOST_REACHES = 10
_WHOLE = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class ScaleMap:
    """Values are missing where t ± tau leaves the data. The values of tau ascend."""

    results: Results
    # For each t, the longest interval between stored times that holds it.
    saved_every: Floats
    title: str = ""

    def frame(self) -> pd.DataFrame:
        """e, epsilon and the least coverage of any centre, for each a, tau, t and species."""
        return self.results.frame()

    def dataset(self) -> "xarray.Dataset":
        """The same, with the dimensions (a, tau, t, species)."""
        return self.results.dataset()

    def values(self, column: str) -> Floats:
        """As (scale, tau, t, species)."""
        windows = self.results.windows
        return self.results.columns[column].reshape(
            windows.shape[0], len(windows.tau), -1, len(windows.species)
        )

    def failing(self, measure: str, tolerance: float) -> Flags:
        """True from the first tau on at which a measure passes the tolerance."""
        values = self.values(measure)
        # Epsilon has no value where the averages differ most at a centre whose average is 0.
        too_large = (values > checked_tolerance(tolerance)) | (
            np.isnan(values) & (self.values("e") > 0)
        )
        return np.logical_or.accumulate(too_large, axis=1)

    def largest_tau(self, tolerance: float = DEFAULT_TOLERANCE) -> pd.DataFrame:
        """For each a, t and species, the tau up to which e, or epsilon, stays within a tolerance.

        `tau_e` is the map's last tau before e first passes the tolerance, and `fails_e` the next
        one, so the true limit lies between them. `fails_e` is missing if every tau passes.
        `tau_epsilon` and `fails_epsilon` are the same for epsilon. A limit below `saved_every`
        rests on interpolation between stored times.
        """
        windows = self.results.windows
        tau = windows.tau[:, None, None]
        columns = {}
        for measure in MEASURES:
            failing = self.failing(measure, tolerance)
            passing = ~failing & np.isfinite(self.values(measure))
            last = np.fmax.reduce(np.where(passing, tau, np.nan), axis=1)
            columns[f"tau_{measure}"] = np.where(np.isnan(last) & failing.any(axis=1), 0.0, last)
            columns[f"fails_{measure}"] = np.fmin.reduce(np.where(failing, tau, np.nan), axis=1)
        columns["saved_every"] = np.broadcast_to(self.saved_every[:, None], last.shape)
        table = replace(
            self.results, windows=replace(windows, tau=windows.tau[:1]), columns=columns
        )
        frame = table.frame().drop(columns="tau")
        frame.insert(4, "tolerance", float(tolerance))
        return frame

    def plot(self, path: str | Path, tolerance: float = DEFAULT_TOLERANCE) -> None:
        """Draw the map as .png, .svg or .pdf, with the limit for a tolerance as a line."""
        from cgst_analyze.figures.scale_map import draw_scale_map

        draw_scale_map(self, path, checked_tolerance(tolerance))


def checked_tolerance(tolerance: float) -> float:
    if not (isinstance(tolerance, Real) and 0 < tolerance < math.inf):
        raise InputError(
            f"the tolerance is {tolerance!r}, but must be a positive number; give 0.05 for 5 %"
        )
    if tolerance > 1:
        warn(f"a tolerance of {tolerance:g} means {100 * tolerance:g} %; give 0.05 for 5 %")
    return tolerance


def scale_map(subject: Subject, quantity: str | None, **request: Unpack[Request]) -> ScaleMap:
    """Without `a`, values around the usual one. A single `tau` is the longest of the map."""
    source = subject.source
    request["rule"] = request.get("rule") or SWEEP_RULE
    with collected_warnings() as raised:
        probe = subject.table("errors", quantity, **request)
    for text in raised:
        # The others are about the probe's windows, and not the map's.
        if text.startswith(subject.name):
            warn(text)
    asked = probe.per_window.windows
    a = (
        half_widths_around(subject, asked)
        if request.get("a") is None
        else np.sort(asked.scales["a"])
    )
    tau = _durations(source, asked, given=request.get("tau") is not None)
    windows = replace(
        asked, scales={**asked.scales, "a": a}, tau=tau, t=np.unique(asked.t), paired=False
    )
    spans = spans_of(source.timeline, *windows.each_time(), windows.rule)
    whole = spans.coverage >= _WHOLE
    if request.get("tau") is not None and not whole.all():
        warn(f"{(~whole).sum():,} of {whole.size:,} windows in time leave the data, and stay blank")
    warn_if_approximate(spans.approximate[whole])
    swept = sweep_errors(subject, probe.quantity, windows)
    columns = {name: values.reshape(windows.shape[:3]) for name, values in swept.items()}
    for measure in MEASURES:
        columns[measure][:, ~whole] = np.nan
    results = Results(windows, columns, source.units, probe.quantity)
    return ScaleMap(results, _saved_every(source.timeline.times, windows.t), source.title)


def _saved_every(times: Floats, t: Floats) -> Floats:
    # A stored time lies in the intervals on both of its sides.
    intervals = np.diff(times, prepend=np.nan, append=np.nan)
    return np.fmax(*(intervals[np.searchsorted(times, t, side)] for side in ("left", "right")))


def _durations(source: Source, asked: Windows, given: bool) -> Floats:
    if given and len(asked.tau) > 1:
        return np.sort(asked.tau)
    first, last = source.timeline.bounds
    reaches = np.minimum(asked.t - first, last - asked.t)
    longest = float(asked.tau[0] if given else reaches.max())
    if given and longest == 0:
        raise InputError("tau is 0, but is the longest of a scale map; give more, or leave it out")
    if longest <= 0:
        raise InputError(
            f"a scale map needs data before and after t, but they span t = {first:.10g} to "
            f"{last:.10g}; choose a t between those"
        )
    tau = ladder(longest / _TAU_RANGE, longest, longest, FINE)
    if len(reaches) <= _MOST_REACHES:
        # So that each time's column ends with its longest window.
        tau = np.union1d(tau, [float(f"{r:.9g}") for r in reaches if tau[0] < r < 0.99 * longest])
    return np.union1d(with_data(source, asked.t, tau, asked.rule), [longest])
