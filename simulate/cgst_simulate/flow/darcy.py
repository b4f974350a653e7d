"""Steady saturated flow, div(K grad head) = 0, for any variance of the conductivity."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.case import Case
from cgst_schemas.errors import RunError
from cgst_schemas.scenario.soil import DarcyFlow
from cgst_simulate.flow.flow_boundaries import boundary_patches
from cgst_simulate.flow.linear import Factors, sparse_matrix
from cgst_simulate.flow.mesh import Mesh, Openings, build_mesh, net_inflow
from cgst_simulate.flow.random_field import conductivity_field
from cgst_simulate.flow.water import SteadyFlow

# By the number of axes: up to this many sites a factorisation is quicker than multigrid.
DIRECT_SITES = {1: np.inf, 2: 100_000, 3: 5_000}
# No site's imbalance may pass this share of the largest discharge through a face.
IMBALANCE = 1e-12
MOST_REFINEMENTS = 8


def darcy_flow(case: Case) -> SteadyFlow:
    """A face has the harmonic mean of its two sites, which is exact for layers in series."""
    flow, lattice = case.scenario.flow, case.lattice
    assert isinstance(flow, DarcyFlow)
    conductivity = conductivity_field(case, flow.conductivity)
    mesh, patches = build_mesh(lattice), boundary_patches(case, flow.boundaries)
    openings = Openings(lattice, patches)
    values = openings.per_face([patch.series.values[0] for patch in patches])
    # At a corner, two heads give their mean and share the flow.
    head_share = openings.shares(openings.area * openings.is_head)
    free = openings.per_site(head_share) == 0
    offered = np.where(openings.is_head, 0, values)
    supply = openings.per_site(offered * openings.area)

    datum = values[openings.is_head].min()
    head = openings.per_site((values - datum) * head_share)
    resistance = 1 / conductivity.ravel()
    leakance = np.array([2 / (resistance + np.roll(resistance, -s)) for s in mesh.strides])
    leakance *= (mesh.area > 0) / mesh.spacing[:, None]
    solve = _solver(_matrix(mesh, leakance, free), lattice.ndim)
    flux = _flux(mesh, leakance, head)
    # Corrections go onto the flux itself, so its balance is not limited by the heads' rounding.
    for _ in range(MOST_REFINEMENTS):
        gain = net_inflow(mesh, flux) + supply
        if np.abs(gain[free]).max() <= IMBALANCE * np.abs(flux * mesh.area).max():
            break
        rise = np.zeros_like(head)
        rise[free] = solve(gain[free])
        head += rise
        flux += _flux(mesh, leakance, rise)
    else:
        site = np.unravel_index(np.argmax(np.abs(gain) * free), lattice.shape)
        raise RunError(
            f"the steady flow did not converge near {lattice.place(site)}; the conductivity spans "
            f"{conductivity.min():.3g} to {conductivity.max():.3g}, so narrow that range"
        )
    inflow = offered - gain[openings.sites] * head_share / openings.area
    fields = {"conductivity": conductivity, "steady_head": (datum + head).reshape(lattice.shape)}
    return SteadyFlow(case.field(flow.porosity), openings.water_flux(flux, inflow), fields)


def _flux(mesh: Mesh, leakance: Floats, head: Floats) -> Floats:
    return leakance * np.array([head - np.roll(head, -stride) for stride in mesh.strides])


def _matrix(mesh: Mesh, leakance: Floats, free: Flags) -> Any:
    """The outflow of each free site per rise of each free head."""
    conductance = leakance * mesh.area
    pairs = zip(conductance, mesh.strides, strict=True)
    diagonal = sum(faces + np.roll(faces, stride) for faces, stride in pairs)
    bands = np.vstack([diagonal, np.repeat(-conductance, 2, axis=0)])
    return sparse_matrix(bands, mesh.strides)[free][:, free]


def _solver(matrix: Any, ndim: int) -> Callable[[Floats], Floats]:
    if matrix.shape[0] <= DIRECT_SITES[ndim]:
        return Factors(matrix).solve
    import pyamg

    # Multigrid's set-up has absolute thresholds, so the matrix must not carry the user's units.
    unit = matrix.diagonal().mean()
    levels = pyamg.ruge_stuben_solver((matrix / unit).tocsr(), CF=("RS", {"second_pass": ndim < 3}))
    return lambda gain: levels.solve(gain / unit, tol=1e-7, maxiter=300, accel="cg")
