"""The paper's flow solver, `solver = "grw"`: an explicit iteration stabilised by a constant L."""

import math

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError, RunError
from cgst_schemas.lattice import Lattice
from cgst_schemas.scenario.soil import RichardsFlow
from cgst_simulate.flow import l_scheme_kernels as kernels
from cgst_simulate.flow import l_scheme_loops as loops
from cgst_simulate.flow.flow_boundaries import Patch, boundary_patches
from cgst_simulate.flow.plane_step import SPARE_HEAD, PlaneStep, new_record, side_sizes, unpack
from cgst_simulate.flow.soil import initial_head, soil_field
from cgst_simulate.flow.soil_tables import look_up, soil_tables
from cgst_simulate.flow.water import FlowStep, SoilState, WaterFlux
from cgst_simulate.planes.plane import PlaneGrid, require_plane
from cgst_simulate.planes.series import series_table
from cgst_simulate.planes.team import Team
from cgst_simulate.walk.grid import aligned_zeros
from cgst_simulate.walk.kernels.site_loops import site_loop
from cgst_simulate.walk.protocol import SECONDS_PER_CALL

# The paper's values, which suit metres, except that its step factor of 0.5 for a line is on the
# edge of instability in a uniform soil.
STABILIZATION = 10.0
STEP_FACTOR = {1: 0.4, 2: 0.2}
TOLERANCE = 1e-5

# A balance that misses by more than this share of what moved earns a warning.
LARGE_ERROR = 0.01
# A single step that is shorter than this is not worth waking other threads for.
_SECONDS_ALONE = 5e-4


class LSchemeSolver:
    """A FlowSolver. It stops iterating on a small change, which need not be a small residual.

    The paper's transport takes these steps inside its own kernel, with `flow` and `notes`.
    """

    _now: SoilState | None

    def __init__(self, case: Case, threads: int = 1) -> None:
        flow, lattice = case.scenario.flow, case.lattice
        assert isinstance(flow, RichardsFlow)
        require_plane(lattice, 'flow.solver = "grw"', 'solver = "newton"')
        patches = boundary_patches(case, flow.boundaries)
        _refuse_fluxes(patches)
        soil = soil_field(case, flow)
        self.conductivity = soil.ks
        self.seconds_per_step = 1e-4 + lattice.size * (1e-6 if lattice.ndim == 1 else 1e-8)

        self._lattice, self._grid = lattice, (grid := PlaneGrid(lattice))
        self.team, self.in_hand = Team(grid.plane, threads), PlaneStep(grid)
        water, desks, axes = self.in_hand.water, self.team.desks, range(2 - lattice.ndim, 2)
        k, interior = aligned_zeros(2, grid.size)
        grid.field(interior)[(slice(1, -1),) * lattice.ndim] = 1.0
        self._fields = fields = loops.Fields(
            water.heads, water.contents, water.flux, k, interior, grid.plane.pitch
        )
        self._tables = tables = soil_tables(soil, grid)
        edges = _edges(grid, patches)
        self.flow = kernels.Flow(
            _settings(lattice, flow),
            edges,
            water,
            k,
            np.zeros((len(edges.openings), 2)),
            site_loop(loops.sweep, axes, desks, fields),
            site_loop(look_up, tables.layered, desks, fields, tables),
            site_loop(loops.site_fluxes, axes, desks, fields),
        )
        self.notes = kernels.FlowNotes(
            self.in_hand.clock,
            new_record("exchange head_norm moved dt change", "failed trouble last count"),
            np.zeros((2, grid.plane.columns)),
            np.array([each.series.at(0.0) for each in patches if each.kind == "head"], dtype=float),
        )

        # The first step's length must know of the wet soil at a boundary.
        head = grid.padded(initial_head(case, flow))
        head[edges.fixed] = self.notes.boundary_heads[edges.patch]
        self._start_from(0.0, grid.field(head), grid.field(head))
        self._stored_at_start = self._stored()

    @property
    def now(self) -> SoilState:
        if self._now is None or self._now.time != self.notes.clock.end:
            self._now = self.in_hand.soil()
        return self._now

    def step(self) -> FlowStep:
        lattice, start = self._lattice, self.now
        complete = self._work_for(_SECONDS_ALONE, alone=True)
        while not complete:
            complete = self._work_for(SECONDS_PER_CALL, alone=False)
        end = self.now
        cuts = np.cumsum(list(side_sizes(lattice).values()))[:-1]
        sides, faces = np.split(self.flow.water.outer, cuts), []
        conductivity = self._grid.field(self.flow.conductivity)
        for dimension, axis in enumerate(lattice.axes):
            head, k = (field.swapaxes(0, dimension) for field in (end.head, conductivity))
            flux = np.empty((axis.sites + 1, *head.shape[1:]))
            gradient = (np.diff(head, axis=0) + _rise(lattice, dimension)) / axis.spacing
            flux[1:-1] = -(k[:-1] + k[1:]) / 2 * gradient
            flux[:1], flux[-1:] = sides[2 * dimension : 2 * dimension + 2]
            faces.append(flux.swapaxes(0, dimension))
        water = WaterFlux(tuple(faces), tuple(self.in_hand.site_flux().copy()))
        return FlowStep(start, end, water, int(self.notes.clock.iterations))

    def raise_trouble(self) -> None:
        """If the last step met any."""
        solver, time, heads = self.notes.solver, self.notes.clock.end, self.flow.water.heads
        if not solver.trouble:
            return
        if solver.trouble == kernels.BAD_STEP:
            raise RunError(
                f'at t = {time:.6g} the step of flow.solver = "grw" is {solver.dt:.3g} long, as '
                f"the largest conductivity is {self.flow.conductivity.max():.3g}; "
                'use solver = "newton"'
            )
        what = "blew up" if math.isnan(solver.change) else f"still changed by {solver.change:.3g}"
        raise RunError(
            f"at t = {time + solver.dt:.6g} the head {what} after {solver.count:,} iterations, "
            f"most at {self._grid.worst_site(heads[solver.last], heads[solver.failed])}; lower "
            'flow.step_factor, change flow.stabilization, or use solver = "newton"'
        )

    def state(self) -> Floats:
        clock, solver, directions, _ = self.notes
        heads = self._grid.field(self.flow.water.heads)[[clock.end_head, solver.failed]]
        parts = ([clock.end, solver.head_norm, solver.moved], heads, directions, self.flow.crossed)
        return np.concatenate([np.ravel(part) for part in parts])

    def restore(self, state: Floats) -> None:
        numbers, heads = np.empty(3), np.empty((2, *self._lattice.shape))
        unpack(state, numbers, heads, self.notes.directions, self.flow.crossed)
        time, self.notes.solver.head_norm, self.notes.solver.moved = numbers
        self._start_from(time, *heads)

    def balance_error(self) -> float:
        """The water gained beyond what crossed the boundaries, as a share of all that moved."""
        gain, (entered, left) = self._stored() - self._stored_at_start, self.flow.crossed.sum(0)
        moved = max(entered, left, abs(gain), 1e-3 * self._stored_at_start)
        return float((gain - entered + left) / moved) if moved else 0.0

    def remarks(self) -> list[str]:
        error = self.balance_error()
        if abs(error) <= LARGE_ERROR:
            return []
        return [
            f"the water balance is off by {abs(error):.1%} of the water that moved, since "
            f'flow.solver = "grw" stops at a change of {self.flow.settings.tolerance:g} and not '
            'at a solution; lower flow.tolerance or use solver = "newton"'
        ]

    def _work_for(self, seconds: float, alone: bool) -> bool:
        self.notes.clock.allowance = self._grid.iterations_in(seconds)
        complete = self.team.run(kernels.take_flow_step, self.notes, self.flow, alone=alone)
        self.raise_trouble()
        return complete

    def _start_from(self, time: float, head: Floats, failed: Floats) -> None:
        soil = SoilState(time, head, np.zeros_like(head))
        self.in_hand.place(soil, soil)
        self._grid.field(self.flow.water.heads)[SPARE_HEAD] = failed
        solver, self._now = self.notes.solver, None
        solver.failed, solver.count, solver.trouble = SPARE_HEAD, 0, 0
        self.team.run(kernels.settle, self.notes, self.flow, alone=True)

    def _stored(self) -> float:
        theta = self.flow.water.contents[self.notes.clock.end_content]
        return float((self._grid.field(theta) * self._lattice.cell_volume).sum())


def _refuse_fluxes(patches: list[Patch]) -> None:
    for patch in patches:
        if patch.kind == "flux":
            raise InputError(
                f'flow.boundaries.{patch.side} is a flux, but solver = "grw" takes only head, '
                'free_drainage and no_flow; use solver = "newton"'
            )


def _rise(lattice: Lattice, dimension: int) -> float:
    axis = lattice.axes[dimension]
    return axis.spacing if axis.name == "z" else 0.0


def _settings(lattice: Lattice, flow: RichardsFlow) -> kernels.Settings:
    return kernels.Settings(
        (lattice.axes[0].spacing, lattice.axes[-1].spacing),
        (_rise(lattice, 0), _rise(lattice, -1)),
        flow.stabilization or STABILIZATION,
        flow.step_factor or STEP_FACTOR[lattice.ndim],
        flow.tolerance or TOLERANCE,
    )


def _joined(parts: list[Integers]) -> Integers:
    return np.concatenate([np.empty(0, dtype=np.int64), *parts])


def _edges(grid: PlaneGrid, patches: list[Patch]) -> kernels.Edges:
    """Closed sites copy the hydraulic head of their neighbour, and draining ones its pressure."""
    lattice, numbers = grid.lattice, grid.index
    heads = [patch for patch in patches if patch.kind == "head"]
    copying, copied, offsets = [], [], []
    for side, (dimension, end) in lattice.sides.items():
        inward = 1 if end == 0 else -1
        copying.append(np.ravel(numbers.take(end, dimension)))
        copied.append(np.ravel(numbers.take(end + inward, dimension)))
        offsets.append(np.full(copying[-1].size, inward * _rise(lattice, dimension)))
        for patch in patches:
            if patch.side == side and patch.kind == "free_drainage":
                offsets[-1][patch.on_side] = 0.0
    return kernels.Edges(
        _joined(copying),
        _joined(copied),
        np.concatenate(offsets),
        _joined([numbers.flat[patch.sites] for patch in heads]),
        _joined([np.full(patch.sites.size, number) for number, patch in enumerate(heads)]),
        series_table([patch.series for patch in heads]),
        _openings(grid, patches),
    )


def _openings(grid: PlaneGrid, patches: list[Patch]) -> Integers:
    """One face for each site that water may cross; at a corner, that of the last patch."""
    lattice, sizes = grid.lattice, side_sizes(grid.lattice)
    first_face = dict(zip(sizes, np.cumsum([0, *sizes.values()]), strict=False))
    faces = {
        site: (dimension + 2 - lattice.ndim, -1 if end else 1, first_face[patch.side] + on_side)
        for patch in patches
        for dimension, end in [lattice.sides[patch.side]]
        for site, on_side in zip(patch.sites, patch.on_side, strict=True)
    }
    rows = [(grid.index.flat[site], *face) for site, face in faces.items()]
    return np.array(rows, dtype=np.int64).reshape(-1, 4)
