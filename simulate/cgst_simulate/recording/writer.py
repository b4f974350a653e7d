"""Writing a run file so that a kill at any moment leaves its counted records intact."""

import json
import time
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from cgst_schemas import layout
from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case
from cgst_schemas.layout import Progress, Status
from cgst_simulate.recording.chunks import Appender
from cgst_simulate.recording.header import LOG_BYTES, STEP_TIME_CHUNK, write_header
from cgst_simulate.recording.plan import RecordPlan
from cgst_simulate.walk.protocol import Rows, Walk

SECONDS_BETWEEN_COMMITS = 0.1
# A kill can cut a write short where it crosses a page of memory. So the count of records, and
# HDF5's own headers, which are rewritten in place, each get a slot that lies within one page.
SLOT_BYTES = 512
# No chunk cache, since chunks are written whole. The caller's lock keeps other writers out.
_ACCESS = {"libver": ("v110", "v110"), "locking": False, "rdcc_nbytes": 0}


class RunWriter:
    """Starts from the walk's state at time 0."""

    def __init__(self, path: Path, case: Case, walk: Walk, plan: RecordPlan) -> None:
        start = walk.snapshot() | {"time": np.zeros(1), "steps": np.zeros(1)}
        aligned = {"alignment_threshold": 1, "alignment_interval": SLOT_BYTES}
        with h5py.File(path, "w", **_ACCESS, **aligned) as file:
            write_header(file, case, walk, plan, start)
        # Opened again, so that the records' chunks are packed without gaps.
        self._file = h5py.File(path, "r+", **_ACCESS)
        try:
            self._file.swmr_mode = True
        except BaseException:
            self._file.close()
            raise
        self._appenders = {name: Appender(self._file[name]) for name in plan.rows}
        self._run = {name: self._file["run"][name] for name in ("progress", "checkpoint", "log")}
        self._step_times = self._file.get("step_time")
        self._new_step_times: list[Floats] = []
        self._progress = Progress(0, Status.UNFINISHED, 0, 0)
        self._committed_at = time.monotonic()
        # The newest states, each with the number of records that it follows.
        self._checkpoints: list[tuple[int, Floats]] = []
        self.records = 0
        for name, row in start.items():
            self._appenders[name].append(row)
        self._file.flush()

    def append(self, rows: Rows) -> None:
        """Add records. Datasets along `time` give the state at each one's end."""
        count = len(rows["time"])
        rows = rows | {"record": np.arange(self.records, self.records + count, dtype=float)}
        for name, appender in self._appenders.items():
            appender.append(rows[name])
        self.records += count
        if time.monotonic() - self._committed_at > SECONDS_BETWEEN_COMMITS:
            self.commit()

    def add_step_times(self, ends: Floats) -> None:
        if self._step_times is not None:
            self._new_step_times.append(ends)

    def offer_checkpoint(self, state: Floats) -> None:
        """The state after the records so far. It is saved once they are all on disk."""
        ready = [each for each in self._checkpoints if each[0] <= self.complete_records]
        early = self._checkpoints[len(ready) :]
        self._checkpoints = [*ready[-1:], *early[-1:], (self.records, state)]

    @property
    def complete_records(self) -> int:
        return min(
            appender.written - (layout.GROWING[name].dimensions[0] == "time")
            for name, appender in self._appenders.items()
        )

    def is_as_far_as(self, other: Progress) -> bool:
        """Whether a kill now would leave at least as much."""
        own = self._progress
        return own.records >= other.records and own.checkpoint_records >= other.checkpoint_records

    def commit(self, status: Status = Status.UNFINISHED) -> None:
        """Flush the full chunks, and only then count their records."""
        records = self.complete_records
        if records <= self._progress.records and status == Status.UNFINISHED:
            return
        self._write_step_times()
        _, _, slot, saved_after = self._progress
        if ready := [each for each in self._checkpoints if each[0] <= records]:
            slot, saved_after = 1 - slot, ready[-1][0]
            self._run["checkpoint"][slot] = ready[-1][1]
            del self._checkpoints[: len(ready)]
        self._file.flush()
        self._progress = Progress(records, status, slot, saved_after)
        self._run["progress"][:] = self._progress.pack()
        self._file.flush()
        self._committed_at = time.monotonic()

    def close(self, status: Status, warnings: Sequence[str], error: str = "") -> None:
        try:
            for appender in self._appenders.values():
                appender.finish()
            self._run["log"][:] = _log(warnings, error)
            self.commit(status)
        finally:
            self._file.close()

    def _write_step_times(self) -> None:
        if self._step_times is not None and self._new_step_times:
            times = np.concatenate(self._new_step_times)
            times = np.append(times, np.full(-len(times) % STEP_TIME_CHUNK, np.nan))
            start = len(self._step_times)
            self._step_times.resize((start + len(times),))
            self._step_times[start:] = times
            self._new_step_times.clear()


def _log(warnings: Sequence[str], error: str) -> np.ndarray:
    longest = LOG_BYTES
    while True:
        entries = {"warnings": [text[:longest] for text in warnings], "error": error[:longest]}
        if len(text := json.dumps(entries).encode()) <= LOG_BYTES:
            return np.frombuffer(text.ljust(LOG_BYTES, b"\0"), np.uint8)
        longest //= 2
