"""A scenario's solutes, in the arrays that the paper's transport iteration reads."""

import math
from dataclasses import replace

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_schemas.scenario.model import Scenario
from cgst_schemas.scenario.soil import RichardsFlow
from cgst_schemas.scenario.values import SeriesValue
from cgst_schemas.series import TimeSeries
from cgst_simulate.chemistry import Pattern, RateLaw, coefficient_table, rate_laws
from cgst_simulate.flow.plane_step import PlaneStep
from cgst_simulate.planes.plane import PlaneGrid, require_plane
from cgst_simulate.planes.series import series_table
from cgst_simulate.walk.boundaries import side_box
from cgst_simulate.walk.grid import aligned_zeros
from cgst_simulate.walk.l_scheme_arrays import (
    COPY,
    INFLOW,
    OPEN,
    STAY,
    WALL,
    Arrangement,
    Boundary,
    Faces,
    Fields,
    Spreading,
)


def wettest(scenario: Scenario) -> float:
    flow = scenario.flow
    assert isinstance(flow, RichardsFlow)
    return max([flow.soil.theta_s, *(layer.theta_s or 0.0 for layer in flow.layers)])


def refuse_unsupported(case: Case) -> None:
    scenario, transport = case.scenario, case.scenario.transport
    require_plane(case.lattice, 'transport.scheme = "bgrw-l"', 'scheme = "bgrw"')
    if transport.walkers != "mean":
        raise InputError(
            f'transport.walkers is "{transport.walkers}", but scheme = "bgrw-l" iterates on '
            'real numbers; use walkers = "mean" or scheme = "bgrw"'
        )
    for side in case.lattice.sides:
        if scenario.boundaries.on(side).kind == "periodic":
            raise InputError(
                f'boundaries.{side} is periodic, which scheme = "bgrw-l" does not offer; use "bgrw"'
            )
    if transport.stabilization <= wettest(scenario):
        raise InputError(
            f"transport.stabilization is {transport.stabilization:g}, but must exceed theta_s = "
            f"{wettest(scenario):g} for the iteration to converge; try {2 * wettest(scenario):g}"
        )


def laws_on_c(scenario: Scenario) -> list[RateLaw]:
    """With each stoichiometry over its species' R."""
    retardation = [species.retardation for species in scenario.species.values()]
    return [
        replace(law, stoichiometry=tuple((s, v / retardation[s]) for s, v in law.stoichiometry))
        for law in rate_laws(scenario)
    ]


def loop_inputs(case: Case, in_hand: PlaneStep) -> tuple[Arrangement, Fields]:
    scenario, transport, grid = case.scenario, case.scenario.transport, in_hand.grid
    euler, laws, species = transport.integrator == "euler", laws_on_c(scenario), scenario.species
    parts = [law.parts(limited=not euler) for law in laws]
    axes, patterns = range(2 - case.lattice.ndim, 2), tuple(map(Pattern.of, parts))
    return Arrangement(axes, len(species), patterns, euler, scenario.record.jumps), Fields(
        aligned_zeros(4, len(species), grid.size),
        in_hand.water.contents,
        in_hand.water.flux,
        aligned_zeros(2, grid.size),
        aligned_zeros(len(laws), grid.size),
        _over_spacing(case, transport.bulk_diffusion, 2),
        _over_spacing(case, transport.velocity_factor / 2, 1),
        np.array([each.mobile / each.retardation for each in species.values()]),
        coefficient_table([law.rate for law in laws], parts),
        grid.plane.pitch,
        float(transport.stabilization),
        float(transport.tolerance),
    )


def spreading(case: Case) -> Spreading:
    scenario, transport = case.scenario, case.scenario.transport
    diffusion = _over_spacing(case, transport.diffusion, 2)
    return Spreading(
        diffusion,
        _over_spacing(case, transport.dispersivity, 2),
        bool(transport.dispersivity or diffusion.any()),
        transport.peclet != "ignore",
        transport.peclet == "refuse",
        transport.stabilization - wettest(scenario),
        float(scenario.time.step or math.inf),
    )


def _over_spacing(case: Case, value: float | list[float], power: int) -> Floats:
    """By the kernels' axis, of which a line has only the last."""
    spacing = np.array([axis.spacing for axis in case.lattice.axes])
    return np.resize(case.lattice.per_axis(value) / spacing**power, 2)


def outer_faces(case: Case, grid: PlaneGrid) -> Faces:
    lattice, sides = case.lattice, []
    for side, (dimension, end) in lattice.sides.items():
        box = side_box(case, side)
        sites = grid.sites(box).ravel()
        ghosts = sites + (1 if end else -1) * grid.strides[dimension]
        group = 2 * (dimension + 2 - lattice.ndim) - end
        kind = {"wall": WALL, "inflow": INFLOW}.get(case.scenario.boundaries.on(side).kind, OPEN)
        area = lattice.cell_volume[box].ravel() / lattice.axes[dimension].widths[end]
        sides.append(np.broadcast_arrays(sites, ghosts, group, kind, area))
    columns = [np.concatenate(column) for column in zip(*sides, strict=True)]
    count = columns[0].size
    return Faces._make((*columns, *np.zeros((2, count)), np.zeros(count, dtype=bool)))


class Conditions:
    """The boundaries and held regions, and the concentrations that they give in time."""

    def __init__(self, case: Case, grid: PlaneGrid, faces: Faces) -> None:
        self._case, self._grid = case, grid
        self._series: list[TimeSeries] = []
        self._averaged: list[bool] = []
        names = list(case.scenario.species)
        # (species, site): whether a region holds it.
        self.held = np.zeros((len(names), grid.size), dtype=bool)
        inlets = np.array([self._inlet_columns(name) for name in names], dtype=np.int64)
        edits = [part for pair in enumerate(names) for part in self._edits(*pair)]
        table = np.concatenate([np.empty((4, 0), np.int64), *edits], axis=1)
        # Ghosts lie between the rows, so no run passes from one thread's sites to another's.
        follows = (np.diff(table, prepend=-3) == [[0], [1], [1], [0]]).all(axis=0)
        runs = np.append(np.flatnonzero(~follows), follows.size)
        inlets = inlets.reshape(len(names), faces.site.size)
        given = series_table(self._series), np.array(self._averaged, dtype=bool)
        self.boundary = Boundary._make((*given, inlets, *table, np.zeros(follows.size), runs))

    def hold_at_start(self, c: Floats) -> None:
        of, sites, _, columns = self.boundary[3:7]
        held, values = columns >= 0, np.array([series.at(0.0) for series in self._series])
        c[of[held], sites[held]] = values[columns[held]]

    def _column(self, value: SeriesValue, *, mean: bool = False) -> int:
        series = self._case.series(value)
        self._series.append(series)
        self._averaged.append(mean and series.times.size > 1)
        return len(self._series) - 1

    def _sites(self, side: str, depth: int = 0) -> np.ndarray:
        return self._grid.sites(side_box(self._case, side, depth)).ravel()

    def _inlet_columns(self, name: str) -> list[int]:
        columns = []
        for side in self._case.lattice.sides:
            rule = self._case.scenario.boundaries.on(side)
            value = rule.concentration.get(name, 0.0) if rule.kind == "inflow" else 0.0
            columns += [self._column(value, mean=True)] * self._sites(side).size
        return columns

    def _edits(self, species: int, name: str) -> list[np.ndarray]:
        """Rows of species, site, origin and column. Sites are held first, and the rest copy."""
        scenario, lattice = self._case.scenario, self._case.lattice
        sides = list(lattice.sides) if scenario.species[name].mobile else []
        column = np.full(self._grid.size, COPY)
        for side in sides:
            if (rule := scenario.boundaries.on(side)).kind == "held":
                value = rule.concentration.get(name)
                column[self._sites(side)] = STAY if value is None else self._column(value)
        for region in scenario.regions:
            if region.hold and name in region.concentration:
                sites = self._grid.sites(lattice.box(region.bounds))
                column[sites] = self._column(region.concentration[name])
                self.held[species, sites] = True
        held = np.flatnonzero(column != COPY)
        edits = [(held, held, column[held])]
        for side in sides:
            if scenario.boundaries.on(side).kind == "copy":
                edge, inner = self._sites(side), self._sites(side, 1)
                free = column[edge] == COPY
                edits.append((edge[free], inner[free], column[edge[free]]))
        return [np.stack(np.broadcast_arrays(species, *edit)) for edit in edits]
