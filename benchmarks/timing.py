"""How every benchmark measures: sides interleaved in one run, as medians, reported as ratios."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One line of the table. `value` meets its target if it is at most `limit`."""

    work: str
    against: str
    value: float
    limit: float
    unit: str = "x"
    detail: str = ""


def interleaved(*sides: Callable[[], float | None], repeats: int = 5) -> list[float]:
    """Each side's median seconds, after one warm-up. A side may return its own measurement."""
    seconds: list[list[float]] = [[] for _ in sides]
    for _ in range(repeats + 1):
        for side, taken in zip(sides, seconds, strict=True):
            start = time.perf_counter()
            own = side()
            taken.append(own if isinstance(own, float) else time.perf_counter() - start)
    return [statistics.median(taken[1:]) for taken in seconds]


def time_ratio(work: str, against: str, ours: float, theirs: float, limit: float) -> Row:
    return Row(work, against, ours / theirs, limit, detail=f"{ours:.3g} s / {theirs:.3g} s")


def measure_process(*arguments: object) -> tuple[float, float]:
    """Seconds and peak megabytes of `python ARGUMENTS`, in a process of its own."""
    # A small go-between, since a child's peak starts from its parent's memory.
    probe = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [sys.executable, "-c", probe, sys.executable, *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
