"""What an ensemble's folder holds, and whether it is whole."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from cgst_analyze import overview
from cgst_analyze.ensemble.members import Members, open_quietly
from cgst_schemas import progress
from cgst_schemas.ensemble import (
    REPLACEMENT,
    folder_bytes,
    member_path,
    members_in_words,
    members_present,
    require_visible,
)
from cgst_schemas.errors import InputError
from cgst_schemas.layout import Status
from cgst_schemas.sizes import bytes_in_words
from cgst_schemas.workers import open_pool
from cgst_schemas.workers.jobs import Remarks

_SHARED_FACTS = ("title", "x", "y", "z", "time 0", "species", "region", "flow", "software")
_FINISHED, _UNFINISHED, _FAILED = "finished", "unfinished", "failed"
_ABSENT, _UNSOUND = "not begun", "unusable"
_MOST_ERRORS = 5


@dataclass(frozen=True, eq=False)
class Overview:
    lines: list[tuple[str, str]]
    # By their headings: the means over the finished members, and the `error` of the worst one.
    budgets: dict[str, pd.DataFrame]
    # Why the folder cannot be analysed, if a file is damaged or does not belong.
    fault: str


@dataclass(frozen=True, eq=False)
class _Finding:
    state: str
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    facts: list[tuple[str, str]] = field(default_factory=list)
    budgets: dict[str, pd.DataFrame] = field(default_factory=dict)
    chunks: int = 0


def inspect(members: Members, verify: bool) -> Overview:
    states: dict[str, list[int]] = defaultdict(list)
    errors: dict[str, list[str]] = defaultdict(list)
    totals: dict[str, pd.DataFrame] = {}
    facts: list[tuple[str, str]] = []
    count, remarks, chunks = members.manifest.members, Remarks(), 0
    with (
        open_pool(members.workers, members.scheduler) as pool,
        progress.task("Verifying members" if verify else "Reading members", count) as update,
    ):
        for outcome in pool.map(partial(_examine, members, verify), range(count), ahead=8):
            found = outcome.result()
            states[found.state].append(outcome.member)
            if found.error and len(errors[found.state]) < _MOST_ERRORS:
                errors[found.state].append(f"member {outcome.member}: {found.error}")
            remarks.add(outcome.member, found.warnings)
            facts, chunks = facts or found.facts, chunks + found.chunks
            for name, budget in found.budgets.items():
                totals[name] = _added(totals[name], budget) if name in totals else budget
            update(outcome.member + 1)

    lines = [("folder", str(members.folder)), *facts, *_folder_facts(members, states)]
    lines += [("error", text) for texts in errors.values() for text in texts]
    lines += [("warning", text) for text in remarks.lines()]
    fault = ""
    if unsound := states[_UNSOUND]:
        fault = f"{len(unsound):,} of {count:,} members are unusable; {errors[_UNSOUND][0]}"
    elif verify:
        files = len(members_present(members.folder))
        lines.append(("verified", f"{chunks:,} chunks in {min(files, count):,} files are intact"))
    for total in totals.values():
        total[_amounts(total)] /= len(states[_FINISHED])
    budgets = {
        f"{name} (the members' mean, and the worst one's error)": total
        for name, total in totals.items()
    }
    return Overview(lines, budgets, fault)


def _examine(members: Members, verify: bool, member: int) -> _Finding:
    require_visible(members.folder)
    failure = members.manifest.failures.get(member, "")
    if not (path := member_path(members.folder, member)).exists():
        return _Finding(_FAILED if failure else _ABSENT, failure)
    try:
        with open_quietly(path) as run:
            finished, log = members.manifest.is_finished(run.file, member), run.file.log()
            chunks = run.file.verify() if verify else 0
            facts = [line for line in overview.facts(run) if line[0] in _SHARED_FACTS]
            if not finished:
                error = log["error"] if run.file.progress.status == Status.FAILED else failure
                state = _FAILED if error else _UNFINISHED
                return _Finding(state, error, log["warnings"], facts, chunks=chunks)
            return _Finding(_FINISHED, "", log["warnings"], facts, overview.budgets(run), chunks)
    except InputError as error:
        return _Finding(_UNSOUND, str(error))


def _folder_facts(members: Members, states: dict[str, list[int]]) -> list[tuple[str, str]]:
    folder, manifest = members.folder, members.manifest
    spacing = "every step is recorded"
    if interval := manifest.spacing.get("interval"):
        spacing = f"steps shorter than {interval:.3g} are merged"
    elif (every := manifest.spacing.get("every", 1)) > 1:
        spacing = f"each is merged from up to {every:,} steps"
    status = "finished"
    if states[_UNSOUND]:
        status = "damaged or mixed"
    elif len(states[_FINISHED]) < manifest.members:
        status = "unfinished; `cgst simulate --resume` goes on"
    lines = [
        ("time", f"0 to {manifest.end:.10g}"),
        ("records", spacing),
        ("members", f"{manifest.members:,}"),
        ("size", bytes_in_words(folder_bytes(folder))),
        ("status", status),
    ]
    for state in (_FINISHED, _UNFINISHED, _ABSENT, _FAILED, _UNSOUND):
        if status != "finished" and (numbers := states[state]):
            lines.append((state, f"{len(numbers):,} ({members_in_words(numbers)})"))
    if extra := [member for member in members_present(folder) if member >= manifest.members]:
        lines.append(("ignored", f"the files of members {members_in_words(extra)}"))
    if (folder / REPLACEMENT).is_dir():
        lines.append(("replacement", f"an unfinished one lies in {REPLACEMENT}"))
    return lines


def _amounts(budget: pd.DataFrame) -> list[str]:
    return [name for name in budget.columns if name not in ("species", "error")]


def _added(total: pd.DataFrame, budget: pd.DataFrame) -> pd.DataFrame:
    amounts = _amounts(total)
    total[amounts] += budget[amounts]
    total["error"] = np.maximum(total["error"].abs(), budget["error"].abs())
    return total
