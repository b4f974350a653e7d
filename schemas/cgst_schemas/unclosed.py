"""The bytes of a run file that is being written, or whose writer was killed.

HDF5's own mode for reading such files answers a failed checksum by trying again, with ever longer
waits and in effect for ever. It also reads zeros past the end of the file, and a chunk of zeros
passes its checksum. So h5py reads through this view instead, in which the file looks closed.
"""

import io
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cgst_schemas.torn_blocks import mended, with_checksum

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

SUPERBLOCK_BYTES = 48
# The file may grow while it is open.
_LENGTH = 2**62


def is_unclosed(superblock: bytes) -> bool:
    """Whether the flag of a single writer is set in this superblock of version 3."""
    return superblock[8:11] == b"\3\10\10" and bool(superblock[11] & 4)


class UnclosedFile(io.RawIOBase):
    def __init__(self, path: Path, superblock: bytes) -> None:
        self._stream = path.open("rb", buffering=0)
        length = _LENGTH.to_bytes(8, "little")
        closed = superblock[:11] + b"\0" + superblock[12:28] + length + superblock[36:44]
        self._superblock = with_checksum(closed)
        self._mended: dict[tuple[int, int], bytes] = {}
        self._position = 0
        self._last_read = (0, 0)

    def close(self) -> None:
        self._stream.close()
        super().close()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, _LENGTH)[whence]
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer).cast("B")
        self._last_read = start, size = self._position, len(target)
        if block := self._mended.get(self._last_read):
            target[:] = block
        else:
            self._fill(target, start)
        if head := self._superblock[start : start + size]:
            target[: len(head)] = head
        self._position += size
        return size

    def mend_last_read(self) -> None:
        """To be called when HDF5 has refused what it last read."""
        start, size = self._last_read
        with suppress(OSError):
            self._fill(memoryview(torn := bytearray(size)), start)
            if block := mended(bytes(torn), start):
                self._mended[self._last_read] = block

    def _fill(self, target: memoryview, start: int) -> None:
        self._stream.seek(start)
        filled = 0
        while filled < len(target) and (count := self._stream.readinto(target[filled:])):
            filled += count
        # HDF5 reads an object's header before it knows the length, and so may pass the end.
        if filled < len(target) and not (filled >= 4 and target[:4] == b"OHDR"):
            raise OSError(f"it is truncated before byte {start + len(target):,}")
