"""The walk in a changing flow, which takes its own steps within each step of the flow solver."""

import math

import numpy as np

from cgst_schemas import limits
from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError, RunError
from cgst_simulate.chemistry import Chemistry
from cgst_simulate.flow.water import FlowSolver, WaterFlux
from cgst_simulate.walk.biased import BiasedJumps, PecletReport
from cgst_simulate.walk.boundaries import overwritten_sites, wall_remarks
from cgst_simulate.walk.flow_steps import LEAST_WATER, FlowSteps
from cgst_simulate.walk.movement import (
    MOST_LEAVING,
    biased_probabilities,
    first_neighbour_grid,
    retardation_classes,
)
from cgst_simulate.walk.protocol import JumpGroups, Rows
from cgst_simulate.walk.split_walk import SplitWalk
from cgst_simulate.walk.water_record import WaterRecord

# Below this share of the wettest site's water, spreading falls with the water. Else a site that
# holds next to nothing would set the step.
DRY_SHARE = 0.02


class SoilWalk(SplitWalk):
    step = None

    def __init__(self, case: Case, solver: FlowSolver, chemistry: Chemistry, threads: int) -> None:
        groups = JumpGroups.first_neighbours(case.lattice.ndim)
        super().__init__(case, first_neighbour_grid(case), groups, chemistry, threads)
        self._flow = FlowSteps(solver, in_pieces=True)
        self._exempt = overwritten_sites(case)
        self._report, self._longest_step = PecletReport(), 0.0
        self._crossed_walls: list[str] = []
        self._length = 0
        theta = np.maximum(solver.now.water_content, LEAST_WATER)
        still = [np.zeros(np.add(theta.shape, unit)) for unit in np.eye(theta.ndim, dtype=int)]
        self._enter(theta, WaterFlux.from_faces(tuple(still)), np.empty((0, 0, 0)), 1.0)
        self._place_walkers(theta)
        self.seconds_per_step += solver.seconds_per_step / 4

    @property
    def peclet(self) -> float:
        return self._report.largest

    def constants(self) -> Rows:
        return {"conductivity": self._flow.solver.conductivity}

    def store(self, box: tuple[slice, ...], datasets: frozenset[str]) -> None:
        super().store(box, datasets)
        self._water = WaterRecord(self._case.lattice, box)

    def upcoming(self, most: int) -> Floats:
        if self._stretch.taken == self._length:
            self._flow.next()
            self._follow_flow()
        return super().upcoming(min(most, self._length - self._stretch.taken))

    def advance(self, steps: int) -> None:
        edges = self._times(np.array([0, steps]))
        super().advance(steps)
        self._water.add(self._flow.current, edges, self._stretch.step)

    def record(self, counts: Integers) -> Rows:
        edges = self._times(np.append(0, np.cumsum(counts)))
        rows = super().record(counts)
        return rows | self._water.close(self._flow.current, edges, self._stretch.step)

    def snapshot(self) -> Rows:
        time = float(self._edges(0)[0]) if self._flow.begun else 0.0
        return super().snapshot() | self._flow.snapshot(self._water, time)

    def state(self) -> Floats:
        report = self._report
        own = [self._stretch.taken, report.largest, report.share, report.safe_spacing]
        return np.concatenate([self._flow.state(), own, super().state()])

    def restore(self, state: Floats) -> None:
        state = self._flow.restore(state)
        taken, largest, share, spacing = state[:4]
        self._report, self._length = PecletReport(largest, share, spacing), 0
        if self._flow.begun:
            self._follow_flow()
        self._stretch = self._stretch._replace(taken=int(taken))
        super().restore(state[4:])

    def remarks(self) -> list[str]:
        return [
            *self._flow.remarks(),
            *self._report.remarks(self._case.scenario.transport.peclet),
            *self._crossed_walls,
            *self._chemistry.remarks(self._longest_step),
        ]

    def _edges(self, steps: int) -> Floats:
        return self._times(np.arange(steps + 1))

    def _times(self, ahead: Integers) -> Floats:
        flow, taken = self._flow.current, self._stretch.taken + ahead
        inside = flow.start.time + taken * self._stretch.step
        return np.where(taken == self._length, flow.end.time, inside)

    def _follow_flow(self) -> None:
        """Divide the flow step in hand into equal steps."""
        case, flow, grid = self._case, self._flow.current, self._grid
        first, last = (np.maximum(s.water_content, LEAST_WATER) for s in (flow.start, flow.end))
        driest, dry = np.minimum(first, last), DRY_SHARE * last.max()
        wetness = np.minimum(driest / dry, 1) if driest.min() < dry else None
        try:
            jumps = BiasedJumps(case, (first + last) / 2, flow.flux, wetness)
            self._length = self._count_steps(jumps, driest)
            step = (flow.end.time - flow.start.time) / self._length
            probabilities = biased_probabilities(case, grid, jumps, first, step)
        except InputError as error:
            if not flow.start.time:
                raise
            raise RunError(f"at t = {flow.start.time:.6g}, {error}") from None
        self._enter(first, flow.flux, probabilities, step)
        growth = grid.spread(last - first) / grid.spread(first)
        grid.view(self._stretch.wetting)[...] = growth / self._length
        self._report = PecletReport(
            max(self._report.largest, jumps.peclet.largest),
            max(self._report.share, jumps.peclet.share),
            min(self._report.safe_spacing, jumps.peclet.safe_spacing),
        )
        self._longest_step = max(self._longest_step, step)
        self._crossed_walls = sorted({*self._crossed_walls, *wall_remarks(case, flow.flux)})

    def _count_steps(self, jumps: BiasedJumps, driest: Floats) -> int:
        flow = self._flow.current
        stable = MOST_LEAVING * jumps.longest_stable(driest, self._exempt)
        longest = retardation_classes(self._case)[0][0] * min(stable, jumps.longest_accurate())
        longest = min(longest, self._case.scenario.time.step or math.inf)
        span = flow.end.time - flow.start.time
        # A flow that stands still takes ever longer steps, which say nothing about reactions.
        reacting = max(span * self._chemistry.fastest, span / self._chemistry.resolving(span))
        steps = max(span / longest, min(reacting, 100))
        way_out = "raise theta_r or the spacing, or lower transport.bulk_diffusion"
        limits.require_within(steps, limits.STEPS, "steps of the walk", way_out)
        return max(math.ceil(steps - 1e-9), 1)
