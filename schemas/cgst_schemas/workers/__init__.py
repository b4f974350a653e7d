"""One job for each member of an ensemble, on this machine's cores or on a Dask cluster."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from numbers import Integral
from typing import Protocol, TypeVar

from cgst_schemas import limits
from cgst_schemas.errors import InputError
from cgst_schemas.workers.jobs import Job, Outcome

Value = TypeVar("Value")


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many members may be worked on at once."""

    def map(
        self, job: Job[Value], members: Sequence[int], ahead: int | None = None
    ) -> Iterator[Outcome[Value]]:
        """Outcomes in the order of `members`. At most `ahead` for each worker wait in memory."""

    def close(self) -> None:
        """Stop what is still running."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_count(value: object, name: str, limit: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} is {value!r}, but must be a whole number from 1; change it")
    limits.require_within(int(value), limit, name, "ask for fewer")


def check_choice(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        require_count(workers, "workers", limits.WORKERS)
    if scheduler is None:
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler is {scheduler!r}; give an address like tcp://HOST:8786")
    if workers is not None:
        raise InputError("workers counts local processes, and a cluster has its own; give one")


@contextmanager
def open_pool(workers: int | None, scheduler: str | None, threads: int = 1) -> Iterator[Pool]:
    """By default, as many local processes of `threads` threads as the work is worth."""
    check_choice(workers, scheduler)
    pool: Pool
    if scheduler is None:
        from cgst_schemas.workers.local import LocalPool

        pool = LocalPool(int(workers or max(usable_cores() // threads, 1)), eager=bool(workers))
    else:
        from cgst_schemas.workers.cluster import ClusterPool

        pool = ClusterPool(scheduler)
    with closing(pool):
        yield pool
