"""Appending rows to a dataset, so that each chunk is written once and whole."""

import itertools

import h5py
import numpy as np

from cgst_simulate.compiling import lean_kernel

# So many 32-bit words, times their positions, add up within 64 bits.
_BLOCK = 1 << 15


@lean_kernel
def fletcher32(words: np.ndarray) -> int:
    """HDF5's checksum of the bytes of these little-endian uint32.

    HDF5's own loop takes a third of the time of writing. Its two running sums are the sum of the
    16-bit words and their sum weighted by distance from the end, modulo 65535, which vectorise.
    """
    plain = weighted = anything = np.int64(0)
    for start in range(0, len(words), _BLOCK):
        block = words[start : start + _BLOCK]
        total = moment = high = np.int64(0)
        for position in range(len(block)):
            word = np.int64(block[position])
            total += word
            moment += np.int64(np.uint32(position)) * word
            high += word >> 16
        anything |= total
        to_end = 2 * (len(words) - start) % 65535
        plain = (plain + total) % 65535
        weighted = (weighted + to_end * (total % 65535) - 2 * (moment % 65535) - high) % 65535
    if not anything:
        return 0
    # HDF5 reads big-endian words, which is a factor of 256 here, and writes 0 as 65535.
    return int((weighted * 256 % 65535 or 65535) << 16 | (plain * 256 % 65535 or 65535))


class Appender:
    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        chunk, self._row = dataset.chunks, dataset.shape[1:]
        self._waiting = np.empty((chunk[0], *self._row), dataset.dtype)
        self._count = 0
        self.written = 0
        self._compressed = dataset.compression is not None
        self._fill = dataset.fillvalue
        self._words = np.empty(2 * int(np.prod(chunk)) + 1, "<u4")
        self._chunk = self._words[:-1].view(dataset.dtype).reshape(chunk)
        starts = [range(0, size, side) for size, side in zip(self._row, chunk[1:], strict=True)]
        self._tiles = [
            (corner, (slice(None), *map(slice, corner, np.add(corner, chunk[1:]).tolist())))
            for corner in itertools.product(*starts)
        ]

    def append(self, rows: np.ndarray) -> None:
        length = len(self._waiting)
        while len(rows):
            part, rows = rows[: length - self._count], rows[length - self._count :]
            if len(part) == length:
                self._write(part)
                continue
            self._waiting[self._count : self._count + len(part)] = part
            self._count += len(part)
            if self._count == length:
                self.finish()

    def finish(self) -> None:
        """Write the rows that wait. Unless they fill their chunks, none may follow."""
        if self._count:
            self._write(self._waiting[: self._count])
            self._count = 0

    def _write(self, rows: np.ndarray) -> None:
        self._dataset.id.set_extent((self.written + len(rows), *self._row))
        if self._compressed:
            self._dataset[self.written :] = rows
        else:
            for corner, tile in self._tiles:
                self._write_chunk((self.written, *corner), rows[tile])
        self.written += len(rows)

    def _write_chunk(self, corner: tuple[int, ...], values: np.ndarray) -> None:
        if values.shape == self._chunk.shape:
            self._chunk[...] = values
        else:
            self._chunk.fill(self._fill)
            self._chunk[tuple(map(slice, values.shape))] = values
        self._words[-1] = fletcher32(self._words[:-1])
        self._dataset.id.write_direct_chunk(corner, self._words)
