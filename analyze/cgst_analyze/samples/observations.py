"""Measured values as laboratories report them: numbers, non-detects and gaps."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cgst_analyze.samples.columns import Sheet
from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.errors import InputError, warn
from cgst_schemas.tables import Table

MEASURED, NON_DETECT, ABOVE_RANGE, MISSING = "measured", "non-detect", "above range", "missing"

_WORD = r"(?:n\.?/?d\.?|b\.?d\.?l?\.?|[mb]?dl|b?lo[dq]|rl|n\.?n\.?|non?t?[- ]?detect(?:ed)?)"
_LIMIT = r"(?P<limit>[\d.,][\d.,\s]*(?:e[-+]?\d+)?)"
_BELOW = (
    re.compile(rf"(?:{_WORD}\s*)?\(?\s*(?:<=?|≤)\s*{_LIMIT}\)?\s*(?:uj?)?"),
    re.compile(rf"{_WORD}\s*[(\[@]?\s*{_LIMIT}[)\]]?"),
    re.compile(rf"{_LIMIT}\s*uj?"),
)
_BELOW_UNKNOWN = re.compile(rf"<?\s*{_WORD}|uj?|<")
_ABOVE = re.compile(rf"(?:>=?|≥)\s*{_LIMIT}")
_ESTIMATED = re.compile(rf"{_LIMIT}\s*j")
_NOT_SAMPLED = re.compile(r"n\.?[sm]\.?|dry|missing|not (sampled|measured|analy[sz]ed)")
_MISSING_MARKS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)


@dataclass(frozen=True, eq=False)
class Observations:
    """`values` holds what was measured, `limits` the bound of what was not; else each is NaN."""

    kinds: np.ndarray
    values: Floats
    limits: Floats

    def __getitem__(self, rows: np.ndarray) -> "Observations":
        return Observations(self.kinds[rows], self.values[rows], self.limits[rows])


def read_observations(sheet: Sheet, column: str, wanted: Flags, scale: float) -> Observations:
    """A row that is not `wanted` may hold anything."""
    table = sheet.table
    kind_of, values = _kinds_and_numbers(table, column, wanted)
    gaps = np.isnan(values) | np.isin(values, _MISSING_MARKS)
    kind_of[gaps & (kind_of == MEASURED)] = MISSING
    values[gaps] = np.nan
    for row, flag in enumerate(sheet.texts("qualifier") or ()):
        if flag and _BELOW_UNKNOWN.fullmatch(flag.lower()):
            kind_of[row] = NON_DETECT
        elif flag == ">" and kind_of[row] == MEASURED:
            kind_of[row] = ABOVE_RANGE
    if (endless := np.isinf(values) & wanted).any():
        raise InputError(f"{table.place(endless.argmax())}: {column} is infinite; correct it")
    if (negative := (values < 0) & wanted).any():
        warn(
            f"{table.place(negative.argmax())}: {column} is {values[negative][0]:g}, which counts "
            "as measured; leave a gap blank, and write a non-detect like <0.25"
        )
    values, measured = values * scale, kind_of == MEASURED
    return Observations(
        kind_of, np.where(measured, values, np.nan), np.where(measured, np.nan, values)
    )


def _kinds_and_numbers(table: Table, column: str, wanted: Flags) -> tuple[np.ndarray, Floats]:
    kinds = np.full(len(table), MEASURED, dtype=object)
    with suppress(InputError):
        return kinds, table.numbers(column, gaps=True)
    values = np.full(len(table), np.nan)
    for row, cell in enumerate(table.cells[column].tolist()):
        try:
            kinds[row], values[row] = _parse(cell, table, row, column)
        except InputError:
            if wanted[row]:
                raise
    return kinds, values


def _parse(cell: object, table: Table, row: int, column: str) -> tuple[str, float]:
    if isinstance(cell, str) and not (cell[:1].isdigit() and cell[-1].isdigit()):
        text = cell.strip().lower()
        forms = [*((NON_DETECT, form) for form in _BELOW), (ABOVE_RANGE, _ABOVE)]
        for kind, form in (*forms, (MEASURED, _ESTIMATED)):
            if found := form.fullmatch(text):
                return kind, table.number(found["limit"], row, column)
        if _BELOW_UNKNOWN.fullmatch(text):
            return NON_DETECT, np.nan
        if _NOT_SAMPLED.fullmatch(text):
            return MISSING, np.nan
    return MEASURED, table.number(cell, row, column)
