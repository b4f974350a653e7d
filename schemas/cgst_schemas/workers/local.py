"""This machine's cores. The calling process works too, so short jobs wait for no start-up."""

import pickle
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from cgst_schemas.workers.jobs import Job, Outcome, Value, attempt
from cgst_schemas.workers.process import GRACE_SECONDS, Worker, WorkerLostError

# About what a new process needs before it is of use.
START_SECONDS = 1.0


class _Queue:
    """Hands out members in order, and gives their outcomes back in the same order."""

    def __init__(self, members: Sequence[int], ahead: int) -> None:
        self._members, self._ahead = members, ahead
        self._changed = threading.Condition()
        self._outcomes: dict[int, Outcome[Any]] = {}
        self._taken = self._given = 0
        self._begun = time.monotonic()
        self._closed = False

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def wait_for_backlog(self, seconds: float) -> bool:
        """True once the members not yet taken promise this much work; False if none are left."""
        with self._changed:
            while not self._is_empty():
                each = (time.monotonic() - self._begun) / max(self._taken, 1)
                if each * (len(self._members) - self._taken) >= seconds:
                    return True
                self._changed.wait(0.1)
            return False

    def take(self) -> int | None:
        with self._changed:
            self._changed.wait_for(lambda: self._is_empty() or self._can_take())
            return None if self._is_empty() else self._take()

    def put(self, outcome: Outcome[Any]) -> None:
        with self._changed:
            self._outcomes[outcome.member] = outcome
            self._changed.notify_all()

    def outcome_or_work(self) -> Outcome[Any] | int:
        """The next outcome if it is there, and otherwise a member to work on meanwhile."""
        with self._changed:
            due = self._members[self._given]
            self._changed.wait_for(lambda: due in self._outcomes or self._can_take())
            if due not in self._outcomes:
                return self._take()
            self._given += 1
            self._changed.notify_all()
            return self._outcomes.pop(due)

    def _is_empty(self) -> bool:
        return self._closed or self._taken == len(self._members)

    def _can_take(self) -> bool:
        return not self._is_empty() and self._taken < self._given + self._ahead

    def _take(self) -> int:
        self._taken += 1
        return self._members[self._taken - 1]


class LocalPool:
    """Unless it is `eager`, it starts a process only when there is enough work left for it."""

    def __init__(self, size: int, eager: bool) -> None:
        self.size, self._eager = size, eager
        self._lock = threading.Lock()
        self._idle: list[Worker] = []
        self._started: list[Worker] = []
        self._queue = _Queue([], 0)
        self._closed = False

    def map(
        self, job: Job[Value], members: Sequence[int], ahead: int | None = None
    ) -> Iterator[Outcome[Value]]:
        self._queue = queue = _Queue(members, ahead * self.size if ahead else len(members))
        if (helpers := min(self.size, len(members)) - 1) > 0:
            pickled, at_once = pickle.dumps(job), helpers if self._eager else len(self._idle)
            for rank in range(1, helpers + 1):
                backlog = 0.0 if rank <= at_once else rank * START_SECONDS
                threading.Thread(
                    target=self._feed, args=(queue, pickled, backlog), daemon=True
                ).start()
        # As in the workers: BLAS may round differently on several threads.
        with threadpool_limits(1):
            for _ in members:
                while not isinstance(item := queue.outcome_or_work(), Outcome):
                    queue.put(attempt(job, item))
                yield item

    def close(self) -> None:
        self._queue.close()
        with self._lock:
            self._closed = True
        deadline = time.monotonic() + GRACE_SECONDS
        for worker in self._started:
            worker.release()
        for worker in self._started:
            worker.end(deadline)

    def _feed(self, queue: _Queue, job: bytes, backlog: float) -> None:
        """Keep one worker busy. If none can be started, the others do its share."""
        if not queue.wait_for_backlog(backlog):
            return
        with suppress(WorkerLostError, OSError):
            worker = self._ready(job)
            while (member := queue.take()) is not None:
                try:
                    try:
                        outcome = worker.run(job, member)
                    except WorkerLostError:
                        worker = self._ready(job)
                        outcome = worker.run(job, member)
                except Exception as error:
                    queue.put(Outcome(member, error=error))
                    worker = self._ready(job)
                else:
                    queue.put(outcome)
            with self._lock:
                self._idle.append(worker)

    def _ready(self, job: bytes) -> Worker:
        with self._lock:
            if self._closed:
                raise WorkerLostError("the pool is closed")
            if self._idle:
                worker = self._idle.pop()
            else:
                self._started.append(worker := Worker())
        worker.load(job)
        return worker
