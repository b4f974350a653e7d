"""A scenario's solutes, in the arrays that the paper's transport iteration reads."""

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_schemas.scenario.model import Scenario
from cgst_schemas.scenario.soil import RichardsFlow
from cgst_schemas.scenario.values import SeriesValue
from cgst_schemas.series import TimeSeries
from cgst_simulate.chemistry import rate_laws
from cgst_simulate.walk.boundaries import side_box
from cgst_simulate.walk.grid import Grid
from cgst_simulate.walk.l_scheme_kernels import COPY, STAY, Boundary, Reactions, Scheme
from cgst_simulate.walk.l_scheme_rates import Faces


def wettest(scenario: Scenario) -> float:
    flow = scenario.flow
    assert isinstance(flow, RichardsFlow)
    return max([flow.soil.theta_s, *(layer.theta_s or 0.0 for layer in flow.layers)])


def refuse_unsupported(case: Case) -> None:
    scenario, transport = case.scenario, case.scenario.transport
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


def scheme(case: Case, grid: Grid) -> Scheme:
    scenario, lattice = case.scenario, case.lattice
    return Scheme(
        int(grid.body.start),
        int(grid.body.stop),
        int(grid.margin + grid.strides.sum()),
        int(grid.shape[-1]),
        lattice.size // lattice.shape[-1],
        scenario.transport.stabilization,
        scenario.transport.tolerance,
        np.array([each.mobile / each.retardation for each in scenario.species.values()]),
    )


def reactions(scenario: Scenario) -> Reactions:
    laws = rate_laws(scenario)
    retardation = [species.retardation for species in scenario.species.values()]
    starts, terms = [], list[tuple[int, float]]()
    for law in laws:
        starts.append(len(terms))
        for run in (
            [(s, 1.0) for s, order in law.orders if order % 1 == 0 for _ in range(int(order))],
            law.saturations,
            [(s, order) for s, order in law.orders if order % 1],
            [(s, coefficient / retardation[s]) for s, coefficient in law.stoichiometry],
        ):
            terms.extend(run)
            starts.append(len(terms))
    return Reactions(
        np.array([law.rate for law in laws], dtype=float),
        np.array(starts, dtype=np.int64).reshape(-1, 5),
        np.array([species for species, _ in terms], dtype=np.int64),
        np.array([value for _, value in terms], dtype=float),
        scenario.transport.integrator == "euler",
    )


class Conditions:
    """The boundaries and held regions, and the concentrations that they give in time."""

    def __init__(self, case: Case, grid: Grid, faces: Faces, crossing: Floats) -> None:
        self._case, self._grid = case, grid
        self._values: list[float] = []
        self._changing: list[tuple[int, TimeSeries, bool]] = []
        names = list(case.scenario.species)
        # (species, site): whether a region holds it.
        self.held = np.zeros((len(names), grid.size), dtype=bool)
        inlets = np.array([self._inlet_columns(name) for name in names], dtype=np.int64)
        edits = [part for pair in enumerate(names) for part in self._edits(*pair)]
        of, site, origin, column = np.concatenate([np.empty((4, 0), np.int64), *edits], axis=1)
        inlets = inlets.reshape(len(names), faces.site.size)
        self.boundary = Boundary(
            faces.site, faces.ghost, crossing[0], crossing[1], inlets, of, site, origin, column
        )
        self._given = np.array(self._values, dtype=float)

    def given(self, start: float, end: float) -> Floats:
        """Inlets take their mean over the step, and held sites their value at its end."""
        for column, series, mean in self._changing:
            averaged = mean and end > start
            value = series.means(np.array([start, end]))[0] if averaged else series.at(end)
            self._given[column] = value
        return self._given

    def hold_at_start(self, c: Floats) -> None:
        of, sites, _, columns = self.boundary[5:]
        held = columns >= 0
        c[of[held], sites[held]] = self.given(0.0, 0.0)[columns[held]]

    def _column(self, value: SeriesValue, *, mean: bool = False) -> int:
        series = self._case.series(value)
        if series.times.size > 1:
            self._changing.append((len(self._values), series, mean))
        self._values.append(series.values[0])
        return len(self._values) - 1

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
