"""Boundary values in time, inside a kernel. `TimeSeries` defines them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.series import TimeSeries
from cgst_simulate.compiling import inner_kernel


class SeriesTable(NamedTuple):
    """The points of several series, one after the other."""

    starts: Integers
    times: Floats
    values: Floats


def series_table(series: Sequence[TimeSeries]) -> SeriesTable:
    return SeriesTable(
        np.cumsum([0, *(each.times.size for each in series)]),
        np.concatenate([np.empty(0), *(each.times for each in series)]),
        np.concatenate([np.empty(0), *(each.values for each in series)]),
    )


@inner_kernel
def _next_point(table: SeriesTable, series: int, time: float, before: bool) -> int:
    low, high = table.starts[series], table.starts[series + 1]
    while low < high:
        middle = (low + high) // 2
        if table.times[middle] < time or (table.times[middle] == time and not before):
            low = middle + 1
        else:
            high = middle
    return low


@inner_kernel
def value_at(table: SeriesTable, series: int, time: float, before: bool) -> float:
    """At a jump it is the later value, unless `before` is set."""
    starts, times, values = table
    following = _next_point(table, series, time, before)
    left, right = max(following - 1, starts[series]), min(following, starts[series + 1] - 1)
    span = times[right] - times[left]
    share = (time - times[left]) / span if span > 0 else 0.0
    return values[left] + share * (values[right] - values[left])


@inner_kernel
def mean_between(table: SeriesTable, series: int, start: float, end: float) -> float:
    mean, time = 0.0, start
    while time < end:
        point = _next_point(table, series, time, False)
        until = min(table.times[point], end) if point < table.starts[series + 1] else end
        level = (value_at(table, series, time, False) + value_at(table, series, until, True)) / 2
        mean, time = mean + level * ((until - time) / (end - start)), until
    return mean
