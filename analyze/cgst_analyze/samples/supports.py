"""The box and the interval of time that each sample stands for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cgst_analyze.samples.columns import Columns
from cgst_analyze.windows import LARGEST
from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.errors import InputError, warn


@dataclass(frozen=True, eq=False)
class Supports:
    """Plain data, which suit every source with the same axes and species."""

    # For each axis, (sample, 2). Infinite bounds take the whole axis.
    bounds: Mapping[str, Floats]
    # (sample, 2), and the instant of the volume average.
    period: Floats
    instant: Floats
    # Index among the source's species; -1 for a row that is not simulated.
    species: Integers
    names: Sequence[str]
    # For messages: the file, and each sample's line in it.
    origin: str
    lines: Sequence[object]

    def __len__(self) -> int:
        return len(self.species)

    def describe(self, row: int | np.integer) -> str:
        place, name = f"{self.origin} {self.lines[int(row)]}", self.names[int(row)]
        return f"{name!r} ({place})" if name else place


def read_extents(
    columns: Columns, axes: Sequence[str], wanted: Flags
) -> tuple[dict[str, Floats], Floats, Floats]:
    """The bounds along each axis, the periods and the instants. `wanted` rows must have them."""
    for axis in "xyz":
        if axis not in axes and any(map(columns.has, (axis, f"{axis}_min", f"{axis}_max"))):
            warn(f"the model has no extent along {axis}, so the samples' {axis} is not used")
    bounds = {}
    for axis in axes:
        ends = (f"{axis}_min", f"{axis}_max")
        bounds[axis], _ = _extent(columns, axis, ends, (f"a_{axis}", "a"), wanted)
        absent = np.isnan(bounds[axis][:, 0]) & wanted
        if axis == "z" and len(axes) > 1 and absent.any():
            warn(
                f"{absent.sum():,} samples have no z, such as {columns.describe(absent.argmax())}, "
                "and are averaged over the whole depth; give z_min and z_max for a screen"
            )
            bounds[axis][absent] = (-np.inf, np.inf)
        else:
            _require(columns, absent, axis, ends)
    ends = ("t_start", "t_end")
    period, instant = _extent(columns, "t", ends, ("tau",), wanted)
    _require(columns, np.isnan(instant) & wanted, "t", ends)
    return bounds, period, instant


def _extent(
    columns: Columns, role: str, ends: tuple[str, str], half_roles: Sequence[str], wanted: Flags
) -> tuple[Floats, Floats]:
    """Bounds come before a centre and a half-width of the same table."""

    def refuse(wrong: Flags, fault: Callable[[int], str]) -> None:
        if (wrong := wrong & wanted).any():
            row = int(wrong.argmax())
            raise InputError(f"{columns.describe(row)} {fault(row)}")

    centres, lows, highs = (columns.layers(name) for name in (role, *ends))
    halves = zip(*map(columns.layers, half_roles), strict=True)
    half = np.nan_to_num(_first_given([values for layer in halves for values in layer]))
    refuse(half < 0, lambda row: f"has {half_roles[-1]} = {half[row]:g}; a half-width is 0 or more")
    centre, low, high = map(_first_given, (centres, lows, highs))
    bounded = _first_layer(lows, highs) <= _first_layer(centres)
    bounded &= ~(np.isnan(low) & np.isnan(high))
    refuse(
        bounded & (np.isnan(low) | np.isnan(high)),
        lambda row: f"has only one of {ends[0]} and {ends[1]}; give both",
    )
    hint = "z is an elevation and points up, so convert depths" if role == "z" else "swap them"
    refuse(
        bounded & (low > high),
        lambda row: f"has {ends[0]} = {low[row]:g} past {ends[1]} = {high[row]:g}; {hint}",
    )
    refuse(
        np.fmax.reduce(np.abs([centre, half, low, high])) > LARGEST,
        lambda row: f"reaches past the limit of {LARGEST:g} along {role}; correct it",
    )
    low, high = np.where(bounded, low, centre - half), np.where(bounded, high, centre + half)
    return np.column_stack([low, high]), np.where(np.isnan(centre), (low + high) / 2, centre)


def _first_given(layers: Sequence[Floats]) -> Floats:
    values = layers[0]
    for later in layers[1:]:
        values = np.where(np.isnan(values), later, values)
    return values


def _first_layer(*roles: Sequence[Floats]) -> Integers:
    """Which table is the first to give any of the roles; past the last, if none does."""
    given = np.logical_or.reduce(~np.isnan(roles))
    return np.where(given.any(axis=0), given.argmax(axis=0), len(given))


def _require(columns: Columns, absent: Flags, role: str, ends: tuple[str, str]) -> None:
    if not absent.any():
        return
    needed = f"{role}, or {ends[0]} and {ends[1]}"
    if not any(map(columns.has, (role, *ends))):
        table = columns.samples.table
        wells = "" if role == "t" else ", or give positions with --wells"
        raise InputError(
            f"{table.origin} needs a column {needed}, but has {', '.join(table.columns[:20])}; "
            f"pick one with --column {role}=HEADING{wells}"
        )
    if role != "t":
        columns.require_wells(absent)
    raise InputError(f"{columns.describe(absent.argmax())} needs {needed}; fill it in")
