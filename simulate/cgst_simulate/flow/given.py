"""Flows whose pore velocity the scenario gives: `uniform` and `file`."""

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case, input_key
from cgst_schemas.lattice import Lattice
from cgst_schemas.scenario.flow import FileFlow, UniformFlow
from cgst_schemas.scenario.values import FieldFile
from cgst_simulate.flow.water import SteadyFlow, WaterFlux

# A flow that conserves water shows less than this on a lattice that resolves it.
NOTABLE_IMBALANCE = 0.1


def given_flow(case: Case) -> SteadyFlow:
    flow, lattice = case.scenario.flow, case.lattice
    assert isinstance(flow, UniformFlow | FileFlow)
    porosity = case.field(flow.porosity)
    if isinstance(flow.velocity, FieldFile):
        velocities = list(case.inputs[input_key(flow.velocity)])
    else:
        listed = flow.velocity if isinstance(flow.velocity, list) else [0.0] * lattice.ndim
        velocities = [case.field(component) for component in listed]
    sites = tuple(porosity * velocity for velocity in reversed(velocities))
    faces = tuple(_on_faces(flux, dimension) for dimension, flux in enumerate(sites))
    flux, remarks = WaterFlux(faces, sites), []
    if (share := _unbalanced_share(lattice, flux)) > NOTABLE_IMBALANCE:
        remarks.append(
            f"porosity times velocity makes or loses {100 * share:.3g} % of the water that flows, "
            'so solute piles up or thins out; check the fields, or use flow.kind = "darcy"'
        )
    return SteadyFlow(porosity, flux, remarks=tuple(remarks))


def _unbalanced_share(lattice: Lattice, flux: WaterFlux) -> float:
    """All cells' gains and losses of water, over the mean flow through the lattice's sections."""
    divergence, through = np.zeros(lattice.shape), 0.0
    for dimension, axis in enumerate(lattice.axes):
        change = np.diff(flux.faces[dimension], axis=dimension)
        divergence += change / lattice.along(dimension, axis.widths)
        carried = np.vdot(np.abs(flux.sites[dimension]), lattice.cell_volume)
        through += float(carried) / (axis.stop - axis.start)
    return float(np.vdot(np.abs(divergence), lattice.cell_volume)) / through if through else 0.0


def _on_faces(flux: Floats, dimension: int) -> Floats:
    flux = flux.swapaxes(0, dimension)
    return np.concatenate([flux[:1], (flux[:-1] + flux[1:]) / 2, flux[-1:]]).swapaxes(0, dimension)
