"""Opening a run file: only complete records are seen, and damage never passes as data."""

import json
import math
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import h5py
import numpy as np

from cgst_schemas import layout
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import (
    CgstError,
    DamagedFileError,
    InputError,
    NewerFormatError,
    NotARunFileError,
)
from cgst_schemas.layout import Progress, Status
from cgst_schemas.progress import task
from cgst_schemas.unclosed import SUPERBLOCK_BYTES, UnclosedFile, is_unclosed

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_RERUN = "restore it from a copy, or simulate again"
# Seconds between tries at a block that a live writer may be halfway through.
_WAITS = (0, 0.001, 0.01, 0.05, 0.2)
_Result = TypeVar("_Result")


class RunFile:
    """A run file open for reading, which may still be written or may have been killed."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        superblock = _superblock(self.path)
        self._datasets: dict[str, h5py.Dataset] = {}
        with ExitStack() as stack:
            self._unclosed = None
            if is_unclosed(superblock):
                self._unclosed = stack.enter_context(UnclosedFile(self.path, superblock))
            self._file = stack.enter_context(_open(self.path, self._unclosed))
            members = self._reading("its header", self._read_header)
            # The count is read once, and first: a dataset opened later is at least that long.
            self.progress = self._reading("its header", self._read_progress)
            for name in members:
                self._reading("its header", partial(self._refuse_outside_data, name))
            # Left open at exit, HDF5 would call the view once Python is gone, and crash.
            self._close = weakref.finalize(self, stack.pop_all().close)

    def _read_header(self) -> list[str]:
        self.attributes = _attributes(self._file)
        self._check_format()
        members = list(self._members())
        self._names = frozenset(name for name in members if "/" not in name)
        self.scenario: dict[str, Any] = json.loads(self.attributes["scenario"])
        return members

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._close()

    def __contains__(self, name: str) -> bool:
        return name in self._names

    @property
    def axes(self) -> tuple[str, ...]:
        """The lattice's axes in array order."""
        return tuple(name for name in "zyx" if name in self)

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(self.scenario["species"])

    def dataset(self, name: str) -> h5py.Dataset:
        """For its chunks and attributes; `shape` and `read` respect the count of records."""
        if not self._file:
            raise InputError(f"{self.path} is closed; open it again")
        if name not in self._datasets:
            self._reading(name, lambda: self._refuse_outside_data(name))
            self._datasets[name] = self._reading(name, lambda: self._file[name])
        return self._datasets[name]

    def attributes_of(self, name: str) -> dict[str, Any]:
        return self._reading(name, lambda: _attributes(self._file[name]))

    def shape(self, name: str) -> tuple[int, ...]:
        shape = self.dataset(self._holder(name)).shape
        if name not in layout.GROWING:
            return shape
        rows = self.progress.records + (layout.GROWING[name].dimensions[0] == "time")
        if shape[0] < rows:
            raise DamagedFileError(f"{self.path}: {name} has {shape[0]} of {rows} rows; {_RERUN}")
        return (rows, *shape[1:])

    def read(self, name: str, rows: slice = slice(None), *rest: slice | int) -> np.ndarray:
        """Values from the complete records, with every checksum on the way tested."""
        rows = slice(*rows.indices(self.shape(name)[0]))
        dataset = self.dataset(self._holder(name))
        return self._reading(name, lambda: dataset[(rows, *rest)])

    def _holder(self, name: str) -> str:
        """Until the first record is counted, the state at time 0 is only in its own dataset."""
        along_time = name in layout.GROWING and layout.GROWING[name].dimensions[0] == "time"
        waiting = not self.progress.records and self.progress.status == Status.UNFINISHED
        return f"run/start_{name}" if along_time and waiting else name

    def step_times(self) -> Floats | None:
        """The end of every step, or None if step k ends at k times the attribute `step`."""
        if "step_time" not in self:
            return None
        padded = self.read("step_time")
        return padded[~np.isnan(padded)][: int(self.read("steps")[-1])]

    def inputs(self) -> dict[str, Floats]:
        """The contents of the files that the scenario names."""
        return {reference: self.read(name) for reference, name in self.input_references().items()}

    def input_references(self) -> dict[str, str]:
        """Each file as the scenario names it, in JSON, and the dataset with its contents."""
        members = self._reading("run", lambda: list(self._file["run"]))
        names = [f"run/{name}" for name in members if name.startswith("input_")]
        return {self.attributes_of(name)["reference"]: name for name in names}

    def checkpoint(self) -> Floats:
        slot = self.progress.checkpoint_slot
        return self.read("run/checkpoint", slice(slot, slot + 1))[0]

    def log(self) -> dict[str, Any]:
        """The run's `warnings`, and the `error` that ended it, if one did."""
        if self.progress.status == Status.UNFINISHED:
            return {"warnings": json.loads(self.attributes_of("run")["warnings"]), "error": ""}
        return json.loads(self.read("run/log").tobytes().rstrip(b"\0"))

    def verify(self) -> int:
        """Test every chunk of the complete records, and return how many there are."""
        labels = ("species", "axis", "term", "water_term", "solver")
        names = sorted(self._names - {"run", *labels})
        chunks = 0
        with task("Verifying", len(names)) as update:
            for done, name in enumerate(names):
                chunks += self._verify_dataset(name)
                update(done + 1)
        self.inputs(), self.checkpoint(), self.log()
        self._reading("species", self._verify_species)
        return chunks

    def _verify_species(self) -> None:
        if self.species and tuple(self.dataset("species").asstr()[:]) != self.species:
            raise ValueError("the names differ from the scenario's")

    def _verify_dataset(self, name: str) -> int:
        shape = self.shape(name)
        chunk = self.dataset(name).chunks or shape
        if not math.prod(shape):
            return 0
        counts = [math.ceil(size / side) for size, side in zip(shape, chunk, strict=True)]
        for index in np.ndindex(*counts):
            box = [slice(i * side, (i + 1) * side) for i, side in zip(index, chunk, strict=True)]
            if np.isnan(self.read(name, *box)).any() and name != "step_time":
                raise DamagedFileError(f"{self.path}: {name} lacks its chunk {index}; {_RERUN}")
        return math.prod(counts)

    def _reading(self, part: str, read: Callable[[], _Result]) -> _Result:
        waits = list(_WAITS)
        while True:
            try:
                return read()
            except CgstError:
                raise
            except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
                if self._unclosed is None or not waits:
                    raise DamagedFileError(_damage(self.path, part, error)) from None
                self._unclosed.mend_last_read()
                time.sleep(waits.pop(0))

    def _check_format(self) -> None:
        if str(self.attributes.get("format")) != layout.FORMAT_NAME:
            raise NotARunFileError(
                f"{self.path} is an HDF5 file, but not a cgst run; make one with `cgst simulate`"
            )
        version = self.attributes["format_version"]
        if version > layout.FORMAT_VERSION:
            raise NewerFormatError(
                f"{self.path} has format version {version}, newer than the "
                f"{layout.FORMAT_VERSION} that this cgst reads; upgrade cgst"
            )

    def _members(self) -> Iterator[str]:
        """Every path in the file, none of which is a link."""
        for prefix, group in (("", "/"), ("run/", "run")):
            members = self._file[group]
            for name in members:
                if members.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
                    raise self._outside(f"{prefix}{name} is an external link or a soft link")
                yield prefix + name

    def _refuse_outside_data(self, name: str) -> None:
        # h5py's own objects are slower to open.
        item = h5py.h5o.open(self._file.id, name.encode())
        if isinstance(item, h5py.h5d.DatasetID):
            storage = item.get_create_plist()
            if storage.get_layout() == h5py.h5d.VIRTUAL:
                raise self._outside(f"{name} is a virtual dataset")
            if storage.get_external_count():
                raise self._outside(f"{name} uses external storage")

    def _outside(self, finding: str) -> InputError:
        return InputError(
            f"{self.path}: {finding}, which could pull in other files; a run file holds all its "
            "own data, so use the file that `cgst simulate` wrote"
        )

    def _read_progress(self) -> Progress:
        dataset = self.dataset("run/progress")
        if progress := Progress.unpack(dataset[:]):
            return progress
        dataset.refresh()  # for the next try
        raise ValueError("the count of records fails its checksum")


def _attributes(item: h5py.HLObject) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

    skipped = ("DIMENSION_LIST", "REFERENCE_LIST")
    return {name: plain(item.attrs[name]) for name in item.attrs if name not in skipped}


def _damage(path: Path, part: str, error: Exception) -> str:
    detail = " ".join(str(error).split())[:200]
    if "filter returned failure" in detail:
        detail = "a chunk fails its checksum"
    return f"{path} is damaged in {part} ({detail}); {_RERUN}"


def _superblock(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            superblock = stream.read(SUPERBLOCK_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if not superblock.startswith(HDF5_SIGNATURE):
        kind = "not an HDF5 file" if superblock else "empty"
        raise NotARunFileError(f"{path} is {kind}, so not a run; make one with `cgst simulate`")
    if len(superblock) < SUPERBLOCK_BYTES:
        raise _truncated(path)
    return superblock


def _truncated(path: Path) -> DamagedFileError:
    return DamagedFileError(f"{path} is truncated at {path.stat().st_size:,} bytes; {_RERUN}")


def _open(path: Path, unclosed: UnclosedFile | None) -> h5py.File:
    try:
        return h5py.File(unclosed or path, "r")
    except OSError as error:
        if "truncated" in str(error):
            raise _truncated(path) from None
        if "lock" in str(error).replace("superblock", "") and "open" in str(error):
            raise InputError(f"{path} is locked by another program; close it there") from None
        raise DamagedFileError(_damage(path, "its header", error)) from None
