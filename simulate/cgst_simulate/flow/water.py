"""What a flow hands to the walk. Tuples over axes are in array order (z, y, x)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from cgst_schemas.arrays import Flags, Floats


@dataclass(frozen=True)
class WaterFlux:
    """The Darcy flux q along each axis.

    `faces[d]` has one more entry than the lattice along axis d: the low boundary, the faces
    between sites, and the high boundary. `sites[d]` has the lattice's shape.
    """

    faces: tuple[Floats, ...]
    sites: tuple[Floats, ...]
    # Kraichnan flows carry walkers with the velocity at their source, as the paper does.
    advects_from_sites: bool = False
    # By side, as "z_max": where the water that leaves is vapour. A side lacks its own axis.
    evaporating: Mapping[str, Flags] = field(default_factory=dict)

    @classmethod
    def from_faces(
        cls, faces: tuple[Floats, ...], evaporating: Mapping[str, Flags] | None = None
    ) -> "WaterFlux":
        """A site takes the mean of its two faces; an end site lies on the boundary face."""
        sites = []
        for dimension, flux in enumerate(faces):
            flux = flux.swapaxes(0, dimension)
            at_sites = (flux[:-1] + flux[1:]) / 2
            at_sites[[0, -1]] = flux[[0, -1]]
            sites.append(at_sites.swapaxes(0, dimension))
        return cls(faces, tuple(sites), evaporating=evaporating or {})

    @property
    def speed(self) -> Floats:
        """|q| at the sites."""
        return np.sqrt(sum(component**2 for component in self.sites))


@dataclass(frozen=True)
class SteadyFlow:
    porosity: Floats
    flux: WaterFlux
    # Stored in the run file beside the flux: `conductivity` and `steady_head`, where known.
    fields: Mapping[str, Floats] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True)
class SoilState:
    time: float
    head: Floats
    water_content: Floats


@dataclass(frozen=True)
class FlowStep:
    """One step of a changing flow. The flux is constant in it; head and theta are linear in time.

    A uniform concentration stays uniform as far as the face fluxes balance the change of theta.
    """

    start: SoilState
    end: SoilState
    flux: WaterFlux
    iterations: int
    # Water volume per time that a flux boundary offered and ponding turned away.
    runoff: float = 0.0


class FlowSolver(Protocol):
    """Steps a soil through time. Its steps never depend on `time.end`."""

    conductivity: Floats
    # A rough cost of one step, which bounds the wall time that a chunk of the run file spans.
    seconds_per_step: float

    @property
    def now(self) -> SoilState: ...

    def step(self) -> FlowStep:
        """Take one step, or raise RunError with time and place. Returned arrays never change."""

    def state(self) -> Floats:
        """All that later steps depend on, as a new vector whose length never changes."""

    def restore(self, state: Floats) -> None:
        """Go on from `state` with the same bits as if there had been no pause."""
