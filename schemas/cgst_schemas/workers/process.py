"""A worker process that cannot outlive its parent, and never imports the parent's `__main__`.

`multiprocessing` and `concurrent.futures` give neither. The worker's standard input is a lifeline:
it closes when the parent lets go or dies, and the worker then stops as if by Ctrl-C.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

from cgst_schemas.errors import CgstError, RunError
from cgst_schemas.workers.jobs import Outcome, attempt

# For closing a file. One that is cut off later is still valid up to its last complete record.
GRACE_SECONDS = 1.0
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve()"
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class WorkerLostError(RunError):
    """The process ended before it answered."""


class Worker:
    """One thread talks to it; any thread may `release` it."""

    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        self._job = b""
        # The worker inherits the mask, so a terminal's Ctrl-C reaches the parent alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, str(theirs.fileno()), *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | dict.fromkeys(_THREAD_COUNTS, "1"),
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            theirs.close()

    def load(self, job: bytes) -> None:
        """Return once the worker has imported all that the pickled job needs."""
        if job != self._job:
            self._ask(job)
            self._job = job

    def run(self, job: bytes, member: int) -> Outcome[Any]:
        self.load(job)
        return self._ask(member)

    def release(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()

    def end(self, deadline: float | None = None) -> None:
        """Release it and wait, until `time.monotonic()` reaches the deadline; then kill it."""
        self.release()
        try:
            self._process.wait(GRACE_SECONDS if deadline is None else deadline - time.monotonic())
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _ask(self, message: bytes | int) -> Any:
        try:
            self._connection.send(message)
            return self._connection.recv()
        except (EOFError, OSError):
            self.end()
            code = self._process.returncode
            how = f"signal {-code}" if code < 0 else f"exit code {code}"
            raise WorkerLostError(
                f"its worker ended with {how}; if memory ran out, use fewer workers"
            ) from None


def serve() -> NoReturn:
    connection, code = Connection(int(sys.argv[1])), 1
    try:
        with suppress(KeyboardInterrupt, EOFError, ConnectionError):
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            threading.Thread(target=_watch_lifeline, daemon=True).start()
            while True:
                if isinstance(message := connection.recv(), bytes):
                    job = pickle.loads(message)
                    connection.send(None)
                else:
                    connection.send(_sendable(attempt(job, message)))
        code = 0
    except Exception as error:
        print(f"a worker of cgst stopped: {error!r}", file=sys.stderr, flush=True)
    finally:
        os._exit(code)


def _sendable(outcome: Outcome[Any]) -> Outcome[Any]:
    """Other libraries' exceptions may not unpickle."""
    if outcome.error is None or isinstance(outcome.error, CgstError):
        return outcome
    return replace(outcome, error=RunError(repr(outcome.error)))


def _watch_lifeline() -> None:
    os.read(0, 1)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(1)
