"""Which column plays which role, in the samples and in the table of well positions."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.errors import InputError, suggest
from cgst_schemas.paths import user_path
from cgst_schemas.tables import Calendar, Table, read_table

TableLike = pd.DataFrame | str | os.PathLike[str]

# Each role, and the other headings that are taken for it.
ROLES: dict[str, tuple[str, ...]] = {
    "name": ("well", "well_name", "well_id", "station", "site", "location", "id"),
    "x": ("x_coord", "easting"),
    "y": ("y_coord", "northing"),
    "z": ("z_coord",),
    **dict.fromkeys(("a", "a_x", "a_y", "a_z", "x_min", "x_max", "y_min", "y_max"), ()),
    "z_min": ("screen_bottom", "z_bottom", "bottom"),
    "z_max": ("screen_top", "z_top", "top"),
    "t": ("datetime", "sample_date", "date", "time", "day"),
    "tau": (),
    "t_start": ("t_min", "start", "start_date", "start_time"),
    "t_end": ("t_max", "end", "end_date", "end_time"),
    "species": ("constituent", "analyte", "solute", "parameter"),
    "observed": ("obs", "measured", "result", "value"),
    "qualifier": ("flag", "flags"),
    "unit": ("units",),
}
TIME_ROLES = ("t", "t_start", "t_end")
PLACE_ROLES = tuple(role for role in ROLES if role[0] in "xyza")
_WELL_ROLES = ("name", *PLACE_ROLES, "tau")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table, and the column of each role that it has."""

    table: Table
    roles: Mapping[str, str]

    @classmethod
    def read(
        cls, given: TableLike, origin: str, roles: tuple[str, ...], mapping: Mapping[str, str]
    ) -> "Sheet":
        if isinstance(given, pd.DataFrame):
            table = Table.of(given, origin)
        elif isinstance(given, str | os.PathLike):
            headings = [name for role in roles for name in (role, *ROLES[role])]
            table = read_table(user_path(given), [*headings, *mapping.values()])
        else:
            raise InputError(f"{origin} is a {type(given).__name__}; give a path or a DataFrame")
        if not len(table):
            raise InputError(f"{origin} has no rows; add one for each measurement")
        mapped = {role: table.find(mapping[role]) for role in roles if role in mapping}
        found = {role: column for role, column in mapped.items() if column}
        free = Table(table.cells.drop(columns=list(found.values())), table.origin)
        for role in roles:
            if role not in found and (column := free.find(role, *ROLES[role])):
                found[role] = column
        if "t" not in mapping and re.match(r"T\b", found.get("t", "")):
            # Beside a date or a time, a capital T is a temperature.
            found["t"] = free.find(*ROLES["t"]) or found["t"]
        return cls(table, found)

    def texts(self, role: str) -> list[str] | None:
        return self.table.texts(self.roles[role]) if role in self.roles else None


@dataclass(frozen=True, eq=False)
class Columns:
    """A sample's own cell comes first, then its well's, then the value in `fill`."""

    samples: Sheet
    wells: Sheet | None
    fill: Mapping[str, float]
    calendar: Calendar

    @classmethod
    def read(
        cls,
        samples: TableLike,
        wells: TableLike | None,
        mapping: Mapping[str, str],
        fill: Mapping[str, float],
        calendar: Calendar,
    ) -> "Columns":
        mapping = {role: str(column) for role, column in mapping.items()}
        _require_roles(mapping, tuple(ROLES), "--column")
        _require_roles(fill, (*PLACE_ROLES, *TIME_ROLES, "tau"), "--fill")
        sheets = [Sheet.read(samples, "the table of samples", tuple(ROLES), mapping)]
        if wells is not None:
            sheets.append(Sheet.read(wells, "the table of wells", _WELL_ROLES, mapping))
        for heading in mapping.values():
            if not any(sheet.table.find(heading) for sheet in sheets):
                sheets[0].table.require(heading)
        numbers = {role: finite_number(value, role) for role, value in fill.items()}
        return cls(sheets[0], sheets[1] if wells is not None else None, numbers, calendar)

    def __len__(self) -> int:
        return len(self.samples.table)

    @cached_property
    def names(self) -> list[str]:
        return self.samples.texts("name") or [""] * len(self)

    def describe(self, row: int | np.integer) -> str:
        place, name = self.samples.table.place(row), self.names[row]
        return f"{name!r} ({place})" if name else place

    def has(self, role: str) -> bool:
        in_wells = self.wells is not None and role in self.wells.roles
        return role in self.samples.roles or in_wells or role in self.fill

    @property
    def dated(self) -> bool:
        table, roles = self.samples.table, self.samples.roles
        return any(table.is_dated(roles[r], self.calendar) for r in TIME_ROLES if r in roles)

    def layers(self, role: str) -> list[Floats]:
        """The samples', the wells' and the filled values, with NaN for none."""
        own, of_wells = np.full((2, len(self)), np.nan)
        if column := self.samples.roles.get(role):
            if role in TIME_ROLES:
                own = self._clocked.times(self._date_column(column), self.calendar, gaps=True)
            else:
                own = self.samples.table.numbers(column, gaps=True)
        if self.wells and (column := self.wells.roles.get(role)):
            values = self.wells.table.numbers(column, gaps=True)
            of_wells = np.append(values, np.nan)[self._well_rows]
        return [own, of_wells, np.full(len(self), self.fill.get(role, np.nan))]

    def require_wells(self, unplaced: Flags) -> None:
        """Say so if a sample has no position because its well is not listed."""
        if self.wells and (lost := unplaced & (self._well_rows < 0)).any():
            row = int(lost.argmax())
            way_out = suggest(self.names[row], (self.wells.texts("name") or [])[:1000])
            raise InputError(
                f"{self.describe(row)} is not in {self.wells.table.origin}; "
                + (way_out if way_out.startswith("did you") else "add its position there")
            )

    @cached_property
    def _clocked(self) -> Table:
        return self.samples.table.with_clock_joined()

    def _date_column(self, column: str) -> str:
        """A column of times of day has been joined to the dates on its left."""
        columns = self.samples.table.columns
        return column if column in self._clocked.columns else columns[columns.index(column) - 1]

    @cached_property
    def _well_rows(self) -> Integers:
        """Each sample's row among the wells, or -1."""
        assert self.wells
        table, listed = self.wells.table, self.wells.texts("name")
        if len(table) == 1 and (listed is None or "name" not in self.samples.roles):
            return np.zeros(len(self), dtype=np.int64)
        for sheet in (self.samples, self.wells):
            if "name" not in sheet.roles:
                raise InputError(
                    f"{sheet.table.origin} has no column of names, which ties samples to wells; "
                    "pick one with --column name=HEADING"
                )
        assert listed
        exact: dict[str, int] = {}
        for row, name in enumerate(listed):
            if exact.setdefault(name, row) != row:
                raise InputError(f"{table.place(row)} lists {name!r} again; give each well once")
        loose = {_loosely(name): row for name, row in exact.items()}
        loose = loose if len(loose) == len(exact) else {}
        rows = {name: exact.get(name, loose.get(_loosely(name), -1)) for name in set(self.names)}
        return np.array([rows[name] for name in self.names])


def finite_number(value: object, name: str) -> float:
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{name} is {value!r}, but must be a finite number; write one like 2.5")
    return number


def _loosely(name: str) -> str:
    return " ".join(name.casefold().split())


def _require_roles(given: Mapping[str, object], roles: tuple[str, ...], flag: str) -> None:
    for role, value in given.items():
        if role not in roles:
            swapped = len(str(value)) > 1 and str(value) in roles
            way_out = f"write {value}={role}" if swapped else suggest(str(role), roles)
            raise InputError(f"{flag} {role}={value} names no role that it can set; {way_out}")
