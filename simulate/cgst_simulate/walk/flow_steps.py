"""The flow step that a walk is in."""

from dataclasses import replace

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_simulate.flow.water import FlowSolver, FlowStep, SoilState
from cgst_simulate.walk.protocol import Rows
from cgst_simulate.walk.water_record import WaterRecord

# Keeps concentrations finite in a soil that dries out altogether.
LEAST_WATER = 1e-12
# A walk's equal steps must suit a site at its driest, so it takes a flow step in pieces over
# which no site's water content changes by more than this factor.
LARGEST_CHANGE = 4.0


class FlowSteps:
    """A checkpoint holds the solver as it was before the step in hand."""

    def __init__(self, solver: FlowSolver, in_pieces: bool) -> None:
        self.solver, self._in_pieces = solver, in_pieces
        self._before = solver.state()
        self._pieces: list[FlowStep] = []
        self._piece = -1

    @property
    def begun(self) -> bool:
        return self._piece >= 0

    @property
    def current(self) -> FlowStep:
        return self._pieces[self._piece]

    def next(self) -> None:
        if self._piece + 1 == len(self._pieces):
            before, step = self.solver.state(), self.solver.step()
            self._pieces = _pieces(step) if self._in_pieces else [step]
            self._before, self._piece = before, -1
        self._piece += 1

    def snapshot(self, water: WaterRecord, time: float) -> Rows:
        if not self.begun:
            return water.snapshot(self.solver.now)
        return water.states(self.current, np.array([time]))

    def state(self) -> Floats:
        return np.append(self._before, self._piece)

    def restore(self, state: Floats) -> Floats:
        """Take this part from the front of a state, and return the rest."""
        size = len(self._before)
        self._before, self._pieces, self._piece = state[:size].copy(), [], -1
        self.solver.restore(self._before.copy())
        for _ in range(int(state[size]) + 1):
            self.next()
        return state[size + 1 :]

    def remarks(self) -> list[str]:
        return getattr(self.solver, "remarks", list)()


def _pieces(step: FlowStep) -> list[FlowStep]:
    pieces: list[FlowStep] = []
    while True:
        start, end = step.start, step.end
        first, last = (np.maximum(soil.water_content, LEAST_WATER) for soil in (start, end))
        bounded = np.clip(last, first / LARGEST_CHANGE, first * LARGEST_CHANGE)
        far = bounded != last
        share = np.min((bounded - first)[far] / (last - first)[far], initial=1)
        cut = SoilState(
            start.time + share * (end.time - start.time),
            start.head + share * (end.head - start.head),
            first + share * (last - first),
        )
        if share == 1 or not start.time < cut.time < end.time:
            return [*pieces, step]
        pieces.append(replace(step, end=cut))
        step = replace(step, start=cut, iterations=0)
