"""The paper's flow solver, `solver = "grw"`: an explicit iteration stabilised by a constant L."""

import math
from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError, RunError
from cgst_schemas.lattice import Lattice
from cgst_schemas.scenario.soil import RichardsFlow
from cgst_simulate.flow import l_scheme_kernels as kernels
from cgst_simulate.flow.flow_boundaries import Patch, boundary_patches
from cgst_simulate.flow.soil import initial_head, soil_field
from cgst_simulate.flow.soil_tables import look_up, soil_tables
from cgst_simulate.flow.water import FlowStep, SoilState, WaterFlux

# The paper's values, which suit metres, except that its step factor of 0.5 for a line is on the
# edge of instability in a uniform soil.
STABILIZATION = 10.0
STEP_FACTOR = {1: 0.4, 2: 0.2}
TOLERANCE = 1e-5

MOST_ITERATIONS = 200_000
# A balance that misses by more than this share of what moved earns a warning.
LARGE_ERROR = 0.01
_UPDATES_PER_CALL = 200_000_000


def plane_shape(lattice: Lattice, key: str, instead: str) -> tuple[int, int]:
    """The lattice as rows and columns; a line is one row."""
    if lattice.ndim > 2:
        raise InputError(f"{key} works in one or two dimensions, not three; use {instead}")
    return lattice.size // lattice.shape[-1], lattice.shape[-1]


def iterations_per_call(sites: int) -> int:
    """About a second's worth, so that an interrupt is seen. It is even, as iterates alternate."""
    return 2 * min(max(_UPDATES_PER_CALL // (2 * sites), 1), MOST_ITERATIONS // 2)


def worst_site(lattice: Lattice, first: Floats, second: Floats) -> str:
    """Where two iterates differ most, or where the first that is not a number lies."""
    with np.errstate(all="ignore"):
        index = np.argmax(np.abs(first - second))
    return lattice.place(np.unravel_index(index % lattice.size, lattice.shape))


class LeanStep(NamedTuple):
    """A flow step without the faces between sites, which the paper's transport never reads."""

    start: SoilState
    end: SoilState
    sites: tuple[Floats, ...]
    # The flux along its axis through each outer face, side after side, and whether it is liquid.
    outer: Floats
    liquid: Flags
    iterations: int
    runoff: float = 0.0


def side_sizes(lattice: Lattice) -> dict[str, int]:
    return {side: lattice.size // lattice.shape[d] for side, (d, _) in lattice.sides.items()}


class LSchemeSolver:
    """A FlowSolver. It stops iterating on a small change, which need not be a small residual."""

    _now: SoilState

    def __init__(self, case: Case) -> None:
        flow, lattice = case.scenario.flow, case.lattice
        assert isinstance(flow, RichardsFlow)
        self._lattice = lattice
        self._shape = plane_shape(lattice, 'flow.solver = "grw"', 'solver = "newton"')
        self._stabilization = flow.stabilization or STABILIZATION
        self._step_factor = flow.step_factor or STEP_FACTOR[lattice.ndim]
        self._tolerance = flow.tolerance or TOLERANCE
        self._per_call = iterations_per_call(lattice.size)

        patches = boundary_patches(case, flow.boundaries)
        _refuse_fluxes(patches)
        heads = [patch for patch in patches if patch.kind == "head"]
        self._grid = _grid(lattice)
        self._edges = _edges(lattice, patches, heads)
        self._openings = _openings(lattice, patches)
        self._series = [patch.series for patch in heads]
        self._liquid = np.ones(sum(side_sizes(lattice).values()), dtype=bool)

        soil = soil_field(case, flow)
        self.conductivity = soil.ks
        self.seconds_per_step = 1e-4 + lattice.size * (1e-6 if lattice.ndim == 1 else 1e-8)
        self._tables = soil_tables(soil)
        self._k = np.empty(self._shape)
        self._directions = np.zeros((2, self._shape[1]))
        self._head_norm = np.zeros(2)
        self._entered = self._left = 0.0

        # The first step's length must know of the wet soil at a boundary.
        head = np.ascontiguousarray(initial_head(case, flow)).reshape(self._shape)
        head.flat[self._edges.fixed] = self._boundary_heads(0.0)[self._edges.patch]
        self._failed = head
        self._start_from(0.0, head)
        self._stored_at_start = self._stored()

    @property
    def now(self) -> SoilState:
        return self._now

    def step(self) -> FlowStep:
        lean, lattice = self.lean_step(), self._lattice
        sides = np.split(lean.outer, np.cumsum(list(side_sizes(lattice).values()))[:-1])
        faces = []
        for dimension, axis in enumerate(lattice.axes):
            head, k = (
                a.swapaxes(0, dimension) for a in (lean.end.head, self._k.reshape(lattice.shape))
            )
            flux = np.empty((axis.sites + 1, *head.shape[1:]))
            gradient = (np.diff(head, axis=0) + _rise(lattice, dimension)) / axis.spacing
            flux[1:-1] = -(k[:-1] + k[1:]) / 2 * gradient
            flux[:1], flux[-1:] = sides[2 * dimension : 2 * dimension + 2]
            faces.append(flux.swapaxes(0, dimension))
        return FlowStep(lean.start, lean.end, WaterFlux(tuple(faces), lean.sites), lean.iterations)

    def lean_step(self) -> LeanStep:
        start, old = self._now, self._now.water_content.reshape(self._shape)
        exchange = kernels.fastest_exchange(self._grid, self._k)
        dt = self._step_factor * self._stabilization / exchange if exchange > 0 else math.inf
        if not start.time < start.time + dt < math.inf:
            raise RunError(
                f'at t = {start.time:.6g} the step of flow.solver = "grw" is {dt:.3g} long, as the '
                f'largest conductivity is {self._k.max():.3g}; use solver = "newton"'
            )
        head, theta, iterations = self._iterate(dt, old)

        shape, ndim = self._lattice.shape, self._lattice.ndim
        sites, outer = np.empty((ndim, *self._shape)), np.zeros(self._liquid.size)
        kernels.site_fluxes(self._grid, head, self._k, sites)
        entered, left = kernels.outer_fluxes(
            self._grid, self._openings, dt, head, self._k, theta, old, outer
        )
        self._entered += entered
        self._left += left
        self._now = SoilState(start.time + dt, head.reshape(shape), theta.reshape(shape))
        flux = (sites[0, 0],) if ndim == 1 else (sites[0], sites[1])
        return LeanStep(start, self._now, flux, outer, self._liquid, iterations)

    def _boundary_heads(self, time: float) -> Floats:
        """At the end of a step; a jump at that very time belongs to the next one."""
        time = math.nextafter(time, 0.0)
        return np.array([np.interp(time, each.times, each.values) for each in self._series])

    def _iterate(self, dt: float, old: Floats) -> tuple[Floats, Floats, int]:
        time = self._now.time + dt
        heads = self._boundary_heads(time)
        iterates = np.empty(self._shape), np.empty(self._shape)
        work = kernels.Work(
            iterates, np.empty(self._shape), self._k, self._directions, self._head_norm
        )
        head, theta, total = self._now.head.reshape(self._shape), old, 0
        while True:
            count, change = kernels.iterate(
                self._grid,
                self._tables,
                self._edges,
                heads,
                dt,
                self._stabilization,
                self._tolerance,
                self._per_call,
                head,
                self._failed,
                theta,
                old,
                work,
            )
            total += count
            head, theta = iterates[(count - 1) % 2], work.water_content
            if count > 1:
                self._failed = iterates[count % 2]
            if change <= self._tolerance:
                return head, theta, total
            if math.isnan(change) or total >= MOST_ITERATIONS:
                what = "blew up" if math.isnan(change) else f"still changed by {change:.3g}"
                raise RunError(
                    f"at t = {time:.6g} the head {what} after {total:,} iterations, most at "
                    f"{worst_site(self._lattice, head, self._failed)}; lower flow.step_factor, "
                    'change flow.stabilization, or use solver = "newton"'
                )
            self._failed = head

    def state(self) -> Floats:
        numbers = np.array([self._now.time, self._entered, self._left, *self._head_norm])
        arrays = (numbers, self._now.head, self._failed, self._directions)
        return np.concatenate([array.ravel() for array in arrays])

    def restore(self, state: Floats) -> None:
        size = self._lattice.size
        numbers, head, failed, directions = np.split(state.copy(), [5, 5 + size, 5 + 2 * size])
        time, self._entered, self._left, *head_norm = numbers.tolist()
        self._head_norm[:] = head_norm
        self._failed, self._directions = failed.reshape(self._shape), directions.reshape(2, -1)
        self._start_from(time, head)

    def balance_error(self) -> float:
        """The water gained beyond what crossed the boundaries, as a share of all that moved."""
        gain = self._stored() - self._stored_at_start
        moved = max(self._entered, self._left, abs(gain), 1e-3 * self._stored_at_start)
        return (gain - self._entered + self._left) / moved if moved else 0.0

    def remarks(self) -> list[str]:
        error = self.balance_error()
        if abs(error) <= LARGE_ERROR:
            return []
        return [
            f"the water balance is off by {abs(error):.1%} of the water that moved, since "
            f'flow.solver = "grw" stops at a change of {self._tolerance:g} and not at a solution; '
            'lower flow.tolerance or use solver = "newton"'
        ]

    def _start_from(self, time: float, head: Floats) -> None:
        theta, shape = np.empty(self._lattice.size), self._lattice.shape
        look_up(self._tables, head.ravel(), theta, self._k.ravel())
        self._now = SoilState(time, head.reshape(shape), theta.reshape(shape))

    def _stored(self) -> float:
        return float((self._now.water_content * self._lattice.cell_volume).sum())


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


def _grid(lattice: Lattice) -> kernels.Grid:
    spacing = lattice.axes[0].spacing, lattice.axes[-1].spacing
    return kernels.Grid(spacing, (_rise(lattice, 0), _rise(lattice, -1)))


def _joined(parts: list[Integers]) -> Integers:
    return np.concatenate([np.empty(0, dtype=np.int64), *parts])


def _edges(lattice: Lattice, patches: list[Patch], heads: list[Patch]) -> kernels.Edges:
    """Closed sites copy the hydraulic head of their neighbour, and draining ones its pressure."""
    numbers = np.arange(lattice.size).reshape(lattice.shape)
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
        _joined([patch.sites for patch in heads]),
        _joined([np.full(patch.sites.size, number) for number, patch in enumerate(heads)]),
    )


def _openings(lattice: Lattice, patches: list[Patch]) -> Integers:
    """One face for each site that water may cross; at a corner, that of the last patch."""
    sizes = side_sizes(lattice)
    first_face = dict(zip(sizes, np.cumsum([0, *sizes.values()]), strict=False))
    faces = {
        site: (dimension + 2 - lattice.ndim, -1 if end else 1, first_face[patch.side] + on_side)
        for patch in patches
        for dimension, end in [lattice.sides[patch.side]]
        for site, on_side in zip(patch.sites, patch.on_side, strict=True)
    }
    rows = [(*divmod(site, lattice.shape[-1]), *face) for site, face in faces.items()]
    return np.array(rows, dtype=np.int64).reshape(-1, 5)
