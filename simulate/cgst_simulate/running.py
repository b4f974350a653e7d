"""One case, from its start or from a checkpoint, into one run file."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from cgst_schemas import progress
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError, RunError, warn
from cgst_schemas.layout import Status
from cgst_schemas.runfile import RunFile
from cgst_schemas.sizes import bytes_in_words
from cgst_simulate import resuming
from cgst_simulate.building import build_walk
from cgst_simulate.interrupts import Interrupts
from cgst_simulate.recording import destination
from cgst_simulate.recording.edges import Spacing
from cgst_simulate.recording.plan import RecordPlan, plan_records
from cgst_simulate.recording.writer import SECONDS_BETWEEN_COMMITS, RunWriter
from cgst_simulate.stepping import DroppedWalkers, strides
from cgst_simulate.walk.protocol import Walk


def prepare(
    case: Case, threads: int = 1, max_bytes: float | None = None, kept: Spacing | None = None
) -> tuple[Walk, RecordPlan]:
    """The walk at time 0 and the plan of its file. Warns of what is known before the run."""
    walk = build_walk(case, threads)
    plan = plan_records(case, walk, max_bytes, kept)
    walk.store(plan.box, frozenset(plan.rows))
    if walk.step is None:
        plan = replace(plan, peclet=_first_peclet(walk))
    if plan.merged_to_fit:
        every, interval = plan.spacing.every, plan.spacing.interval
        warn(
            f"steps are merged into records of {f'{every} steps' if every else f'{interval:.3g}'} "
            "to stay within record.max_size; windows that end inside a record are approximate, so "
            "list yours under [analysis], raise the limit, or set record.region"
        )
    for remark in walk.remarks():
        warn(remark)
    return walk, plan


def _first_peclet(walk: Walk) -> float:
    """A changing flow has no flux before its first step. If that fails, the run will say so."""
    start = walk.state()
    with suppress(RunError):
        walk.upcoming(1)
    peclet = walk.peclet
    walk.restore(start)
    return peclet


def run_case(
    case: Case,
    path: Path,
    *,
    threads: int = 1,
    force: bool = False,
    resume: bool = False,
    max_bytes: float | None = None,
    announce: Callable[[RecordPlan], None] | None = None,
) -> None:
    """`max_bytes` stands in for `record.max_size`. `announce` hears the plan before any step."""
    if path.is_symlink():
        path = path.resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a plain file, so it cannot hold a run; name a new file")
    with destination.sole_writer(path), ExitStack() as stack:
        if path.exists() and not (force or resume):
            raise InputError(
                f"{path} exists, and a run is never overwritten by accident; choose another "
                "name, or add --force to replace it or --resume to continue it"
            )
        if resume and resuming.is_replacing(draft := destination.draft_of(path), path, case):
            run_case(
                case, draft, threads=threads, resume=True, max_bytes=max_bytes, announce=announce
            )
            return destination.replace_durably(draft, path)
        old = stack.enter_context(RunFile(path)) if resume and path.exists() else None
        if old:
            resuming.require_same_case(old, case)
            if resuming.has_reached(old, case.scenario.time.end):
                return
        walk, plan = prepare(case, threads, max_bytes, resuming.kept_spacing(old) if old else None)
        copied = path.stat().st_size if old else 0
        destination.require_room(path, plan.size if plan.steps else plan.fixed_bytes + copied)
        if announce:
            announce(plan)
        _Recording(case, walk, plan, path, stack.enter_context(Interrupts())).run(old)


class _Recording:
    """The file grows under a draft's name for as long as an older one at its path is better."""

    def __init__(
        self, case: Case, walk: Walk, plan: RecordPlan, path: Path, interrupts: Interrupts
    ) -> None:
        self._case, self._walk, self._plan, self._interrupts = case, walk, plan, interrupts
        self._path, self._file = path, destination.draft_of(path)
        self._dropped = DroppedWalkers(case)
        self._known_remarks = walk.remarks()
        self._now, self._taken = 0.0, 0

    def run(self, old: RunFile | None) -> None:
        self._old = old
        self._begin(old)
        try:
            self._walk_to_end()
        except KeyboardInterrupt:
            self._close(Status.INTERRUPTED)
            raise KeyboardInterrupt(f"interrupted; {self._kept()}; --resume continues it") from None
        except (RunError, InputError) as error:
            self._close(Status.FAILED, str(error))
            raise RunError(f"{error}; {self._kept()}") from None
        except BaseException as error:
            with suppress(Exception):
                self._close(Status.FAILED, repr(error))
            raise
        self._close(Status.FINISHED)
        if self._file != self._path:
            destination.replace_durably(self._file, self._path)

    def _begin(self, old: RunFile | None) -> None:
        with ExitStack() as undo:
            undo.callback(self._file.unlink, missing_ok=True)
            self._file.unlink(missing_ok=True)
            with self._interrupts.deferred():
                self._writer = RunWriter(self._file, self._case, self._walk, self._plan)
                undo.callback(self._writer.close, Status.INTERRUPTED, [])
            if old:
                self._take_over(old)
            self._interrupts.check()
            undo.pop_all()

    def _take_over(self, old: RunFile) -> None:
        """A killed file cannot be written again, so its records are copied."""
        if not (records := old.progress.checkpoint_records):
            return
        resuming.restore_walk(old, self._walk)
        self._now, self._taken = old.read("time")[records], int(old.read("steps")[records])
        if (step_times := old.step_times()) is not None:
            self._writer.add_step_times(step_times[: self._taken])
        with progress.task("Copying the saved records", max(records, 1)) as update:
            for rows in resuming.saved_records(old, self._plan):
                with self._interrupts.deferred():
                    self._writer.append(rows)
                self._dropped.add(rows)
                self._interrupts.check()
                update(self._writer.records)
        self._writer.offer_checkpoint(self._walk.state())

    def _walk_to_end(self) -> None:
        plan, writer, end = self._plan, self._writer, self._case.scenario.time.end
        self._take_name_if_better()
        if self._taken and self._now >= end:
            return
        saved_at = time.monotonic()
        with progress.task("Simulating", end) as update:
            for stride in strides(self._case, self._walk, plan, self._now, self._taken):
                with self._interrupts.deferred():
                    writer.add_step_times(stride.ends)
                    if stride.rows:
                        waiting = len(stride.rows["time"]) + 2 * plan.chunk_records
                        destination.require_room_to_grow(self._file, waiting * plan.record_bytes)
                        writer.append(stride.rows)
                        self._dropped.add(stride.rows)
                        self._now = float(stride.rows["time"][-1])
                        due = time.monotonic() - saved_at > SECONDS_BETWEEN_COMMITS
                        if stride.finished or (due and stride.resumable):
                            writer.offer_checkpoint(self._walk.state())
                            saved_at = time.monotonic()
                        self._take_name_if_better()
                self._interrupts.check()
                if len(stride.ends):
                    update(stride.ends[-1])

    def _take_name_if_better(self) -> None:
        if self._file == self._path:
            return
        if not self._path.exists():
            self._file = self._file.replace(self._path)
        elif self._old and self._writer.is_as_far_as(self._old.progress):
            destination.replace_durably(self._file, self._path)
            self._file = self._path
            self._old.close()

    def _close(self, status: Status, error: str = "") -> None:
        with self._interrupts.deferred():
            remarks = self._walk.remarks() + self._dropped.remarks()
            self._writer.close(status, remarks, error)
            self._take_name_if_better()
        for remark in remarks:
            if remark not in self._known_remarks:
                warn(remark)

    def _kept(self) -> str:
        size = bytes_in_words(self._file.stat().st_size)
        kept = f"{self._file} holds the run up to t = {self._now:.6g} ({size})"
        return kept if self._file == self._path else f"{kept}, and {self._path} is unchanged"
