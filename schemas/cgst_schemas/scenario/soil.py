"""Flows that are solved for: `darcy` and `richards`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cgst_schemas.scenario.values import (
    Box,
    FieldFile,
    FieldValue,
    Fraction,
    KraichnanField,
    NonNegative,
    Positive,
    Section,
    SeriesValue,
    by_form,
    field_of,
    kind_of,
    one_of,
    series_of,
)

_FLUX_KEYS = ("ponding_head", "lowest_head", "evaporation")


def _refuse_unread(section: Section, keys: tuple[str, ...], reader: str, prefix: str = "") -> None:
    for key in keys:
        if (value := getattr(section, key)) is not None:
            raise ValueError(f"{prefix}{key} is {value}, but only {reader} reads it; remove it")


class RandomConductivity(KraichnanField):
    """mean * exp(field - variance / 2)."""

    kind: Literal["kraichnan"]
    mean: Positive


def _conductivity_form(value: Any) -> str:
    if not isinstance(value, dict | Section):
        return "number"
    return "random" if kind_of(value) else "file"


Conductivity = Annotated[
    float | FieldFile | RandomConductivity,
    one_of(
        _conductivity_form,
        'it must be a number, { file = "..." } or { kind = "kraichnan", ... }',
        number=Positive,
        file=FieldFile,
        random=RandomConductivity,
    ),
]


class Soil(Section):
    """Water retention and conductivity."""

    model: Literal["van_genuchten", "gardner"] = "van_genuchten"
    theta_r: NonNegative
    theta_s: Fraction
    alpha: Positive
    n: Annotated[float, Field(gt=1)] | None = None
    ks: Conductivity

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.theta_r >= self.theta_s:
            raise ValueError(f"theta_r = {self.theta_r} must be below theta_s = {self.theta_s}")
        if self.model == "van_genuchten" and self.n is None:
            raise ValueError("a van_genuchten soil needs n; add it")
        return self


class Layer(Box):
    """Overrides the soil inside a box. Later layers win."""

    model: Literal["van_genuchten", "gardner"] | None = None
    theta_r: NonNegative | None = None
    theta_s: Fraction | None = None
    alpha: Positive | None = None
    n: Annotated[float, Field(gt=1)] | None = None
    ks: Conductivity | None = None

    @model_validator(mode="after")
    def _overrides_something(self) -> Self:
        if all(getattr(self, key) is None for key in Soil.model_fields):
            raise ValueError(
                f"the layer changes nothing; set one of {', '.join(Soil.model_fields)}"
            )
        return self


class FlowBoundary(Box):
    """A side, or the part of it inside the box. A flux is positive into the soil."""

    kind: Literal["no_flow", "head", "flux", "free_drainage"]
    value: Annotated[SeriesValue, series_of(float)] | None = None
    ponding_head: float | None = Field(
        default=None,
        description="The highest head that a flux may cause. Default: 0 on z_max, else no limit.",
    )
    lowest_head: float | None = Field(
        default=None,
        description="The lowest head that an outward flux may cause. "
        "Default: -1000 / alpha, or -20 / alpha in a Gardner soil.",
    )
    evaporation: bool | None = Field(
        default=None,
        description="Whether an outward flux leaves its solutes behind. Default: only on z_max.",
    )

    @model_validator(mode="after")
    def _has_value(self) -> Self:
        if (self.kind in ("head", "flux")) != (self.value is not None):
            verb = "needs a value; add one" if self.value is None else "takes no value; remove it"
            raise ValueError(f"a {self.kind} boundary {verb}")
        return self

    @model_validator(mode="after")
    def _limits_fit(self) -> Self:
        if self.kind != "flux":
            _refuse_unread(self, _FLUX_KEYS, 'kind = "flux"')
        highest = self.ponding_head or 0.0
        if self.lowest_head is not None and self.lowest_head >= highest:
            raise ValueError(
                f"lowest_head = {self.lowest_head:g} must be below the ponding head of "
                f"{highest:g}; a suction is a negative head"
            )
        return self


def _named_kind(value: Any) -> Any:
    if isinstance(value, list):
        return [_named_kind(part) for part in value]
    return {"kind": value} if isinstance(value, str) else value


FlowSide = Annotated[
    FlowBoundary | list[FlowBoundary],
    by_form("it must be a table or a list of tables", table=FlowBoundary, list=list[FlowBoundary]),
    BeforeValidator(_named_kind),
]


class FlowBoundaries(Section):
    """No water crosses a side that is left out. In a list of parts, later ones win."""

    x_min: FlowSide | None = None
    x_max: FlowSide | None = None
    y_min: FlowSide | None = None
    y_max: FlowSide | None = None
    z_min: FlowSide | None = None
    z_max: FlowSide | None = None

    def parts(self, side: str) -> list[FlowBoundary]:
        given = getattr(self, side)
        return given if isinstance(given, list) else [] if given is None else [given]

    def all_parts(self) -> list[tuple[str, FlowBoundary]]:
        return [(side, part) for side in type(self).model_fields for part in self.parts(side)]


class HeadProfile(Section):
    """Linear in z."""

    bottom: float
    top: float


def _head_form(value: Any) -> str:
    if isinstance(value, FieldFile) or (isinstance(value, dict) and "file" in value):
        return "file"
    return "profile" if isinstance(value, dict | HeadProfile) else "number"


class RichardsFlow(Section):
    """Variably saturated flow. Heads are pressure heads."""

    kind: Literal["richards"]
    solver: Literal["newton", "grw"] = "newton"
    initial_head: Annotated[
        float | HeadProfile | FieldFile,
        one_of(_head_form, "", number=float, profile=HeadProfile, file=FieldFile),
    ]
    soil: Soil
    layers: list[Layer] = []
    boundaries: FlowBoundaries = FlowBoundaries()
    stabilization: Positive | None = Field(default=None, description="L of the grw solver.")
    step_factor: Fraction | None = Field(default=None, description="f of the grw solver.")
    tolerance: Positive | None = Field(default=None, description="Of the grw solver's iteration.")
    step_error: Annotated[float, Field(ge=1e-8, le=0.1)] | None = Field(
        default=None,
        description="The error in saturation that the newton solver allows in a step. "
        "Default: 2e-4.",
    )

    @model_validator(mode="after")
    def _keys_fit_solver(self) -> Self:
        if self.solver == "newton":
            _refuse_unread(self, ("stabilization", "step_factor", "tolerance"), 'solver = "grw"')
        else:
            _refuse_unread(self, ("step_error",), 'solver = "newton"')
        for side, part in self.boundaries.all_parts():
            if part.kind == "free_drainage" and side != "z_min":
                raise ValueError(
                    f"boundaries.{side} is free_drainage, but gravity drains only through z_min; "
                    'for a seepage face use { kind = "flux", value = 0, ponding_head = 0 }'
                )
        return self


class DarcyFlow(Section):
    """Steady saturated flow. Heads are hydraulic heads."""

    kind: Literal["darcy"]
    conductivity: Conductivity
    porosity: Annotated[FieldValue, field_of(Fraction)] = 1.0
    boundaries: FlowBoundaries = FlowBoundaries()

    @model_validator(mode="after")
    def _is_steady_and_determined(self) -> Self:
        parts = self.boundaries.all_parts()
        for side, part in parts:
            _refuse_unread(part, _FLUX_KEYS, "richards flow", f"boundaries.{side}.")
            if part.kind == "free_drainage":
                raise ValueError(
                    f"boundaries.{side} is free_drainage, which needs richards flow; "
                    "use head or flux"
                )
            if not isinstance(part.value, float | None):
                raise ValueError(
                    f"boundaries.{side}.value is a series, but darcy flow is steady; give a number"
                )
        if all(part.kind != "head" for _, part in parts):
            raise ValueError(
                "darcy flow needs a head on some boundary; add one to [flow.boundaries], like "
                'x_min = { kind = "head", value = 1.0 }'
            )
        return self
