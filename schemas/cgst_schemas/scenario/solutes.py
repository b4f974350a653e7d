"""The tables about solutes: transport, species, regions, boundaries and reactions."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cgst_schemas.scenario.values import (
    Box,
    FieldValue,
    NonNegative,
    Positive,
    Section,
    Seed,
    SeriesValue,
    field_of,
    kind_of,
    one_of,
    per_axis,
    series_of,
)

Concentrations = dict[str, Annotated[SeriesValue, series_of(NonNegative)]]


class Transport(Section):
    """Solute spreads with theta * diffusion + dispersivity * |q| + bulk_diffusion."""

    scheme: Literal["bgrw", "grw", "bgrw-l"] = "bgrw"
    diffusion: Annotated[float | list[float], per_axis(NonNegative)] = 0.0
    dispersivity: NonNegative = 0.0
    bulk_diffusion: Annotated[float | list[float], per_axis(NonNegative)] = 0.0
    walkers: Literal["mean", "whole", "random"] = "mean"
    walkers_per_unit: Annotated[float, Field(ge=1e-30, le=1e60)] = 1e24
    seed: Seed = 0
    peclet: Literal["limit", "refuse", "ignore"] = "limit"
    integrator: Literal["positive", "euler"] = "positive"
    amplitude: Annotated[int, Field(ge=1)] = Field(
        default=1, description="Of a grw jump, in sites."
    )
    stabilization: Positive = Field(default=1.0, description="L of bgrw-l.")
    tolerance: Positive = Field(default=1e-5, description="Of the bgrw-l iteration.")
    velocity_factor: Positive = Field(default=1.0, description="F of bgrw-l.")


class Species(Section):
    initial: Annotated[FieldValue, field_of(NonNegative)] = 0.0
    retardation: Positive = 1.0
    decay: NonNegative = Field(default=0.0, description="First order, of sorbed mass too.")
    mobile: bool = True


class Region(Box):
    """Sets the named species inside a box. Later regions win."""

    concentration: Concentrations
    hold: bool = Field(default=False, description="After every step, and not only at the start.")


class Boundary(Section):
    kind: Literal["inflow", "held", "copy", "wall", "open", "periodic"] = "inflow"
    concentration: Concentrations = {}

    @model_validator(mode="before")
    @classmethod
    def _from_kind(cls, value: Any) -> Any:
        return {"kind": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _takes_concentration(self) -> Self:
        if self.concentration and self.kind not in ("inflow", "held"):
            raise ValueError(f"a {self.kind} boundary takes no concentration; use inflow or held")
        return self


class Boundaries(Section):
    x_min: Boundary = Boundary()
    x_max: Boundary = Boundary()
    y_min: Boundary = Boundary()
    y_max: Boundary = Boundary()
    z_min: Boundary = Boundary()
    z_max: Boundary = Boundary()

    def on(self, side: str) -> Boundary:
        return getattr(self, side)


class Monod(Section):
    """rate * biomass * product of c / (half_saturation + c) and inhibition / (inhibition + c)."""

    kind: Literal["monod"]
    rate: NonNegative
    half_saturation: dict[str, Positive]
    inhibition: dict[str, Positive] = {}
    biomass: str | None = None
    stoichiometry: Annotated[dict[str, float], Field(min_length=1)]


class MassAction(Section):
    """rate * product of c ** order."""

    kind: Literal["mass_action"]
    rate: NonNegative
    orders: dict[str, Annotated[float, Field(ge=0, le=10)]]
    stoichiometry: Annotated[dict[str, float], Field(min_length=1)]


Reaction = Annotated[
    Monod | MassAction,
    one_of(kind_of, "its kind must be monod or mass_action", monod=Monod, mass_action=MassAction),
]
