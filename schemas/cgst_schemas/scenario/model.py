"""The whole scenario."""

import datetime
import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from cgst_schemas import limits
from cgst_schemas.lattice import Axis, Lattice
from cgst_schemas.scenario.flow import Flow, UniformFlow
from cgst_schemas.scenario.output import Analysis, Record
from cgst_schemas.scenario.solutes import Boundaries, Reaction, Region, Species, Transport
from cgst_schemas.scenario.values import Box, Positive, Section, per_axis


class Units(Section):
    """Labels; nothing is converted."""

    length: str = ""
    time: str = ""
    concentration: str = ""


class LatticeSection(Box):
    """One to three of x, y and z; z points up."""

    spacing: Annotated[float | list[float], per_axis(Positive)]

    @model_validator(mode="after")
    def _builds(self) -> Self:
        self.build()
        return self

    def build(self) -> Lattice:
        bounds = self.bounds
        if not bounds:
            raise ValueError("it needs an axis; add one like x = [0.0, 1.0]")
        spacings = self.spacing if isinstance(self.spacing, list) else [self.spacing] * len(bounds)
        if len(spacings) != len(bounds):
            raise ValueError(f"spacing {spacings} must have one number for each of {list(bounds)}")
        cells = [(b[1] - b[0]) / h for b, h in zip(bounds.values(), spacings, strict=True)]
        sites = math.prod(count + 1 for count in cells)
        limits.require_within(sites, limits.SITES, "sites", "use a larger spacing")
        axes = []
        for (name, (start, stop)), count, spacing in zip(
            bounds.items(), cells, spacings, strict=True
        ):
            if start == stop:
                raise ValueError(f"{name} = {[start, stop]} has no length; leave the axis out")
            if round(count) < 2 or abs(count - round(count)) > 1e-4:
                raise ValueError(
                    f"spacing {spacing:g} must divide {name} = {[start, stop]} into two or more "
                    f"whole cells; try {(stop - start) / max(round(count), 2):.12g}"
                )
            axes.append(Axis(name, start, stop, round(count) + 1))
        return Lattice(tuple(reversed(axes)))


class Time(Section):
    end: Positive
    step: Positive | None = Field(default=None, description="Automatic if left out.")
    start_date: datetime.datetime | None = Field(
        default=None, description="The calendar date of time 0, for files with dates.", strict=False
    )


class Scenario(Section):
    """A cgst scenario."""

    title: str = ""
    units: Units = Units()
    lattice: LatticeSection
    time: Time
    flow: Flow = UniformFlow()
    transport: Transport = Transport()
    species: dict[str, Species] = {}
    regions: list[Region] = []
    boundaries: Boundaries = Boundaries()
    reactions: list[Reaction] = []
    record: Record = Record()
    analysis: Analysis = Analysis()
