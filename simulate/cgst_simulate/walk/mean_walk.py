"""Real-valued walkers in a steady flow."""

from functools import cached_property

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_simulate.chemistry import Chemistry
from cgst_simulate.flow.water import SteadyFlow
from cgst_simulate.walk.base import GridWalk, steady_constants
from cgst_simulate.walk.grid import aligned_zeros
from cgst_simulate.walk.kernels.arrays import Medium, Steps
from cgst_simulate.walk.kernels.careful_passes import unknown_signs
from cgst_simulate.walk.kernels.mean_steps import MeanTally, mean_step, take_mean_steps
from cgst_simulate.walk.kernels.site_loops import site_loop
from cgst_simulate.walk.ledger import Batch
from cgst_simulate.walk.movement import Movement
from cgst_simulate.walk.protocol import Rows


class MeanWalk(GridWalk):
    def __init__(
        self, case: Case, flow: SteadyFlow, movement: Movement, chemistry: Chemistry, threads: int
    ) -> None:
        grid = movement.grid
        super().__init__(case, grid, movement.groups, chemistry, threads)
        self._flow, self._remarks = flow, movement.remarks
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
        # Kept at each jump's end, where the loop over sites finds them aligned.
        for group, offset in enumerate(self._offsets):
            movement.probabilities[:, group] = np.roll(movement.probabilities[:, group], offset, -1)
        self._medium = Medium(self._offsets, movement.probabilities, staying, per_walker, smallest)
        self._network = chemistry.network(self.step)
        rows = (self._species, self._species, len(chemistry.laws))
        self._tally = MeanTally(*(aligned_zeros(self._slots, count, grid.size) for count in rows))
        passes = self._species * (len(self._offsets) + 3) / 4
        passes += 3 * len(chemistry.laws) * self._network.substeps
        self.seconds_per_step = 2e-10 * grid.size * passes

    def constants(self) -> Rows:
        return steady_constants(self._flow)

    def remarks(self) -> list[str]:
        return self._remarks + self._chemistry.remarks(self.step)

    def _rows_in_use(self) -> int:
        return 3 * self._species + len(self._chemistry.laws) + 1

    def _edges(self, steps: int) -> Floats:
        return np.arange(self._taken, self._taken + steps + 1, dtype=float) * self.step

    def _work(self, steps: Steps) -> None:
        arrangement = self._arrangement(self._network)
        loop = site_loop(mean_step, arrangement, steps, self._medium, self._network, self._tally)
        arrays = (loop, steps, self._edits, unknown_signs(steps))
        self._schedule.run(len(steps.plan), lambda tasks: take_mean_steps(tasks, *arrays))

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
            chance = self._medium.probabilities[:, group, source + self._offsets[group]]
            chance = chance[self._classes]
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
        return emitted[:, :, None] * self._stored_chances

    @cached_property
    def _stored_chances(self) -> Floats:
        """(species, group, stored sites), by source. One species stands for all that are alike."""
        classes = self._classes if len(set(self._classes)) > 1 else self._classes[:1]
        groups = []
        for group, offset in enumerate(self._offsets):
            at_source = np.roll(self._medium.probabilities[classes, group], -offset, -1)
            groups.append(self._grid.crop(at_source * (classes >= 0)[:, None], self._box, 1).copy())
        return np.stack(groups, axis=1)

    def _by_species(self, extents: Floats) -> Floats:
        made = np.zeros((len(extents), self._species, *extents.shape[2:]))
        for reaction, law in enumerate(self._chemistry.laws):
            for species, coefficient in law.stoichiometry:
                made[:, species] += coefficient * extents[:, reaction]
        return made
