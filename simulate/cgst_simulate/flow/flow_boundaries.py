"""Which sites each water boundary acts on, and with what values."""

from dataclasses import dataclass

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_schemas.scenario.soil import FlowBoundaries, FlowBoundary
from cgst_schemas.series import TimeSeries


@dataclass(frozen=True)
class Patch:
    """The sites of one side on which one boundary acts."""

    side: str
    boundary: FlowBoundary
    # Flat indices into the lattice, and into the side, which lacks its own axis.
    sites: Integers
    on_side: Integers
    # Of each site's face on the boundary; 1 on a one-dimensional lattice.
    area: Floats
    # The head, or the flux into the soil; 0 for free drainage.
    series: TimeSeries

    @property
    def kind(self) -> str:
        return self.boundary.kind

    @property
    def ponding_head(self) -> float:
        """The highest head that a flux may cause. Unless it is given, only the surface ponds."""
        if self.boundary.ponding_head is not None:
            return self.boundary.ponding_head
        return 0.0 if self.side == "z_max" else np.inf

    @property
    def evaporates(self) -> bool:
        """Whether the water that a flux draws out is vapour."""
        given = self.boundary.evaporation
        return self.kind == "flux" and (self.side == "z_max" if given is None else given)


def boundary_patches(case: Case, boundaries: FlowBoundaries) -> list[Patch]:
    """Where water may cross. Patches of one side never overlap, but two sides share a corner."""
    lattice = case.lattice
    numbers = np.arange(lattice.size).reshape(lattice.shape)
    volume = lattice.cell_volume.ravel()
    patches = []
    for side, (dimension, end) in lattice.sides.items():
        parts = boundaries.parts(side)
        owner = np.full(lattice.shape, -1, dtype=np.int32)
        for position, part in enumerate(parts):
            owner[lattice.box(part.bounds)] = position
        for position, part in enumerate(parts):
            on_side = np.flatnonzero(owner.take(end, dimension) == position)
            if not on_side.size:
                raise InputError(
                    f"part {position} of flow.boundaries.{side} acts on no site, since its box "
                    "misses that side or later parts cover it; move it, or list it last"
                )
            if part.kind != "no_flow":
                sites = np.ravel(numbers.take(end, dimension))[on_side]
                area = volume[sites] / lattice.axes[dimension].widths[end]
                series = case.series(0.0 if part.value is None else part.value)
                patches.append(Patch(side, part, sites, on_side, area, series))
    return patches
