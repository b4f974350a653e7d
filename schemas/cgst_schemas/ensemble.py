"""An ensemble's folder: a run file for each member, and a manifest that says what belongs there."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cgst_schemas import limits
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import DamagedFileError, InputError, NewerFormatError, NotARunFileError
from cgst_schemas.layout import Status
from cgst_schemas.runfile import RunFile

MANIFEST = "ensemble.json"
# Where an ensemble grows until it is whole, if it replaces another. It lies inside the folder,
# which may be a mount point or the working directory.
REPLACEMENT = "replacement.partial"
FORMAT_NAME = "cgst-ensemble"
FORMAT_VERSION = 1
_MEMBER_NAME = re.compile(r"member-(\d{5})\.h5")
_MOST_NAMED = 8


class Manifest(BaseModel):
    """It never says that the folder is whole: only the members' own files can."""

    model_config = ConfigDict(frozen=True)

    format: str = FORMAT_NAME
    format_version: int = FORMAT_VERSION
    members: int = Field(ge=1, le=limits.MEMBERS)
    end: float
    # Of all that the members share, but for the end.
    fingerprint: str
    # The `every` or `interval` that the scenario asked for, and the one that all members have.
    asked_spacing: dict[str, int | float]
    spacing: dict[str, int | float]
    # Why members failed when they were last tried.
    failures: dict[int, str] = {}

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / MANIFEST
        try:
            entries = json.loads(path.read_bytes())
            name, version = entries["format"], int(entries["format_version"])
            if name == FORMAT_NAME and version <= FORMAT_VERSION:
                return cls.model_validate(entries)
        except FileNotFoundError:
            raise NotARunFileError(
                f"{folder} is a folder without {MANIFEST}, so not an ensemble; name a file in it, "
                "or make one with `cgst simulate --members`"
            ) from None
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
        except (ValidationError, ValueError, KeyError, TypeError):
            raise DamagedFileError(
                f"{path} is damaged, or is not cgst's; restore it from a copy, or simulate again"
            ) from None
        if name != FORMAT_NAME:
            raise NotARunFileError(f"{path} has the format {name!r}, not cgst's; check the path")
        raise NewerFormatError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this cgst "
            "reads; upgrade cgst"
        )

    def write(self, folder: Path) -> None:
        draft = folder / f"{MANIFEST}.partial"
        with draft.open("w", encoding="utf-8") as stream:
            stream.write(self.model_dump_json(indent=2) + "\n")
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(folder / MANIFEST)

    def is_finished(self, file: RunFile, member: int) -> bool:
        """Whether a file has reached the ensemble's end. One that is not this member is refused."""
        fault = None
        if fingerprint(file.scenario, file.inputs()) != self.fingerprint:
            fault = "comes from another scenario than its ensemble"
        elif file.attributes["member"] != member:
            fault = f"holds member {file.attributes['member']}"
        if fault:
            raise InputError(
                f"{file.path} {fault}, so the folder is mixed; move the file away, and "
                "`cgst simulate --resume` makes the right one"
            )
        if file.progress.status != Status.FINISHED:
            return False
        if file.scenario["time"]["end"] >= self.end:
            return True
        # The last step is not shortened, so it may have passed a later end already.
        reached = float(file.read("time", slice(-1, None))[0])
        return reached + 1e-6 * file.attributes.get("step", 0) >= self.end


def fingerprint(scenario: Mapping[str, Any], inputs: Mapping[str, Floats]) -> str:
    """`scenario` is in the form that a run file stores."""
    shared = {**scenario, "time": {**scenario["time"], "end": None}}
    digest = hashlib.sha256(
        json.dumps([shared, list(scenario["species"])], sort_keys=True).encode()
    )
    for reference in sorted(inputs):
        digest.update(np.ascontiguousarray(inputs[reference], dtype="<f8").data)
    return digest.hexdigest()


def member_path(folder: Path, member: int) -> Path:
    return folder / f"member-{member:05d}.h5"


def members_present(folder: Path) -> list[int]:
    matches = (_MEMBER_NAME.fullmatch(path.name) for path in folder.iterdir())
    return sorted(int(match[1]) for match in matches if match)


def folder_bytes(folder: Path) -> int:
    return sum(member_path(folder, member).stat().st_size for member in members_present(folder))


def require_visible(folder: Path) -> None:
    """For a job that may run on another machine."""
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"the worker on {os.uname().nodename} cannot see {folder}; "
            "put the ensemble on a file system that all workers share"
        )


def members_in_words(members: Sequence[int]) -> str:
    """Ascending numbers, with ranges drawn together: "3, 7-9"."""
    parts = np.split(members, np.flatnonzero(np.diff(members) != 1) + 1)
    texts = [f"{part[0]}-{part[-1]}" if len(part) > 1 else f"{part[0]}" for part in parts]
    return ", ".join(texts[:_MOST_NAMED]) + (", ..." if len(texts) > _MOST_NAMED else "")
