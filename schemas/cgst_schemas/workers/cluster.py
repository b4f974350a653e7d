"""An existing dask.distributed cluster whose workers see the same files.

Each Dask thread hands its member to a process of its own. So a member never holds the Dask worker's
GIL, its warnings and BLAS threads are its own, and it can be stopped halfway.
"""

import logging
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from cgst_schemas.errors import InputError, RunError, warn
from cgst_schemas.workers.jobs import Job, Outcome, Value
from cgst_schemas.workers.process import Worker, WorkerLostError

CONNECT_SECONDS = 10
STOP_SECONDS = 0.5
# A process waits this long for another member, so one whose client was killed does not linger.
IDLE_SECONDS = 20.0
MOST_TASKS = 5000
LARGE_JOB_BYTES = 100_000
_CLIENT_LOG = logging.getLogger("distributed.client")


class ClusterPool:
    def __init__(self, scheduler: str) -> None:
        """`scheduler` is an address, or the file that `dask scheduler --scheduler-file` writes."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask; run `pip install distributed`") from None
        is_file = Path(scheduler).is_file()
        if not is_file and ":" not in scheduler:
            raise InputError(
                f"the scheduler {scheduler!r} is neither a file nor an address; "
                "give one like tcp://HOST:8786"
            )
        where = {"scheduler_file" if is_file else "address": scheduler}
        try:
            self._client = Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}); check the address"
            ) from None
        self._name, self._token = scheduler, uuid.uuid4().hex
        self._running: deque[tuple[int, Any]] = deque()
        _CLIENT_LOG.addFilter(_has_no_traceback)
        if not self._client.nthreads():
            warn(f"the cluster at {scheduler} has no workers yet; the work waits for one")

    @property
    def size(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def map(
        self, job: Job[Value], members: Sequence[int], ahead: int | None = None
    ) -> Iterator[Outcome[Value]]:
        client, running, sent, most = self._client, self._running, 0, MOST_TASKS
        try:
            # A small job goes with each task, since Dask crowds tasks onto a worker that holds
            # their input. A large one is a task: unlike scattered data, that outlives its worker.
            shared: Any = pickle.dumps(job)
            if len(shared) > LARGE_JOB_BYTES:
                shared = client.submit(bytes, shared, pure=False)
            for done in range(len(members)):
                if ahead and (done == 0 or done % most == 0):
                    most = ahead * self.size
                for member in members[sent : done + most]:
                    key = f"member-{uuid.uuid4().hex}"
                    task = client.submit(
                        _run, shared, member, self._token, key=key, priority=-member, retries=1
                    )
                    running.append((member, task))
                    sent += 1
                outcome = self._outcome(*running[0])
                running.popleft()
                yield outcome
        except (CancelledError, OSError) as error:
            raise self._lost(error) from None

    def close(self) -> None:
        if self._running and self._client.status == "running":
            with suppress(Exception):
                self._client.sync(self._stop, callback_timeout=STOP_SECONDS)
        with suppress(Exception):
            self._client.close(timeout=STOP_SECONDS)
        _CLIENT_LOG.removeFilter(_has_no_traceback)

    async def _stop(self) -> None:
        await self._client.run(_stop, self._token, on_error="ignore")

    def _outcome(self, member: int, task: Any) -> Outcome[Any]:
        from distributed import KilledWorker

        try:
            return task.result()
        except KilledWorker:
            return Outcome(member, error=RunError("every Dask worker that took it died"))
        except WorkerLostError as error:
            return Outcome(member, error=error)
        except ImportError as error:
            raise RunError(f"a Dask worker failed ({error}); install cgst on all of them") from None

    def _lost(self, error: BaseException) -> RunError:
        return RunError(
            f"the cluster at {self._name} dropped the work ({type(error).__name__}); "
            "check that its scheduler runs and has cgst installed"
        )


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """A lost scheduler is told in one line instead."""
    return not record.exc_info


# The rest runs inside Dask's workers.
_lock = threading.Lock()
_idle: dict[Worker, threading.Timer] = {}
_busy: dict[Worker, str] = {}
_stopped: deque[str] = deque(maxlen=100)


def _run(job: bytes, member: int, token: str) -> Outcome[Any]:
    with _lock:
        if token in _stopped:
            return Outcome(member, error=RunError("it was stopped"))
        if _idle:
            worker, timer = _idle.popitem()
            timer.cancel()
        else:
            worker = Worker()
        _busy[worker] = token
    try:
        outcome = worker.run(job, member)
    finally:
        with _lock:
            del _busy[worker]
    with _lock:
        if token in _stopped:  # its process may be on the way out
            worker.release()
            return outcome
        _idle[worker] = timer = threading.Timer(IDLE_SECONDS, _retire, [worker])
        timer.daemon = True
        timer.start()
    return outcome


def _retire(worker: Worker) -> None:
    with _lock:
        if _idle.pop(worker, None) is None:
            return
    worker.end()


def _stop(token: str) -> None:
    with _lock:
        _stopped.append(token)
        for worker, owner in _busy.items():
            if owner == token:
                worker.release()
