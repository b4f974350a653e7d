"""A boundary value in time, from a table."""

from pathlib import Path

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError, warn
from cgst_schemas.scenario.model import Scenario
from cgst_schemas.scenario.values import SeriesFile
from cgst_schemas.tables import Calendar, Table, read_table

_TIME_NAMES = ("datetime", "timestamp", "date", "time", "t", "day", "days")
# Loggers and weather services write these for a missing value.
_MISSING_MARKS = (-9999.0, -999.0, -999.9, -99999.0)


def read_series(path: Path, reference: SeriesFile, scenario: Scenario) -> Floats:
    """Pairs of [time, value], to be joined by straight lines."""
    table = read_table(path, [*_TIME_NAMES, reference.column or "value"])
    calendar = Calendar(
        scenario.time.start_date,
        scenario.units.time,
        start_setting="time.start_date",
        unit_setting="units.time",
    )
    table = table.with_clock_joined()
    time_column = table.find(*_TIME_NAMES) or _named_columns(table)[0]
    value_column = _value_column(table, time_column, reference.column)
    times, values = table.times(time_column, calendar), table.numbers(value_column)
    if (marked := np.isin(values, _MISSING_MARKS)).any():
        warn(
            f"{table.place(marked.argmax())}: {values[marked][0]:g} is taken as a value; "
            "if it marks a gap, remove the row"
        )
    if (np.diff(times) < 0).all():
        times, values = times[::-1], values[::-1]
    if (falls := np.diff(times) < 0).any():
        row = int(falls.argmax()) + 1
        raise InputError(
            f"{table.place(row)}: {time_column} is {table.texts(time_column)[row]}, but times "
            "must not fall; sort the rows"
        )
    dated = table.is_dated(time_column, calendar)
    if dated and (times[0] > scenario.time.end or (len(times) > 1 and times[-1] < 0)):
        warn(f"all dates in {path} lie outside the run; check time.start_date")
    if (reference.interpolation or ("step" if dated else "linear")) == "step":
        times, values = np.repeat(times, 2)[1:], np.repeat(values, 2)[:-1]
    with np.errstate(over="ignore"):
        return np.column_stack([times, values * reference.scale])


def _named_columns(table: Table) -> list[str]:
    """Without the unnamed row numbers that R and pandas write."""
    numbered = table.has_header and table.columns[0] == "1" and len(table.columns) > 2
    return table.columns[numbered:]


def _value_column(table: Table, time_column: str, wanted: str | None) -> str:
    if wanted is not None:
        return table.require(wanted)
    others = [name for name in _named_columns(table) if name != time_column]
    if not others:
        raise InputError(f"{table.origin} has one column, but needs times and values; add one")
    others = [name for name in others if table.has_numbers(name)] or others
    if len(others) > 1:
        raise InputError(
            f"{table.origin} has several columns of values ({', '.join(others[:10])}); pick one, "
            f'as in {{ file = "...", column = "{others[0]}" }}'
        )
    return others[0]
