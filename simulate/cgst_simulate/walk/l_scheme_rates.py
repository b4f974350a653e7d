"""How often the paper's transport iteration moves a walker, for the flux of one flow step."""

import math
from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.case import Case
from cgst_schemas.errors import RunError
from cgst_simulate import vector_ops
from cgst_simulate.compiling import lean_kernel
from cgst_simulate.flow.l_scheme import LeanStep
from cgst_simulate.vector_ops import bits_of, float_of
from cgst_simulate.walk.boundaries import side_box
from cgst_simulate.walk.grid import Grid, aligned_zeros
from cgst_simulate.walk.kernels.lanes import WIDTH
from cgst_simulate.walk.l_scheme_kernels import Medium, Scheme

KERNEL_CALLEES = (vector_ops,)

# What crosses an outer face: nothing, what the water carries, or whatever jumps out.
WALL, INFLOW, OPEN = range(3)
# A lower water content than this does not shorten the steps any further.
_DRY = 1e-3


class Faces(NamedTuple):
    """The lattice's outer faces, side after side."""

    site: Integers
    ghost: Integers
    # The jump group that leaves through each: down and up across the rows, then along them.
    group: Integers
    kind: Integers
    area: Floats


def outer_faces(case: Case, grid: Grid) -> Faces:
    lattice, sides = case.lattice, []
    for side, (dimension, end) in lattice.sides.items():
        box = side_box(case, side)
        sites = grid.sites(box).ravel()
        ghosts = sites + (1 if end else -1) * grid.strides[dimension]
        group = 2 * (dimension + 2 - lattice.ndim) - end
        kind = {"wall": WALL, "inflow": INFLOW}.get(case.scenario.boundaries.on(side).kind, OPEN)
        area = lattice.cell_volume[box].ravel() / lattice.axes[dimension].widths[end]
        sides.append(np.broadcast_arrays(sites, ghosts, group, kind, area))
    return Faces(*(np.concatenate(column) for column in zip(*sides, strict=True)))


class JumpRates:
    """Jumps per walker and time, L times over: D / dx^2 +- F q / (2 dx), with q at the source."""

    def __init__(self, case: Case, grid: Grid, scheme: Scheme, faces: Faces, room: float) -> None:
        """`room` is L less the largest water content."""
        self._lattice = lattice = case.lattice
        self._transport = transport = case.scenario.transport
        self._grid, self._scheme, self._faces, self._room = grid, scheme, faces, room
        self._limit = transport.peclet != "ignore"
        self._mobility = float(scheme.mobility.max(initial=0.0))
        # These are by the kernels' axis, of which a line has only the last.
        self._axes = range(2 - lattice.ndim, 2)
        spacing = np.resize([axis.spacing for axis in lattice.axes], 2)
        self._diffusion = np.resize(lattice.per_axis(transport.diffusion), 2) / spacing**2
        self._bulk = (
            np.resize(lattice.per_axis(transport.bulk_diffusion), 2) / spacing**2
        ).tolist()
        self._dispersivity = transport.dispersivity / spacing**2
        self._varies = bool(transport.dispersivity or self._diffusion.any())
        across, along = (transport.velocity_factor / (2 * spacing)).tolist()
        self._uniform = Medium(
            aligned_zeros(2, grid.size), (across, along), aligned_zeros(2, WIDTH)
        )
        self._uniform.spread.T[:] = self._bulk
        self.medium = self._uniform
        # (leaving or entering, outer face).
        self.crossing = np.zeros((2, faces.site.size))
        self.peclet = 0.0
        self._walls = np.flatnonzero(faces.kind == WALL)
        # The sides that are walls, though water has crossed them.
        self.crossed_walls: set[str] = set()
        # Signed volumes per time: inflow, outflow and runoff.
        self.water = (0.0, 0.0, 0.0)

    def follow(self, flow: LeanStep) -> float:
        """Take on this flux; return the longest step for which the iteration still contracts."""
        self.medium = medium = self._uniform
        drifts = [
            medium.drift[axis] * spread_out(self._scheme, flux.ravel(), medium.flux[axis])
            for axis, flux in zip(self._axes, flow.sites, strict=True)
        ]
        widest = [self._bulk[axis] for axis in self._axes]
        peclet = 2 * max(_ratio(*pair) for pair in zip(drifts, widest, strict=True))
        if self._varies or (peclet > 2 and self._limit):
            widest, peclet = self._spread_on_faces(flow)
        largest, inflow, outflow = _face_rates(
            self._faces, flow.outer, flow.liquid, self.medium, self._limit, self.crossing
        )
        self.water = inflow, outflow, flow.runoff
        self._note_peclet(peclet, flow.start.time)
        if self._walls.size:
            self._note_walls(flow)
        # Within this, no walker's chance of staying is negative.
        pace = (2 * sum(widest) + sum(drifts) + len(drifts) * largest) / self._room
        if peclet > 2 and not self._limit:
            # Negative groups amplify waves, which the storage term must damp: u^2 <= theta / L.
            waves = 2 * math.hypot(*drifts) / math.sqrt(self._scheme.stabilization)
            if self._mobility * waves * (flow.end.time - flow.start.time) > math.sqrt(_DRY):
                pace = max(pace, waves / math.sqrt(max(flow.end.water_content.min(), _DRY)))
        return _ratio(1.0, self._mobility * pace)

    def _spread_on_faces(self, flow: LeanStep) -> tuple[list[float], float]:
        """Returns the largest along each axis, and the largest Peclet number before limiting."""
        grid, spread = self._grid, aligned_zeros(2, self._grid.size)
        speed = np.sqrt(sum(flux**2 for flux in flow.sites))
        widest, peclet = [], 0.0
        for dimension, axis in enumerate(self._axes):
            at_sites = self._diffusion[axis] * flow.end.water_content + self._bulk[axis]
            at_sites = (at_sites + self._dispersivity[axis] * speed).swapaxes(0, dimension)
            drift = self.medium.drift[axis] * flow.sites[dimension].swapaxes(0, dimension)
            inner = (at_sites[:-1] + at_sites[1:]) / 2
            fastest = np.maximum(np.abs(drift[:-1]), np.abs(drift[1:]))
            with np.errstate(divide="ignore", over="ignore"):
                ratio = np.divide(fastest, inner, out=np.zeros_like(inner), where=fastest > 0)
            peclet = max(peclet, 2 * float(ratio.max()))
            if self._limit:
                inner = np.maximum(inner, np.maximum(-drift[:-1], drift[1:]))
            on_faces = np.concatenate([at_sites[:1], inner, at_sites[-1:]]).swapaxes(0, dimension)
            box = [slice(0 if d == dimension else 1, n + 1) for d, n in enumerate(speed.shape)]
            grid.view(spread[axis])[tuple(box)] = on_faces
            widest.append(float(on_faces.max()))
        self.medium = self._uniform._replace(spread=spread)
        return widest, peclet

    def _note_walls(self, flow: LeanStep) -> None:
        water = np.abs(flow.outer)
        wet = (water > 1e-9 * water.max()) & flow.liquid
        sides = list(self._lattice.sides)
        groups = self._faces.group[self._walls[wet[self._walls]]]
        self.crossed_walls.update(sides[group - 4] for group in set(groups.tolist()))

    def _note_peclet(self, peclet: float, time: float) -> None:
        self.peclet = max(self.peclet, peclet)
        if peclet > 2 and self._transport.peclet == "refuse":
            raise RunError(
                f"at t = {time:.6g} the local Peclet number is {peclet:.3g}, but transport.peclet "
                '= "refuse" allows 2; use a finer lattice or more dispersion, or set it to "limit"'
            )


def _ratio(above: float, below: float) -> float:
    return above / below if below else math.inf if above else 0.0


@lean_kernel
def spread_out(scheme: Scheme, values: Floats, padded: Floats) -> float:
    """Copy a flat field to the grid's real sites, and return its largest magnitude."""
    columns, largest = values.size // scheme.rows, 0
    for row in range(scheme.rows):
        source, target = values[row * columns :], padded[scheme.corner + row * scheme.pitch :]
        for i in range(columns):
            target[i] = source[i]
            # Positive floats are ordered as their bits are, and a maximum of integers vectorises.
            largest = max(largest, bits_of(abs(source[i])))
    return float_of(largest)


@lean_kernel
def _face_rates(
    faces: Faces, outer: Floats, liquid: Flags, medium: Medium, limit: bool, crossing: Floats
) -> tuple[float, float, float]:
    """Fill `crossing`, and set the ghosts' fluxes to match.

    Returns the largest rate of leaving, and the water per time that enters and that leaves.
    """
    largest, inflow, outflow = 0.0, 0.0, 0.0
    for face in range(faces.site.size):
        site, ghost, group = faces.site[face], faces.ghost[face], faces.group[face]
        axis, outward = group >> 1, 2 * (group & 1) - 1
        water, drift = -outward * outer[face], medium.drift[axis]
        inflow += max(water, 0.0) * faces.area[face]
        outflow += min(water, 0.0) * faces.area[face]
        entering, leaving = 0.0, 0.0
        if faces.kind[face] == INFLOW:
            entering = 2 * drift * max(water, 0.0)
            leaving = 2 * drift * max(-water, 0.0) if liquid[face] else 0.0
        elif faces.kind[face] == OPEN:
            spread = medium.spread[axis, min(site, ghost) if medium.spread.shape[1] > WIDTH else 0]
            leaving = spread + outward * drift * medium.flux[axis, site]
            leaving = max(leaving, 0.0) if limit else leaving
        medium.flux[axis, ghost] = outward * leaving / drift - medium.flux[axis, site]
        crossing[0, face], crossing[1, face] = leaving, entering
        largest = max(largest, leaving)
    return largest, inflow, outflow
