"""Which kind of trajectory file this is, and the files of MODPATH and PRT that are not tables."""

import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from cgst_analyze.particles.trajectories import Points, Trajectories
from cgst_analyze.readers.track_tables import from_frame, may_be_table, number_rows, read_tracks
from cgst_schemas import limits
from cgst_schemas.errors import InputError, warn
from cgst_schemas.text import read_bytes, read_text

_MODERN = re.compile(rb"\W*MODPATH_(PATHLINE|TIMESERIES|ENDPOINT)_FILE +(\d+)")
_OLD = re.compile(rb"\W*@[^\n]*MODPATH")
# By version and number of columns: the columns that tell particles apart, then those of t, x, y, z.
_LAYOUTS: dict[tuple[int, int], tuple[tuple[int, ...], tuple[int, int, int, int]]] = {
    (5, 10): ((0,), (5, 1, 2, 4)),  # pathlines
    (5, 8): ((0,), (5, 1, 2, 4)),  # compact pathlines
    (5, 11): ((1,), (9, 5, 6, 7)),  # time series
    (5, 9): ((1,), (7, 3, 4, 5)),  # compact time series
    (6, 16): ((0, 1), (4, 5, 6, 7)),  # pathlines
    (6, 15): ((3, 4), (2, 5, 6, 7)),  # time series
    (7, 11): ((), (4, 1, 2, 3)),  # pathlines, each under a line of four numbers
    (7, 14): ((3,), (2, 10, 11, 12)),  # time series
}


def find_track_reader(path: Path, head: bytes) -> Callable[[Path, float], Trajectories] | None:
    if _MODERN.match(head) or _OLD.match(head):
        return _read_modpath
    if b"\0" in head[:4] and _header_beside(path).is_file():
        return _read_binary_prt
    return read_tracks if may_be_table(path) else None


def _read_modpath(path: Path, porosity: float) -> Trajectories:
    data = read_bytes(path, limits.TABLE_BYTES)
    version, start = _modpath_header(data, path)
    lines_before = data.count(b"\n", 0, start)
    width = max(len(line.split()) for line in data[start : start + 2000].splitlines()[:3] or [b""])
    if not width:
        raise InputError(f"{path} holds no particle positions; check that any were released")
    if (version, width) not in _LAYOUTS:
        raise InputError(
            f"{path} has {width} columns, unlike the pathlines and time series of MODPATH 3 to 7; "
            "give one of those, as text, and not an endpoint file"
        )
    keys, coordinates = _LAYOUTS[version, width]
    used = sorted({0, *keys, *coordinates, width - 1})
    table = _numbers(data[start:], width, used, path, lines_before)
    is_heading = np.zeros(len(table), bool)
    if not keys:
        is_heading = (table[3].notna() & table[4].isna()).to_numpy()
    whole = np.isfinite(table.to_numpy()).all(axis=1)
    broken = np.flatnonzero(~whole & ~is_heading)
    if len(broken) and broken[0] < len(table) - 1:
        raise InputError(
            f"{path}, line {table.index[broken[0]]} is not {width} numbers like the others; "
            "run MODPATH again"
        )
    if not whole[-1]:
        warn(f"{path} is cut short in its last line, which is left out")
    if keys:
        particle = number_rows([table[key].to_numpy()[whole] for key in keys])
    else:
        # The sequence number on a heading holds for the lines below it.
        particle = number_rows([table[0].where(is_heading).ffill().to_numpy()[whole]])
    t, x, y, z = (table[column].to_numpy()[whole] for column in coordinates)
    # Old versions mark the times that the user asked for with a minus sign.
    points = Points(particle, np.abs(t), {"x": x, "y": y, "z": z})
    return Trajectories(str(path), points, porosity=porosity)


def _modpath_header(data: bytes, path: Path) -> tuple[int, int]:
    """The version, and where the records start."""
    if not (found := _MODERN.match(data)):
        comments = re.match(rb"(?:[^@\n]{0,9}@[^\n]*\n?)*", data)
        return 5, comments.end() if comments else 0
    if found[1] == b"ENDPOINT":
        raise InputError(
            f"{path} holds only where particles start and end; give a pathline or time series file"
        )
    if not (end := re.search(rb"END HEADER[^\n]*\n?", data[:100_000])):
        raise InputError(f"{path} is cut short before END HEADER; run MODPATH again")
    if data[: end.start()].partition(b"\n")[2].split()[:1] == [b"2"]:
        warn(
            f"{path} was tracked backward: t is the time before the reference time, "
            "and velocities point upstream"
        )
    return int(found[2]), end.end()


def _numbers(data: bytes, width: int, used: list[int], path: Path, skipped: int) -> pd.DataFrame:
    """Indexed by line, with NaN where a cell is missing or no number."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            # A full first line sets the width, which the headings of pathlines do not reach.
            table = pd.read_csv(
                io.BytesIO(b"0 " * width + b"\n" + data),
                sep=r"\s+",
                header=None,
                usecols=used,
                skip_blank_lines=False,
                encoding="latin-1",
            )
    except ValueError:
        raise InputError(f"{path} is not MODPATH's text output; run MODPATH again") from None
    table = table.set_axis(table.index + skipped).iloc[1:].dropna(how="all")
    for column in used:
        if table[column].dtype.kind not in "if":
            # Fortran drops the E from an exponent of three digits.
            text = table[column].astype(str).str.replace(r"(?<=\d)D?(?=[-+]\d+$)", "E", regex=True)
            table[column] = pd.to_numeric(text, errors="coerce")
    return table.astype(float)


def _header_beside(path: Path) -> Path:
    return path.with_name(path.name + ".hdr")


def _read_binary_prt(path: Path, porosity: float) -> Trajectories:
    """The .hdr file has a line of names and a line of NumPy types."""
    header = _header_beside(path)
    try:
        names, types = (line.split(",") for line in read_text(header, 10_000).split()[:2])
        if not all(re.fullmatch(r"[<>|]([if][48]|S[1-9]\d{0,2})", code) for code in types):
            raise ValueError(types)
        record = np.dtype(list(zip(names, types, strict=True)))
    except ValueError:
        raise InputError(
            f"{header} does not describe a PRT track file; use the track CSV"
        ) from None
    data = read_bytes(path, limits.TABLE_BYTES)
    if len(data) % record.itemsize:
        warn(f"{path} is cut short in its last record, which is left out")
    records = np.frombuffer(data, record, len(data) // record.itemsize)
    columns = {name: records[name].astype(float) for name in names if record[name].kind != "S"}
    return from_frame(pd.DataFrame(columns), str(path), porosity)
