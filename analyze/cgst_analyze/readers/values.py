"""What foreign fields share: values that mean "no data", porosity, and arrays written as text."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cgst_analyze.source import Timeline
from cgst_schemas import limits
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError
from cgst_schemas.paths import user_path
from cgst_schemas.text import read_text

# MODFLOW's 1e30, -1e30 and 3e30 and NetCDF's default fill value, in either precision.
HUGE = 9.9e29
# A marker may have passed through single precision.
_MARKER_TOLERANCE = 1e-7
_BLOCK_VALUES = 2**16
_FORTRAN = str.maketrans("Dd,;", "ee  ")


def blank_missing(values: Floats, markers: Sequence[float]) -> None:
    """Put NaN in place of markers and of huge values."""
    if not values.size:
        return
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if max(-low, high) >= HUGE:
        values[np.abs(values) >= HUGE] = np.nan
    for marker in markers:
        slack = abs(marker) * _MARKER_TOLERANCE
        if low - slack <= marker <= high + slack:
            values[(values >= marker - slack) & (values <= marker + slack)] = np.nan


def user_markers(no_data: Any) -> tuple[float, ...]:
    try:
        given = np.ravel(np.asarray(() if no_data is None else no_data, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"no_data is {no_data!r}, but must be a number, such as -999") from None
    return tuple(given[np.abs(given) < HUGE].tolist())


def timeline_of(times: Floats, single: bool) -> Timeline:
    """Other programs add up their time steps, so that 101 may be stored as 100.99999999."""
    # Seconds since 1970 are large, and may still be close together.
    closest = np.min(np.diff(times) / np.maximum(-times[:-1], times[1:]), initial=1.0)
    return Timeline(times, precision=2e-7 if single else float(np.clip(closest / 1e3, 2e-15, 1e-9)))


def block_of(
    shape: Sequence[int], fastest_first: Sequence[int], chunk: Sequence[int] | None = None
) -> tuple[int, ...]:
    """A block of moderate size that lies together on disk, in whole chunks if there are any."""
    block = list(chunk or [1] * len(shape))
    for axis in fastest_first:
        block[axis] = min(shape[axis], block[axis] * max(1, _BLOCK_VALUES // math.prod(block)))
    return tuple(block)


def parse_numbers(text: str, most: int) -> Floats:
    """Numbers as Fortran lists them, with D exponents and repeats such as 46*10.0."""
    text = text.translate(_FORTRAN)
    if "*" not in text:
        # In pieces, since a list of words is many times the size of its array.
        pieces = re.findall(r".{1,65536}\S*", text, flags=re.DOTALL)
        return np.concatenate([np.array(piece.split(), dtype=float) for piece in pieces or [""]])
    words = [word.rpartition("*") for word in text.split()]
    counts = [int(count or 1) for count, _, _ in words]
    if sum(map(abs, counts)) > most:
        raise ValueError("too many numbers")
    return np.repeat([float(value) for _, _, value in words], counts)


def as_number(given: Any) -> float | None:
    try:
        return float(given) if np.ndim(given) == 0 else None
    except (TypeError, ValueError):
        return None


def checked_fraction(porosity: float) -> float:
    if not 0 < porosity <= 1:
        raise InputError(
            f"porosity is {porosity:g}, but must be above 0 and at most 1; give a fraction"
        )
    return porosity


def read_porosity(given: Any, shape: tuple[int, ...]) -> Floats | float:
    """A number, or an array of `shape` from one value for each cell or for each layer."""
    if (number := as_number(given)) is not None:
        return checked_fraction(number)
    from_file = isinstance(given, str | os.PathLike)
    what = f"porosity in {given}" if from_file else "porosity"
    try:
        values = (
            _load(user_path(given), math.prod(shape)) if from_file else np.array(given, dtype=float)
        )
    except OSError as error:
        raise InputError(
            f"porosity is {str(given)!r}, which is no number and cannot be read as a file "
            f"({error.strerror}); give a fraction such as 0.3, or a .npy or text file"
        ) from None
    except (TypeError, ValueError, EOFError):
        raise InputError(
            f"{what} is not an array of numbers; give a .npy file, or numbers with decimal "
            "points and no header"
        ) from None
    if values.size == math.prod(shape) and values.squeeze().shape in (
        (values.size,),
        tuple(size for size in shape if size > 1),
    ):
        values = values.reshape(shape)
    elif values.squeeze().shape in ((), shape[:1]):
        values = values.reshape(-1, *[1] * (len(shape) - 1))
    else:
        raise InputError(
            f"{what} has the shape {values.shape}, but the grid has {shape}; "
            "give a value for each cell in that order, or one for each layer"
        )
    if np.isnan(checked_porosity(values, what)).all():
        raise InputError(f"{what} holds no value above 0; give fractions such as 0.3")
    return np.broadcast_to(values, shape)


def checked_porosity(values: Floats, what: str) -> Floats:
    """Cells without pores or without a value become NaN, in place."""
    blank_missing(values, (0.0,))
    wrong = (values < 0) | (values > 1)
    if wrong.any():
        raise InputError(
            f"{what} holds {values[wrong][0]:g}, but must lie between 0 and 1; give fractions"
        )
    return values


def _load(path: Path, most: int) -> Floats:
    with path.open("rb") as stream:
        is_npy = stream.read(6) == b"\x93NUMPY"
    if is_npy:
        # Mapping it first tests the header against the size of the file.
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False), dtype=float)
    text = re.sub(r"#.*", "", read_text(path, limits.TABLE_BYTES))
    if "." not in text:  # any fractions have decimal commas
        text = re.sub(r"(?<![\d.,])(\d+),(\d+)(?![\d.,])", r"\1.\2", text)
    return parse_numbers(text, most)
