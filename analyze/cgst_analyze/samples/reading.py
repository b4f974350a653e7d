"""From a table of samples to supports and observations."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd

from cgst_analyze.samples.columns import Columns, Sheet, TableLike, finite_number
from cgst_analyze.samples.observations import Observations, read_observations
from cgst_analyze.samples.supports import Supports, read_extents
from cgst_analyze.source import Source, Units
from cgst_analyze.windows import one_of
from cgst_schemas.arrays import Integers
from cgst_schemas.errors import InputError, suggest, warn
from cgst_schemas.tables import Calendar, Table, dates, fold


class Reading(TypedDict, total=False):
    """How to read a table of samples. One that is None counts as not given."""

    columns: Mapping[str, str] | None  # from a role, such as "t", to the table's own heading
    wells: TableLike | None  # positions by name
    fill: Mapping[str, float] | None  # a role's value where neither table has one
    a: float | None  # short for fill={"a": ...}
    tau: float | None
    species: str | None
    start_date: str | datetime.date | None  # of the model's time 0
    time_unit: str | None
    date_order: str | None  # "dmy" or "mdy", for dates like 01/02/2024
    scale: float | None  # from the observations' unit to the model's


@dataclass(frozen=True, eq=False)
class Samples:
    """A table of samples, understood. All parts have a row for each row of `frame`."""

    frame: pd.DataFrame  # the user's own columns
    supports: Supports
    observations: Observations | None
    species: tuple[str, ...]
    units: Units
    roles: Mapping[str, str]  # the heading that was taken for each role
    calendar: Calendar | None  # if the table has dates


def read_samples(given: TableLike, source: Source, **options: Unpack[Reading]) -> Samples:
    """Of the source it uses only the names of axes and species, the units and the start date."""
    for key in options:
        one_of("the option", key, list(Reading.__annotations__))
    if not source.species:
        raise InputError(f"{source.name} holds no species to sample; add one to the scenario")
    short = {"a": options.get("a"), "tau": options.get("tau")}
    fill = {role: value for role, value in short.items() if value is not None}
    columns = Columns.read(
        given,
        options.get("wells"),
        options.get("columns") or {},
        {**fill, **(options.get("fill") or {})},
        _calendar(source, options),
    )
    sheet, table = columns.samples, columns.samples.table
    observed, chosen = _observed_column(sheet, source, options.get("species"))
    species = _species(sheet, source, chosen, observed is not None)
    wanted = np.ones(len(table), bool) if species is None else species >= 0
    bounds, period, instant = read_extents(columns, source.grid.names[::-1], wanted)
    frame = given.copy() if isinstance(given, pd.DataFrame) else _typed(sheet)

    rows = np.arange(len(table))
    if species is None:
        rows, species = np.divmod(np.arange(len(table) * len(source.species)), len(source.species))
        frame = frame.iloc[rows].assign(species=np.array(source.species)[species])
        frame = frame.reset_index(drop=True)
    observations, roles = None, dict(sheet.roles)
    if observed is not None:
        scale = options.get("scale")
        scale = 1.0 if scale is None else finite_number(scale, "scale")
        if scale <= 0:
            raise InputError(f"scale is {scale:g}, but must be above 0; 0.001 turns µg into mg")
        observations = read_observations(sheet, observed, wanted, scale)
        roles["observed"] = observed
        _warn_of_mixed_units(sheet, species)
    supports = Supports(
        {axis: values[rows] for axis, values in bounds.items()},
        period[rows],
        instant[rows],
        species,
        np.array(columns.names, dtype=object)[rows].tolist(),
        f"{table.origin}, {table.row_word}",
        table.cells.index[rows].tolist(),
    )
    calendar = columns.calendar if columns.dated else None
    names = (chosen,) if chosen and _is_nameless(source) else source.species
    units = replace(source.units, time=columns.calendar.unit)
    return Samples(frame, supports, observations, names, units, roles, calendar)


def _calendar(source: Source, options: Reading) -> Calendar:
    start = source.start_date
    if (given := options.get("start_date")) is not None:
        try:
            start = datetime.datetime.fromisoformat(str(given).strip())
        except ValueError:
            raise InputError(
                f"the start date is {given!r}; write it as 2024-01-31 or 2024-01-31T06:00"
            ) from None
    order, unit = options.get("date_order"), options.get("time_unit")
    day_first = None if order is None else one_of("date_order", order, ("dmy", "mdy")) == "dmy"
    calendar = Calendar(start, unit or source.units.time, day_first, order_setting="--date-order")
    own = dates.SECONDS.get(source.units.time.lower())
    if unit and own and own != calendar.seconds:
        raise InputError(
            f"--time-unit is {unit}, but {source.name} counts time in {source.units.time}; "
            "leave the option out"
        )
    return calendar


def _observed_column(
    sheet: Sheet, source: Source, chosen: str | None
) -> tuple[str | None, str | None]:
    """The column of observations and the chosen species. One can be named after the other."""
    observed = sheet.roles.get("observed")
    if "species" in sheet.roles:
        return observed, chosen
    if observed is not None:
        named = _index_of(_heading(observed), source.species) >= 0
        return observed, chosen or (_heading(observed) if named else None)
    names = source.species if chosen is None else (chosen,)
    free = [column for column in sheet.table.columns if column not in sheet.roles.values()]
    found = [c for c in free if any(_spells(_heading(c), name, source.species) for name in names)]
    if len(found) > 1:
        raise InputError(
            f"{sheet.table.origin} has observations of {', '.join(found)}, but a row takes one; "
            f"pick it with --species {_heading(found[0])}"
        )
    return (found[0], _heading(found[0])) if found else (None, chosen)


def _heading(column: str) -> str:
    return re.sub(r"\s+[(\[].*[)\]]$", "", column)


def _index_of(name: str, species: Sequence[str]) -> int:
    """Letter case counts only where it has to, as between Co and CO."""
    if name in species:
        return species.index(name)
    found = [index for index, own in enumerate(species) if own.casefold() == name.casefold()]
    return found[0] if len(found) == 1 else -1


def _spells(text: str, name: str, species: Sequence[str]) -> bool:
    """Whether a text stands for the name, and not for another of the species."""
    return text == name or (text.casefold() == name.casefold() and not {text, name} <= {*species})


def _is_nameless(source: Source) -> bool:
    """A MODFLOW file does not say what it holds, so its species is named after the file."""
    return source.species in ((Path(source.name).stem,), ("particles",)) and not source.scenario


def _species(sheet: Sheet, source: Source, chosen: str | None, observed: bool) -> Integers | None:
    """Each row's species, or -1. None means that each row stands for all of them."""
    table, names = sheet.table, source.species
    nameless = _is_nameless(source)
    listed = sheet.texts("species") or [""] * len(table)
    distinct = list(dict.fromkeys(listed))
    if chosen is not None:
        index = 0 if nameless else _index_of(chosen, names)
        if index < 0:
            one_of("species", chosen, names)
        known = {n: index if not n or _spells(n, chosen, names) else -1 for n in distinct}
        if max(known.values()) < 0:
            raise InputError(f"{table.origin} has no {chosen!r}; {suggest(chosen, distinct[:30])}")
        for name in distinct:
            if known[name] < 0 and name not in names and fold(name) == fold(chosen):
                warn(f"rows of {name!r} are left without values; if it is {chosen!r}, spell it so")
        return np.array([known[name] for name in listed])
    if "" in distinct and len(names) > 1:
        if distinct == [""] and not observed:
            return None
        raise InputError(
            f"{table.place(listed.index(''))} does not say which of {', '.join(names)} it is; "
            "give it in a column species, or with --species"
        )
    sole = nameless and len(set(map(str.casefold, distinct)) - {""}) == 1
    if sole and _index_of(own := max(distinct), names) < 0:
        warn(f"{source.name} is taken to hold {own!r}; confirm it with --species")
    known = {name: 0 if sole or not name else _index_of(name, names) for name in distinct}
    species = np.array([known[name] for name in listed])
    if unknown := [name for name in distinct if known[name] < 0]:
        shown = ", ".join(map(repr, unknown[:5])) + ", ..." * (len(unknown) > 5)
        way_out = "pick the model's with --species" if nameless else suggest(unknown[0], names)
        if (species < 0).all():
            raise InputError(f"{table.origin} has {shown}, which {source.name} lacks; {way_out}")
        warn(
            f"{(species < 0).sum():,} rows of {shown}, which {source.name} lacks, are left "
            f"without values; {way_out}"
        )
    return species


def _warn_of_mixed_units(sheet: Sheet, species: Integers) -> None:
    first: dict[int, str] = {}
    for row, unit in enumerate(sheet.texts("unit") or ()):
        unit = unit.casefold().replace("\u03bc", "u")
        if unit and species[row] >= 0 and first.setdefault(species[row], unit) != unit:
            warn(
                f"{sheet.table.place(row)} is in {unit}, and earlier rows of its species in "
                f"{first[species[row]]}; nothing is converted, so bring them to one unit"
            )
            return


def _typed(sheet: Sheet) -> pd.DataFrame:
    """The file's columns, as numbers where that loses nothing."""
    table = sheet.table
    labels = {sheet.roles.get("name"), sheet.roles.get("species")}
    typed = {
        column: None if column in labels else _numbers(table, column) for column in table.columns
    }
    return pd.DataFrame({c: table.texts(c) if v is None else v for c, v in typed.items()})


def _numbers(table: Table, column: str) -> "pd.Series[float] | None":
    try:
        values = table.numbers(column, gaps=True)
    except InputError:
        return None
    cells = "\n" + "\n".join(table.texts(column)) + "\n"
    # Codes such as 007, long serial numbers, and words such as NA.
    if re.search(r"\n(0\d+|\d{16,}|[^\d\n]+)\n", cells):
        return None
    whole = not re.search(r"[^-\d\n]", cells) and not np.isnan(values).any()
    return pd.Series(values.astype(np.int64) if whole and np.abs(values).max() < 1e15 else values)
