"""What comes back from one member's job, and many members' warnings told once."""

import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from cgst_schemas import progress
from cgst_schemas.errors import CgstWarning, warn

Value = TypeVar("Value")
# Takes a member's number. It must pickle, and may run twice.
Job = Callable[[int], Value]

_NUMBER = re.compile(r"(?<!\w)-?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    member: int
    value: Value | None = None
    error: Exception | None = None
    warnings: tuple[str, ...] = ()

    def result(self) -> Value:
        if self.error:
            raise self.error
        return cast(Value, self.value)


def attempt(job: Job[Value], member: int) -> Outcome[Value]:
    value = error = None
    with warnings.catch_warnings(record=True) as caught, progress.shown_by(None), _interruptible():
        warnings.simplefilter("always", CgstWarning)
        try:
            value = job(member)
        except Exception as raised:
            error = raised
    return Outcome(member, value, error, tuple(str(each.message) for each in caught))


@contextmanager
def _interruptible() -> Iterator[None]:
    """Python drops a Ctrl-C that lands in a callback or a finaliser, of which h5py has many."""
    previous, dropped = sys.unraisablehook, False

    def notice(unraisable: Any) -> None:
        nonlocal dropped
        if unraisable.exc_type is KeyboardInterrupt:
            dropped = True
        else:
            previous(unraisable)

    sys.unraisablehook = notice
    try:
        yield
    finally:
        sys.unraisablehook = previous
    if dropped:
        raise KeyboardInterrupt


class Remarks:
    """Texts that differ only in their numbers are one kind, told in its first member's words."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[int, str]] = {}
        self._counts: dict[str, int] = {}
        self._varied: set[str] = set()
        self._members = 0

    def add(self, member: int, texts: Iterable[str]) -> None:
        self._members += 1
        for kind, text in {_NUMBER.sub("#", text): text for text in texts}.items():
            self._counts[kind] = self._counts.get(kind, 0) + 1
            if self._first.setdefault(kind, (member, text))[1] != text:
                self._varied.add(kind)

    def lines(self) -> list[str]:
        lines = []
        for kind, (member, text) in self._first.items():
            count = self._counts[kind]
            if count == self._members and kind not in self._varied:
                lines.append(text)
            elif count == 1:
                lines.append(f"member {member}: {text}")
            else:
                lines.append(f"member {member} and {count - 1:,} more: {text}")
        return lines

    def warn(self) -> None:
        for line in self.lines():
            warn(line)
