"""Real-valued walkers in a steady flow."""

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_simulate.chemistry import Chemistry
from cgst_simulate.flow.water import SteadyFlow
from cgst_simulate.walk.base import GridWalk, steady_constants
from cgst_simulate.walk.grid import aligned_zeros
from cgst_simulate.walk.kernels.arrays import Medium, Steps
from cgst_simulate.walk.kernels.mean_steps import MeanTally, take_mean_steps
from cgst_simulate.walk.ledger import Batch
from cgst_simulate.walk.movement import Movement
from cgst_simulate.walk.protocol import Rows


class MeanWalk(GridWalk):
    def __init__(
        self, case: Case, flow: SteadyFlow, movement: Movement, chemistry: Chemistry, threads: int
    ) -> None:
        grid = movement.grid
        super().__init__(case, grid, movement.groups, chemistry, threads)
        self._flow, self._movement = flow, movement
        self.step, self.peclet = movement.step, movement.peclet
        capacity = self._capacity(flow.porosity)
        self._edits = self._boundaries.edits(capacity, flow.flux, self.step)
        self._start(flow.porosity, self.step, None)
        staying = aligned_zeros(len(movement.probabilities), grid.size)
        staying[:] = (1 - movement.probabilities.sum(axis=1)) * grid.real
        # A step on the limit of stability must not turn negative by rounding.
        staying[(staying < 0) & (staying > -1e-11)] = 0
        smallest = self._smallest(capacity)
        per_walker = np.reciprocal(capacity, out=capacity)
        self._medium = Medium(
            self._offsets, movement.probabilities, staying, self._classes, per_walker, smallest
        )
        self._network = chemistry.network(self.step)
        rows = (self._species, self._species, len(chemistry.laws))
        self._tally = MeanTally(*(aligned_zeros(self._slots, count, grid.size) for count in rows))
        passes = self._species * (len(self._offsets) + 3) / 4
        passes += 3 * len(chemistry.laws) * self._network.substeps
        self.seconds_per_step = 3e-10 * grid.size * passes

    def constants(self) -> Rows:
        return steady_constants(self._flow)

    def remarks(self) -> list[str]:
        return self._movement.remarks + self._chemistry.remarks(self.step)

    def _edges(self, steps: int) -> Floats:
        return np.arange(self._taken, self._taken + steps + 1, dtype=float) * self.step

    def _work(self, steps: Steps) -> None:
        arrays = (steps, self._medium, self._edits, self._network, self._tally)
        self._schedule.run(
            len(steps.plan), lambda tasks: take_mean_steps(tasks, self._scratch(), *arrays)
        )

    def _close(self, counts: Integers) -> Rows:
        grid, box, records = self._grid, self._box, len(counts)
        first, last = self._states[:records], self._states[1 : records + 1]
        positive, negative, extents = (tally[:records] for tally in self._tally)
        merged = self._open_steps > records
        signed = bool(first.min() < 0 or (merged and negative.any()))
        rows: Rows = {}
        if "occupation_sum" in self._datasets:
            total = grid.crop(positive, box) + grid.crop(last, box)
            rows["occupation_sum"] = total + grid.crop(negative, box) if signed else total
            rows["occupation_sum"] *= self.step
        emitted = np.maximum(first, 0) if signed else first
        if merged:
            emitted = np.add(positive, emitted, out=positive)
        if "jumps" in self._datasets:
            rows["jumps"] = self._jumps(grid.crop(emitted, box))
        if "reaction" in self._datasets:
            rows["reaction"] = self._by_species(grid.crop(extents, box))

        def groups_at(group: Integers, source: Integers) -> Floats:
            chance = self._medium.probabilities[:, group, source][self._classes]
            return emitted[..., source] * (chance * (self._classes >= 0)[:, None])

        dropped = negative + np.minimum(first, 0) if signed else None
        reacted = self._by_species(grid.total(extents))
        batch = Batch(last, dropped, self._edited[:records], groups_at, reacted)
        rows |= self._ledger.rows(batch, box, self._datasets)
        for tally, used in ((positive, merged), (negative, signed), (extents, True)):
            if used:
                tally.fill(0)
        return rows

    def _jumps(self, emitted: Floats) -> Floats:
        chances = self._grid.crop(self._medium.probabilities, self._box, shared=1)
        jumps = np.empty((*emitted.shape[:2], *chances.shape[1:]))
        for species, kind in enumerate(self._classes):
            chance = chances[kind] if kind >= 0 else np.zeros(chances.shape[1:])
            np.multiply(emitted[:, species, None], chance, out=jumps[:, species])
        return jumps

    def _by_species(self, extents: Floats) -> Floats:
        made = np.zeros((len(extents), self._species, *extents.shape[2:]))
        for reaction, law in enumerate(self._chemistry.laws):
            for species, coefficient in law.stoichiometry:
                made[:, species] += coefficient * extents[:, reaction]
        return made
