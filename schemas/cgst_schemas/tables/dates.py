"""Calendar dates, and the model times that they stand for."""

import datetime as dt
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError

SECONDS = {
    name: seconds
    for names, seconds in (
        ("s sec secs second seconds", 1.0),
        ("min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86400.0),
        ("w week weeks", 7 * 86400.0),
        ("a y yr yrs year years", 365.25 * 86400.0),
    )
    for name in names.split()
}
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)(.*)")
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d{1,2}\1\d{1,2}(?!\d).*")
_MONTH_NAME = re.compile(r"(?=.*\d+\D+\d).*(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec).*", re.I)
_SPREADSHEET_ZERO = dt.datetime(1899, 12, 30)


@dataclass(frozen=True)
class Calendar:
    """`start` is the date of time 0. The settings are named in messages."""

    start: dt.datetime | None = None
    unit: str = ""
    day_first: bool | None = None
    start_setting: str = "--start-date"
    unit_setting: str = "--time-unit"
    order_setting: str = ""

    @property
    def seconds(self) -> float:
        """The length of the unit of time. A year has 365.25 days."""
        if (seconds := SECONDS.get(self.unit.strip().lower())) is None:
            raise InputError(
                f"dates need the model's unit of time, which is {self.unit or 'not known'}; "
                f"set {self.unit_setting} to s, min, h, d or yr"
            )
        return seconds

    def times(self, dates: Sequence[dt.datetime | None], origin: str) -> Floats:
        """A date without a time zone is in the zone of the start date, and the other way round."""
        if self.start is None:
            raise InputError(
                f"{origin} has dates, but the date of time 0 is not known; set {self.start_setting}"
            )
        zone = next((date.tzinfo for date in (self.start, *dates) if date and date.tzinfo), None)

        def stamp(date: dt.datetime) -> dt.datetime:
            return date.replace(tzinfo=date.tzinfo or zone)

        start = stamp(self.start)
        spans = [(stamp(date) - start).total_seconds() if date else np.nan for date in dates]
        return np.array(spans, dtype=float) / self.seconds


def is_date(text: str) -> bool:
    return any(form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAME))


def is_clock(text: str) -> bool:
    return bool(re.fullmatch(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", text, re.I))


def has_day_first(texts: Sequence[str]) -> bool | None:
    """What a column shows of the order of day and month; None if it matters and is in doubt."""
    found = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    if any(int(match[1]) > 12 for match in found):
        return True
    if any(int(match[3]) > 12 for match in found):
        return False
    return True if all(m[2] == "." or int(m[1]) == int(m[3]) for m in found) else None


def parse_date(text: str, day_first: bool) -> dt.datetime:
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        year = dt.datetime.strptime(match[4], "%Y" if len(match[4]) == 4 else "%y").year
        text = f"{dt.date(year, int(month), int(day))}{match[5]}"
    elif not is_date(text):
        raise ValueError(text)
    if (midnight := re.sub(r"[ T]24:00(:00)?$", "", text)) != text:
        return parse_date(midnight, day_first) + dt.timedelta(days=1)
    try:
        return dt.datetime.fromisoformat(text)
    except ValueError:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pd.Timestamp(text).to_pydatetime()


def date_of_number(number: float) -> dt.datetime:
    """A date as 20240131, or as a spreadsheet's count of days."""
    if number >= 1e7:
        return dt.datetime.strptime(f"{number:.0f}", "%Y%m%d")
    return _SPREADSHEET_ZERO + dt.timedelta(seconds=round(number * 86400))
