"""The paper's transport in soils, `scheme = "bgrw-l"`: walks on c, repeated until c settles."""

import math

import numpy as np

from cgst_schemas import limits
from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_schemas.errors import RunError
from cgst_schemas.layout import BUDGET_TERMS
from cgst_simulate.flow.l_scheme import (
    LARGE_ERROR,
    MOST_ITERATIONS,
    LeanStep,
    iterations_per_call,
    plane_shape,
    worst_site,
)
from cgst_simulate.flow.water import FlowSolver, SoilState
from cgst_simulate.walk import l_scheme_setup as setup
from cgst_simulate.walk.boundaries import initial_concentration
from cgst_simulate.walk.grid import Grid, aligned_zeros
from cgst_simulate.walk.l_scheme_flow import FlowSteps
from cgst_simulate.walk.l_scheme_kernels import Work, iterate
from cgst_simulate.walk.l_scheme_rates import JumpRates, outer_faces, spread_out
from cgst_simulate.walk.l_scheme_record import Recorder, add_step
from cgst_simulate.walk.protocol import JumpGroups, Rows


class LSchemeWalk:
    """A Walk. It takes the flow's steps, split evenly where the iteration needs shorter ones."""

    step: float | None = None
    _soil: SoilState
    # theta R c when the open record began.
    _opening_amount: Floats

    def __init__(self, case: Case, solver: FlowSolver, threads: int = 1) -> None:
        scenario, lattice = case.scenario, case.lattice
        _, columns = plane_shape(lattice, 'transport.scheme = "bgrw-l"', 'scheme = "bgrw"')
        setup.refuse_unsupported(case)
        species = len(scenario.species)
        self._case, self._conductivity = case, solver.conductivity
        self.groups = JumpGroups.first_neighbours(lattice.ndim)
        self.seconds_per_step = 2 * solver.seconds_per_step
        self._longest_step = scenario.time.step or math.inf
        self._per_call = iterations_per_call(lattice.size * max(species, 1))

        self._grid = grid = Grid(lattice, (False,) * lattice.ndim, self.groups.reach)
        self._sites = grid.sites(lattice.box({}))
        self._scheme, self._reactions = setup.scheme(case, grid), setup.reactions(scenario)
        faces = outer_faces(case, grid)
        room = scenario.transport.stabilization - setup.wettest(scenario)
        self._rates = JumpRates(case, grid, self._scheme, faces, room)
        self._conditions = setup.Conditions(case, grid, faces, self._rates.crossing)
        self._recorder = Recorder(case, grid, faces, self._conditions, self._reactions)
        self._datasets: frozenset[str] | None = None
        self._work = Work(
            aligned_zeros(len(self._reactions.rates), grid.size),
            np.empty(self._conditions.boundary.edited_site.size),
            np.zeros((species, columns)),
        )

        # The concentration, the last iterate that failed the test, and room for two more.
        self._buffers = [aligned_zeros(species, grid.size) for _ in range(4)]
        self._c = self._failed = self._buffers[0]
        for c, name in zip(self._c, scenario.species, strict=True):
            c[self._sites] = initial_concentration(case, name)
        self._conditions.hold_at_start(self._c)
        # Before and after the last step.
        self._thetas = aligned_zeros(grid.size), aligned_zeros(grid.size)
        self._first_soil = solver.now
        self._start_from(solver.now)
        self._stored_at_start = self._recorder.stored(self._opening_amount)
        self._budget = np.zeros((species, len(BUDGET_TERMS)))

        # The flow step in hand, and how many of its parts are taken.
        self._flow_steps = FlowSteps(lattice, solver, threads)
        self._flow: LeanStep | None = None
        self._taken = self._parts = 0

    @property
    def peclet(self) -> float:
        return self._rates.peclet

    @peclet.setter
    def peclet(self, value: float) -> None:
        self._rates.peclet = value

    def constants(self) -> Rows:
        return {"conductivity": self._conductivity}

    def store(self, box: tuple[slice, ...], datasets: frozenset[str]) -> None:
        self._recorder.box, self._datasets = box, datasets

    def upcoming(self, most: int) -> Floats:
        flow = self._flow_in_hand()
        parts = range(self._taken + 1, min(self._taken + most, self._parts) + 1)
        return np.array([self._end_of(flow, part) for part in parts])

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            self._take_step()

    def record(self, counts: Integers) -> Rows:
        entries = []
        for count in counts:
            self.advance(count)
            c = self._c
            amount = self._recorder.amount(c, self._soil)
            sums = self._recorder.close(c, self._soil, amount - self._opening_amount)
            self._opening_amount = amount
            self._budget += sums["budget"]
            entries.append(sums | self._recorder.state(c, self._soil))
        return self._rows(entries)

    def snapshot(self) -> Rows:
        return self._rows([self._recorder.state(self._c, self._soil)])

    def state(self) -> Floats:
        own = (self._c[:, self._sites], self._failed[:, self._sites], self._work.directions)
        parts = (*own, self._budget, [self._taken, self.peclet], self._flow_steps.state())
        return np.concatenate([np.ravel(part) for part in parts])

    def restore(self, state: Floats) -> None:
        self._c, self._failed = self._buffers[:2]
        fields = np.empty((2, len(self._c), *self._sites.shape))
        for array in (fields, self._work.directions, self._budget):
            array[...], state = state[: array.size].reshape(array.shape), state[array.size :]
        self._c[:, self._sites], self._failed[:, self._sites] = fields
        self._flow, self.peclet = self._flow_steps.restore(state[2:]), float(state[1])
        if self._flow is None:
            self._start_from(self._first_soil)
        else:
            self._follow(self._flow)
            self._taken = int(state[0])
            self._start_from(self._soil_after(self._flow, self._taken))

    def remarks(self) -> list[str]:
        transport = self._case.scenario.transport
        remarks = self._flow_steps.remarks()
        if not self._case.scenario.species:
            return remarks
        if transport.velocity_factor != 1:
            remarks.append(
                f"transport.velocity_factor = {transport.velocity_factor:g} moves solutes with "
                "that multiple of the water's flux, so they can pile up or thin out; 1 is physical"
            )
        if self.peclet > 2:
            ignored = transport.peclet == "ignore"
            effect = "some jump groups are negative" if ignored else "diffusion was added there"
            spacing = f"{2 / self.peclet:.2g} times the spacing or " * math.isfinite(self.peclet)
            remarks.append(
                f"the local Peclet number reached {self.peclet:.3g}, so {effect}; "
                f"{spacing}more dispersion would avoid that"
            )
        remarks += [
            f"water crosses boundaries.{side}, but a wall stops solutes; inflow lets them pass"
            for side in sorted(self._rates.crossed_walls)
        ]
        return remarks + self._unbalanced()

    def _unbalanced(self) -> list[str]:
        transport = self._case.scenario.transport
        gain = self._recorder.stored(self._opening_amount) - self._stored_at_start
        moved = np.column_stack([self._budget, gain, 1e-3 * self._stored_at_start])
        misses = np.abs(gain - self._budget.sum(axis=1))
        return [
            f"the budget of {name} is off by {miss / most:.1%} of its largest term, since scheme = "
            f'"bgrw-l" stops at a change of {transport.tolerance:g} and not at a solution; lower '
            'transport.tolerance or use scheme = "bgrw"'
            for name, miss, most in zip(
                self._case.scenario.species, misses, np.abs(moved).max(axis=1), strict=True
            )
            if miss > LARGE_ERROR * most
        ]

    def _start_from(self, soil: SoilState) -> None:
        self._soil, self._opening_amount = soil, self._recorder.amount(self._c, soil)
        spread_out(self._scheme, soil.water_content.ravel(), self._thetas[1])

    def _rows(self, entries: list[Rows]) -> Rows:
        names = [name for name in entries[0] if self._datasets is None or name in self._datasets]
        return {name: np.stack([entry[name] for entry in entries]) for name in names}

    def _flow_in_hand(self) -> LeanStep:
        if self._flow is None or self._taken == self._parts:
            # Freed first, so that the next step takes over memory that is still in the cache.
            self._flow = None
            self._flow = self._flow_steps.next()
            self._follow(self._flow)
        return self._flow

    def _follow(self, flow: LeanStep) -> None:
        self._taken, self._parts = 0, 1
        longest = min(self._rates.follow(flow), self._longest_step)
        span = flow.end.time - flow.start.time
        if not span < limits.STEPS * longest:
            raise RunError(
                f'at t = {flow.start.time:.6g} scheme = "bgrw-l" needs steps of {longest:.3g}, '
                "which are too many; raise transport.stabilization or time.step"
            )
        self._parts = max(math.ceil(span / longest - 1e-9), 1)

    def _end_of(self, flow: LeanStep, part: int) -> float:
        start, end = flow.start.time, flow.end.time
        return end if part == self._parts else start + (end - start) * part / self._parts

    def _soil_after(self, flow: LeanStep, part: int) -> SoilState:
        if part == self._parts:
            return flow.end
        start, end, share = flow.start, flow.end, part / self._parts
        head = start.head + share * (end.head - start.head)
        theta = start.water_content + share * (end.water_content - start.water_content)
        return SoilState(self._end_of(flow, part), head, theta)

    def _take_step(self) -> None:
        flow, recorder = self._flow_in_hand(), self._recorder
        soil = self._soil_after(flow, self._taken + 1)
        dt = soil.time - self._soil.time
        self._thetas = self._thetas[::-1]
        spread_out(self._scheme, soil.water_content.ravel(), self._thetas[1])
        given = self._conditions.given(self._soil.time, soil.time)
        jumping, new, iterations = self._iterate(soil.time, dt, given)
        add_step(
            recorder.sums,
            self._scheme,
            self._rates.medium,
            self._conditions.boundary,
            self._work,
            given,
            dt,
            self._thetas,
            self._c,
            jumping,
            new,
        )
        for term, rate in enumerate(self._rates.water):
            recorder.water_budget[term] += dt * rate
        recorder.iterations[0] += 0 if self._taken else flow.iterations
        recorder.iterations[1] += iterations
        self._c, self._soil, self._taken = new, soil, self._taken + 1

    def _iterate(self, time: float, dt: float, given: Floats) -> tuple[Floats, Floats, int]:
        """The last two iterates, and the number of iterations."""
        free = [each for each in self._buffers if each is not self._c and each is not self._failed]
        iterates, before, total = (free[0], free[1]), self._c, 0
        while True:
            count, change = iterate(
                self._scheme,
                self._rates.medium,
                self._reactions,
                self._conditions.boundary,
                self._work,
                given,
                dt,
                self._thetas,
                self._per_call,
                self._c,
                before,
                self._failed,
                iterates,
            )
            total += count
            last = iterates[(count - 1) % 2]
            if count > 1:
                before = self._failed = iterates[count % 2]
            if change == 0:
                return before, last, total
            if math.isnan(change) or total >= MOST_ITERATIONS:
                what = "blew up" if math.isnan(change) else f"still changed by {change:.3g}"
                place = worst_site(self._case.lattice, last[:, self._sites], before[:, self._sites])
                raise RunError(
                    f"at t = {time:.6g} a concentration {what} after {total:,} iterations, most "
                    f"at {place}; set a shorter time.step, raise transport.tolerance, or use "
                    'scheme = "bgrw"'
                )
            before = self._failed = last
