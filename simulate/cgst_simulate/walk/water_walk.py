"""Recording a changing flow that carries nothing."""

import math

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_simulate.flow.water import FlowSolver
from cgst_simulate.walk.coasting import coast_singly
from cgst_simulate.walk.flow_steps import FlowSteps
from cgst_simulate.walk.protocol import JumpGroups, Rows
from cgst_simulate.walk.water_record import WaterRecord


class WaterWalk:
    """A soil without species. Its steps are the flow solver's, cut at `time.end`."""

    step: float | None = None
    peclet = 0.0

    def __init__(self, case: Case, solver: FlowSolver) -> None:
        self._case, self._flow = case, FlowSteps(solver, in_pieces=False)
        self.groups = JumpGroups.first_neighbours(case.lattice.ndim)
        self.seconds_per_step = solver.seconds_per_step
        self._time = 0.0

    def constants(self) -> Rows:
        return {"conductivity": self._flow.solver.conductivity}

    def store(self, box: tuple[slice, ...], datasets: frozenset[str]) -> None:
        self._water = WaterRecord(self._case.lattice, box)

    def upcoming(self, most: int) -> Floats:
        if not self._flow.begun or self._time == self._flow.current.end.time:
            self._flow.next()
        time = self._case.scenario.time
        ends = [self._flow.current.end.time, self._time + (time.step or math.inf)]
        return np.array([min(*ends, time.end if self._time < time.end else math.inf)])

    def advance(self, steps: int) -> None:
        edges = self._move(steps)
        self._water.add(self._flow.current, edges, edges[1] - edges[0])

    def coast(self, now: float, edge: float, most: int) -> Floats:
        return coast_singly(self, now, edge, most)

    def record(self, counts: Integers) -> Rows:
        edges = self._move(int(counts[0]))
        return self._water.close(self._flow.current, edges, edges[1] - edges[0])

    def snapshot(self) -> Rows:
        return self._flow.snapshot(self._water, self._time)

    def state(self) -> Floats:
        return np.append(self._flow.state(), self._time)

    def restore(self, state: Floats) -> None:
        self._time = float(self._flow.restore(state)[0])

    def remarks(self) -> list[str]:
        return self._flow.remarks()

    def _move(self, steps: int) -> Floats:
        start = self._time
        if steps:
            self._time = float(self.upcoming(1)[0])
        return np.array([start, self._time])
