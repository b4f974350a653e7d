"""Which step ends are record edges."""

import math
from dataclasses import dataclass

import numpy as np

from cgst_schemas import limits
from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.ranges import parse_values
from cgst_schemas.scenario.model import Scenario

# A time within this share of a step of its end counts as that end.
ON_EDGE = 1e-8
# A run whose end is this close to a step's takes no further step.
AT_END = 1e-6
# A time that falls short of an interval's end by less than this factor has reached it.
_ROUNDING = 1 + 1e-12


@dataclass(frozen=True)
class Spacing:
    """A record closes every so many steps, or at the first step end in each interval."""

    every: int | None = None
    interval: float | None = None


def steps_until(end: float, step: float) -> int:
    way_out = "lower time.end, or allow longer steps with a larger spacing"
    limits.require_within(end / step, limits.STEPS, f"steps of {step:.3g}", way_out)
    return max(math.ceil(end / step - AT_END), 1)


def marked_times(scenario: Scenario) -> Floats:
    """The edges and centres of the scenario's own windows."""
    analysis = scenario.analysis
    if analysis.windows:
        centres, halves = np.array([(window.t, window.tau) for window in analysis.windows]).T
    elif analysis.t is not None:
        centres = parse_values(analysis.t, "analysis.t")[:, None]
        tau = scenario.time.end / 11 if analysis.tau is None else analysis.tau
        halves = parse_values(tau, "analysis.tau")
        limits.require_within(
            centres.size * halves.size, limits.WINDOWS, "windows", "ask for fewer"
        )
    else:
        return np.empty(0)
    times = np.union1d(centres, [centres - halves, centres + halves])
    return times[times > 0]


def marked_edge_count(marks: Floats, end: float, step: float | None) -> int:
    """At most so many step ends bracket the marks."""
    marks = marks[marks <= end]
    if step is None:
        return 2 * len(marks)
    return len(np.union1d(np.floor(marks / step + ON_EDGE), np.ceil(marks / step - ON_EDGE)))


def closing_edges(edges: Floats, taken: int, spacing: Spacing, marks: Floats) -> Flags:
    """`edges` are the time after `taken` steps, and then the ends of the next steps."""
    lengths = np.diff(edges)
    closes = np.zeros(len(edges), dtype=bool)
    if spacing.interval is not None:
        passed = np.floor(edges / spacing.interval * _ROUNDING)
        closes[1:] = passed[1:] > passed[:-1]
    elif spacing.every is not None:
        closes[spacing.every - taken % spacing.every :: spacing.every] = True
    near = marks[slice(*np.searchsorted(marks, edges[[0, -1]], side="right"))]
    holder = np.searchsorted(edges, near) - 1
    share = (near - edges[holder]) / lengths[holder]
    closes[holder[share < 1 - ON_EDGE]] = True
    closes[holder[share > ON_EDGE] + 1] = True
    return closes


def earliest_edge(now: float, spacing: Spacing, marks: Floats) -> float:
    """Of those after `now` that are set by a time, and not by a count of steps."""
    times = marks[np.searchsorted(marks, now, side="right") :][:1].tolist()
    if spacing.interval is not None:
        intervals = math.floor(now / spacing.interval) + 1
        times.append(intervals * spacing.interval / _ROUNDING**2)
    return min(times, default=math.inf)
