"""Output files: their names are checked before the work, and they appear whole or not at all."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cgst_schemas.errors import InputError
from cgst_schemas.paths import user_path
from cgst_schemas.runfile import RunFile


def check_output(
    path: str | Path, suffixes: Collection[str], inputs: Iterable[str | Path] = ()
) -> Path:
    """Refuse an unknown suffix, a folder that cannot be written to, and the name of an input."""
    path = user_path(path)
    if path.suffix.lower().removeprefix(".") not in suffixes:
        known = ", ".join(f".{suffix}" for suffix in suffixes)
        raise InputError(f"{path} has no suffix that names a format; end it with one of {known}")
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} of {path} does not exist; create it first")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"{path} may not be written; choose another place")
    for given in map(user_path, inputs if path.exists() else ()):
        if given.exists() and path.samefile(given):
            raise InputError(f"{path} is an input, and would be overwritten; choose another name")
        if any(_could_be(path, named) for named in _files_named_by(given)):
            raise InputError(
                f"{path} is named as an input by the scenario of {given}, and would be "
                "overwritten; choose another name"
            )
    return path


def _files_named_by(run: Path) -> list[Path]:
    """Those in the scenario of a run or an ensemble, and none for any other input."""
    # Both imports bring in pydantic, which is slow, so they wait until they are needed.
    with suppress(InputError, OSError):
        if run.is_dir():
            from cgst_schemas import ensemble

            run = ensemble.member_path(run, min(ensemble.members_present(run), default=0))
        if run.is_file():
            with RunFile(run) as file:
                references = file.input_references()
            if references:
                from cgst_schemas.scenario.input_files import input_paths

                return input_paths(references, Path())
    return []


def _could_be(path: Path, named: Path) -> bool:
    """A name is relative to the scenario's folder, which a run does not record."""
    if named.is_absolute():
        return named.exists() and path.samefile(named)
    tail = tuple(part for part in Path(os.path.normpath(named)).parts if part != "..")
    return any(full.parts[-len(tail) :] == tail for full in (path.absolute(), path.resolve()))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a name to write to. It takes the place of `path` only if all goes well."""
    target = path.resolve()
    draft = target.with_name(f".cgst-{os.getpid()}{path.suffix.lower()}")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
