"""Numbers as they are written in different countries."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(inf|infinity|nan)")
_TIDY = str.maketrans("\u2212\u2013dD\u2019", "--ee'")
_SPACED = re.compile(r"[-+]?\d{1,3}([\s']\d{3})+([.,]\d*)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (",.", ".,")
}
_FRACTION = {mark: re.compile(rf"[-+]?\d*\{mark}\d+(e[-+]?\d+)?") for mark in ",."}
# 1,234 and 1.234 may each be about one or about a thousand.
TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


class AmbiguousNumberError(ValueError):
    """The mark may part decimals or thousands."""


@dataclass(frozen=True)
class NumberStyle:
    """The marks that a table has been seen to use beyond doubt."""

    decimal: frozenset[str]
    thousands: frozenset[str]

    @classmethod
    def seen_in(cls, cells: Collection[str], delimiter: str | None) -> "NumberStyle":
        joined = "\n".join(cells)
        # With no sign of another style, one decimal point settles it.
        settled = "," not in joined and not re.search(r"\.\d{3}\.", joined)
        decimal, thousands = set(), set()
        for cell in cells:
            text = _tidy(cell.lstrip("<>NDnd= "))
            if TWO_WAYS.fullmatch(text):
                continue
            for mark, other in (",.", ".,"):
                if _FRACTION[mark].fullmatch(text):
                    decimal.add(mark)
                elif _GROUPED[mark].fullmatch(text):
                    thousands.add(mark)
                    decimal.add(other)
            if settled and decimal:
                break
        if not decimal and delimiter == ";":
            decimal = {",", "."}
        return cls(frozenset(decimal), frozenset(thousands))

    def parse(self, cell: str) -> float:
        text = _tidy(cell)
        if doubtful := TWO_WAYS.fullmatch(text):
            mark = doubtful[1]
            if mark in self.decimal or (mark == "." and not self.decimal):
                return float(text.replace(",", "."))
            if mark in self.thousands or (mark == "," and self.decimal):
                return float(text.replace(mark, ""))
            raise AmbiguousNumberError(cell)
        for mark in ",.":
            if _GROUPED[mark].fullmatch(text):
                text = text.replace(mark, "")
                break
        text = text.replace(",", ".")
        # Fortran drops the E from an exponent of three digits.
        text = re.sub(r"(\.\d+)([-+]\d{3})$", r"\1e\2", text)
        if not _PLAIN.fullmatch(text):
            raise ValueError(cell)
        return float(text)


def _tidy(cell: str) -> str:
    if re.search("[\u00b2\u00b3\u00b9\u2070-\u2079]", cell):
        return cell  # Normalising would turn ten cubed into 103.
    text = unicodedata.normalize("NFKC", cell).strip().translate(_TIDY).lower().removeprefix("'")
    return re.sub(r"[\s']", "", text) if _SPACED.fullmatch(text) else text
