"""The finished members of a folder, each opened where its work is done."""

import warnings
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from cgst_analyze.readers.run import RunSource
from cgst_schemas import progress
from cgst_schemas.ensemble import (
    Manifest,
    member_path,
    members_in_words,
    members_present,
    require_visible,
)
from cgst_schemas.errors import CgstWarning, InputError, warn
from cgst_schemas.workers import check_choice, open_pool
from cgst_schemas.workers.jobs import Remarks

Value = TypeVar("Value")

# Results that each worker may be ahead of the reduction.
_AHEAD = 3


@dataclass(frozen=True)
class Members:
    folder: Path
    manifest: Manifest
    workers: int | None = None
    scheduler: str | None = None

    @classmethod
    def of(
        cls,
        folder: Path,
        workers: int | None = None,
        scheduler: str | None = None,
        **others: object,
    ) -> "Members":
        manifest = Manifest.read(folder)
        for name in (name for name, value in others.items() if value is not None):
            raise InputError(
                f"{name} does not apply to opening the ensemble {folder}; leave it out"
            )
        check_choice(workers, scheduler)
        return cls(folder.resolve(), manifest, workers, scheduler)

    def first(self) -> RunSource:
        """It has the lattice, species and defaults of them all. The caller closes it."""
        for member in members_present(self.folder):
            if member < self.manifest.members and (source := self._open_finished(member)):
                return source
        raise InputError(
            f"{self.folder} is unfinished: none of its {self.manifest.members:,} members has "
            f"reached t = {self.manifest.end:g}; `cgst simulate --resume` goes on, and a member's "
            "file can be analysed alone"
        )

    def each(
        self, work: Callable[[RunSource], Value], description: str
    ) -> Generator[Value, None, None]:
        """`work` on every finished member, in member order. It must pickle."""
        count, remarks, left_out = self.manifest.members, Remarks(), []
        with (
            open_pool(self.workers, self.scheduler) as pool,
            progress.task(description, count) as update,
        ):
            for outcome in pool.map(partial(self._work_on, work), range(count), _AHEAD):
                if (value := outcome.result()) is None:
                    left_out.append(outcome.member)
                else:
                    remarks.add(outcome.member, outcome.warnings)
                    yield value
                update(outcome.member + 1)
        if len(left_out) == count:
            raise InputError(f"{self.folder} has changed since it was opened; open it again")
        remarks.warn()
        if left_out:
            failed = not self.manifest.failures.keys().isdisjoint(left_out)
            warn(
                f"{self.folder} is unfinished: only {count - len(left_out):,} of its {count:,} "
                f"members are used, without {members_in_words(left_out)}; "
                + ("leaving out failed ones may bias the statistics; " if failed else "")
                + "`cgst info` says more"
            )

    def _work_on(self, work: Callable[[RunSource], Value], member: int) -> Value | None:
        require_visible(self.folder)
        if source := self._open_finished(member):
            with source:
                return work(source)
        return None

    def _open_finished(self, member: int) -> RunSource | None:
        if not (path := member_path(self.folder, member)).exists():
            return None
        source, finished = open_quietly(path), False
        try:
            finished = self.manifest.is_finished(source.file, member)
        finally:
            if not finished:
                source.close()
        return source if finished else None


def open_quietly(path: Path) -> RunSource:
    """Without the warning that it is unfinished, which is given once for the whole folder."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CgstWarning)
        return RunSource(path)
