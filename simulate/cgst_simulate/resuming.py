"""What a run takes over from an earlier file."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cgst_schemas import layout
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_schemas.runfile import RunFile
from cgst_schemas.scenario.model import Scenario
from cgst_simulate.recording.edges import AT_END, Spacing
from cgst_simulate.recording.plan import RecordPlan
from cgst_simulate.walk.protocol import Rows, Walk

_WAY_OUT = "a resumed run may change only time.end, to a later time; undo that, or start a new run"


def require_same_case(old: RunFile, case: Case) -> None:
    before = Scenario.model_validate_json(old.attributes["scenario"]).model_dump(mode="json")
    now = case.scenario.model_dump(mode="json")
    if now["time"]["end"] > before["time"]["end"]:
        before["time"]["end"] = now["time"]["end"]
    for table in (before, now):
        table["order of the species"] = ", ".join(table["species"])
    for key, was, is_now in _differences(before, now, ""):
        was, is_now = (json.dumps(value, ensure_ascii=False)[:80] for value in (was, is_now))
        raise InputError(f"{key} is {is_now}, but was {was} in {old.path}; {_WAY_OUT}")
    if old.attributes["member"] != case.member:
        raise InputError(
            f"{old.path} is member {old.attributes['member']} of an ensemble; resume its folder"
        )
    for reference, contents in old.inputs().items():
        if not np.array_equal(contents, case.inputs[reference]):
            name = json.loads(reference)["file"]
            raise InputError(f"{name} has changed since {old.path} was begun; {_WAY_OUT}")


def is_replacing(draft: Path, path: Path, case: Case) -> bool:
    """Whether the draft, and not the file that it is to replace, is a run of this case."""

    def holds_case(candidate: Path) -> bool:
        try:
            with RunFile(candidate) as run:
                require_same_case(run, case)
        except InputError:
            return False
        return True

    return draft.is_file() and holds_case(draft) and not holds_case(path)


def _differences(before: Any, now: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        before, now = dict(enumerate(before)), dict(enumerate(now))
    if isinstance(before, dict) and isinstance(now, dict):
        for name in before | now:
            yield from _differences(before.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif before != now:
        yield key, before, now


def kept_spacing(old: RunFile) -> Spacing:
    return Spacing(old.attributes.get("record_every"), old.attributes.get("record_interval"))


def has_reached(old: RunFile, end: float) -> bool:
    if old.progress.status != layout.Status.FINISHED:
        return False
    reached = float(old.read("time", slice(-1, None))[0])
    return end <= max(old.scenario["time"]["end"], reached + AT_END * old.attributes.get("step", 0))


def restore_walk(old: RunFile, walk: Walk) -> None:
    state = old.checkpoint()
    if len(state) != len(walk.state()):
        version = json.loads(old.attributes["software"])["cgst"]
        raise InputError(f"{old.path} has a checkpoint of cgst {version}; resume it with that one")
    walk.restore(state)


def saved_records(old: RunFile, plan: RecordPlan) -> Iterator[Rows]:
    """The records up to the checkpoint, a chunk at a time."""
    records = old.progress.checkpoint_records
    for start in range(0, records, plan.chunk_records):
        stop = min(start + plan.chunk_records, records)
        rows = {}
        for name in plan.rows:
            at_end = layout.GROWING[name].dimensions[0] == "time"
            rows[name] = old.read(name, slice(start + at_end, stop + at_end))
        yield rows
