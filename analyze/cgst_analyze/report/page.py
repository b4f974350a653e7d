"""Pages that need no other file: templates, and tables and figures in the form that they take."""

import base64
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from cgst_analyze.exports import printable
from cgst_analyze.outputs import replacing

TEMPLATES = Path(__file__).parent / "templates"
MOST_ROWS = 300


@dataclass(frozen=True)
class Cells:
    """A table as text."""

    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    left_out: int

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Cells":
        shown = frame.head(MOST_ROWS)
        return cls(
            [str(name) for name in frame.columns],
            [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes],
            [[_text(value) for value in row] for row in shown.itertuples(index=False)],
            len(frame) - len(shown),
        )


@dataclass(frozen=True)
class Picture:
    caption: str
    address: str

    @classmethod
    def of(cls, png: Path, caption: str) -> "Picture":
        return cls(caption, "data:image/png;base64," + base64.b64encode(png.read_bytes()).decode())


def write_page(path: Path, template: Path, **contents: Any) -> None:
    """Every value is escaped. A template may extend page.html, and use the macros of parts.html."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cells": Cells.of, "printable": printable}
    text = environment.get_template(template.name).render(contents)
    with replacing(path) as draft:
        # A file's name may hold bytes that are no text.
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value + 0.0:.6g}"
    return "" if value is None else printable(str(value))
