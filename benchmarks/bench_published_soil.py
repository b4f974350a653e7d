"""The published two-dimensional soil, from the command to its run file. It takes minutes."""

from collections.abc import Iterator
from pathlib import Path

from timing import Row, measure_process

SCENARIO = "soil-2d-published"
THREADS = 2


def rows(folder: Path) -> Iterator[Row]:
    line = ("-m", "cgst", "simulate", SCENARIO, "-o", folder / "soil.h5", "--force")
    # Fills the cache of compiled code.
    measure_process(*line, "--set", "time.end=0.01")
    seconds, peak = measure_process(*line, "--threads", THREADS)
    work, detail = f"Simulate `{SCENARIO}`", f"one run, up to {THREADS} threads"
    yield Row(work, "two minutes", seconds, 120, "s", detail)
    yield Row(work, "peak memory", peak, 1000, "MB")
