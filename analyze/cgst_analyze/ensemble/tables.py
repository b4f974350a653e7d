"""The four tables of an ensemble: the means over its members, and the spread around them."""

import math
from collections.abc import Collection
from contextlib import closing
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

import numpy as np

from cgst_analyze.ensemble.members import Members
from cgst_analyze.ensemble.statistics import Levels, Statistics, reduce_members
from cgst_analyze.readers.run import RunSource
from cgst_analyze.results import Results
from cgst_analyze.source import Timeline
from cgst_analyze.tables import TABLES, Table, choose_quantity, compute_table
from cgst_analyze.windows import Request, Windows, choose_windows, one_of
from cgst_schemas import limits
from cgst_schemas.arrays import Floats


@dataclass(frozen=True, eq=False)
class EnsembleTable:
    means: Table
    statistics: Statistics
    levels: Levels

    def results(self, described: Collection[str] | None = None) -> Results:
        """The columns of one run hold the means. The spread of the `described` ones follows."""
        results = self.means.results
        if self.means.name == "errors":
            added = {"members": np.full(results.windows.shape[:3], self.statistics.members)}
            return replace(results, columns={**results.columns, **added})
        return replace(results, columns={**results.columns, **self.statistics.columns(described)})


def ensemble_table(
    members: Members,
    first: RunSource,
    name: str,
    quantity: str | None,
    levels: Levels,
    **request: Unpack[Request],
) -> EnsembleTable:
    one_of("table", name, TABLES)
    quantity = choose_quantity(first, quantity)
    windows = _common_windows(first, request)
    # Each level is another array of every window, for each column.
    count = math.prod(windows.shape) * (2 + len(levels.quantiles) + len(levels.thresholds))
    limits.require_within(count, limits.WINDOWS, "statistics of windows", "ask for fewer")
    request |= {"t": windows.t, "tau": windows.tau, "windows": None}
    if windows.paired:
        request |= {"t": None, "tau": None, "windows": list(np.transpose(windows.each_time()))}
    with closing(members.each(partial(_columns, name, quantity, request), "Averaging")) as each:
        statistics = reduce_members(each, levels, members.manifest.members)
    means = Table(name, quantity, Results(windows, statistics.means, first.units))
    return EnsembleTable(means, statistics, levels)


def _common_windows(first: RunSource, request: Request) -> Windows:
    """Members with steps of their own end at different times, but all reach the scenario's end."""
    time = first.scenario["time"]
    if first.timeline.step is None or "step" not in time:
        first = copy(first)
        first.timeline = Timeline(np.array([0.0, time["end"]]))
    return choose_windows(first, **request)


def _columns(name: str, quantity: str, request: Request, source: RunSource) -> dict[str, Floats]:
    return dict(compute_table(source, name, quantity, **request).per_window.columns)
