"""The kinds of value that a scenario's keys take."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self, Union

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    GetPydanticSchema,
    Tag,
    model_validator,
)
from pydantic_core import PydanticCustomError

from cgst_schemas.errors import suggest

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(gt=0, le=1)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Section(BaseModel):
    """A table of a scenario."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                context = {"key": key, "way_out": suggest(key, cls.model_fields)}
                raise PydanticCustomError("unknown_key", "{way_out}", context)
        return table


def one_of(choose: Callable[[Any], str | None], rule: str, **options: Any) -> Any:
    """Metadata for a union that picks its member first, so that an error speaks of that alone."""

    def tag(value: Any) -> str:
        return f"<{choose(value)}>"

    members = tuple(Annotated[option, Tag(f"<{name}>")] for name, option in options.items())
    picker = Discriminator(tag, custom_error_type="no_such_form", custom_error_message=rule)
    union: Any = Annotated[Union[members], picker]  # noqa: UP007 - built at run time
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(union))


def _form(value: Any) -> str:
    if isinstance(value, dict | BaseModel):
        return "table"
    return "list" if isinstance(value, list) else "text" if isinstance(value, str) else "number"


def by_form(rule: str, **options: Any) -> Any:
    """A union of a `number`, a `list`, a `text` or a `table`."""
    return one_of(_form, rule, **options)


def kind_of(value: Any) -> str | None:
    kind = value.get("kind") if isinstance(value, dict) else getattr(value, "kind", None)
    return kind if isinstance(kind, str) else None


def _ascending(pair: list[float]) -> list[float]:
    if pair[0] > pair[1]:
        raise ValueError("an interval is [low, high]; swap the two")
    return pair


Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Interval = Annotated[Pair, AfterValidator(_ascending)]


class Box(Section):
    """A closed box. An axis that is left out is taken whole."""

    x: Interval | None = None
    y: Interval | None = None
    z: Interval | None = None

    @property
    def bounds(self) -> dict[str, list[float]]:
        return {name: bounds for name in "xyz" if (bounds := getattr(self, name)) is not None}


class FieldFile(Section):
    """One value for each site, in a .npy, .csv or NetCDF file."""

    file: str
    variable: str | None = Field(
        default=None, description="Which NetCDF variable or CSV column to read."
    )


class SeriesFile(Section):
    """Times and values in a CSV file."""

    file: str
    column: str | None = Field(
        default=None, description="The column of values, if there are several."
    )
    interpolation: Literal["linear", "step"] | None = Field(
        default=None,
        description="step: a value lasts until the next row. That is the default for dates.",
    )
    scale: float = Field(default=1.0, description="Multiplies the values, as from mm/d to m/d.")


def _in_time_order(pairs: list[list[float]]) -> list[list[float]]:
    for position in range(1, len(pairs)):
        if pairs[position][0] < pairs[position - 1][0]:
            raise ValueError(f"times must not fall, but {pairs[position][0]:g} does; sort them")
    return pairs


Pairs = Annotated[list[Pair], Field(min_length=1), AfterValidator(_in_time_order)]


def field_of(number: Any) -> Any:
    return by_form('it must be a number or { file = "..." }', number=number, table=FieldFile)


def per_axis(number: Any) -> Any:
    rule = "it must be a number, or a list with one for each axis"
    return by_form(rule, number=number, list=Annotated[list[number], Field(min_length=1)])


def series_of(number: Any) -> Any:
    rule = "it must be a number, a list of [time, value] pairs or a CSV file"
    return by_form(rule, number=number, list=Pairs, text=str, table=SeriesFile)


FieldValue = float | FieldFile
SeriesValue = float | list[list[float]] | str | SeriesFile


class KraichnanField(Section):
    """A Gaussian random field with covariance variance * exp(-r^2 / correlation_length^2)."""

    variance: NonNegative
    correlation_length: Annotated[float | list[float], per_axis(Positive)]
    modes: Annotated[int, Field(ge=1)] = 100
    seed: Seed = 0
    offset: list[float] | None = Field(
        default=None, description="Added to the field's coordinates."
    )
    generator: Literal["numpy", "matlab-v5"] = "numpy"

    @model_validator(mode="after")
    def _seed_fits_generator(self) -> Self:
        if self.generator == "matlab-v5" and self.seed >= 2**32:
            raise ValueError(f"seed {self.seed} must be below 2^32 for matlab-v5")
        return self
