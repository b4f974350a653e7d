"""Trajectories as a table: id, t, x, y, z and optionally mass and species, or PRT's track CSV."""

import datetime
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cgst_analyze.particles.trajectories import Points, Trajectories
from cgst_analyze.source import Units
from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.errors import InputError, warn
from cgst_schemas.tables import Calendar, Table, read_table

_ID = ("id", "particle_id", "particle", "pid", "track_id", "track", "trajectory")
_TIME = ("t", "time", "date", "datetime")
# A release point that releases twice makes two particles.
_PRT_KEYS = ("imdl", "iprp", "irpt", "trelease")
_EXPECTED = (*_ID, *_TIME, *_PRT_KEYS, "x", "y", "z", "mass", "species")
_INSPECTED_BYTES = 100_000
_EPOCH = datetime.datetime(2000, 1, 1)


def may_be_table(path: Path) -> bool:
    """Whether its start names a time and an axis, so that no large stray file is read whole."""
    with path.open("rb") as stream:
        head = stream.read(_INSPECTED_BYTES)
    if head.startswith(b"PK\x03\x04"):
        return b"xl/" in head or path.suffix.lower() == ".xlsx"
    if re.search(rb"[\x01-\x08]", head):
        return False
    words = set(re.findall("[a-z]+", head.replace(b"\0", b"").decode("latin-1").lower()))
    return bool(words & set(_TIME)) and bool(words & set("xyz"))


def read_tracks(path: Path, porosity: float) -> Trajectories:
    table = read_table(path, _EXPECTED, numeric=True)
    # Ids such as 1.1 and 1.10 are names, and would merge as numbers.
    if (column := table.find(*_ID)) and table.cells[column].dtype.kind == "f":
        ids = table.cells[column].to_numpy()
        if (ids != np.round(ids)).any() or np.abs(ids).max() > 2**53:
            table = read_table(path, _EXPECTED)
    return _from_table(table, porosity)


def from_frame(frame: pd.DataFrame, name: str, porosity: float = 1.0) -> Trajectories:
    frame = pd.DataFrame(frame)
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return _from_table(Table.of(frame, name), porosity)


def number_rows(columns: Sequence[np.ndarray]) -> Integers:
    """One number for each distinct combination of values."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers


def _from_table(table: Table, porosity: float) -> Trajectories:
    is_prt = all(table.find(name) for name in _PRT_KEYS)
    axes = {axis: column for axis in "xyz" if (column := table.find(axis))}
    if not (axes and table.find(*_TIME) and (is_prt or table.find(*_ID))):
        raise InputError(
            f"{table.origin} has the columns {', '.join(table.columns[:12])[:200]}, but a table of "
            "trajectories needs id, t and at least one of x, y, z; name its columns so"
        )
    keys: list[np.ndarray]
    if is_prt:
        keys = [table.numbers(table.require(name)) for name in _PRT_KEYS]
    else:
        keys = [_labels(table, table.require(*_ID))]
    species, names = None, ["particles"]
    if column := table.find("species"):
        species, labels = pd.factorize(_labels(table, column))
        names = [str(label).removesuffix(".0") for label in labels]
        keys.append(species)
    t, start_date = _times(table)
    position = {axis: table.numbers(column) for axis, column in axes.items()}
    points = Points(number_rows(keys), t, position, _masses(table), species)
    source = Trajectories(table.origin, points, tuple(names), porosity)
    if start_date:
        source.start_date, source.units = start_date, Units(time="d")
    if not is_prt:
        _warn_of_jumps(source, table)
    return source


def _labels(table: Table, column: str) -> np.ndarray:
    cells = table.cells[column]
    if (missing := cells.isna().to_numpy()).any():
        raise InputError(f"{table.place(missing.argmax())}: {column} is empty; fill it in")
    if cells.dtype.kind in "iuf":
        return cells.to_numpy()
    # A long column is parsed in parts, so that 7 may be a number in one and text in another.
    codes, labels = pd.factorize(cells.to_numpy(dtype=object))
    return np.array([str(label).strip() for label in labels], dtype=object)[codes]


def _times(table: Table) -> tuple[Floats, datetime.datetime | None]:
    """Dates become days since the first."""
    table = table.with_clock_joined()
    column = table.require(*_TIME)
    if table.cells[column].dtype.kind == "m":
        raise InputError(f"{table.origin}: {column} holds time spans; divide them by their unit")
    if not table.has_dates(column):
        return table.numbers(column), None
    # Counted in seconds, whole seconds stay exact when the first is taken off.
    seconds = table.times(column, Calendar(_EPOCH, "s"))
    return (seconds - seconds.min()) / 86400, _EPOCH + datetime.timedelta(seconds=seconds.min())


def _masses(table: Table) -> Floats | None:
    if (column := table.find("mass")) is None:
        return None
    mass = table.numbers(column)
    if mass.min() < 0:
        raise InputError(
            f"{table.place(mass.argmin())}: {column} is {mass.min():g}, but cannot be negative; "
            "correct it"
        )
    return mass


def _warn_of_jumps(source: Trajectories, table: Table) -> None:
    """Two places at one time usually mean that an id serves two particles."""
    segments = source.segments
    before, after = segments.second[:-1], segments.first[1:]
    apart = [values[before] != values[after] for values in segments.points.position.values()]
    if (jumps := np.any(apart, axis=0) & ~segments.final[:-1]).any():
        warn(
            f"{table.place(after[jumps.argmax()])}: a particle is in two places at one time, which "
            f"is taken as a jump ({jumps.sum():,} in all); check that each particle has its own id"
        )
