"""Each site's water balance over one implicit step, its Jacobian, and the step's error."""

from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate.compiling import kernel
from cgst_simulate.flow import face_flux, retention
from cgst_simulate.flow.face_flux import Site, gardner_face, mean_face
from cgst_simulate.flow.mesh import Mesh
from cgst_simulate.flow.retention import (
    HEAD,
    HEAD_SLOPE,
    RELATIVE_K,
    RELATIVE_K_SLOPE,
    SATURATION,
    SATURATION_SLOPE,
    Curves,
)

KERNEL_CALLEES = (face_flux, retention)

# A site's imbalance must be below these shares of the water that it holds and that it can pass.
OF_STORAGE = 1e-8
OF_THROUGHFLOW = 1e-7
# It never has to be below these shares of its pores and of the terms that cancel in its fluxes.
OF_PORES = 1e-13
ROUNDING = 1e-15


class Conditions(NamedTuple):
    """What one step holds fixed. Flows are volumes per time, at each site."""

    duration: float
    # The share of the step's mean flux that the heads at its end supply.
    weight: float
    start_saturation: Floats
    # The inflow that does not depend on those heads.
    known_inflow: Floats
    drained_area: Floats
    # The unknown stays at or below `high`. At `low`, up to `withdrawal` of the outflow stops.
    # The two are equal on a head boundary.
    low: Floats
    high: Floats
    withdrawal: Floats


class Balance(NamedTuple):
    # Storage less inflow, and the largest size of it that counts as converged.
    residual: Floats
    allowed: Floats
    # The inflow that a limit on the head adds.
    correction: Floats
    flux: Floats
    # Rows: the diagonal, then for each axis the entries (i, i + stride) and (i + stride, i).
    jacobian: Floats
    # The largest residual over `allowed`, and the 2-norm of the residual as a water content.
    excess: float
    norm: float


@kernel
def _pin(jacobian: Floats, strides: Integers, site: int) -> None:
    """Cut the site's row and column, so that its unknown stays as it is."""
    jacobian[0, site] = 1.0
    for d in range(strides.size):
        jacobian[1 + 2 * d : 3 + 2 * d, site] = 0.0
        if site >= strides[d]:
            jacobian[1 + 2 * d : 3 + 2 * d, site - strides[d]] = 0.0


@kernel
def balance(
    mesh: Mesh, curves: Curves, step: Conditions, unknown: Floats, values: Floats
) -> Balance:
    size, ndim = unknown.size, mesh.strides.size
    head, head_slope = values[HEAD], values[HEAD_SLOPE]
    k, k_slope, ks, edge_k = values[RELATIVE_K], values[RELATIVE_K_SLOPE], curves.ks, curves.edge_k
    gardner, alpha = curves.gardner, curves.alpha
    residual, throughflow, noise = np.empty(size), np.empty(size), np.zeros(size)
    flux, jacobian = np.zeros((ndim, size)), np.zeros((1 + 2 * ndim, size))
    diagonal = jacobian[0]
    for i in range(size):
        pores = mesh.volume[i] * curves.theta_range[i] / step.duration
        stored = pores * (values[SATURATION, i] - step.start_saturation[i])
        drain = step.weight * step.drained_area[i] * ks[i]
        residual[i] = stored + drain * k[i] - step.known_inflow[i]
        diagonal[i] = pores * values[SATURATION_SLOPE, i] + drain * k_slope[i]
        throughflow[i] = abs(stored)

    for d in range(ndim):
        stride, spacing, gravity = mesh.strides[d], mesh.spacing[d], mesh.gravity[d]
        for i in range(size - stride):
            j, area = i + stride, step.weight * mesh.area[d, i]
            if area == 0:
                continue
            here = Site(head[i], head_slope[i], k[i], k_slope[i], ks[i], edge_k[i])
            there = Site(head[j], head_slope[j], k[j], k_slope[j], ks[j], edge_k[j])
            if gardner[i] and gardner[j] and alpha[i] == alpha[j]:
                face = gardner_face(here, there, alpha[i], spacing, gravity)
            else:
                face = mean_face(here, there, spacing, gravity)
            flux[d, i] = face.flux
            residual[i] += area * face.flux
            residual[j] -= area * face.flux
            jacobian[1 + 2 * d, i] = area * face.by_high
            jacobian[2 + 2 * d, i] = -area * face.by_low
            # The small extra keeps a saturated soil without a head boundary solvable.
            diagonal[i] += area * (face.by_low + 1e-12 * ks[i] * k[i] / spacing)
            diagonal[j] -= area * (face.by_high - 1e-12 * ks[j] * k[j] / spacing)
            for site in (i, j):
                throughflow[site] += area * (face.conductivity + abs(face.flux))
                noise[site] += area * face.terms

    allowed, correction, excess, squares = np.empty(size), np.zeros(size), 0.0, 0.0
    for i in range(size):
        low, high = step.low[i], step.high[i]
        ponded = unknown[i] >= high and residual[i] <= 0
        parched = unknown[i] == low and 0 <= residual[i] <= step.withdrawal[i]
        if low == high or ponded or parched:
            correction[i] = residual[i]
            _pin(jacobian, mesh.strides, i)
        elif unknown[i] < low or (unknown[i] == low and residual[i] > 0):
            correction[i] = step.withdrawal[i]
        residual[i] -= correction[i]
        rate = mesh.volume[i] / step.duration
        held = rate * (curves.theta_r[i] + curves.theta_range[i] * values[SATURATION, i])
        wanted = min(OF_STORAGE * held, OF_THROUGHFLOW * throughflow[i])
        allowed[i] = (
            wanted
            + OF_PORES * rate * (curves.theta_r[i] + curves.theta_range[i])
            + ROUNDING * noise[i]
        )
        excess = max(excess, abs(residual[i]) / allowed[i])
        squares += (residual[i] / rate) ** 2
    return Balance(residual, allowed, correction, flux, jacobian, excess, np.sqrt(squares))


@kernel
def curvature(
    mesh: Mesh, head_scale: Floats, before: Floats, start: Floats, end: Floats, ratio: float
) -> float:
    """How far the end of a step lies from the straight line through the two states before it.

    That is measured in saturation, and in relative head as far as the soil is wet. A front that
    the lattice does not resolve counts for less, since short steps would not make it more exact.
    """
    size = head_scale.size
    jump, saturation = np.zeros(size), end[SATURATION]
    for d in range(mesh.strides.size):
        for i in range(size - mesh.strides[d]):
            if mesh.area[d, i] > 0:
                j = i + mesh.strides[d]
                difference = abs(saturation[i] - saturation[j])
                jump[i], jump[j] = max(jump[i], difference), max(jump[j], difference)
    largest = 0.0
    for i in range(size):
        wetting = saturation[i] - start[SATURATION, i]
        wetting -= ratio * (start[SATURATION, i] - before[SATURATION, i])
        rise = end[HEAD, i] - start[HEAD, i] - ratio * (start[HEAD, i] - before[HEAD, i])
        scale = head_scale[i] + max(abs(before[HEAD, i]), abs(start[HEAD, i]), abs(end[HEAD, i]))
        error = max(abs(wetting), saturation[i] * abs(rise) / scale)
        largest = max(largest, error / (1 + (jump[i] / 0.05) ** 2))
    return largest
