"""Which dimension of a labelled array is which, and the cells and times along it."""

import datetime
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from cgst_analyze.source import Axis
from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.errors import InputError, suggest, warn

_NAMES = {
    "t": "t time times date datetime totim",
    "x": "x lon longitude easting projection_x_coordinate grid_longitude col column distance",
    "y": "y lat latitude northing projection_y_coordinate grid_latitude row",
    "z": "z height depth elevation altitude lev level layer",
    "species": "species component solute tracer",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_SECONDS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nanosecond nanoseconds",
        1e-6: "us microsecond microseconds",
        1e-3: "ms millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
    }.items()
    for name in names.split()
}
_ORDINARY_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


@dataclass(frozen=True, eq=False)
class Clock:
    times: Floats
    order: Integers  # where each time lies in the file
    single: bool = False
    unit: str = ""
    start_date: datetime.datetime | None = None


def parse_axes(given: str | Mapping[str, str] | None, dataset: xr.Dataset) -> dict[Hashable, str]:
    """From "x=col,t=step" to each dimension's role."""
    if isinstance(given, str):
        pairs = [part.partition("=")[::2] for part in given.split(",")]
    else:
        pairs = list((given or {}).items())
    roles: dict[Hashable, str] = {}
    for role, dimension in ((str(a).strip(), str(b).strip()) for a, b in pairs):
        if role.lower() not in _ROLES:
            raise InputError(f"--axes names {role!r}, which is no axis; {suggest(role, _NAMES)}")
        if dimension not in dataset.dims:
            way_out = suggest(dimension, map(str, dataset.dims))
            raise InputError(f"--axes names {dimension!r}, which is no dimension; {way_out}")
        roles[dimension] = _ROLES[role.lower()]
    return roles


def coordinate_of(dataset: xr.Dataset, dimension: Hashable) -> xr.DataArray | None:
    """A position such as x(column) goes before a count such as column(column)."""
    along = [dataset[name] for name, item in dataset.variables.items() if item.dims == (dimension,)]
    ranked = [item for item in along if str(item.name).lower() in ("x", "y", "z", "t", "time")]
    ranked.sort(key=lambda item: item.name != dimension)
    ranked += [item for item in along if item.name == dimension]
    ranked += [item for item in along if item.name in dataset.coords and _role(item)]
    return ranked[0] if ranked else None


def role_of(dataset: xr.Dataset, dimension: Hashable) -> str | None:
    coordinate = coordinate_of(dataset, dimension)
    return (coordinate is not None and _role(coordinate)) or _ROLES.get(str(dimension).lower())


def _role(coordinate: xr.DataArray) -> str | None:
    if coordinate.dtype.kind in "mM" or " since " in str(coordinate.attrs.get("units")):
        return "t"
    labels = (coordinate.attrs.get("axis"), coordinate.name, coordinate.attrs.get("standard_name"))
    return next((_ROLES[name] for name in map(str.lower, map(str, labels)) if name in _ROLES), None)


def read_axis(dataset: xr.Dataset, dimension: Hashable, role: str, name: str) -> tuple[Axis, bool]:
    """The cells, and whether the file holds them in descending order."""
    coordinate = _numbers_along(dataset, dimension, name)
    sites = _decimal(coordinate.values)
    descends = bool(sites[0] > sites[-1])
    sites = sites[::-1] if descends else sites
    if not (np.isfinite(sites).all() and (np.diff(sites) > 0).all()):
        raise InputError(
            f"{name}: {coordinate.name} must rise or fall steadily, with no gaps or repeats; "
            f"sort it, as with xarray's sortby({coordinate.name!r})"
        )
    bounds_name = coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))
    if bounds_name in dataset.variables and dataset[bounds_name].shape == (len(sites), 2):
        bounds = np.sort(_decimal(dataset[bounds_name].values), axis=1)[:: -1 if descends else 1]
        edges = np.append(bounds[:, 0], bounds[-1, 1])
        widths = np.diff(edges)
        if not ((widths > 0).all() and (np.abs(bounds[:, 1] - edges[1:]) < 1e-3 * widths).all()):
            raise InputError(
                f"{name}: the cells in {bounds_name} overlap or leave gaps, but must meet; "
                f"correct them, or remove the attribute 'bounds' of {coordinate.name}"
            )
    elif len(sites) == 1:
        edges = sites[0] + np.array([-0.5, 0.5])
    else:
        middles = (sites[:-1] + sites[1:]) / 2
        edges = np.concatenate([2 * sites[:1] - middles[0], middles, 2 * sites[-1:] - middles[-1]])
    if "layer" in (str(coordinate.name).lower(), coordinate.attrs.get("units")):
        warn(f"{name}: {role} counts layers, so they weigh the same however thick they are")
    return Axis(role, edges, sites), descends


def _numbers_along(dataset: xr.Dataset, dimension: Hashable, name: str) -> xr.DataArray:
    coordinate = coordinate_of(dataset, dimension)
    if coordinate is not None and coordinate.dtype.kind in "iuf":
        return coordinate
    curved = [str(key) for key, item in dataset.coords.items() if dimension in item.dims]
    if coordinate is None and any(dataset[key].ndim > 1 for key in curved):
        raise InputError(
            f"{name} has a curvilinear grid ({', '.join(curved)}), but cgst reads only "
            "rectilinear ones; resample it so that each axis has one coordinate"
        )
    raise InputError(
        f"{name}: the dimension {dimension!r} has no numeric coordinate, so its positions are "
        "unknown; add one, as with xarray's assign_coords"
    )


def _decimal(values: np.ndarray) -> Floats:
    """A single-precision 0.1 was meant as 0.1."""
    single = values.dtype.kind == "f" and values.itemsize == 4
    return (values.astype(str) if single else values).astype(float)


def read_clock(dataset: xr.Dataset, dimension: Hashable, name: str, unit: str | None) -> Clock:
    """Times count from the file's reference date in its own unit, unless `unit` names another."""
    coordinate = coordinate_of(dataset, dimension)
    if coordinate is None:
        coordinate = _numbers_along(dataset, dimension, name)
    stated = {**coordinate.encoding, **coordinate.attrs}
    own_unit, _, since = (
        part.strip() for part in str(stated.get("units", "")).partition(" since ")
    )
    start = _date(since) if stated.get("calendar", "standard") in _ORDINARY_CALENDARS else None
    stored = coordinate.values
    if stored.dtype.kind in "iuf":
        times = stored.astype(float)
    else:
        own_unit = own_unit if own_unit.lower() in _SECONDS else "d"
        seconds, start = _elapsed(stored, start, since, name)
        times = seconds / _SECONDS[own_unit.lower()]
    if unit is not None:
        if unit.lower() not in _SECONDS:
            raise InputError(f"--time-unit is {unit!r}; choose from s, min, h, d")
        if own_unit.lower() not in _SECONDS:
            raise InputError(
                f"the times of {name} have the unit {own_unit!r}, which cannot be converted to "
                f"{unit}; leave out --time-unit"
            )
        times = times * _SECONDS[own_unit.lower()] / _SECONDS[unit.lower()]
    if not np.isfinite(times).all():
        raise InputError(f"{name}: {coordinate.name} has missing values; drop those times")
    order = np.argsort(times, kind="stable")
    last = np.append(np.diff(times[order]) > 0, True)
    if not last.all():
        repeated = times[order][np.argmin(last)]
        warn(f"{name} repeats the time {repeated:.9g}; the last field at each time is used")
    single = stored.dtype.kind == "f" and stored.itemsize == 4
    return Clock(times[order[last]], order[last], single, unit or own_unit, start)


def _date(text: str) -> datetime.datetime | None:
    try:
        date = pd.Timestamp(text)
    except ValueError:
        return None
    if pd.isna(date):
        return None
    return (date.tz_convert(None) if date.tz else date).to_pydatetime(warn=False)


def _elapsed(
    stored: np.ndarray, start: datetime.datetime | None, since: str, name: str
) -> tuple[Floats, datetime.datetime | None]:
    """Seconds since `start`, or else since the first date, and the date that they count from."""
    if stored.dtype.kind == "m":
        return stored / np.timedelta64(1, "s"), None
    if hasattr(stored[0], "calendar"):  # the dates of cftime
        origin = min(stored)
        if parts := [int(part) for part in re.findall(r"\d+", since)[:6]]:
            names = ("year", "month", "day", "hour", "minute", "second")
            origin = origin.replace(**dict(zip(names, [*parts, 0, 0, 0], strict=False)))
        return np.array([(date - origin).total_seconds() for date in stored]), start
    try:
        dates = pd.to_datetime(stored, format="ISO8601", utc=True).tz_convert(None)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} has the time {stored[0]!r}, but times must be numbers or dates like 2024-01-31"
        ) from None
    origin = dates.min() if start is None else pd.Timestamp(start)
    return ((dates - origin) / pd.Timedelta(seconds=1)).to_numpy(), origin.to_pydatetime(warn=False)
