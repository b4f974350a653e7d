"""Progress on stderr: a bar on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from cgst_schemas.progress import Update

# Short work shows nothing, and so does not pay for importing rich.
BAR_AFTER_SECONDS = 0.5
LINE_EVERY_SECONDS = 10.0


@contextmanager
def progress_bar(description: str, total: float) -> Iterator[Update]:
    on_terminal = sys.stderr.isatty()
    due = time.monotonic() + (BAR_AFTER_SECONDS if on_terminal else LINE_EVERY_SECONDS)
    move_bar: Update | None = None

    def update(done: float) -> None:
        nonlocal due, move_bar
        if time.monotonic() < due:
            return
        if on_terminal:
            move_bar = move_bar or stack.enter_context(_rich_bar(description, total))
            move_bar(done)
        else:
            print(f"{description}: {min(done / total, 1):.0%}", file=sys.stderr, flush=True)
            due = time.monotonic() + LINE_EVERY_SECONDS

    with ExitStack() as stack:
        yield update


@contextmanager
def _rich_bar(description: str, total: float) -> Iterator[Update]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        bar = bars.add_task(escape(description), total=total)
        yield lambda done: bars.update(bar, completed=done)
