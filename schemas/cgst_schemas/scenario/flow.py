"""The `[flow]` table."""

from typing import Annotated, Any, Literal

from pydantic import Field

from cgst_schemas.scenario.soil import DarcyFlow, RichardsFlow
from cgst_schemas.scenario.values import (
    FieldFile,
    FieldValue,
    Fraction,
    KraichnanField,
    Section,
    by_form,
    field_of,
    kind_of,
    one_of,
    per_axis,
)

Porosity = Annotated[FieldValue, field_of(Fraction)]
Velocity = Annotated[float | list[float], per_axis(float)]


class UniformFlow(Section):
    """The same pore velocity everywhere; still water if it is left out."""

    kind: Literal["uniform"] = "uniform"
    velocity: Velocity = 0.0
    porosity: Porosity = 1.0


class KraichnanFlow(KraichnanField):
    """The first-order velocity in an aquifer whose ln K is the random field."""

    kind: Literal["kraichnan"]
    velocity: Velocity = Field(description="The mean pore velocity.")
    direction: list[float] | None = Field(
        default=None, description="Of the projection; default: velocity."
    )
    porosity: Porosity = 1.0


class FileFlow(Section):
    """Pore velocities at the sites: one file with all components, or a field for each axis."""

    kind: Literal["file"]
    velocity: Annotated[
        FieldFile | list[FieldValue],
        by_form(
            'it must be { file = "..." }, or a list with one field for each axis',
            table=FieldFile,
            list=list[Annotated[FieldValue, field_of(float)]],
        ),
    ]
    porosity: Porosity = 1.0


def _flow_kind(value: Any) -> str | None:
    return "uniform" if isinstance(value, dict) and "kind" not in value else kind_of(value)


Flow = Annotated[
    UniformFlow | KraichnanFlow | FileFlow | DarcyFlow | RichardsFlow,
    one_of(
        _flow_kind,
        "its kind must be one of uniform, kraichnan, file, darcy, richards",
        uniform=UniformFlow,
        kraichnan=KraichnanFlow,
        file=FileFlow,
        darcy=DarcyFlow,
        richards=RichardsFlow,
    ),
]
