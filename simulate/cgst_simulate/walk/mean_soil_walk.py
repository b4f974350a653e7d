"""Real-valued walkers in a changing flow.

Within a stretch, groups are probabilities times diluted occupations. So steps only add up states,
and the record's sums follow from those when the stretch or the record ends.
"""

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_simulate.chemistry import Chemistry
from cgst_simulate.flow.water import FlowSolver
from cgst_simulate.walk.grid import aligned_zeros
from cgst_simulate.walk.kernels.arrays import Steps
from cgst_simulate.walk.kernels.careful_passes import unknown_signs
from cgst_simulate.walk.kernels.changing_steps import (
    SpellTally,
    changing_step,
    take_changing_steps,
    wetting_bands,
)
from cgst_simulate.walk.kernels.site_loops import site_loop
from cgst_simulate.walk.protocol import Rows
from cgst_simulate.walk.soil_walk import SoilWalk


class MeanSoilWalk(SoilWalk):
    def __init__(self, case: Case, solver: FlowSolver, chemistry: Chemistry, threads: int) -> None:
        super().__init__(case, solver, chemistry, threads)
        tally = self._tally
        inner, emitting, lacking = (aligned_zeros(*tally.ends.shape) for _ in range(3))
        self._spell = SpellTally(inner, emitting, lacking, tally.negative, tally.reaction)
        self._stretch_start = self._states[0].copy()

    def _rows_in_use(self) -> int:
        return 5 * self._species + 2

    def _follow_flow(self) -> None:
        present = self._states[self._current]
        if self._open_steps:
            self._end_spells(present[None], np.array([self._stretch.taken]))
        self._stretch_start[...] = present
        super()._follow_flow()

    def _take_steps(self, steps: Steps) -> None:
        groups = (steps, self._medium, self._network, self._spell, self._stretch)
        loop = site_loop(changing_step, self._arrangement(self._network), *groups)
        wetting = wetting_bands(steps, self._stretch)
        arrays = (loop, steps, self._edits, self._stretch, unknown_signs(steps), wetting)
        self._schedule.run(len(steps.plan), lambda tasks: take_changing_steps(tasks, *arrays))

    def _close(self, counts: Integers) -> Rows:
        ends = self._stretch.taken - counts.sum() + np.cumsum(counts)
        self._end_spells(self._states[1 : len(counts) + 1], ends)
        return super()._close(counts)

    def _end_spells(self, last: Floats, ends: Integers) -> None:
        """Add to the records' tallies the spells that end with these states and steps."""
        stretch, tally, count = self._stretch, self._tally, len(ends)
        begun = stretch.taken - self._open_steps
        opening = self._stretch_start if begun < 0 else self._states[0]
        states = np.concatenate([opening[None], last])
        edges = np.append(max(begun, 0), ends)[:, None, None]
        step = stretch.step * (np.diff(edges, axis=0) > 0)
        inner, emitting, lacking = (sums[:count] for sums in self._spell[:3])

        tally.ends[:count] += step * (inner + last)
        tally.trapezoid[:count] += step * (inner + (states[:-1] + last) / 2)
        diluted = emitting + lacking + np.diff(states / (1 + edges * stretch.wetting), axis=0) / 2
        tally.carried[:count] += step * diluted * (stretch.speed * self._medium.per_walker)
        for species in np.flatnonzero(self._classes >= 0):
            chances = self._medium.probabilities[self._classes[species]]
            tally.jumps[:count, species] += emitting[:, species, None] * chances
        for sums in (inner, emitting, lacking):
            sums.fill(0)
