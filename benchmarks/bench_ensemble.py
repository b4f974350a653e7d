"""Ensembles: their time, how they scale with workers and members, and how soon they stop."""

import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from cgst_schemas.ensemble import member_path
from timing import Row, interleaved, measure_process, time_ratio

LONG_MEMBERS = 24
# Each of these members takes over a second.
LONG = ("--set", "time.end=400", "--set", "record.every=80000")
SMALL = ("--set", "record.every=1000", "--set", "record.jumps=false")
FEW = 50


def simulate(folder: Path, members: int, *options: object) -> tuple[float, float]:
    shutil.rmtree(folder, ignore_errors=True)
    line = ("-m", "cgst", "simulate", "aquifer-1d", "-o", folder, "--members", members)
    return measure_process(*line, *options)


def analyze(folder: Path, *options: object) -> tuple[float, float]:
    return measure_process("-m", "cgst", "analyze", folder, *options)


def rows(folder: Path) -> Iterator[Row]:
    for group in (_published, _two_workers, _memory, _stopping):
        yield from group(folder / "ensemble")


def _published(folder: Path) -> Iterator[Row]:
    made, read = interleaved(
        lambda: simulate(folder, 100)[0], lambda: analyze(folder)[0], repeats=3
    )
    detail = f"{made:.3g} s to simulate, {read:.3g} s to analyse"
    yield Row("100 members of `aquifer-1d`", "wall time", made + read, 60, "s", detail)


def _two_workers(folder: Path) -> Iterator[Row]:
    two, one = interleaved(
        lambda: simulate(folder, LONG_MEMBERS, *LONG, "--workers", 2)[0],
        lambda: simulate(folder, LONG_MEMBERS, *LONG, "--workers", 1)[0],
        repeats=1,
    )
    work = f"{LONG_MEMBERS} members of {one / LONG_MEMBERS:.2g} s on two workers"
    yield time_ratio(work, "one worker", two, one, 1 / 1.7)


def _memory(folder: Path) -> Iterator[Row]:
    """Of the largest process."""
    table = ("--table", "averages", "--threshold", 0.5, "-o", folder.with_name("averages.csv"))
    few, many = (
        (simulate(folder, members, *SMALL)[1], analyze(folder, *table)[1])
        for members in (FEW, 10 * FEW)
    )
    for work, low, high in zip(("Simulate", "Quantiles of"), few, many, strict=True):
        against, detail = f"peak memory of {FEW}", f"{high:.0f} MB / {low:.0f} MB"
        yield Row(f"{work} {10 * FEW} members", against, high / low, 1.2, detail=detail)


def _stopping(folder: Path) -> Iterator[Row]:
    line = [sys.executable, "-m", "cgst", "simulate", "aquifer-1d", "-o", str(folder)]
    line += ["--members", "4", "--workers", "2", "--set", "time.end=1e4"]

    def heed_ctrl_c() -> None:
        """A benchmark in the background would pass on the shell's order to ignore it."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    def stop() -> float:
        shutil.rmtree(folder, ignore_errors=True)
        with subprocess.Popen(line, stderr=subprocess.DEVNULL, preexec_fn=heed_ctrl_c) as process:
            while process.poll() is None and not member_path(folder, 1).exists():
                time.sleep(0.05)
            time.sleep(1)
            start = time.perf_counter()
            process.send_signal(signal.SIGINT)
        if process.returncode != 130:
            raise RuntimeError(f"the interrupted run exited with {process.returncode}")
        return time.perf_counter() - start

    (seconds,) = interleaved(stop, repeats=3)
    yield Row("Ctrl-C in an ensemble on two workers", "time to exit", seconds, 2, "s")
