"""The windows that are asked for, as plain data, with what was left out filled in."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict, TypeVar, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike

from cgst_analyze.source import Axis, Grid, Source
from cgst_analyze.weights import Boxes, Rule
from cgst_schemas import limits
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError, suggest
from cgst_schemas.ranges import parse_values

# The paper's scales, as shares of the longest axis and of the duration.
DEFAULT_A = 1 / 30
DEFAULT_TAU = 1 / 11
DEFAULT_TIMES = 5
# The most default centres along an axis, by the number of axes that take default centres.
DEFAULT_CENTRES = {1: 401, 2: 61, 3: 21}
# Larger coordinates and half-widths would overflow a window's volume.
LARGEST = 1e60

Width = TypeVar("Width", float, Floats)


class Request(TypedDict, total=False):
    """Each of the first nine is a number, a sequence, or a text like "0.1,0.5" or "0:1:11"."""

    a: ArrayLike | None
    a_x: ArrayLike | None
    a_y: ArrayLike | None
    a_z: ArrayLike | None
    tau: ArrayLike | None
    t: ArrayLike | None
    x: ArrayLike | None
    y: ArrayLike | None
    z: ArrayLike | None
    windows: Sequence[Any] | None  # pairs (t, tau), in place of t and tau
    species: str | Sequence[str] | None
    rule: str | None


@dataclass(frozen=True, eq=False)
class Windows:
    """Every combination of a scale in space, a window in time, a species and a centre."""

    rule: Rule
    # "a", and then "a_x" and its like where they replace it. Every combination is a scale.
    scales: Mapping[str, Floats]
    tau: Floats
    t: Floats
    # Whether each t has its own tau; otherwise every tau goes with every t.
    paired: bool
    species: tuple[str, ...]
    # In array order: z, y, x.
    centres: Mapping[str, Floats]

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a result: (scale, window in time, species, *centres)."""
        scales = math.prod(map(len, self.scales.values()))
        times = len(self.t) * (1 if self.paired else len(self.tau))
        return (scales, times, len(self.species), *map(len, self.centres.values()))

    def each_time(self) -> tuple[Floats, Floats]:
        """The t and tau of each window in time."""
        if self.paired:
            return self.t, self.tau
        return np.tile(self.t, len(self.tau)), np.repeat(self.tau, len(self.t))

    def each_scale(self) -> list[dict[str, float]]:
        combinations = itertools.product(*(values.tolist() for values in self.scales.values()))
        return [dict(zip(self.scales, values, strict=True)) for values in combinations]

    def boxes(self, grid: Grid) -> list[Boxes]:
        """For each scale, its windows on a grid."""
        centres = [self.centres[name] for name in grid.names]
        return [
            Boxes.around(grid, centres, [half_width_along(n, scale) for n in grid.names], self.rule)
            for scale in self.each_scale()
        ]


def choose_windows(source: Source, **request: Unpack[Request]) -> Windows:
    """What is left out comes from the source's defaults, or else covers the source."""
    given: dict[str, Any] = {key: value for key, value in request.items() if value is not None}
    _refuse_unknown(source, given)
    defaults = dict(source.defaults)
    per_axis = {f"a_{name}" for name in source.grid.names}
    if "a" in given and per_axis <= defaults.keys():
        # Else these would leave no axis to the `a` that was asked for.
        defaults = {key: value for key, value in defaults.items() if key not in per_axis}
    settings = {**defaults, **given}
    scales = _scales(source.grid, settings)
    t, tau, paired = _times(source, given)
    free = sum(axis.name not in settings for axis in source.grid.axes)
    centres = {
        axis.name: _values(settings[axis.name], axis.name)
        if axis.name in settings
        else _covering(axis, half_width_along(axis.name, scales), DEFAULT_CENTRES[free])
        for axis in source.grid.axes
    }
    rule = one_of("rule", settings.get("rule", "overlap"), get_args(Rule))
    species = _species(source, given.get("species"))
    windows = Windows(rule, scales, tau, t, paired, species, centres)
    limits.require_within(
        math.prod(windows.shape), limits.WINDOWS, "windows", "ask for fewer centres or scales"
    )
    return windows


def half_width_along(axis: str, scale: Mapping[str, Width]) -> Width:
    return scale.get(f"a_{axis}", scale["a"])


def default_a(grid: Grid) -> float:
    return DEFAULT_A * max(axis.bounds[1] - axis.bounds[0] for axis in grid.axes)


def one_of(name: str, value: Any, choices: Sequence[str]) -> Any:
    if value not in choices:
        raise InputError(f"{name} {value!r} is unknown; {suggest(str(value), choices)}")
    return value


def _refuse_unknown(source: Source, given: Mapping[str, Any]) -> None:
    for key in given:
        one_of("the option", key, list(Request.__annotations__))
        if (axis := key.removeprefix("a_")) in ("x", "y", "z") and axis not in source.grid.names:
            axes = " and ".join(reversed(source.grid.names))
            raise InputError(
                f"{key} is given, but {source.name} only extends along {axes}; leave {key} out"
            )


def _values(given: ArrayLike, name: str, repeats: bool = False) -> Floats:
    values = parse_values(given, name)
    if (largest := np.abs(values).max()) > LARGEST:
        raise InputError(f"{name} reaches {largest:g}, past the limit of {LARGEST:g}; use less")
    if repeats or (values[1:] > values[:-1]).all():
        return values
    return values[np.sort(np.unique(values, return_index=True)[1])]


def _half_widths(given: ArrayLike, name: str, repeats: bool = False) -> Floats:
    values = _values(given, name, repeats)
    if values.min() < 0:
        raise InputError(f"{name} is {values.min():g}, but is a half-width; give 0 or more")
    return values


def _scales(grid: Grid, settings: Mapping[str, Any]) -> dict[str, Floats]:
    keys = [f"a_{name}" for name in reversed(grid.names)]
    own = {key: _half_widths(settings[key], key) for key in keys if key in settings}
    a = _half_widths(settings.get("a", default_a(grid)), "a")
    if len(own) == len(keys):
        a = np.array([max(values.max() for values in own.values())])
    return {"a": a, **own}


def _times(source: Source, given: Mapping[str, Any]) -> tuple[Floats, Floats, bool]:
    settings = {**source.defaults, **given}
    overridden = "t" in given or "tau" in given
    if "windows" in given and overridden:
        raise InputError("windows stands in place of t and tau; give one form")
    if "windows" in given or settings.get("windows"):
        t, tau = _pairs(settings["windows"])
        if not overridden:
            return t, tau, True
        settings = {"t": t, "tau": tau[0], **given}
    first, last = source.timeline.bounds
    tau = _half_widths(settings.get("tau", DEFAULT_TAU * (last - first)), "tau")
    if "t" in settings:
        return _values(settings["t"], "t"), tau, False
    return _inside(first, last, tau.max(), DEFAULT_TIMES), tau, False


def _pairs(windows: Any) -> tuple[Floats, Floats]:
    try:
        pairs = [(w["t"], w["tau"]) if isinstance(w, Mapping) else w for w in windows]
        t, tau = zip(*pairs, strict=True)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"windows is {windows!r}, but must be pairs; give [(t, tau), ...]"
        ) from None
    return _values(t, "t", repeats=True), _half_widths(tau, "tau", repeats=True)


def _covering(axis: Axis, half_widths: Floats, most: int) -> Floats:
    """About a centre to a cell, as far as the largest windows stay inside the data."""
    low, high = axis.bounds
    # Trajectories have no cells but one around them all.
    apart = (high - low) / (axis.cells.stop - axis.cells.start if axis.size > 1 else most) or 1.0
    count = math.ceil((high - low - 2 * half_widths.max()) / apart - 1e-6) + 1
    return _inside(low, high, half_widths.max(), min(count, most))


def _inside(low: float, high: float, margin: float, count: int) -> Floats:
    if count < 2 or high - low <= 2 * margin * (1 + 1e-9):
        return np.array([(low + high) / 2])
    return np.linspace(low + margin, high - margin, count)


def _species(source: Source, wanted: str | Sequence[str] | None) -> tuple[str, ...]:
    if not source.species:
        raise InputError(
            f"{source.name} holds no species to average; add one to the scenario, "
            "or draw the flow with `cgst info --plot`"
        )
    if wanted is None:
        return source.species
    names = [wanted] if isinstance(wanted, str) else list(wanted) or source.species
    # A comma parts names, unless it belongs to one, as in 1,1-DCE.
    found: list[str] = []
    for name in map(str, names):
        parts = [part.strip() for part in name.split(",")]
        is_list = name not in source.species and set(parts) <= set(source.species)
        found += parts if is_list else [one_of("species", name, source.species)]
    return tuple(dict.fromkeys(found))
