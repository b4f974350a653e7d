"""Tables as files. Floats keep every digit, and users' text stays text."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from cgst_analyze.outputs import check_output, replacing
from cgst_analyze.results import Results
from cgst_schemas import limits
from cgst_schemas.errors import InputError

SPREADSHEET_ROWS = 1_048_575
_NEEDS = {".parquet": "pyarrow", ".xlsx": "openpyxl"}
# A spreadsheet evaluates such a cell of a CSV file, quoted or not. Signed numbers are harmless.
_FORMULA = re.compile(r"(?!\s*[-+]([\d.,]+([eE][-+]?\d+)?)?\s*\Z)\s*[-+=@]")
_TEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def check_table_path(path: str | Path, inputs: Iterable[str | Path] = ()) -> Path:
    """Call it before long work. `inputs` are files that must not be overwritten."""
    path = check_output(path, _WRITERS, inputs)
    if (package := _NEEDS.get(path.suffix.lower())) and not find_spec(package):
        raise InputError(f"{path} needs {package}; run `pip install {package}`, or use .csv")
    return path


def write_table(table: pd.DataFrame | Results, path: str | Path) -> None:
    """The suffix picks the format. NetCDF keeps the dimensions of `Results`."""
    path = check_table_path(path)
    suffix = path.suffix.lower().removeprefix(".")
    with replacing(path) as draft:
        if isinstance(table, Results) and suffix == "nc":
            table.dataset().to_netcdf(draft, engine="h5netcdf")
        else:
            _WRITERS[suffix](table.frame() if isinstance(table, Results) else table, draft)


def print_csv(frame: pd.DataFrame) -> None:
    _csv(frame, sys.stdout)


def table_text(frame: pd.DataFrame) -> str:
    """Aligned columns with six digits, to be read on a terminal."""

    def shown(value: Any) -> str:
        if isinstance(value, float):
            return f"{value + 0.0:.6g}"
        return "nan" if value is None else printable(str(value))

    columns = []
    for name, values in zip(frame.columns, _columns(frame), strict=True):
        cells = [printable(str(name)), *map(shown, values)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) for cell in cells])
    return "\n".join(map("  ".join, zip(*columns, strict=True)))


def printable(text: str) -> str:
    """With line breaks and terminal controls spelt out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _columns(frame: pd.DataFrame) -> Iterator[list[Any]]:
    """Plain Python values, with None for what is missing."""
    for _, column in frame.items():
        yield column.astype(object).where(column.notna(), None).tolist()


def _as_text(frame: pd.DataFrame, escape: Callable[[str], str]) -> tuple[list[str], list[Any]]:
    def cell(value: Any) -> str:
        if isinstance(value, int | float):
            return str(value)
        return "" if value is None else escape(" ".join(str(value).splitlines()))

    rows = zip(*([cell(value) for value in column] for column in _columns(frame)), strict=True)
    return [cell(name) for name in frame.columns], list(rows)


def _numeric(frame: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]


def _csv(frame: pd.DataFrame, target: Path | TextIO) -> None:
    def inert(value: Any) -> Any:
        return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value

    frame = frame.rename(columns=inert)
    for place, numeric in enumerate(_numeric(frame)):
        column = frame.iloc[:, place]
        if not numeric and any(inert(value) is not value for value in column.unique()):
            frame.isetitem(place, column.astype(object).map(inert).to_numpy())
    frame.to_csv(target, index=False, lineterminator="\n")


def _json(frame: pd.DataFrame, path: Path) -> None:
    # DataFrame.to_json keeps 15 digits at most.
    def plain(value: Any) -> Any:
        return None if isinstance(value, float) and math.isinf(value) else value

    names = [str(name) for name in frame.columns]
    rows = (
        dict(zip(names, map(plain, row), strict=True)) for row in zip(*_columns(frame), strict=True)
    )
    lines = (json.dumps(row, ensure_ascii=False, default=str) for row in rows)
    path.write_text("[\n" + ",\n".join(lines) + "\n]\n", encoding="utf-8")


def _parquet(frame: pd.DataFrame, path: Path) -> None:
    mixed = [name for name, column in frame.items() if column.dtype == object]
    frame.astype(dict.fromkeys(mixed, "string")).to_parquet(path, index=False)


def _xlsx(frame: pd.DataFrame, path: Path) -> None:
    # DataFrame.to_excel would keep 16 digits, and turn a text that starts with = into a formula.
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    limits.require_within(len(frame), SPREADSHEET_ROWS, "rows in a spreadsheet", "use .parquet")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("cgst")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, int):
            return value
        if isinstance(value, pd.Timestamp) and value.tz is None:
            return value.to_pydatetime()
        text = re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f]", lambda c: printable(c[0]), str(value))
        made = WriteOnlyCell(sheet, text)
        made.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return made

    sheet.append([cell(str(name)) for name in frame.columns])
    for row in zip(*_columns(frame), strict=True):
        sheet.append([cell(value) for value in row])
    book.save(path)


def _netcdf(frame: pd.DataFrame, path: Path) -> None:
    import xarray

    dataset = xarray.Dataset()
    for (label, column), numeric in zip(frame.items(), _numeric(frame), strict=True):
        name = re.sub(r"\W", "_", str(label), flags=re.ASCII) or "_"
        while name in dataset or name == "row":
            name += "_"
        if numeric:
            values = (
                column.to_numpy(float, na_value=math.nan) if column.hasnans else column.to_numpy()
            )
        else:
            values = column.astype("string").fillna("").to_numpy(object)
        dataset[name] = ("row", values, {} if name == label else {"long_name": str(label)})
    dataset.to_netcdf(path, engine="h5netcdf")


def _markdown(frame: pd.DataFrame, path: Path) -> None:
    def escape(text: str) -> str:
        return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)

    header, rows = _as_text(frame, escape)
    sides = ["right" if numeric else "left" for numeric in _numeric(frame)]
    text = pd.DataFrame(rows, columns=header).to_markdown(
        index=False, disable_numparse=True, colalign=sides if rows else None
    )
    path.write_text(text + "\n", encoding="utf-8")


def _tex(frame: pd.DataFrame, path: Path) -> None:
    header, rows = _as_text(frame, lambda text: text.translate(str.maketrans(_TEX)))
    sides = "".join("r" if numeric else "l" for numeric in _numeric(frame))
    head, *body = (" & ".join(row) + r" \\" for row in (header, *rows))
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    path.write_text("\n".join([*lines, r"\end{tabular}", ""]), encoding="utf-8")


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    "csv": _csv,
    "json": _json,
    "parquet": _parquet,
    "xlsx": _xlsx,
    "nc": _netcdf,
    "md": _markdown,
    "tex": _tex,
}
