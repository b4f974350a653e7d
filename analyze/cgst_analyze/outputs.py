"""Output files: their names are checked before the work, and they appear whole or not at all."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cgst_schemas.errors import InputError
from cgst_schemas.paths import user_path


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
    if path.exists() and any(n.exists() and path.samefile(n) for n in map(user_path, inputs)):
        raise InputError(f"{path} is an input, and would be overwritten; choose another name")
    return path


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
