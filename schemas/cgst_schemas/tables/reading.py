"""From a file to a table of cells."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cgst_schemas import limits
from cgst_schemas.errors import InputError
from cgst_schemas.tables import layout, workbook
from cgst_schemas.tables.table import Table, cell_text
from cgst_schemas.text import decode, read_bytes

_LINES_INSPECTED = 200
# Before 3.1, pandas loses the last digit unless it is asked not to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_FLOATS: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}


def read_table(
    path: Path, expected: Collection[str] = (), *, numeric: bool = False, one_column: bool = False
) -> Table:
    """Read delimited text or an xlsx workbook, told apart by their bytes.

    The `expected` column names help to find the header, and the sheet. Without a header, columns
    are named "1", "2", .... Cells stay text until they are asked for; `numeric` parses columns of
    plain numbers at once, which suits large files but turns the name 007 into 7. With
    `one_column`, a comma never parts two cells.
    """
    data = read_bytes(path, limits.TABLE_BYTES)
    if workbook.is_workbook(data):
        table = _from_sheets(workbook.read_sheets(data, str(path)), str(path), expected)
    else:
        text = decode(data, str(path))
        del data
        table = _from_text(text, str(path), expected, numeric, ";" if one_column else None)
    if not len(table):
        raise InputError(f"{path} has no rows of data; check that it is the right file")
    return table


def _from_text(
    text: str, origin: str, expected: Collection[str], numeric: bool, delimiter: str | None
) -> Table:
    lines = text.split("\n", _LINES_INSPECTED)[:_LINES_INSPECTED]
    if not any(line.strip() for line in lines):
        raise InputError(f"{origin} is empty; check that it is the right file")
    delimiter = delimiter or layout.find_delimiter(lines)
    rows = [layout.split(line, delimiter) for line in lines]
    for position, line in enumerate(lines):
        if line.startswith("#"):
            # NumPy writes its header as a comment.
            bare = layout.split(line[1:], delimiter)
            rows[position] = bare if line.startswith("# ") else rows[position]
    header, start = layout.find_header(rows, expected)
    body = [row for row, line in zip(rows[start:], lines[start:], strict=True) if line[:1] != "#"]
    names = [] if header is None else rows[header]
    width = max(len(row) for row in [names, *body, [""]])
    if "\n#" in text:
        text = _without_comments(text, delimiter, len(names) or width)
    stream = io.BytesIO(text.encode())
    for _ in range(start):
        stream.readline()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            cells = pd.read_csv(
                stream,
                sep=r"\s+" if delimiter == layout.WHITESPACE else delimiter,
                header=None,
                names=range(width),
                index_col=False,
                dtype=None if numeric else object,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                **_EXACT_FLOATS,
            )
    except (pd.errors.ParserError, csv.Error) as error:
        raise InputError(_parser_message(str(error), origin, start)) from None
    return _assemble(cells, names, start, origin, delimiter)


def _without_comments(text: str, delimiter: str, width: int) -> str:
    """A full row that starts with a name such as #1 is no comment."""

    def blank(line: re.Match[str]) -> str:
        cells = layout.split(line[0], delimiter)
        is_row = len(cells) == width > 1 and re.fullmatch(r"#(\S+| ?\d+)", cells[0].strip())
        return line[0] if is_row else ""

    return re.sub(r"^#.*", blank, text, flags=re.MULTILINE)


def _parser_message(message: str, origin: str, start: int) -> str:
    if found := re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", message):
        return (
            f"{origin}, line {int(found[2]) + start} has {found[3]} cells where the others have "
            f"{found[1]}; put quotes round a cell that holds the delimiter"
        )
    if found := re.search(r"inside string starting at row (\d+)", message):
        return f"{origin}, line {int(found[1]) + start + 1} opens a quote that never ends; close it"
    return f"{origin} is not a table ({' '.join(message.split())}); save it as CSV"


def _from_sheets(sheets: list[pd.DataFrame], origin: str, expected: Collection[str]) -> Table:
    """The first sheet among those whose header has the most expected names."""
    tables = []
    for cells in sheets:
        head = cells.head(_LINES_INSPECTED).to_numpy()
        rows = [[cell_text(cell) for cell in row] for row in head]
        header, start = layout.find_header(rows, expected)
        names = [] if header is None else rows[header]
        body = cells.iloc[start:].reset_index(drop=True)
        tables.append(_assemble(body, names, start, origin, None))
    if not tables:
        raise InputError(f"{origin} is empty; check that it is the right file")
    wanted = {layout.fold(name) for name in expected}
    return max(tables, key=lambda t: (len(t) > 0, len(wanted & set(map(layout.fold, t.columns)))))


def _assemble(
    cells: pd.DataFrame, names: Sequence[str], start: int, origin: str, delimiter: str | None
) -> Table:
    cells = cells.set_axis(cells.index + start + 1)
    filled = cells.notna()
    if delimiter == "," and names and (beyond := filled.iloc[:, len(names) :].any(axis=1)).any():
        raise InputError(
            f"{origin}, line {beyond.idxmax()} has more cells than the header's {len(names)}; "
            "name every column, and put quotes round a cell that holds a comma"
        )
    labels = [name.strip() for name in names] + [""] * (cells.shape[1] - len(names))
    kept = [p for p, label in enumerate(labels) if label or filled.iloc[:, p].any()]
    cells = cells.iloc[filled.any(axis=1).to_numpy(), kept]
    headings = [labels[p] or str(number + 1) for number, p in enumerate(kept)]
    if names and len(cells):
        # Files that were joined end to end repeat their header.
        repeated = (cells.iloc[:, 0] == headings[0]) & (cells.iloc[:, -1] == headings[-1])
        cells = cells[~repeated] if repeated.any() else cells
    return Table.of(cells.set_axis(headings, axis=1), origin, bool(names), delimiter)
