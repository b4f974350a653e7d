"""The folder of a reproduction, and its one page."""

import os
from collections.abc import Sequence
from pathlib import Path

from cgst import __version__
from cgst.reproduction.cases import CASES
from cgst.reproduction.published import UNITS_ALLOWED, for_reading
from cgst.reproduction.running import Outcome
from cgst_analyze.report.page import Picture, write_page
from cgst_schemas.errors import InputError

NAME = "index.html"
_TITLE = "Space-time upscaling, recomputed by cgst"


def prepare_folder(folder: Path) -> None:
    """An earlier reproduction may be replaced, but no page of the user's own."""
    page = folder / NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        foreign = page.exists() and f"<title>{_TITLE}" not in _start_of(page)
    except OSError as error:
        raise InputError(
            f"cannot use the folder {folder}: {error.strerror}; name another"
        ) from None
    if foreign:
        raise InputError(f"{page} is not from cgst reproduce; name another folder with -o")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder} may not be written; name another folder with -o")


def write_index(outcomes: Sequence[Outcome], folder: Path) -> Path:
    done = {outcome.case.name: outcome for outcome in outcomes}
    sections = [
        {
            "outcome": outcome,
            "table": for_reading(outcome.table),
            "pictures": [Picture.of(folder / f.file_name, f.caption) for f in outcome.case.figures],
        }
        for name in CASES
        if (outcome := done.get(name))
    ]
    write_page(
        folder / NAME,
        Path(__file__).parent / "templates" / NAME,
        title=_TITLE,
        version=__version__,
        units=UNITS_ALLOWED,
        sections=sections,
        left_out=[name for name in CASES if name not in done],
    )
    return folder / NAME


def _start_of(page: Path) -> str:
    with page.open(encoding="utf-8", errors="replace") as stream:
        return stream.read(2000)
