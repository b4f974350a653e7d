"""From a TOML file and overrides to a checked case."""

import copy
import datetime
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from cgst_schemas import limits
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_schemas.scenario import consistency, mistakes
from cgst_schemas.scenario.input_files import input_paths, read_inputs
from cgst_schemas.scenario.model import Scenario
from cgst_schemas.text import read_text


def load_case(
    source: Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    folder: Path | None = None,
) -> Case:
    """Read a scenario, set the dotted keys of `overrides`, check it, and read its files.

    Their paths start at `folder`: by default the scenario's own, or else the working one.
    """
    table = _read_toml(source) if isinstance(source, Path) else _plain(source)
    for key, value in (overrides or {}).items():
        _assign(table, key, _plain(value))
    scenario = validate(table)
    folder = folder or (source.parent if isinstance(source, Path) else Path())
    inputs = read_inputs(scenario, folder)
    files = input_paths(inputs, folder) + ([source] if isinstance(source, Path) else [])
    return Case(scenario, inputs, files=tuple(files))


def validate(table: Mapping[str, Any]) -> Scenario:
    _check_start_date(table.get("time"))
    try:
        scenario = Scenario.model_validate(table)
    except ValidationError as error:
        raise InputError(mistakes.explain(error.errors())) from None
    consistency.check(scenario)
    return scenario


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, with a TOML value. A shell strips quotes, so a bare word counts as text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set {text!r} must be KEY=VALUE, like time.end=2.5")
    if value.lower() in ("true", "false"):
        return key, value.lower() == "true"
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        if value[:1] in ("", "[", "{", '"', "'") or "\n" in value:
            raise InputError(
                f"--set {key}: {value!r} is not a TOML value; write one like 2.5, [0, 1] or text"
            ) from None
        is_number = re.fullmatch(r"[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?", value)
        return key, float(value) if is_number else value
    return key, parsed


def _read_toml(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".h5", ".hdf5", ".nc"):
        raise InputError(f"{path} holds results, and a scenario is TOML; use `cgst analyze` on it")
    # Text copied from a web page brings no-break spaces.
    text = read_text(path, limits.SCENARIO_BYTES).replace("\u00a0", " ")
    if not text.strip():
        raise InputError(f"{path} is empty; {mistakes.EXAMPLE}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its lists too deeply for a scenario") from None
    except ValueError as error:
        explanation = mistakes.explain_syntax(error, text)
        raise InputError(f"{path} is not valid TOML: {explanation}") from None


def _check_start_date(time: Any) -> None:
    """Pydantic would take a number, such as a year, for seconds since 1970."""
    start = time.get("start_date") if isinstance(time, Mapping) else None
    is_text_date = isinstance(start, str) and re.match(r"\d{4}-\d\d-\d\d", start)
    if not (start is None or is_text_date or isinstance(start, datetime.date)):
        raise InputError(f"time.start_date is {start}, but must be a date; write it as 2024-01-31")


def _plain(value: Any) -> Any:
    """A copy in the types that TOML has, since Python callers pass tuples, arrays and paths."""
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else copy.copy(value)


def _assign(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. A number picks an item of a list, and None removes the key."""
    path = [quoted or bare for quoted, bare in re.findall(r'"([^"]+)"|([^.\[\]]+)', key)]
    if not path:
        raise InputError(f"cannot set {key!r}; name a key, like time.end")
    holder: Any = table
    for depth, name in enumerate(path):
        parent = ".".join(path[:depth])
        last = depth == len(path) - 1
        if isinstance(holder, list):
            if not name.isdecimal() or int(name) >= len(holder):
                raise InputError(
                    f"cannot set {key}: {parent} is a list of {len(holder)}; "
                    f"pick an item by its number from 0, as in {parent}.0"
                )
            name = int(name)
        elif not isinstance(holder, dict):
            raise InputError(f"cannot set {key}: {parent} is {holder!r}; set {parent} as a whole")
        elif not last:
            if name not in holder and (alike := [n for n in holder if n.lower() == name.lower()]):
                raise InputError(f"cannot set {key}: there is no {name!r}; write {alike[0]!r}")
            if name not in holder and value is None:
                return
            holder.setdefault(name, {})
        if not last:
            holder = holder[name]
        elif value is not None:
            holder[name] = value
        elif isinstance(holder, list) or name in holder:
            del holder[name]
