"""What a page says about a source: its facts, scenario, budgets and warnings."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cgst_analyze.subject import Subject

_LONGEST_VALUE = 400
_ALARMS = ("warning", "error")


@dataclass(frozen=True, eq=False)
class Setup:
    facts: list[tuple[str, str]]
    # The resolved scenario, by dotted key.
    settings: list[tuple[str, str]]
    budgets: dict[str, pd.DataFrame]
    warnings: list[str]

    @classmethod
    def of(cls, subject: Subject) -> "Setup":
        facts, budgets = subject.overview()
        return cls(
            [fact for fact in facts if fact[0] not in _ALARMS],
            list(_flattened(subject.source.scenario)),
            budgets,
            [text for label, text in facts if label in _ALARMS],
        )


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _flattened(inner, f"{key}.{name}" if key else str(name))
    else:
        text = json.dumps(value, ensure_ascii=False, default=str)
        yield key, text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + " ..."
