"""A table whose columns are read as text, numbers or times, with errors that name the line."""

import datetime as dt
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError, suggest
from cgst_schemas.tables import dates
from cgst_schemas.tables.layout import fold
from cgst_schemas.tables.numerals import AmbiguousNumberError, NumberStyle

GAPS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
)
_ROWS_INSPECTED = 1000


def cell_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or cell is pd.NA or cell is pd.NaT or cell != cell:
        return ""
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    return str(cell).removesuffix(" 00:00:00") if isinstance(cell, dt.date) else str(cell)


@dataclass(frozen=True)
class Table:
    """The index of `cells` is the line in the file, or the row in a sheet or a data frame."""

    cells: pd.DataFrame
    origin: str
    has_header: bool = True
    delimiter: str | None = None

    @classmethod
    def of(
        cls, cells: pd.DataFrame, origin: str, has_header: bool = True, delimiter: str | None = None
    ) -> "Table":
        """A repeated column name gets a count, as in "x (2)"."""
        seen: Counter[str] = Counter()
        names = []
        for name in map(str, cells.columns):
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
        return cls(cells.set_axis(names, axis=1), origin, has_header, delimiter)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    @property
    def row_word(self) -> str:
        return "line" if self.delimiter else "row"

    def place(self, row: int | np.integer) -> str:
        return f"{self.origin}, {self.row_word} {self.cells.index[int(row)]}"

    def find(self, *names: str) -> str | None:
        """The column with the first of these names, whatever its case, punctuation and unit."""
        for name in names:
            if name in self.columns and f"{name} (2)" not in self.columns:
                return name
            found = [column for column in self.columns if fold(column) == fold(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.origin} has {len(found)} columns for {name}: {', '.join(found)}; "
                    "rename all but one"
                )
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> str:
        if (column := self.find(*names)) is None:
            way_out = suggest(names[0], self.columns[:30])
            raise InputError(f"{self.origin} has no column {names[0]!r}; {way_out}")
        return column

    def texts(self, column: str) -> list[str]:
        return [c.strip() if type(c) is str else cell_text(c) for c in self.cells[column].tolist()]

    def numbers(self, column: str, *, gaps: bool = False) -> Floats:
        """Finite numbers. With `gaps`, a blank or NA gives NaN and is no error."""
        values = self._plain_numbers(column)
        if values is None:
            cells = self.cells[column].tolist()
            known: dict[object, float] = {}
            for row, cell in enumerate(cells):
                if cell not in known:
                    known[cell] = self.number(cell, row, column)
            values = np.array([known[cell] for cell in cells], dtype=float)
        self._require_finite(values, column, gaps)
        return values

    def number(self, cell: object, row: int, column: str) -> float:
        """One cell's number, in this table's style; NaN for a gap."""
        if isinstance(cell, float | int) and not isinstance(cell, bool):
            return float(cell)
        text = cell_text(cell)
        try:
            return np.nan if text.lower() in GAPS else self._style.parse(text)
        except AmbiguousNumberError:
            rule = "which may have decimals or thousands; write it without a mark for thousands"
        except ValueError:
            rule = "but must be a number; correct it"
        raise InputError(f"{self.place(row)}: {self._label(column)} is {text[:60]!r}, {rule}")

    def has_numbers(self, column: str) -> bool:
        return any(re.fullmatch(r"\W?[\d.,]*\d[-+\d.,eE]*", text) for text in self._head(column))

    def has_dates(self, column: str) -> bool:
        return self._plain_numbers(column) is None and any(map(dates.is_date, self._head(column)))

    def with_clock_joined(self) -> "Table":
        """A column of times of day, such as 14:30, becomes part of the dates to its left."""
        cells = self.cells
        for left, right in pairwise(self.columns):
            clocks = self._head(right)
            if clocks and all(map(dates.is_clock, clocks)) and self.has_dates(left):
                pairs = zip(self.texts(left), self.texts(right), strict=True)
                cells = cells.drop(columns=right)
                cells[left] = [f"{day} {clock}".strip() for day, clock in pairs]
        return replace(self, cells=cells)

    def is_dated(self, column: str, calendar: dates.Calendar) -> bool:
        """Numbers under a heading with "date" in it are dates too, if a start date is given."""
        if self.has_dates(column):
            return True
        if calendar.start is None or not re.search("date|datum", fold(column)):
            return False
        # Smaller counts of days would lie before 1927.
        return not (self.numbers(column, gaps=True) < 10_000).any()

    def times(self, column: str, calendar: dates.Calendar, *, gaps: bool = False) -> Floats:
        """Model times, from numbers or from dates."""
        if not self.is_dated(column, calendar):
            return self.numbers(column, gaps=gaps)
        values = calendar.times(self._dates(column, calendar), self.origin)
        self._require_finite(values, column, gaps)
        return values

    def _dates(self, column: str, calendar: dates.Calendar) -> list[dt.datetime | None]:
        texts, day_first = self.texts(column), calendar.day_first
        if day_first is None:
            day_first = self._has_day_first(column, texts, calendar.order_setting)
        counted = not self.has_dates(column)
        known: dict[str, dt.datetime | None] = {}
        for row, text in enumerate(texts):
            if text in known:
                continue
            try:
                if text.lower() in GAPS:
                    known[text] = None
                elif counted:
                    known[text] = dates.date_of_number(self._style.parse(text))
                else:
                    known[text] = dates.parse_date(text, day_first)
            except (ValueError, OverflowError):
                raise InputError(
                    f"{self.place(row)}: {column} is {text[:60]!r}, but must be a date like the "
                    "others; write it as 2024-01-31 or 2024-01-31 14:30"
                ) from None
        return [known[text] for text in texts]

    def _has_day_first(self, column: str, texts: list[str], setting: str) -> bool:
        day_first = dates.has_day_first(texts)
        if day_first is None:
            dated = [name for name in self.columns if self.has_dates(name)]
            day_first = dates.has_day_first([text for name in dated for text in self.texts(name)])
        if day_first is None:
            row = next(r for r, text in enumerate(texts) if dates.has_day_first([text]) is None)
            raise InputError(
                f"{self.place(row)}: {column} is {texts[row]!r}, which may have the day or the "
                "month first; write dates as 2024-01-31"
                + (f", or set {setting}" if setting else "")
            )
        return day_first

    def _label(self, column: str) -> str:
        return column if self.has_header else f"column {column}"

    def _head(self, column: str) -> list[str]:
        return [cell_text(cell) for cell in self.cells[column].dropna().head(_ROWS_INSPECTED)]

    @cached_property
    def _style(self) -> NumberStyle:
        step = max(1, self.cells.size // (10 * _ROWS_INSPECTED))
        cells = self.cells.iloc[::step].to_numpy(dtype=object).ravel()
        return NumberStyle.seen_in({c for c in cells if isinstance(c, str)}, self.delimiter)

    def _plain_numbers(self, column: str) -> Floats | None:
        """The quick way, for a column of numbers with decimal points."""
        cells = self.cells[column]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if cells.dtype.kind != "O" or self._style.decimal == {","}:
            return None
        try:
            return cells.to_numpy(dtype=object).astype(float)
        except (ValueError, TypeError):
            return None

    def _require_finite(self, values: Floats, column: str, gaps: bool) -> None:
        wrong = np.isinf(values) if gaps else ~np.isfinite(values)
        if wrong.any():
            row = int(wrong.argmax())
            text = cell_text(self.cells[column].iloc[row])
            raise InputError(
                f"{self.place(row)}: {self._label(column)} is {repr(text) if text else 'empty'}, "
                "but must be a finite number; fill it in or remove the row"
            )
