"""Where an ensemble is written. An old one stays until its replacement is whole."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cgst_schemas.case import Case
from cgst_schemas.ensemble import MANIFEST, REPLACEMENT, Manifest, member_path, members_present
from cgst_schemas.errors import InputError
from cgst_schemas.runfile import RunFile
from cgst_simulate.ensemble.planning import asked_spacing, fingerprint_of, with_spacing
from cgst_simulate.recording import destination
from cgst_simulate.resuming import require_same_case

_WAY_OUT = (
    "a resumed ensemble may only get more members or a later time.end; "
    "undo that, or start a new one"
)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and keep other writers out. A new one that stays empty is removed."""
    is_new = not folder.is_dir()
    try:
        folder.mkdir(exist_ok=True)
    except FileExistsError:
        raise InputError(f"{folder} is a file, but an ensemble is a folder; name another") from None
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}; choose another path") from None
    try:
        with destination.sole_writer(folder / MANIFEST):
            yield
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def choose_target(
    folder: Path, case: Case, force: bool, resume: bool
) -> tuple[Path, Manifest | None]:
    """The folder that members go to, and the ensemble there that they continue."""
    replacement = folder / REPLACEMENT
    if resume and (replacement / MANIFEST).exists():
        begun = Manifest.read(replacement)
        if _is_same(begun, case) and case.scenario.time.end >= begun.end:
            return replacement, begun
    if not folder.is_dir() or not ((folder / MANIFEST).exists() or members_present(folder)):
        return folder, None
    if resume:
        old = Manifest.read(folder)
        _require_same(folder, old, case)
        return folder, old
    if force:
        return replacement, None
    raise InputError(
        f"{folder} holds an ensemble, which is never overwritten by accident; choose another "
        "name, or add --force to replace it or --resume to continue it"
    )


def require_no_fewer(folder: Path, old: Manifest, members: int) -> None:
    if members < old.members:
        raise InputError(f"members is {members}, but was {old.members} in {folder}; {_WAY_OUT}")


def begin_replacement(replacement: Path) -> None:
    if replacement.exists():
        shutil.rmtree(replacement)
    replacement.mkdir()


def finish_replacement(replacement: Path) -> None:
    """In this order, a kill leaves an unfinished ensemble that resumes, and never a mixed one."""
    folder, members = replacement.parent, members_present(replacement)
    for member in members:
        destination.replace_durably(path := member_path(replacement, member), path)
    for member in members_present(folder):
        (path := member_path(folder, member)).unlink()
        destination.draft_of(path).unlink(missing_ok=True)
    (replacement / MANIFEST).replace(folder / MANIFEST)
    for member in members:
        member_path(replacement, member).replace(member_path(folder, member))
    shutil.rmtree(replacement)


def _is_same(old: Manifest, case: Case) -> bool:
    same_scenario = fingerprint_of(with_spacing(case, old.spacing)) == old.fingerprint
    return same_scenario and asked_spacing(case) == old.asked_spacing


def _require_same(folder: Path, old: Manifest, case: Case) -> None:
    asked = {"time.end": max(case.scenario.time.end, old.end)}
    was = {"time.end": old.end} | {f"record.{k}": v for k, v in old.asked_spacing.items()}
    now = {"time.end": case.scenario.time.end}
    now |= {f"record.{key}": value for key, value in asked_spacing(case).items()}
    for key in was | now:
        if now.get(key) != (was | asked).get(key):
            is_now, before = (table.get(key, "not set") for table in (now, was))
            raise InputError(f"{key} is {is_now}, but was {before} in {folder}; {_WAY_OUT}")
    if _is_same(old, case):
        return
    # A member's file knows which key it was.
    for member in members_present(folder)[:1]:
        with RunFile(member_path(folder, member)) as file:
            common = with_spacing(case, old.spacing)
            require_same_case(file, Case(common.scenario, common.inputs, member))
    raise InputError(f"the scenario is not the one that {folder} was begun with; {_WAY_OUT}")
