"""The binary arrays of MODFLOW and MT3D: for each time and layer, a header and then the values.

The headers differ only in what comes before the total time, which the label always follows.
"""

import re
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError, warn

# Where the label starts, and the size of a real: MT3D single, MT3D double, MODFLOW 6.
_HEADERS = ((16, 4), (20, 8), (24, 8))
_LABEL = re.compile(rb" *[A-Za-z][A-Za-z0-9 _-]{2,}")
_MOST_LAYERS = 100_000
# Reading this many unwanted bytes costs about as much as one more call.
_SKIP_BYTES = 16_384
_BUFFER_BYTES = 4_000_000


@dataclass(frozen=True)
class RecordFormat:
    header: np.dtype  # up to the first value, with the record markers on the way
    real: np.dtype
    marker: int  # bytes of each Fortran record marker, or 0
    label: str
    rows: int
    columns: int

    @property
    def size(self) -> int:
        return self.header.itemsize + self.rows * self.columns * self.real.itemsize + self.marker


def find_record_format(head: bytes) -> RecordFormat | None:
    """The format whose header these first bytes of a file are, if there is one."""
    for order in "<>":
        for marker in (4, 8, 0):  # a marker shifts the label to where another format has it
            for label_at, real_size in _HEADERS:
                real, at = np.dtype(f"{order}f{real_size}"), marker + label_at
                header = np.dtype(
                    {
                        "names": ["time", "label", "columns", "rows", "layer"],
                        "formats": [real, "S16", *[f"{order}i4"] * 3],
                        "offsets": [at - real_size, at, at + 16, at + 20, at + 24],
                        "itemsize": at + 28 + 2 * marker,
                    }
                )
                if len(head) < header.itemsize:
                    continue
                _, label, columns, rows, layer = np.frombuffer(head, header, 1)[0].tolist()
                length = (label_at + 28).to_bytes(8, "little")[:marker]
                length = length if order == "<" else length[::-1]
                framed = head.startswith(length) and head.startswith(length, at + 28)
                sized = min(columns, rows) > 0 and 0 < layer < _MOST_LAYERS
                if framed and sized and len(label) == 16 and _LABEL.fullmatch(label):
                    return RecordFormat(header, real, marker, label.decode().strip(), rows, columns)
    return None


class LayerFile:
    """Reads in the file's own order: layers downward, and rows from the north."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.Lock()
        try:
            self._stream = path.open("rb", buffering=0)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
        try:
            found = find_record_format(self._stream.read(128))
            if found is None:
                raise InputError(
                    f"{path} is not a MODFLOW 6 or MT3D concentration file; name the binary output"
                )
            self.format = found
            self._index()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._stream.close()

    @property
    def shape(self) -> tuple[int, int, int]:
        return self._layers, self.format.rows, self.format.columns

    def read(self, times: slice, layers: slice, rows: slice) -> np.ndarray:
        """Whole rows, as (time, layer, row, column) in the file's precision."""
        form = self.format
        records = self._first_records[times, None] + np.arange(layers.start, layers.stop)
        row_bytes = form.columns * form.real.itemsize
        start, count = form.header.itemsize + rows.start * row_bytes, rows.stop - rows.start
        raw = self._gather(records.ravel(), start, count * row_bytes)
        return raw.view(form.real).reshape(*records.shape, count, form.columns)

    def _gather(self, records: np.ndarray, start: int, length: int) -> np.ndarray:
        """The same bytes of each of some ascending records."""
        size = self.format.size
        result = np.empty((len(records), length), np.uint8)
        if not len(records):
            return result
        span = int(records[-1] - records[0]) + 1
        if size > _SKIP_BYTES or span * size > len(records) * _SKIP_BYTES:
            for record, piece in zip(records.tolist(), result, strict=True):
                self._fill(piece, record * size + start)
            return result
        batch = _BUFFER_BYTES // size
        for first in range(records[0], records[-1] + 1, batch):
            whole = np.empty((min(batch, records[-1] + 1 - first), size), np.uint8)
            self._fill(whole.reshape(-1), first * size)
            wanted = slice(*np.searchsorted(records, [first, first + batch]))
            result[wanted] = whole[records[wanted] - first, start : start + length]
        return result

    def _fill(self, buffer: np.ndarray, position: int) -> None:
        if self._stream.closed:
            raise InputError(f"{self.path} is closed; open it again")
        rest = buffer.data
        with self._lock:
            self._stream.seek(position)
            while len(rest):
                if not (count := self._stream.readinto(rest)):
                    raise InputError(f"{self.path} shrank while it was read; open it again")
                rest = rest[count:]

    def _index(self) -> None:
        form, size = self.format, self.path.stat().st_size
        if size < form.size:
            raise InputError(
                f"{self.path} has {size:,} bytes, but its first header announces {form.rows:,} by "
                f"{form.columns:,} values; it is cut short or damaged, so run the model again"
            )
        raw = self._gather(np.arange(size // form.size), 0, form.header.itemsize)
        headers = raw.view(form.header)[:, 0]
        self._layers = int(np.append(np.flatnonzero(headers["layer"] == 1)[1:], len(headers))[0])
        sound = headers["layer"] == np.arange(len(headers)) % self._layers + 1
        sound &= np.isfinite(headers["time"])
        for name in ("label", "rows", "columns"):
            sound &= headers[name] == headers[name][0]
        if not sound.all():
            raise InputError(
                f"{self.path}: record {np.argmin(sound) + 1} does not continue the arrays of "
                f"{form.label} before it; save every layer, and nothing else, to this file"
            )
        whole = len(headers) // self._layers
        times = headers["time"][: whole * self._layers : self._layers]
        if size > whole * self._layers * form.size:
            warn(
                f"{self.path} is cut short in its last record; "
                f"using the {whole:,} whole ones, up to t = {times[-1]:g}"
            )
        kept = self._distinct(times)
        self._first_records = kept * self._layers
        self.times: Floats = times[kept].astype(float)

    def _distinct(self, times: np.ndarray) -> np.ndarray:
        gaps = np.diff(times)
        if (gaps < 0).any():
            at = np.argmax(gaps < 0)
            raise InputError(
                f"{self.path}: the time falls from {times[at]:g} to {times[at + 1]:g}, but must "
                "rise; save each simulation to a file of its own"
            )
        if (gaps == 0).any():
            cause = ", perhaps from single precision" if times.itemsize == 4 else ""
            warn(
                f"{self.path} repeats the time {times[np.argmax(gaps == 0)]:.9g}{cause} "
                f"({np.sum(gaps == 0):,} repeated in all); the last field at each time is used"
            )
        return np.flatnonzero(np.append(gaps > 0, True))
