"""One line for each mistake in a scenario: the value, the rule and the way out."""

import re
from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from cgst_schemas.errors import suggest
from cgst_schemas.scenario.flow import FileFlow, KraichnanFlow, UniformFlow
from cgst_schemas.scenario.model import Scenario
from cgst_schemas.scenario.soil import DarcyFlow, RichardsFlow

EXAMPLE = "`cgst scenarios column` prints an example"

# The first pattern that the faulty line matches gives the way out.
_SYNTAX_SLIPS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", 'use straight quotes, as in "text"'),
    ("[\u2212\u2013]\\d", "use a plain - as the minus sign"),
    (r"^\s*```", "remove that line"),
    (r'"[^"]*\\', "part folders with /"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*-?\d+,\d", "numbers take a decimal point"),
    (r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on both sides"),
    (
        r"^\s*\[",
        'write a heading like [time]; a name with other signs takes quotes, as in "1,1-DCE"',
    ),
    (r"^[^=]*$", "each line is key = value, and a comment starts with #"),
    (r"=\s*[^\W\d]", "put text in quotes"),
)
_FLOWS: dict[str, type[BaseModel]] = {
    "uniform": UniformFlow,
    "kraichnan": KraichnanFlow,
    "file": FileFlow,
    "darcy": DarcyFlow,
    "richards": RichardsFlow,
}
_PLAIN_WORDS = (
    (r"^\w+ should", "it must"),
    (r"a valid integer.*", "a whole number"),
    (r"a valid boolean", "true or false"),
    (r"a valid string", "text in quotes"),
    (r"a valid dictionary.*", "a table"),
    (r"a valid ", "a "),
    (r" after validation", ""),
)


def explain_syntax(error: ValueError, text: str) -> str:
    found = re.search(r"at line (\d+)", str(error))
    if not found:
        closing = "end of document" in str(error)
        return f"{error}; close each bracket and quote" if closing else "a number is too long"
    line = text.split("\n")[int(found[1]) - 1].strip()
    if re.search("overwrite|twice|Duplicate", str(error)):
        way_out = "give each key and table once"
    else:
        slips = (advice for pattern, advice in _SYNTAX_SLIPS if re.search(pattern, line))
        way_out = next(slips, "check its brackets, commas and quotes")
    return f"{error} in {line[:80]!r}; {way_out}"


def explain(errors: Sequence[ErrorDetails]) -> str:
    """The first error. Of a plain union's members, the last says the most."""
    error = errors[0]
    if error["loc"][-1:] == ("bool",) and len(errors) > 1:
        error = {**errors[1], "loc": error["loc"][:-1]}
    path = [str(part) for part in error["loc"] if not re.fullmatch(r"<\w+>", str(part))]
    key, value, context = ".".join(path), error["input"], error.get("ctx", {})
    if error["type"] == "unknown_key":
        way_out = _home_of(context["key"], path) or context["way_out"]
        return f"unknown key {'.'.join([*path, context['key']])!r}; {way_out}"
    if error["type"] == "missing":
        return f"the scenario needs {key}; add it ({EXAMPLE})"
    if "kind must" in error["msg"]:
        return _explain_kind(key, value, error["msg"].replace("its kind", "it"))
    if isinstance(value, dict) and error["type"] == "value_error":
        return f"{key}: {context['error']}"
    shown = repr(value) if len(repr(value)) <= 80 else repr(value)[:77] + "..."
    if error["type"] == "value_error":
        return f"{key} is {shown}: {context['error']}"
    if error["type"] == "literal_error":
        way_out = suggest(str(value), re.findall(r"'([^']*)'", context["expected"]))
        return f"{key} is {shown}, but must be {context['expected']}; {way_out}"
    rule = error["msg"]
    for pattern, plain in _PLAIN_WORDS:
        rule = re.sub(pattern, plain, rule)
    return f"{key} is {shown}, but {rule}; {_way_out(error['type'], path, value)}"


def _explain_kind(key: str, value: Any, rule: str) -> str:
    if not isinstance(value, dict):
        return f"{key} must be a table with a kind; write it under a heading ({EXAMPLE})"
    if "kind" not in value:
        return f"{key}.kind is missing, and {rule}; add it"
    kinds = re.split(", | or ", re.sub("it must be (one of )?", "", rule))
    return f"{key}.kind is {value['kind']!r}, but {rule}; {suggest(str(value['kind']), kinds)}"


def _home_of(name: str, path: list[str]) -> str | None:
    """Where a key belongs that is right but misplaced."""
    kinds = [f'"{kind}"' for kind, flow in _FLOWS.items() if name in flow.model_fields]
    if kinds and path == ["flow"]:
        return f"it needs kind = {' or '.join(kinds)}"
    if len(path) > 1:
        return None
    if name in ("title", "units"):
        return "move it above the first heading"
    homes = ["[flow]"] if kinds else []
    for table, field in Scenario.model_fields.items():
        model = field.annotation
        if isinstance(model, type) and issubclass(model, BaseModel) and name in model.model_fields:
            homes.append(f"[{table}]")
    return f"it belongs under {' or '.join(homes)}" if homes else None


def _way_out(kind: str, path: list[str], value: Any) -> str:
    key = ".".join(path)
    if key == "transport.dispersivity" and isinstance(value, dict | list):
        return "give one value, which acts along and across the flow"
    if kind == "list_type" and isinstance(value, dict):
        return f"head each one with double brackets, [[{key}]]"
    if kind == "list_type" and path[-1].isdecimal():
        return "a series is a list of pairs, like [[0, 1.0], [5, 0.0]]"
    if kind == "model_type" and len(path) == 2 and path[0] == "species":
        return "head each species with its name, as in [species.tracer]"
    if kind == "dict_type" and path[-1] != "species":
        return "name the species, as in { tracer = 1.0 }"
    if isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?|true|false", value):
        return "remove the quotes"
    if isinstance(value, str) and re.fullmatch(r"[-\d.]+(, ?[-\d.]+)+", value):
        return "numbers take a decimal point, and a list takes brackets, as in [1.5, 2]"
    return "change it in the scenario or with --set"
