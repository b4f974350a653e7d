"""Flows whose pore velocity the scenario gives: `uniform` and `file`."""

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case, input_key
from cgst_schemas.scenario.flow import FileFlow, UniformFlow
from cgst_schemas.scenario.values import FieldFile
from cgst_simulate.flow.water import SteadyFlow, WaterFlux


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
    return SteadyFlow(porosity, WaterFlux(faces, sites))


def _on_faces(flux: Floats, dimension: int) -> Floats:
    flux = flux.swapaxes(0, dimension)
    return np.concatenate([flux[:1], (flux[:-1] + flux[1:]) / 2, flux[-1:]]).swapaxes(0, dimension)
