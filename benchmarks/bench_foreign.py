"""Other simulators' output: a 2 GB concentration file, and a million trajectory points."""

import sys
from collections.abc import Iterator
from pathlib import Path

import flopy
import numpy as np
import pandas as pd

import cgst
from timing import Row, interleaved, measure_process, time_ratio

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import foreign_files

SHAPE = (10, 250, 400)
TIMES = 250
STEPS = 100


def rows(folder: Path) -> Iterator[Row]:
    yield from _concentration_rows(folder)
    yield from _trajectory_rows(folder)


def _concentration_rows(folder: Path) -> Iterator[Row]:
    random = np.random.default_rng(0)
    field = random.random(SHAPE)
    fields = np.broadcast_to(field, (TIMES, *SHAPE))
    grid = foreign_files.unit_grid(SHAPE)
    grid.top = grid.top + random.random(SHAPE[1:])
    path = foreign_files.write_modflow6(folder, np.arange(TIMES), fields, grid)
    size = f"{path.stat().st_size / 1e9:.1f} GB"
    everything = ("--t", (TIMES - 1) / 2, "--tau", (TIMES - 1) / 2)
    seconds, peak = measure_process("-m", "cgst", "analyze", path, *everything)
    work = f"Average all of a {size} MODFLOW 6 file"
    yield Row(work, "peak memory", peak, 300, "MB", f"{seconds:.3g} s")

    def average() -> None:
        with cgst.open(path) as run:
            run.errors(t=(TIMES - 1) / 2, tau=(TIMES - 1) / 2)

    def add_with_flopy() -> None:
        with flopy.utils.HeadFile(path, text="CONCENTRATION") as file:
            sum(file.get_data(totim=time) for time in file.get_times())

    ours, theirs = interleaved(average, add_with_flopy, repeats=3)
    yield time_ratio(work, "flopy, only adding up its fields", ours, theirs, 2)
    path.unlink()


def _walks(points: int) -> pd.DataFrame:
    """As a time series has them: all particles at one time, then all at the next."""
    particles = points // STEPS
    x, y, z = np.random.default_rng(0).normal(0.1, 1, (3, STEPS, particles)).cumsum(axis=1)
    t, ids = np.indices(x.shape)
    columns = {"id": ids, "t": t, "x": x, "y": y, "z": z}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def _trajectory_rows(folder: Path) -> Iterator[Row]:
    million = _walks(1_000_000)
    million.to_csv(folder / "walks.csv", index=False)
    seconds, peak = measure_process("-m", "cgst", "analyze", folder / "walks.csv")
    work = "`cgst analyze` on a million trajectory points in CSV"
    yield Row(work, "wall time", seconds, 10, "s", f"{peak:.0f} MB")

    def average(frame: pd.DataFrame) -> None:
        centres = np.linspace(-20, 30, 21)
        cgst.open(frame).coefficients(a=2.5, t=[25, 75], tau=24, x=centres, y=centres, z=centres)

    four = _walks(4_000_000)
    large, small = interleaved(lambda: average(four), lambda: average(million), repeats=3)
    yield time_ratio("Velocities from four million points", "one million", large, small, 5)
