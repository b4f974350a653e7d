"""Averaging a stored run, against reading it. Unless a row says so, files are already open."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import xarray

import cgst
from timing import Row, interleaved, measure_process, time_ratio

SPACING, STEP = 0.0025, 1.5625e-4
TIMES = [0.3, 0.55, 0.8]
# Whole sites and whole steps, so that xarray's rolling mean is the rule `sites`.
REACHES = np.arange(4, 24, 2)
TAUS = 128 * STEP * np.arange(1, 11)
SITES = np.arange(40, 361)


def rows(folder: Path) -> Iterator[Row]:
    path = cgst.simulate("aquifer-1d", folder / "aquifer.h5")
    yield from _one_scale(path)
    yield from _sweep(path)
    yield from _one_well(folder)
    yield from _processes(path)
    yield from _growth(folder, path)


def _one_scale(path: Path) -> Iterator[Row]:
    def ours(run: cgst.Run) -> None:
        run.averages(a=1 / 30, tau=0.1, t=TIMES, rule="overlap")

    def theirs(file: h5py.File) -> None:
        times, occupation = file["time"][:], file["occupation"]
        for t in TIMES:
            occupation[slice(*np.searchsorted(times, [t - 0.1, t + 0.1]))]

    def opened(opener: Callable, work: Callable) -> None:
        with opener(path) as file:
            work(file)

    against = "h5py reading the chunks that it needs"
    with cgst.open(path) as run, h5py.File(path) as file:
        seconds = interleaved(lambda: ours(run), lambda: theirs(file), repeats=15)
    row = time_ratio("One (a, tau)", against, *seconds, 1.5)
    seconds = interleaved(
        lambda: opened(cgst.open, ours), lambda: opened(h5py.File, theirs), repeats=15
    )
    with_opening = f"; {seconds[0] / seconds[1]:.3g} x if both also open the file"
    yield replace(row, detail=row.detail + with_opening)


def _sweep(path: Path) -> Iterator[Row]:
    with cgst.open(path) as run, h5py.File(path, "r") as file, xarray.open_dataset(path) as data:

        def ours() -> xarray.Dataset:
            return run.averages(
                a=REACHES * SPACING, tau=TAUS, t=TIMES, x=SITES * SPACING, rule="sites"
            )

        def theirs() -> np.ndarray:
            result = np.empty((len(REACHES), len(TAUS), len(TIMES), 2, len(SITES)))
            for j, k in np.ndindex(len(TAUS), len(TIMES)):
                start, stop = TIMES[k] + np.array([-1, 1]) * TAUS[j] + STEP / 2
                mean = data.occupation.sel(time=slice(start, stop)).mean("time")
                for i, reach in enumerate(REACHES):
                    rolled = mean.rolling(x=2 * reach - 1, center=True).mean()
                    result[i, j, k] = rolled.isel(x=SITES)
            return result / (file.attrs["walkers_per_unit"] * SPACING)

        np.testing.assert_allclose(ours().concentration, theirs(), rtol=1e-9, atol=1e-12)
        occupation = file["occupation"]
        sweep, reading, rolling = interleaved(ours, lambda: occupation[:].shape, theirs, repeats=7)
    work = "A 10 x 10 sweep of (a, tau)"
    yield time_ratio(work, "one full read of `occupation`", sweep, reading, 2)
    yield time_ratio(work, "xarray: slice, mean, rolling", sweep, rolling, 0.1)


def _one_well(folder: Path) -> Iterator[Row]:
    counters = Path("/proc/self/io")  # Linux only
    if not counters.exists():
        return
    path = cgst.simulate("aquifer-2d", folder / "plane.h5")
    before = int(counters.read_text().split()[1])
    with cgst.open(path) as run:
        run.averages(x=5, y=8, a=0.3, tau=1, t="1:329:165", rule="overlap")
    read = int(counters.read_text().split()[1]) - before
    with h5py.File(path) as file:
        stored = file["occupation"].nbytes
    path.unlink()
    detail = f"{read / 1e6:.3g} MB / {stored / 1e6:.3g} MB"
    work = "One well's breakthrough curve from a 2-D run"
    yield Row(work, "the bytes of `occupation`", 100 * read / stored, 10, "%", detail)


def _processes(path: Path) -> Iterator[Row]:
    for work, arguments, imports, limit in (
        ("`cgst --help`", ["--help"], "numpy", 1.5),
        ("`cgst analyze` of the 1-D aquifer", ["analyze", path], "h5py, pandas", 2.5),
    ):
        seconds = interleaved(
            lambda arguments=arguments: measure_process("-m", "cgst", *arguments)[0],
            lambda imports=imports: measure_process("-c", f"import {imports}")[0],
        )
        yield time_ratio(work, f'`python -c "import {imports}"`', *seconds, limit)


def _growth(folder: Path, path: Path) -> Iterator[Row]:
    def cost(path: Path, end: float, count: int) -> tuple[float, float]:
        """Seconds in this process, and peak megabytes in a process of its own."""
        request = {
            "a": 0.03,
            "tau": end / 10,
            "t": f"{end / 10}:{0.9 * end}:{count}",
            "rule": "overlap",
        }
        with cgst.open(path) as run:
            (seconds,) = interleaved(lambda: run.errors(**request))
        options = [f"--{name}={value}" for name, value in request.items()]
        return seconds, measure_process("-m", "cgst", "analyze", path, *options)[1]

    changes = {"time.end": 11.0, "record.jumps": False, "record.max_size": "2 GB"}
    long = cgst.simulate("aquifer-1d", folder / "long.h5", set=changes)
    for what, base, grown, memory_limit in (
        ("windows", cost(path, 1.1, 100), cost(path, 1.1, 1000), 10),
        ("steps in the file", cost(path, 1.1, 5), cost(long, 11.0, 5), 1.1),
    ):
        yield time_ratio(f"Time to average ten times the {what}", "once", grown[0], base[0], 10)
        detail = f"{grown[1]:.0f} MB / {base[1]:.0f} MB"
        yield Row(
            f"Memory for ten times the {what}",
            "once",
            grown[1] / base[1],
            memory_limit,
            detail=detail,
        )
