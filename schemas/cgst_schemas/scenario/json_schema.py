"""The scenario's JSON Schema, with which editors complete and check keys."""

from typing import Any

from cgst_schemas.scenario.model import Scenario

# Tables that may also be written as the name of their kind.
_NAMED_BY_KIND = ("Boundary", "FlowBoundary")


def json_schema() -> dict[str, Any]:
    schema = _any_of(Scenario.model_json_schema())
    for name in _NAMED_BY_KIND:
        table = schema["$defs"][name]
        schema["$defs"][name] = {"anyOf": [{"enum": table["properties"]["kind"]["enum"]}, table]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _any_of(node: Any) -> Any:
    """The model picks one member of a union, though a value may fit several."""
    if isinstance(node, dict):
        return {"anyOf" if key == "oneOf" else key: _any_of(value) for key, value in node.items()}
    return [_any_of(item) for item in node] if isinstance(node, list) else node
