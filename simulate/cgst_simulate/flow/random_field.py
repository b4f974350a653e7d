"""Kraichnan's random fields: a log-normal conductivity, and the first-order velocity in it.

A field's axes are the lattice's, in the order x, y, z. A one-dimensional lattice is a line along
the first axis of a two-dimensional field.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_schemas.lattice import Lattice
from cgst_schemas.scenario.flow import KraichnanFlow
from cgst_schemas.scenario.soil import RandomConductivity
from cgst_schemas.scenario.values import FieldFile, KraichnanField
from cgst_simulate.flow import matlab_v5
from cgst_simulate.flow.water import SteadyFlow, WaterFlux

# Modes are summed in batches whose factors hold about this many numbers, and so stay in the cache.
_BATCH_ENTRIES = 2**16


@dataclass(frozen=True)
class Modes:
    """Mode m is amplitude * cos(wave_vectors[:, m] . x + phases[m]); phases hold the offset."""

    wave_vectors: Floats
    phases: Floats
    amplitude: float

    def sum_on(self, lattice: Lattice, weights: Floats | float = 1.0) -> Floats:
        """The weighted sum of the modes at every site.

        cos(a + b) = cos a cos b - sin a sin b makes it a product of two matrices, one along the
        last array axis and one along the rest. `einsum` forms it without BLAS, whose rounding
        depends on the number of threads.
        """
        amplitudes = np.broadcast_to(self.amplitude * weights, self.phases.shape)
        total = np.zeros(lattice.shape)
        size = max(_BATCH_ENTRIES // max(lattice.shape[-1], math.prod(lattice.shape[:-1])), 1)
        for start in range(0, self.phases.size, size):
            batch = slice(start, start + size)
            waves = self.wave_vectors[: lattice.ndim, batch][::-1]
            across = self.phases[batch]
            for axis, wave in zip(lattice.axes[:-1], waves, strict=False):
                across = across[..., None, :] + np.outer(axis.coordinates, wave)
            along = np.outer(waves[-1], lattice.axes[-1].coordinates)
            left = [amplitudes[batch] * np.cos(across), -amplitudes[batch] * np.sin(across)]
            right = np.concatenate([np.cos(along), np.sin(along)])
            total += np.einsum("...m,mi->...i", np.concatenate(left, axis=-1), right)
        return total


def draw_modes(case: Case, spec: KraichnanField) -> Modes:
    """The modes of this member's field, whose covariance is variance * exp(-r^2 / length^2)."""
    given = spec.correlation_length
    listed = given if isinstance(given, list) else [given]
    lengths = _per_field_axis(case.lattice, "correlation_length", listed, listed[0], one=True)
    offset = _per_field_axis(case.lattice, "offset", spec.offset or [0.0] * lengths.size)
    count = lengths.size * spec.modes
    if spec.generator == "matlab-v5":
        normals = matlab_v5.normals(spec.seed, count, skip=case.member * count)
        uniforms = matlab_v5.uniforms(spec.seed, spec.modes, skip=case.member * spec.modes)
    else:
        generator = np.random.default_rng(
            np.random.SeedSequence(spec.seed, spawn_key=(case.member,))
        )
        normals, uniforms = generator.standard_normal(count), generator.random(spec.modes)
    wave_vectors = math.sqrt(2) * normals.reshape(lengths.size, -1) / lengths[:, None]
    phases = 2 * np.pi * uniforms + (wave_vectors * offset[:, None]).sum(axis=0)
    return Modes(wave_vectors, phases, math.sqrt(2 * spec.variance / spec.modes))


def conductivity_field(case: Case, spec: float | FieldFile | RandomConductivity) -> Floats:
    """The saturated conductivity at each site, as a new array."""
    if isinstance(spec, RandomConductivity):
        field = draw_modes(case, spec).sum_on(case.lattice)
        with np.errstate(over="ignore"):
            values = spec.mean * np.exp(field - spec.variance / 2)
        origin, way_out = f"variance = {spec.variance:g}", "lower it; it is the variance of ln K"
    else:
        values = np.array(case.field(spec), dtype=float, order="C")
        origin, way_out = str(getattr(spec, "file", spec)), "correct it"
    valid = np.isfinite(values) & (values > 0)
    if not valid.all():
        site = np.unravel_index(np.argmin(valid), valid.shape)
        raise InputError(
            f"{origin} gives a conductivity of {values[site]:g} at {case.lattice.place(site)}, "
            f"but it must be positive and finite; {way_out}"
        )
    return values


def kraichnan_flow(case: Case) -> SteadyFlow:
    """The velocity is mean + |mean| * sum of (e - k (k.e) / |k|^2) * mode, with e the direction."""
    spec, lattice = case.scenario.flow, case.lattice
    assert isinstance(spec, KraichnanFlow)
    mean = _per_field_axis(lattice, "velocity", lattice.per_axis(spec.velocity)[::-1])
    direction = mean
    if spec.direction is not None:
        direction = _per_field_axis(lattice, "direction", spec.direction)
        if not direction.any():
            raise InputError(
                f"flow.direction is {spec.direction}, which points nowhere; "
                "remove it to follow the mean flow"
            )
    unit = (direction / (math.hypot(*direction) or 1.0))[:, None]
    modes = draw_modes(case, spec)
    normal = modes.wave_vectors / np.hypot.reduce(modes.wave_vectors, axis=0)
    weights = math.hypot(*mean) * (unit - normal * (normal * unit).sum(axis=0))
    porosity = np.array(case.field(spec.porosity), dtype=float, order="C")
    sites = tuple(
        porosity * (mean[axis] + modes.sum_on(lattice, weights[axis]))
        for axis in reversed(range(lattice.ndim))
    )
    faces = tuple(_on_faces(flux, dimension) for dimension, flux in enumerate(sites))
    return SteadyFlow(porosity, WaterFlux(faces, sites, advects_from_sites=True))


def _on_faces(flux: Floats, dimension: int) -> Floats:
    """The mean of a face's two sites, which is what their walkers carry across it."""
    flux = flux.swapaxes(0, dimension)
    faces = np.concatenate([flux[:1], (flux[:-1] + flux[1:]) / 2, flux[-1:]])
    return np.ascontiguousarray(faces.swapaxes(0, dimension))


def _per_field_axis(
    lattice: Lattice, key: str, values: Sequence[float], rest: float = 0.0, *, one: bool = False
) -> Floats:
    """One value for each axis of the field. `one` lets a single value stand for all."""
    axes = max(lattice.ndim, 2)
    if len(values) not in (lattice.ndim, axes) and not (one and len(values) == 1):
        names = [*reversed(lattice.names), "the axis across it"][:axes]
        raise InputError(
            f"the random field's {key} is {list(values)}, but needs one value for each of its "
            f"axes; list {', '.join(names)}"
        )
    return np.array([*values, *[rest] * (axes - len(values))], dtype=float)
