"""The paper's transport in soils, `scheme = "bgrw-l"`: walks on c, repeated until c settles."""

import math

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_schemas.errors import RunError
from cgst_schemas.layout import BUDGET_TERMS
from cgst_simulate.flow.l_scheme import LARGE_ERROR, LSchemeSolver
from cgst_simulate.flow.plane_step import PlaneStep, new_record, unpack
from cgst_simulate.flow.water import FlowSolver, SoilState
from cgst_simulate.planes.plane import PlaneGrid
from cgst_simulate.planes.team import Team
from cgst_simulate.walk import l_scheme_loops as loops
from cgst_simulate.walk import l_scheme_setup as setup
from cgst_simulate.walk.boundaries import initial_concentration
from cgst_simulate.walk.kernels.site_loops import site_loop
from cgst_simulate.walk.l_scheme_arrays import HIGH_PECLET, TOO_MANY_PARTS, Transport, WalkNotes
from cgst_simulate.walk.l_scheme_kernels import take_steps
from cgst_simulate.walk.l_scheme_record import Recorder
from cgst_simulate.walk.protocol import SECONDS_PER_CALL, JumpGroups, Rows

_SAVED = ("taken", "parts", "peclet")


class LSchemeWalk:
    """A Walk. It takes the flow's steps, split evenly where the iteration needs shorter ones."""

    step: float | None = None
    # theta R c when the open record began.
    _opening_amount: Floats

    def __init__(self, case: Case, solver: FlowSolver, threads: int = 1) -> None:
        setup.refuse_unsupported(case)
        self._case, self._solver = case, solver
        self.groups = JumpGroups.first_neighbours(case.lattice.ndim)
        self.seconds_per_step = 2 * solver.seconds_per_step
        self._datasets: frozenset[str] | None = None
        # The paper's flow solver takes its steps inside the kernel, and any other one out here.
        self._compiled = solver if isinstance(solver, LSchemeSolver) else None
        if self._compiled:
            self._in_hand, self._team = self._compiled.in_hand, self._compiled.team
        else:
            self._in_hand = PlaneStep(PlaneGrid(case.lattice), solver.now)
            self._team = Team(self._in_hand.grid.plane, threads)
        self._grid = grid = self._in_hand.grid

        arrangement, fields = setup.loop_inputs(case, self._in_hand)
        faces = setup.outer_faces(case, grid)
        conditions = setup.Conditions(case, grid, faces)
        self._recorder = recorder = Recorder(case, grid, faces, conditions)
        self._transport = Transport(
            self._in_hand.water,
            fields,
            setup.spreading(case),
            faces,
            conditions.boundary,
            recorder.sums,
            site_loop(loops.sweep, arrangement, self._team.desks, fields),
            site_loop(loops.add_step, arrangement, self._team.desks, fields, recorder.sums),
        )
        self._now = new_record(
            "peclet next_end value",
            "taken parts followed mode current failed jumping last count trouble",
        )
        self._notes = WalkNotes(
            self._in_hand.clock,
            self._now,
            recorder.totals,
            np.zeros((arrangement.species, grid.plane.columns)),
            np.zeros(conditions.boundary.averaged.size),
        )

        for c, name in zip(self._c, case.scenario.species, strict=True):
            c[grid.index] = initial_concentration(case, name)
        conditions.hold_at_start(self._c)
        self._start()
        self._stored_at_start = recorder.stored(self._opening_amount)
        self._budget = np.zeros((arrangement.species, len(BUDGET_TERMS)))

    @property
    def peclet(self) -> float:
        return float(self._now.peclet)

    def constants(self) -> Rows:
        return {"conductivity": self._solver.conductivity}

    def store(self, box: tuple[slice, ...], datasets: frozenset[str]) -> None:
        self._recorder.box, self._datasets = box, datasets

    def upcoming(self, most: int) -> Floats:
        now, clock = self._now, self._in_hand.clock
        if now.taken == now.parts or not now.followed:
            self._take(1, -math.inf)
        parts = np.arange(now.taken, min(now.taken + most, now.parts)) + 1
        inside = clock.start + (clock.end - clock.start) * parts / now.parts
        return np.where(parts == now.parts, clock.end, inside)

    def advance(self, steps: int) -> None:
        while steps:
            steps -= len(self._take(steps, math.inf))

    def coast(self, now: float, edge: float, most: int) -> Floats:
        return self._take(most, edge) if most else np.empty(0)

    def record(self, counts: Integers) -> Rows:
        entries = []
        for count in counts:
            self.advance(count)
            c, soil = self._c, self._soil()
            amount = self._recorder.amount(c, soil)
            sums = self._recorder.close(c, soil, amount - self._opening_amount)
            self._opening_amount = amount
            self._budget += sums["budget"]
            entries.append(sums | self._recorder.state(c, soil))
        return self._rows(entries)

    def snapshot(self) -> Rows:
        return self._rows([self._recorder.state(self._c, self._soil())])

    def state(self) -> Floats:
        now = self._now
        c = self._grid.field(self._transport.fields.c)[[now.current, now.failed]]
        own = ([now[name] for name in _SAVED], c, self._notes.directions, self._budget)
        parts = (*own, self._in_hand.state(), self._solver.state())
        return np.concatenate([np.ravel(part) for part in parts])

    def restore(self, state: Floats) -> None:
        now, numbers, c = self._now, np.empty(3), self._grid.field(self._transport.fields.c[:2])
        state = unpack(state, numbers, c, self._notes.directions, self._budget)
        in_hand, solver = np.split(state, [len(self._in_hand.state())])
        self._solver.restore(solver.copy())
        self._in_hand.restore(in_hand)
        for name, number in zip(_SAVED, numbers, strict=True):
            now[name] = number
        now.current, now.failed, now.followed, now.count, now.trouble = 0, 1, False, 0, 0
        self._start()

    def remarks(self) -> list[str]:
        transport = self._case.scenario.transport
        remarks = list(getattr(self._solver, "remarks", list)())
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
        faces, sides = self._transport.faces, list(self._case.lattice.sides)
        remarks += [
            f"water crosses boundaries.{side}, but a wall stops solutes; inflow lets them pass"
            for side in sorted({sides[group - 4] for group in faces.group[faces.breached]})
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

    @property
    def _c(self) -> Floats:
        return self._transport.fields.c[self._now.current]

    def _soil(self) -> SoilState:
        return self._in_hand.soil(self._now.taken / self._now.parts if self._now.parts else 1.0)

    def _start(self) -> None:
        c, faces = self._c, self._transport.faces
        c[:, faces.ghost] = c[:, faces.site]
        self._opening_amount = self._recorder.amount(c, self._soil())

    def _rows(self, entries: list[Rows]) -> Rows:
        names = [name for name in entries[0] if self._datasets is None or name in self._datasets]
        return {name: np.stack([entry[name] for entry in entries]) for name in names}

    def _take(self, most: int, edge: float) -> Floats:
        """Some steps, as `take_steps` says. Returns their ends."""
        now, compiled, ends = self._now, self._compiled, np.empty(most)
        if not compiled and now.taken == now.parts:
            self._in_hand.take_over(self._solver.step())
            now.taken, now.parts, now.followed = 0, 1, False
        flow, flow_notes = (compiled.flow, compiled.notes) if compiled else (None, None)
        notes, clock, count = (self._notes, flow_notes), self._in_hand.clock, 0
        while True:
            clock.allowance = self._grid.iterations_in(SECONDS_PER_CALL)
            count += self._team.run(take_steps, notes, self._transport, flow, ends[count:], edge)
            if compiled:
                compiled.raise_trouble()
            if now.trouble:
                raise RunError(self._trouble())
            if not (now.count or (flow_notes and flow_notes.solver.count)):
                return ends[:count]
            # Only the step that was paused is still to be taken.
            ends = ends[: count + 1]

    def _trouble(self) -> str:
        now, start, c = self._now, self._in_hand.clock.start, self._transport.fields.c
        if now.trouble == HIGH_PECLET:
            return (
                f"at t = {start:.6g} the local Peclet number is {now.value:.3g}, but "
                'transport.peclet = "refuse" allows 2; use a finer lattice or more dispersion, or '
                'set it to "limit"'
            )
        if now.trouble == TOO_MANY_PARTS:
            return (
                f'at t = {start:.6g} scheme = "bgrw-l" needs steps of {now.value:.3g}, which are '
                "too many; raise transport.stabilization or time.step"
            )
        what = "blew up" if math.isnan(now.value) else f"still changed by {now.value:.3g}"
        return (
            f"at t = {now.next_end:.6g} a concentration {what} after {now.count:,} iterations, "
            f"most at {self._grid.worst_site(c[now.last], c[now.jumping])}; set a shorter "
            'time.step, raise transport.tolerance, or use scheme = "bgrw"'
        )
