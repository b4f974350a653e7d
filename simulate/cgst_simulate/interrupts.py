"""Ctrl-C and SIGTERM stop a run at once, except halfway through a write."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self, TypeVar

Result = TypeVar("Result")
_THREAD_NAME = "cgst-compiled-call"


def interruptibly(work: Callable[[], Result]) -> Result:
    """Wait for a long compiled call from outside it, since Python hears no signal inside."""
    # Python's exit waits for this thread. With a daemon it would free SuperLU's memory in use.
    pool = ThreadPoolExecutor(1, _THREAD_NAME)
    try:
        return pool.submit(work).result()
    finally:
        pool.shutdown(wait=False)


def call_is_running() -> bool:
    """Whether an ordinary exit would have to wait for a call that was interrupted."""
    return any(thread.name.startswith(_THREAD_NAME) for thread in threading.enumerate())


class Interrupts:
    """Takes over the signals that would raise KeyboardInterrupt."""

    def __init__(self) -> None:
        self._received = self._deferring = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is signal.default_int_handler:
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, raised: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if raised is None:
            self.check()

    def check(self) -> None:
        """Raise an interrupt that was deferred, or that a callback from compiled code swallowed."""
        if self._received:
            self._deferring = True
            raise KeyboardInterrupt

    @contextmanager
    def deferred(self) -> Iterator[None]:
        before, self._deferring = self._deferring, True
        try:
            yield
        finally:
            self._deferring = before

    def _receive(self, number: int, frame: FrameType | None) -> None:
        self._received = True
        # Only the first one raises, so that a second cannot cut the closing of the file short.
        if not self._deferring:
            self.check()
