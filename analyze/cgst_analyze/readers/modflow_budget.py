"""The specific discharge in a MODFLOW 6 budget file, for weighting by flux."""

import math
import os
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError, warn

# Step, period, label, three extents, method, step length, time in the period, total time.
_HEADER = struct.Struct("<2i16s3ii3d")
_ARRAY, _LIST = 1, 6
_ENTRY = np.dtype([("node", "<i4"), ("other", "<i4"), ("flow", "<f8"), ("q", "<f8", 3)])


@dataclass(frozen=True)
class _Record:
    time: float  # the end of the step through which this flow held
    position: int
    entries: int


class Discharge:
    def __init__(self, path: Path, shape: tuple[int, int, int], times: Floats) -> None:
        self._path, self._shape = path, shape
        try:
            with path.open("rb") as stream:
                self._records = self._index(stream)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
        if not self._records:
            raise InputError(
                f"{path} holds no specific discharge; give the budget file of a MODFLOW 6 flow "
                "model with SAVE_SPECIFIC_DISCHARGE and SAVE_FLOWS among its NPF options"
            )
        ends = np.array([record.time for record in self._records])
        later = np.searchsorted(ends, times * (1 - 1e-7))
        if len(ends) > 1 and later[-1] == len(ends):
            warn(f"{path} ends at t = {ends[-1]:g}; its last flow is used up to {times[-1]:g}")
        self._record_at = np.minimum(later, len(ends) - 1)
        # Only active cells are listed, and they are the same at all times.
        self._cells = self._entries(self._records[0], 0, self._records[0].entries)["node"] - 1
        if (np.diff(self._cells) <= 0).any() or self._cells[-1] >= math.prod(shape):
            raise self._damaged()

    def speed(self, times: slice, layers: slice, rows: slice) -> Floats:
        """|q| in whole rows, as (time, layer, row, column) in MODFLOW's order."""
        _, row_count, columns = self._shape
        records, places = np.unique(self._record_at[times], return_inverse=True)
        size = (rows.stop - rows.start) * columns
        result = np.full((len(records), layers.stop - layers.start, size), np.nan)
        for layer in range(layers.start, layers.stop):
            first = (layer * row_count + rows.start) * columns
            start, stop = np.searchsorted(self._cells, [first, first + size])
            cells = self._cells[start:stop] - first
            for speeds, record in zip(result, records, strict=True):
                flux = self._entries(self._records[record], start, stop)["q"]
                speeds[layer - layers.start, cells] = np.sqrt(np.einsum("ij,ij->i", flux, flux))
        return result.reshape(*result.shape[:2], -1, columns)[places]

    def _entries(self, record: _Record, start: int, stop: int) -> np.ndarray:
        offset = record.position + int(start) * _ENTRY.itemsize
        return np.fromfile(self._path, _ENTRY, int(stop - start), offset=offset)

    def _index(self, stream: BinaryIO) -> list[_Record]:
        size, records = self._path.stat().st_size, []
        try:
            while stream.tell() < size:
                if record := self._next(stream, size):
                    records.append(record)
        except (struct.error, EOFError):
            if records:
                warn(f"{self._path} is cut short; using its flows up to t = {records[-1].time:g}")
        if len({record.entries for record in records}) > 1:
            raise self._damaged()
        return records

    def _next(self, stream: BinaryIO, size: int) -> _Record | None:
        _, _, label, columns, rows, layers, method, _, _, time = _HEADER.unpack(
            stream.read(_HEADER.size)
        )
        if method == _ARRAY:
            entries, entry_size = columns * rows * -layers, 8
        elif method == _LIST:
            (values,) = struct.unpack("<64xi", stream.read(68))
            stream.seek(16 * max(values - 1, 0), os.SEEK_CUR)
            (entries,), entry_size = struct.unpack("<i", stream.read(4)), 8 + 8 * values
        if method not in (_ARRAY, _LIST) or entries < 0 or entry_size < 8:
            raise self._damaged()
        position = stream.tell()
        if position + entries * entry_size > size:
            raise EOFError
        stream.seek(entries * entry_size, os.SEEK_CUR)
        if label.strip() != b"DATA-SPDIS" or entry_size != _ENTRY.itemsize or not entries:
            return None
        if (-layers, rows, columns) != self._shape:
            raise InputError(
                f"{self._path} has {(-layers, rows, columns)} layers, rows and columns, but the "
                f"concentrations have {self._shape}; give the budget file of this model"
            )
        return _Record(time, position, entries)

    def _damaged(self) -> InputError:
        return InputError(
            f"{self._path} is not a sound MODFLOW 6 budget file; give the one that the flow model "
            "wrote, with SAVE_SPECIFIC_DISCHARGE among its NPF options"
        )
