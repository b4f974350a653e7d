"""From a TOML file and overrides to a checked case."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from cgst_schemas import limits
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError, suggest
from cgst_schemas.scenario import consistency
from cgst_schemas.scenario.input_files import read_inputs
from cgst_schemas.scenario.model import Scenario
from cgst_schemas.text import read_text


def load_case(source: Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a scenario, set the dotted keys of `overrides`, check it, and read its files."""
    table = _read_toml(source) if isinstance(source, Path) else _plain(source)
    for key, value in (overrides or {}).items():
        _assign(table, key, _plain(value))
    scenario = validate(table)
    folder = source.parent if isinstance(source, Path) else Path()
    return Case(scenario, read_inputs(scenario, folder))


def validate(table: Mapping[str, Any]) -> Scenario:
    try:
        scenario = Scenario.model_validate(table)
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0])) from None
    consistency.check(scenario)
    return scenario


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, with a TOML value. A shell strips quotes, so a bare word counts as text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set {text!r} must be KEY=VALUE, like time.end=2.5")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        if value[:1] in ("", "[", "{", '"', "'"):
            raise InputError(
                f"--set {key}: {value!r} is not a TOML value; write one like 2.5, [0, 1] or text"
            ) from None
        return key, value


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.SCENARIO_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its lists too deeply for a scenario") from None
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = f" in {text.split(chr(10))[int(number[1]) - 1].strip()[:80]!r}" if number else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{line}; numbers take a decimal point, and text "
            "straight quotes"
        ) from None


def _plain(value: Any) -> Any:
    """A copy in the types that TOML has, since Python callers pass tuples, arrays and paths."""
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
            holder.setdefault(name, {})
        if not last:
            holder = holder[name]
        elif value is not None:
            holder[name] = value
        elif isinstance(holder, list) or name in holder:
            del holder[name]


def _explain(error: ErrorDetails) -> str:
    path = [str(part) for part in error["loc"] if not re.fullmatch(r"<\w+>", str(part))]
    key, value, context = ".".join(path), error["input"], error.get("ctx", {})
    if error["type"] == "unknown_key":
        return f"unknown key {'.'.join([*path, context['key']])!r}; {context['way_out']}"
    if error["type"] == "missing":
        return f"the scenario needs {key}; add it (`cgst scenarios aquifer-1d` prints an example)"
    if isinstance(value, dict) and error["type"] == "value_error":
        return f"{key}: {context['error']}"
    if isinstance(value, dict) and "kind must" in error["msg"]:
        return f"{key}.kind is {value.get('kind')!r}, but {error['msg'].replace('its kind', 'it')}"
    shown = repr(value) if len(repr(value)) <= 80 else repr(value)[:77] + "..."
    if error["type"] == "value_error":
        return f"{key} is {shown}: {context['error']}"
    if error["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        return (
            f"{key} is {shown}, but must be {context['expected']}; {suggest(str(value), choices)}"
        )
    rule = re.sub(r"^\w+ should", "it must", error["msg"]).replace("a valid ", "a ")
    rule = re.sub(r"dictionary.*", "table", rule).replace(" after validation", "")
    return f"{key} is {shown}, but {rule}; change it in the scenario or with --set"
