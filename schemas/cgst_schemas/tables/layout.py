"""Where a table lies in its file: the delimiter, the header and the first row of data."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from statistics import median_low

WHITESPACE = " "

_NUMBER_OR_DATE = re.compile(
    r"[-+−<>]?\s*[.,]?\d[-+\d.,:/'\sTZeEdD]*|\d{1,2}[-. ]+[^\W\d]{3,9}[-., ]+\d{2,4}.*",  # noqa: RUF001
)
_IN_BRACKETS = r"\[[^\]]*\]|\([^)]*\)"
_UNIT = re.compile(
    rf"{_IN_BRACKETS}|[-=_ ]*|[^\W\d]{{1,5}}\d?/\w{{1,5}}|[cmk]?m|ft|[sdhya]|min|yr|days?|pp[mb]"
)


def fold(name: object) -> str:
    """A column's name without letter case, punctuation or a unit in brackets."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(rf"{_IN_BRACKETS}|[\W_]", "", text) or text.strip()


def split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == WHITESPACE else line
    if '"' not in line:
        return line.split() if delimiter == WHITESPACE else line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def find_delimiter(lines: Sequence[str]) -> str:
    """The comma comes late in the order of trial, since it may be a decimal mark."""
    filled = [line for line in lines if line.strip()]
    body = [line for line in filled if not line.startswith("#")] or filled
    # Titles and notes do not vote, where they can be told from rows.
    rows = [line for line in body if re.search(r"\d", line)] or body
    for least in (0.9, 0.5):
        for delimiter in ("\t", ";", "|", ",", WHITESPACE):
            if delimiter == WHITESPACE and least > 0.5:
                continue
            parted = sum(len(split(line.strip(" "), delimiter)) > 1 for line in rows)
            if parted >= least * len(rows):
                return delimiter
    return ";"


def find_header(rows: Sequence[Sequence[str]], expected: Collection[str]) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the first row after it."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    values = [sum(bool(_NUMBER_OR_DATE.fullmatch(cell.strip())) for cell in row) for row in rows]
    data = [position for position, count in enumerate(values) if count]
    width = median_low([filled[p] for p in data]) if data else max(filled)
    usual = median_low([values[p] for p in data]) if data else 1
    wanted = {fold(name) for name in expected}

    def is_data(position: int) -> bool:
        return values[position] >= usual and filled[position] >= width

    first = next((p for p in data if is_data(p)), len(rows))
    matches = [len(wanted & {fold(cell) for cell in row}) for row in rows[: max(first, 20)]]
    if max(matches) >= 2:
        header = matches.index(max(matches))
    else:
        # A data frame's index leaves the first name empty.
        full = [
            p
            for p in range(first)
            if filled[p] and not values[p] and filled[p] + (not rows[p][0].strip()) >= width
        ]
        if not full:
            # A row with a gap or a typing error is data too, and must not pass for a title.
            return None, next((p for p in data if len(rows[p]) >= width), first)
        named = [p for p in full if not _is_units(rows[p])] or full
        lengths = Counter(len(rows[p]) for p in data)
        header = max(named, key=lambda p: (lengths[len(rows[p])] > 0, matches[p], p))
    has_units = header + 1 < len(rows) and _is_units(rows[header + 1])
    return header, header + 1 + has_units


def _is_units(row: Sequence[str]) -> bool:
    return all(_UNIT.fullmatch(cell.strip()) for cell in row)
