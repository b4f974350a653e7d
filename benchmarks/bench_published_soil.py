"""The published two-dimensional soil, from the command to its run file. It takes minutes."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from timing import Row, interleaved, measure_process, time_ratio

SCENARIO = "soil-2d-published"
THREADS = 2
DAYS = 20


def rows(folder: Path) -> Iterator[Row]:
    line = ("-m", "cgst", "simulate", SCENARIO, "-o", folder / "soil.h5", "--force")

    def first_days(threads: int) -> float:
        return measure_process(*line, "--set", f"time.end={DAYS}", "--threads", threads)[0]

    def compare(work: str, limit: float) -> Row:
        shared, alone = interleaved(lambda: first_days(THREADS), lambda: first_days(1), repeats=3)
        return time_ratio(work, "one thread", shared, alone, limit)

    work = f"{DAYS} days of `{SCENARIO}` on {THREADS} threads"
    yield compare(work, 1 / 1.7)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
        try:
            yield compare(f"{work}, beside a busy program", 1.5)
        finally:
            rival.kill()

    runs = [measure_process(*line, "--threads", THREADS) for _ in range(3)]
    (fastest, _), (median, _), (slowest, _) = sorted(runs)
    work, detail = f"Simulate `{SCENARIO}`", f"{fastest:.0f} to {slowest:.0f} s, {THREADS} threads"
    yield Row(work, "two minutes", median, 120, "s", detail)
    yield Row(work, "peak memory", max(peak for _, peak in runs), 1000, "MB")
