"""Long work reports its progress here; whoever started it decides whether a bar is drawn."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Update = Callable[[float], None]
Display = Callable[[str, float], AbstractContextManager[Update]]

_display: ContextVar[Display | None] = ContextVar("progress_display", default=None)


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def task(description: str, total: float) -> Iterator[Update]:
    """Yield a function that takes the amount done so far. Tasks inside this one stay silent."""
    display = _display.get()
    bar = display(description, total) if display else nullcontext(lambda done: None)
    with bar as update, shown_by(None):
        yield update
