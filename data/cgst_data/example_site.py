"""A made-up site to try `cgst sample` on: a plume in MT3DMS's formats, wells and samples."""

import shutil
import struct
from pathlib import Path

import numpy as np

from cgst_data import FOLDER

# Metres, days and mg/l.
_CELL = (10.0, 10.0, 4.0)
_LAYERS, _ROWS, _COLUMNS = 5, 12, 30
_TOP = 50.0
_SOURCE = (15.0, 60.0, _TOP)
_VELOCITY = 0.8
_DISPERSION = (0.8, 0.3, 0.06)
# The day and the mass of each spill, which is 30 days old in size when it appears.
_SPILLS = ((0.0, 3e5), (130.0, 2e5))
_AGE = 30.0


def write(folder: str | Path = ".") -> None:
    """Write MT3D001.UCN, MT3D.CNF, wells.csv and lab.csv. No existing file is replaced."""
    folder = Path(folder)
    for name in ("MT3D001.UCN", "MT3D.CNF", "wells.csv", "lab.csv"):
        if (folder / name).exists():
            raise FileExistsError(f"{folder / name} exists; write the example to an empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("wells.csv", "lab.csv"):
        shutil.copyfile(FOLDER / "examples" / name, folder / name)
    columns = _ROWS * _COLUMNS
    counts = (_COLUMNS, _ROWS, columns, _LAYERS * columns, 2)
    values = (*_CELL[:2], _TOP, _CELL[2], 1e30)
    arrays = (" ".join([str(value)] * count) for value, count in zip(values, counts, strict=True))
    (folder / "MT3D.CNF").write_text("\n".join([f"{_LAYERS} {_ROWS} {_COLUMNS}", *arrays, ""]))
    with (folder / "MT3D001.UCN").open("wb") as file:
        for step, time in enumerate(range(2, 451, 2), 1):
            for layer, plume in enumerate(_plume(time), 1):
                header = (step, 1, 1, time, b"CONCENTRATION".ljust(16), _COLUMNS, _ROWS, layer)
                file.write(struct.pack("<3if16s3i", *header) + plume.astype("<f4").tobytes())


def _plume(time: float) -> np.ndarray:
    """Gaussian clouds in a uniform flow along x, as (layer, row, column)."""
    layer, row, column = np.ogrid[:_LAYERS, :_ROWS, :_COLUMNS]
    x, y = (column + 0.5) * _CELL[0], (_ROWS - row - 0.5) * _CELL[1]
    z = _TOP - (layer + 0.5) * _CELL[2]
    total = np.zeros((_LAYERS, _ROWS, _COLUMNS))
    for day, mass in (spill for spill in _SPILLS if spill[0] <= time):
        cloud = np.array(mass)
        moving = (x - _VELOCITY * (time - day), y, z)
        for position, origin, dispersion in zip(moving, _SOURCE, _DISPERSION, strict=True):
            spread = 4 * dispersion * (time - day + _AGE)
            cloud = cloud * np.exp(-((position - origin) ** 2) / spread) / np.sqrt(np.pi * spread)
        total += cloud
    return total
