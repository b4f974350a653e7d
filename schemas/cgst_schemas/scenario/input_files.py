"""The files that a scenario names, read and checked against the rule of each key."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.case import input_key
from cgst_schemas.errors import InputError
from cgst_schemas.lattice import Lattice
from cgst_schemas.paths import user_path
from cgst_schemas.scenario.consistency import sections
from cgst_schemas.scenario.model import Scenario
from cgst_schemas.scenario.soil import FlowBoundary
from cgst_schemas.scenario.solutes import Boundary, Region
from cgst_schemas.scenario.values import FieldFile, SeriesFile, SeriesValue


@dataclass(frozen=True)
class _Rule:
    wording: str
    holds: Callable[[Floats], Flags]

    def first_breach(self, values: Floats) -> tuple[int, ...] | None:
        good = np.isfinite(values) & self.holds(values)
        return None if good.all() else tuple(map(int, np.unravel_index(good.argmin(), good.shape)))


_FINITE = _Rule("a finite number", np.isfinite)
_CONCENTRATION = _Rule("finite and 0 or more", lambda values: values >= 0)
_CONDUCTIVITY = _Rule("finite and above 0", lambda values: values > 0)
_FIELD_RULES = {
    "porosity": _Rule("above 0 and at most 1", lambda values: (values > 0) & (values <= 1)),
    "conductivity": _CONDUCTIVITY,
    "ks": _CONDUCTIVITY,
    "initial": _CONCENTRATION,
}


def read_inputs(scenario: Scenario, folder: Path) -> dict[str, Floats]:
    """The contents of each named file, by `input_key`. Paths are relative to `folder`."""
    inputs: dict[str, Floats] = {}
    lattice = scenario.lattice.build()
    for key, section in sections(scenario):
        if isinstance(section, FieldFile):
            inputs[input_key(section)] = _field(key, section, folder, lattice)
    for key, value, rule in _series_of(scenario):
        if isinstance(value, str | SeriesFile):
            reference = SeriesFile(file=value) if isinstance(value, str) else value
            pairs = inputs[input_key(value)] = _series(key, reference, folder, scenario)
            _check_series(f"{key}: {reference.file}", pairs, rule)
        elif isinstance(value, list):
            _check_series(key, np.array(value), rule)
    return inputs


def input_paths(inputs: Iterable[str], folder: Path) -> list[Path]:
    return [_locate(json.loads(key)["file"], folder) for key in inputs]


def _series_of(scenario: Scenario) -> Iterator[tuple[str, SeriesValue, _Rule]]:
    for key, section in sections(scenario):
        if isinstance(section, Region | Boundary):
            for name, value in section.concentration.items():
                yield f"{key}.concentration.{name}", value, _CONCENTRATION
        elif isinstance(section, FlowBoundary) and section.value is not None:
            yield f"{key}.value", section.value, _FINITE


def _locate(name: str, folder: Path) -> Path:
    """A scenario written on Windows may part its folders with backslashes."""
    if not name.isprintable():
        raise InputError(f"{name!r} is not a file's name; part folders with /")
    return folder / user_path(name.replace("\\", "/"))


def _field(key: str, reference: FieldFile, folder: Path, lattice: Lattice) -> Floats:
    from cgst_schemas.scenario.field_files import read_field

    is_vector = key == "flow.velocity"
    try:
        values = read_field(_locate(reference.file, folder), reference.variable, lattice, is_vector)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    rule = _FIELD_RULES.get(key.rpartition(".")[2], _FINITE)
    if (index := rule.first_breach(values)) is not None:
        raise InputError(
            f"{key}: {reference.file} has {values[index]:g} at "
            f"{lattice.place(index[-lattice.ndim :])}, but each value must be {rule.wording}; "
            "correct the file"
        )
    return values


def _series(key: str, reference: SeriesFile, folder: Path, scenario: Scenario) -> Floats:
    if re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", reference.file):
        raise InputError(f"{key} is {reference.file!r}, which names a file; remove the quotes")
    from cgst_schemas.scenario.series_files import read_series

    try:
        return read_series(_locate(reference.file, folder), reference, scenario)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _check_series(origin: str, pairs: Floats, rule: _Rule) -> None:
    if (index := rule.first_breach(pairs[:, 1])) is not None:
        time, value = pairs[index]
        raise InputError(
            f"{origin} has {value:g} at time {time:g}, but each value must be {rule.wording}; "
            "correct it"
        )
