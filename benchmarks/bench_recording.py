"""Recording every step, the first compilation, and how a run's time and memory grow."""

import json
import os
import time
from collections.abc import Iterator
from pathlib import Path

import h5py

import cgst
from timing import Row, interleaved, measure_process, time_ratio
from walk_problem import scenario, timed_run


def rows(folder: Path) -> Iterator[Row]:
    for name, changes in (("aquifer-1d", {}), ("aquifer-2d-published", {"time.end": 40})):
        yield _against_h5py(folder, name, changes)
    yield _first_demo(folder)

    sizes = {
        "base": scenario((301, 301), 2000, 2),
        "sites": scenario((301, 3010), 2000, 2),
        "steps": scenario((301, 301), 20_000, 2),
        "records": scenario((301, 301), 2000, 20),
    }
    path = folder / "run.h5"
    timed = (lambda table=table: timed_run(table, path) for table in sizes.values())
    seconds = dict(zip(sizes, interleaved(*timed, repeats=3), strict=True))
    peaks = {name: _peak(table, path) for name, table in sizes.items()}
    for name, most_memory in (("sites", 10), ("steps", 1.1), ("records", 1.1)):
        work, base = f"A walk with ten times the {name}", "301 x 301, 2000 steps, 2 records"
        yield time_ratio(f"{work}: time", base, seconds[name], seconds["base"], 10)
        figures = f"{peaks[name]:.0f} MB / {peaks['base']:.0f} MB"
        yield Row(f"{work}: memory", base, peaks[name] / peaks["base"], most_memory, detail=figures)


def _against_h5py(folder: Path, name: str, changes: dict) -> Row:
    ours, theirs = folder / "ours.h5", folder / "theirs.h5"

    def simulate() -> float:
        ours.unlink(missing_ok=True)
        begun = time.perf_counter()
        cgst.simulate(name, ours, changes, threads=1)
        return time.perf_counter() - begun

    simulate()
    with h5py.File(ours) as run:
        assert run.attrs["record_every"] == 1
        datasets = {n: (d[:], d.chunks) for n, d in run.items() if getattr(d, "fletcher32", False)}

    def write() -> float:
        theirs.unlink(missing_ok=True)
        begun = time.perf_counter()
        with h5py.File(theirs, "w", libver="v110") as file:
            for key, (values, chunks) in datasets.items():
                file.create_dataset(key, data=values, chunks=chunks, fletcher32=True)
        return time.perf_counter() - begun

    work = f"{name} with every step recorded, set-up included"
    return time_ratio(work, "h5py writing the same bytes", *interleaved(simulate, write), 1.3)


def _first_demo(folder: Path) -> Row:
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "empty-cache")
    try:
        first, second = (measure_process("-m", "cgst", "demo", folder / n)[0] for n in "ab")
    finally:
        del os.environ["NUMBA_CACHE_DIR"]
    figures = f"{first:.3g} s - {second:.3g} s"
    return Row("The first `cgst demo`", "the second", first - second, 15, "s", figures)


def _peak(table: dict, path: Path) -> float:
    path.unlink(missing_ok=True)
    program = (
        "import cgst, json, sys; cgst.simulate(json.loads(sys.argv[1]), sys.argv[2], threads=1)"
    )
    return measure_process("-c", program, json.dumps(table), path)[1]
