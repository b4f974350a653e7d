"""Mending a block of HDF5's index of chunks, whose rewriting a kill has cut short.

Such a block starts with new entries and ends with old ones and the old checksum. Entries are only
appended, so blanking the newest gives the old block again, which that checksum then proves. The
old block lists every counted record. The layouts are those of the extensible array in the HDF5
File Format Specification, version 3.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

PAGE_BYTES = 4096
_UNDEFINED = b"\xff" * 8
# The signature, version, class, address of the index's head, and number of the first entry.
_PREFIX_BYTES = 18
# An entry is a chunk's address, its size in two to eight bytes, and a mask of filters.
_ENTRY_BYTES = range(14, 21)
# A long data block is cut into parts of so many entries, each with a checksum and no prefix.
_PART_ENTRIES = 1024


def checksums(rows: np.ndarray) -> np.ndarray:
    """HDF5's checksum of metadata (Jenkins's lookup3) for each row of bytes, as four bytes."""
    count, length = rows.shape
    words = np.pad(rows, ((0, 0), (0, -length % 12))).view("<u4").T.reshape(-1, 3, count)
    state = np.full((3, count), 0xDEADBEEF + length, "<u4")

    def rotated(values: np.ndarray, bits: int) -> np.ndarray:
        return values << bits | values >> (32 - bits)

    for three in words[:-1]:
        state += three
        a, b, c = state
        for bits in (4, 6, 8, 16, 19, 4):
            a -= c
            a ^= rotated(c, bits)
            c += b
            a, b, c = b, c, a
    state += words[-1]
    a, b, c = state
    for bits in (14, 11, 25, 16, 4, 14, 24):
        c ^= b
        c -= rotated(b, bits)
        a, b, c = b, c, a
    return state[2].reshape(count, 1).view(np.uint8)


def with_checksum(body: bytes) -> bytes:
    return body + checksums(np.frombuffer(body, np.uint8)[None]).tobytes()


def mended(block: bytes, address: int) -> bytes | None:
    """A sound block in place of a torn one, or None if a tear does not explain it."""
    if address // PAGE_BYTES == (address + len(block) - 1) // PAGE_BYTES:
        return None
    body, stored = block[:-4], block[-4:]
    # The cut may fall inside the checksum, whose first bytes are then those of the new block.
    cut = -(address + len(body)) % PAGE_BYTES
    cut = cut if cut < len(stored) else 0
    versions = _earlier_lists(body) if body.startswith(b"EASB") else _earlier_entries(body)
    while batch := list(islice(versions, _PART_ENTRIES)):
        sums = checksums(np.frombuffer(b"".join(batch), np.uint8).reshape(len(batch), -1))
        for version, checksum in zip(batch, sums, strict=True):
            if checksum.tobytes()[cut:] == stored[cut:]:
                sound = with_checksum(body if cut else version)
                return sound if sound[-4:][:cut] == stored[:cut] else None
    return None


def _earlier_entries(body: bytes) -> Iterator[bytes]:
    """A data block, or a part of one, with ever fewer chunks."""
    whole = body.startswith(b"EADB")
    start = _PREFIX_BYTES if whole else 0
    for count in (16, 32, 64, 128, 256, 512, 1024) if whole else (_PART_ENTRIES,):
        width, rest = divmod(len(body) - start, count)
        if width in _ENTRY_BYTES and not rest:
            for kept in reversed(range(count)):
                yield body[: start + kept * width] + _UNDEFINED.ljust(width, b"\0") * (count - kept)


def _earlier_lists(body: bytes) -> Iterator[bytes]:
    """A list of data blocks with ever fewer in use. Before it, a bit marks each part in use."""
    for count in (2**power for power in range(2, 13)):
        # Two lists have each length, and the blocks of the second are twice as long.
        for parts in {max(entries * count // _PART_ENTRIES, 1) for entries in (16, 32)}:
            marks = count * -(-parts // 8) * (parts > 1)
            if len(body) != _PREFIX_BYTES + marks + 8 * count:
                continue
            for used in reversed(range(count * parts)):
                bits = np.packbits(np.arange(8 * marks) < used).tobytes()
                kept = body[_PREFIX_BYTES + marks :][: 8 * -(-used // parts)]
                yield body[:_PREFIX_BYTES] + bits + kept.ljust(8 * count, b"\xff")
