"""Walks that tally every jump group: whole or random walkers, and walkers in a changing flow."""

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_simulate.chemistry import Chemistry, Network
from cgst_simulate.flow.water import SteadyFlow, WaterFlux
from cgst_simulate.walk.base import GridWalk, steady_constants
from cgst_simulate.walk.grid import Grid, aligned_zeros
from cgst_simulate.walk.kernels.arrays import Medium, Steps, Stretch
from cgst_simulate.walk.kernels.counting import Counting
from cgst_simulate.walk.kernels.site_loops import site_loop
from cgst_simulate.walk.kernels.split_steps import SplitTally, split_step, take_split_steps
from cgst_simulate.walk.ledger import Batch
from cgst_simulate.walk.movement import Movement
from cgst_simulate.walk.protocol import JumpGroups, Rows

_SECONDS_PER_GROUP = {"mean": 3e-10, "whole": 5e-9, "random": 4e-8}


class SplitWalk(GridWalk):
    _medium: Medium
    _network: Network
    _stretch: Stretch

    def __init__(
        self, case: Case, grid: Grid, groups: JumpGroups, chemistry: Chemistry, threads: int
    ) -> None:
        super().__init__(case, grid, groups, chemistry, threads)
        transport, count = case.scenario.transport, len(self._offsets)
        per_site = (self._slots, self._species, grid.size)
        self._tally = SplitTally(
            aligned_zeros(self._slots, self._species, count, grid.size),
            *(aligned_zeros(*per_site) for _ in SplitTally._fields[1:]),
        )
        self._moving = aligned_zeros(self._species, count + 1, grid.size)
        self._keeping = grid.flatten(grid.view(grid.real).astype(float))[None]
        self._seeds = np.random.SeedSequence([transport.seed, case.member])
        self._counting = None if transport.walkers == "mean" else self._new_counting()
        cost = _SECONDS_PER_GROUP[transport.walkers]
        self.seconds_per_step = (
            cost * grid.size * (self._species * (count + 2) + len(chemistry.laws))
        )

    def _new_counting(self) -> Counting:
        grid, random = self._grid, self._case.scenario.transport.walkers == "random"
        twins = np.arange(grid.size)
        grid.view(twins)[...] = grid.index_of(np.ix_(*map(grid.positions, range(len(grid.shape)))))
        # Starting from a half, the walkers handed out so far are their share rounded to nearest.
        remainders = np.full((*self._moving.shape[:2], 0 if random else grid.size), 0.5)
        edit_remainders = np.full(self._edited.shape[1], 0.5)
        key = self._seeds.generate_state(2).view(np.uint64)
        return Counting(random, key, self._classes, twins, remainders, edit_remainders)

    def _enter(self, theta: Floats, flux: WaterFlux, probabilities: Floats, step: float) -> None:
        """Begin a stretch of steps in which `theta` does not change."""
        grid, capacity = self._grid, self._capacity(theta)
        self._edits = self._boundaries.edits(capacity, flux, step)
        smallest = self._smallest(capacity)
        per_walker = np.reciprocal(capacity, out=capacity)
        self._medium = Medium(self._offsets, probabilities, self._keeping, per_walker, smallest)
        self._network = self._chemistry.network(step)
        speed = grid.flatten(grid.spread(flux.speed))
        self._stretch = Stretch(float(step), 0, aligned_zeros(grid.size), speed, self._moving)

    def _place_walkers(self, theta: Floats) -> None:
        generator = np.random.default_rng(self._seeds.spawn(1)[0])

        def to_whole(walkers: Floats) -> None:
            """Fractions are handed on from site to site, so the total is kept within a walker."""
            whole = np.floor(walkers)
            random = self._case.scenario.transport.walkers == "random"
            start = generator.random((len(walkers), 1)) if random else 0.5
            handed_out = np.floor(np.cumsum(walkers - whole, axis=-1) + start)
            walkers[:] = whole + np.diff(handed_out, axis=-1, prepend=0)

        self._start(theta, self._stretch.step, to_whole if self._counting else None)

    def _rows_in_use(self) -> int:
        return self._species * (2 * len(self._offsets) + 7) + 3

    def _remembered(self) -> list[Floats]:
        counting = self._counting
        carried = [counting.remainders, counting.edit_remainders] if counting else []
        return super()._remembered() + carried

    def _work(self, steps: Steps) -> None:
        self._take_steps(steps)
        self._stretch = self._stretch._replace(taken=self._stretch.taken + len(steps.plan))

    def _take_steps(self, steps: Steps) -> None:
        assert self._counting
        medium, network, tally, stretch = self._medium, self._network, self._tally, self._stretch
        arrangement = self._arrangement(network)
        loop = site_loop(split_step, arrangement, steps, medium, network, tally, stretch)
        arrays = (loop, steps, self._edits, medium, stretch, tally.reaction, self._counting)
        self._schedule.run(2 * len(steps.plan), lambda tasks: take_split_steps(tasks, *arrays))

    def _close(self, counts: Integers) -> Rows:
        grid, box, records = self._grid, self._box, len(counts)
        tally = SplitTally(*(array[:records] for array in self._tally))
        batch = Batch(
            self._states[1 : records + 1],
            tally.negative,
            self._edited[:records],
            lambda group, source: tally.jumps[:, :, group, source],
            grid.total(tally.reaction),
        )
        rows = self._ledger.rows(batch, box, self._datasets)
        plain = {"jumps": tally.jumps, "reaction": tally.reaction}
        plain |= {"occupation_sum": tally.ends, "occupation_trapezoid": tally.trapezoid}
        rows |= {name: grid.crop(plain[name], box).copy() for name in plain.keys() & self._datasets}
        if "speed_concentration_sum" in self._datasets:
            retardation = self._chemistry.retardation.reshape(-1, *[1] * len(box))
            rows["speed_concentration_sum"] = grid.crop(tally.carried, box, shared=1) / retardation
        for array in tally:
            array.fill(0)
        return rows


class CountedWalk(SplitWalk):
    """Whole or random walkers in a steady flow."""

    def __init__(
        self, case: Case, flow: SteadyFlow, movement: Movement, chemistry: Chemistry, threads: int
    ) -> None:
        super().__init__(case, movement.grid, movement.groups, chemistry, threads)
        self._flow, self._movement = flow, movement
        self.step, self.peclet = movement.step, movement.peclet
        self._enter(flow.porosity, flow.flux, movement.probabilities, self.step)
        self._place_walkers(flow.porosity)

    def constants(self) -> Rows:
        return steady_constants(self._flow)

    def remarks(self) -> list[str]:
        return self._movement.remarks + self._chemistry.remarks(self.step)

    def _edges(self, steps: int) -> Floats:
        return np.arange(self._taken, self._taken + steps + 1, dtype=float) * self.step
