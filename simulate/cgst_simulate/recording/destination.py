"""The path that a run is written to: one writer at a time, enough room, and nothing lost."""

import os
import resource
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fcntl import LOCK_EX, LOCK_NB, flock
from pathlib import Path

from cgst_schemas.errors import InputError, RunError
from cgst_schemas.sizes import bytes_in_words

# Left free for closing the file.
SPARE_BYTES = 1e6


class BusyPathError(InputError):
    """Another process writes to the path."""


def draft_of(path: Path) -> Path:
    """Where a file grows until it may take its name."""
    return path.with_name(path.name + ".partial")


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold a lock that the system frees when this process dies."""
    lock = path.with_name(f".{path.name}.lock")
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(
                f"cannot write {path}: {error.strerror}; choose another path"
            ) from None
        try:
            flock(descriptor, LOCK_EX | LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise BusyPathError(
                f"{path} is being written by another process; wait for it, or choose another path"
            ) from None
        except OSError:  # some cluster file systems have no locks
            break
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                break
        os.close(descriptor)
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)
        os.close(descriptor)


def require_room(path: Path, size: float) -> None:
    """Refuse a run that will not fit."""
    if size + SPARE_BYTES > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{path} needs {bytes_in_words(size)}, but its disk has {bytes_in_words(free)} free; "
            "free some, choose another disk, or lower record.max_size"
        )


def require_room_to_grow(path: Path, size: float) -> None:
    """Stop a run while it can still be closed, since HDF5 does not survive a failed write."""
    free = shutil.disk_usage(path.parent).free
    if (largest := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) != resource.RLIM_INFINITY:
        free = min(free, largest - path.stat().st_size)
    if size + SPARE_BYTES > free:
        raise RunError(f"the disk is full ({bytes_in_words(free)} free); make room, then --resume")


def replace_durably(draft: Path, path: Path) -> None:
    """The old file goes only once the new one would outlast a power cut."""
    with draft.open("rb") as stream:
        os.fsync(stream.fileno())
    draft.replace(path)
