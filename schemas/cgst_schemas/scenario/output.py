"""The `[record]` and `[analysis]` tables."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cgst_schemas.ranges import parse_values
from cgst_schemas.scenario.values import Box, NonNegative, Positive, Section, by_form

_BYTES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_BYTES |= {f"{prefix}i": 1024 ** (power + 1) for power, prefix in enumerate("kmgt")}


def _size_in_bytes(size: float | str) -> float:
    if not isinstance(size, str):
        return size
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d{1,2})?)\s*([kmgt]i?|)b?\s*", size.lower())
    if not match or not float(match[1]):
        raise ValueError('a size is a positive number of bytes or a text like "500 MB"')
    return float(match[1]) * _BYTES[match[2]]


def _valid_size(size: float | str) -> float | str:
    _size_in_bytes(size)
    return size


class Record(Section):
    """What goes into the run file."""

    every: Annotated[int, Field(ge=1)] | None = Field(
        default=None, description="Steps in a record."
    )
    interval: Positive | None = Field(default=None, description="Time that a record spans.")
    region: Box | None = None
    max_size: Annotated[
        float | str,
        by_form('it must be like "500 MB"', number=Positive, text=str),
        AfterValidator(_valid_size),
    ] = "1 GB"
    jumps: bool = True
    compression: bool | Literal["gzip", "none"] = False

    @property
    def max_bytes(self) -> float:
        return _size_in_bytes(self.max_size)

    @property
    def compressed(self) -> bool:
        return self.compression in (True, "gzip")

    @model_validator(mode="after")
    def _one_spacing(self) -> Self:
        if self.every is not None and self.interval is not None:
            raise ValueError("every and interval both set the record spacing; keep one")
        return self


def _readable(text: str) -> str:
    parse_values(text, "it")
    return text


def _values_of(number: object) -> object:
    return by_form(
        'it must be a number, a list or "start:stop:count"',
        number=number,
        list=Annotated[list[number], Field(min_length=1)],  # type: ignore[valid-type]
        text=Annotated[str, AfterValidator(_readable)],
    )


Centres = Annotated[float | list[float] | str, _values_of(float)]
Scales = Annotated[float | list[float] | str, _values_of(NonNegative)]


class TimeWindow(Section):
    t: float
    tau: NonNegative


class Analysis(Section):
    """Defaults for `cgst analyze`. The edges and centres of these windows are never merged away."""

    a: Scales | None = None
    a_x: NonNegative | None = None
    a_y: NonNegative | None = None
    a_z: NonNegative | None = None
    tau: Scales | None = None
    t: Centres | None = None
    x: Centres | None = None
    y: Centres | None = None
    z: Centres | None = None
    rule: Literal["overlap", "sites"] | None = None
    quantity: Literal["concentration", "density"] | None = None
    windows: list[TimeWindow] | None = Field(default=None, description="In place of t and tau.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.windows and (self.t is not None or self.tau is not None):
            raise ValueError("windows stands in place of t and tau; keep one form")
        return self
