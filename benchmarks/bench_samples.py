"""10,000 samples against one read of the file that they are taken from."""

import sys
from collections.abc import Iterator
from pathlib import Path

import flopy
import h5py
import numpy as np
import pandas as pd

import cgst
from timing import Row, interleaved, time_ratio

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from foreign_files import unit_grid, write_grb, write_layers

SAMPLES = 10_000
SHAPE = (10, 200, 250)
TIMES = 250


def rows(folder: Path) -> Iterator[Row]:
    yield from _from_modflow(folder)
    yield _from_run_file(folder)


def _from_run_file(folder: Path) -> Row:
    path = cgst.simulate("aquifer-2d", folder / "run.h5", set={"record.max_size": "500 MB"})
    random = np.random.default_rng(0)
    with cgst.open(path) as run:
        spans = {axis.name: axis.bounds for axis in run.source.grid.axes}
        spans["t"] = run.source.timeline.bounds
        table = pd.DataFrame({name: random.uniform(*ends, SAMPLES) for name, ends in spans.items()})
        table["species"] = random.choice(run.species, SAMPLES)

    def sample() -> None:
        with cgst.open(path) as run:
            run.sample(table, a=np.ptp(spans["x"]) / 60, tau=np.ptp(spans["t"]) / 40)

    def read() -> None:
        with h5py.File(path) as file:
            for dataset in file.values():
                if isinstance(dataset, h5py.Dataset):
                    dataset[...]

    work = f"{SAMPLES:,} samples at as many places, from a {path.stat().st_size / 1e9:.1f} GB run"
    return time_ratio(work, "one read by h5py", *interleaved(sample, read, repeats=3), 3)


def _from_modflow(folder: Path) -> Iterator[Row]:

    random = np.random.default_rng(0)
    field = random.random(SHAPE)
    write_grb(folder / "flow.dis.grb", unit_grid(SHAPE))
    path = write_layers(folder / "model.ucn", np.arange(1.0, TIMES + 1), [field] * TIMES)
    size = path.stat().st_size

    def read() -> None:
        file = flopy.utils.HeadFile(path, text="CONCENTRATION", precision="double")
        for time in file.get_times():
            file.get_data(totim=time)
        file.close()

    for wells in (200, SAMPLES):
        _samples(random, wells).to_csv(folder / "samples.csv", index=False)

        def sample() -> None:
            with cgst.open(path) as run:
                run.sample(folder / "samples.csv")

        work = f"{SAMPLES:,} samples at {wells:,} wells, from a {size / 1e9:.1f} GB MODFLOW file"
        yield time_ratio(work, "one read by flopy", *interleaved(sample, read, repeats=3), 3)
    if Path("/proc/self/io").exists():
        before = _bytes_read()
        sample()
        yield Row(f"{work}: bytes read", "the file's size", (_bytes_read() - before) / size, 3)


def _samples(random: np.random.Generator, wells: int) -> pd.DataFrame:
    well = np.arange(SAMPLES) % wells
    z, y, x = (random.uniform(2, size - 2, wells)[well] for size in SHAPE)
    return pd.DataFrame(
        {
            "name": [f"MW-{number}" for number in well],
            "x": x,
            "y": y,
            "a": 1.0,
            "z_min": z - 2,
            "z_max": z + 2,
            "t": random.uniform(6, TIMES - 5, SAMPLES),
            "tau": random.uniform(0, 5, SAMPLES),
            "observed": random.random(SAMPLES),
        }
    ).round(4)


def _bytes_read() -> int:
    return int(Path("/proc/self/io").read_text().split()[1])
