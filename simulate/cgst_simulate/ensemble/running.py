"""All members of an ensemble into their folder. One that fails costs no other."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from cgst_schemas import limits, progress
from cgst_schemas.case import Case
from cgst_schemas.ensemble import (
    Manifest,
    folder_bytes,
    member_path,
    members_in_words,
    require_visible,
)
from cgst_schemas.errors import CgstError, DamagedFileError, InputError, RunError, warn
from cgst_schemas.workers import Pool, check_choice, open_pool, require_count, usable_cores
from cgst_schemas.workers.jobs import Remarks
from cgst_simulate.ensemble import folder as folders
from cgst_simulate.ensemble.planning import EnsemblePlan, plan_ensemble
from cgst_simulate.recording import destination
from cgst_simulate.running import run_case

_MOST_FAILURES_KEPT = 100


@dataclass(frozen=True)
class Resources:
    """Where members run, and on how many threads each. None of it changes a result."""

    workers: int | None = None
    scheduler: str | None = None
    threads: int | None = None

    def threads_for(self, members: int, pool: Pool) -> int:
        """Cores that no member takes become threads."""
        if self.threads or self.scheduler or self.workers:
            return self.threads or 1
        return max(usable_cores() // min(members, pool.size), 1)


def run_ensemble(
    case: Case,
    folder: Path,
    members: int | None,
    resources: Resources,
    *,
    force: bool = False,
    resume: bool = False,
    announce: Callable[[EnsemblePlan], None] | None = None,
) -> None:
    """Without `members`, a resumed ensemble keeps its number. `announce` hears the plan first."""
    _check(members, resources)
    with folders.claimed(folder):
        target, old = folders.choose_target(folder, case, force, resume)
        members = _count(target, old, members)
        if resume and not old:
            warn(f"{folder} holds no ensemble, so all members start from time 0")
        with open_pool(resources.workers, resources.scheduler, resources.threads or 1) as pool:
            plan = plan_ensemble(case, members, pool, old)
            _require_room(folder, plan, folder_bytes(target) if old else 0, pool)
            if announce:
                announce(plan)
            if target != folder and not old:
                folders.begin_replacement(target)
            plan.manifest.write(target)
            threads = resources.threads_for(members, pool)
            job = partial(_run_member, plan.case, target.resolve(), threads)
            kept = f"{target} keeps what was computed"
            kept += f", and the old ensemble in {folder} is unchanged" * (target != folder)
            try:
                failures = _run_members(job, members, pool)
            except KeyboardInterrupt:
                raise KeyboardInterrupt(f"interrupted; {kept}; --resume continues it") from None
            except RunError as error:
                raise RunError(f"{error}; {kept}; --resume continues it") from None
        if failures:
            _report(failures, plan.manifest, target, kept)
        if target != folder:
            folders.finish_replacement(target)


def preview_ensemble(
    case: Case, folder: Path | None, members: int | None, resources: Resources, resume: bool
) -> EnsemblePlan:
    """The plan alone. Nothing is written."""
    _check(members, resources)
    target, old = Path(), None
    if folder and resume:
        target, old = folders.choose_target(folder, case, False, resume)
    with open_pool(resources.workers, resources.scheduler, resources.threads or 1) as pool:
        return plan_ensemble(case, _count(target, old, members), pool, old)


def _check(members: int | None, resources: Resources) -> None:
    if members is not None:
        require_count(members, "members", limits.MEMBERS)
    check_choice(resources.workers, resources.scheduler)


def _count(folder: Path, old: Manifest | None, members: int | None) -> int:
    if members is None:
        if old is None:
            raise InputError(f"{folder} holds no ensemble to resume; say how many with --members")
        return old.members
    if old:
        folders.require_no_fewer(folder, old, members)
    return int(members)


def _require_room(folder: Path, plan: EnsemblePlan, written: int, pool: Pool) -> None:
    """A resumed member is copied before its old file goes."""
    copies = min(written, min(pool.size, plan.manifest.members) * plan.largest.size)
    size = plan.size
    if plan.largest.steps is None and not plan.largest.spacing.interval:
        size = plan.largest.fixed_bytes * plan.manifest.members
    destination.require_room(folder / "member-*.h5", max(size - written, 0) + copies)


def _run_members(job: Callable[[int], None], members: int, pool: Pool) -> dict[int, str]:
    """Return why members failed."""
    failures, remarks = {}, Remarks()
    with progress.task("Simulating members", members) as update:
        for outcome in pool.map(job, range(members)):
            remarks.add(outcome.member, outcome.warnings)
            if error := outcome.error:
                failures[outcome.member] = (
                    str(error) if isinstance(error, CgstError) else repr(error)
                )
            update(outcome.member + 1)
    remarks.warn()
    return failures


def _run_member(case: Case, folder: Path, threads: int, member: int) -> None:
    """A second try continues the first. If the first still runs, it waits for it."""
    require_visible(folder)
    path = member_path(folder, member)
    while True:
        try:
            return run_case(
                replace(case, member=member), path, threads=threads, resume=True, max_bytes=math.inf
            )
        except DamagedFileError as error:
            raise DamagedFileError(f"{error}; once it is deleted, --resume does that") from None
        except destination.BusyPathError:
            time.sleep(0.2)


def _report(failures: dict[int, str], manifest: Manifest, target: Path, kept: str) -> None:
    failed = list(failures)
    named = {member: failures[member] for member in failed[:_MOST_FAILURES_KEPT]}
    try:
        manifest.model_copy(update={"failures": named}).write(target)
    finally:
        raise RunError(
            f"{len(failed):,} of {manifest.members:,} members failed ({members_in_words(failed)}); "
            f"{kept}; member {failed[0]}: {failures[failed[0]]}"
        )
