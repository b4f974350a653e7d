"""Opening a run file: only complete records are seen, and damage never passes as data."""

import json
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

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

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_RERUN = "restore it from a copy, or simulate again"


class RunFile:
    """A run file open for reading, which may still be written or may have been killed."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._file = _open(self.path)
        self._datasets: dict[str, h5py.Dataset] = {}
        try:
            with self._reading("its header"):
                self.attributes = _attributes(self._file)
                self._check_format()
                members = list(self._members())
                # The count comes first: a dataset opened later is at least that long.
                self.progress = self._read_progress()
                for name in members:
                    self._refuse_outside_data(name)
                self._names = frozenset(name for name in members if "/" not in name)
                self.scenario: dict[str, Any] = json.loads(self.attributes["scenario"])
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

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
            with self._reading(name):
                self._refuse_outside_data(name)
                self._datasets[name] = self._file[name]
        return self._datasets[name]

    def attributes_of(self, name: str) -> dict[str, Any]:
        with self._reading(name):
            return _attributes(self._file[name])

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
        with self._reading(name):
            return self.dataset(self._holder(name))[(rows, *rest)]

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
        with self._reading("run"):
            names = [f"run/{name}" for name in self._file["run"] if name.startswith("input_")]
        return {self.attributes_of(name)["reference"]: self.read(name) for name in names}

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
        with self._reading("species"):
            if self.species and tuple(self.dataset("species").asstr()[:]) != self.species:
                raise ValueError("the names differ from the scenario's")
        return chunks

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

    @contextmanager
    def _reading(self, part: str) -> Iterator[None]:
        try:
            yield
        except CgstError:
            raise
        except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
            raise DamagedFileError(_damage(self.path, part, error)) from None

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
        for _ in range(5):
            if progress := Progress.unpack(dataset[:]):
                return progress
            time.sleep(0.01)  # a live writer may be halfway through these words
            dataset.refresh()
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


def _open(path: Path) -> h5py.File:
    try:
        with path.open("rb") as stream:
            superblock = stream.read(48)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if not superblock.startswith(HDF5_SIGNATURE):
        kind = "not an HDF5 file" if superblock else "empty"
        raise NotARunFileError(f"{path} is {kind}, so not a run; make one with `cgst simulate`")
    # SWMR readers skip HDF5's own test of the length. Superblocks 2 and 3 keep it at byte 28.
    size = path.stat().st_size
    known = len(superblock) == 48 and superblock[8] in (2, 3) and superblock[9] == 8
    written = int.from_bytes(superblock[28:36], "little") if known else 48
    left_open = known and superblock[11] != 0
    if size < written and not left_open:
        raise DamagedFileError(f"{path} is truncated: {size:,} of {written:,} bytes; {_RERUN}")
    try:
        # Locks fail on some cluster file systems, and SWMR needs none.
        return h5py.File(path, "r", swmr=left_open, locking=False if left_open else None)
    except OSError as error:
        if "truncated" in str(error):
            raise DamagedFileError(f"{path} is truncated at {size:,} bytes; {_RERUN}") from None
        if "lock" in str(error).replace("superblock", "") and "open" in str(error):
            raise InputError(f"{path} is locked by another program; close it there") from None
        raise DamagedFileError(_damage(path, "its header", error)) from None
