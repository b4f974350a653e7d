"""What the walks on a grid share: batches of steps, their states, and closing records."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_simulate.chemistry import Chemistry, Network
from cgst_simulate.flow.water import SteadyFlow
from cgst_simulate.walk.boundaries import Boundaries, Kind, initial_concentration
from cgst_simulate.walk.coasting import coast_singly
from cgst_simulate.walk.grid import Grid, aligned_zeros
from cgst_simulate.walk.kernels.arrays import OPENS, SLOT, SOURCE, TARGET, Arrangement, Edits, Steps
from cgst_simulate.walk.ledger import Ledger
from cgst_simulate.walk.movement import retardation_classes
from cgst_simulate.walk.protocol import JumpGroups, Rows
from cgst_simulate.walk.schedule import Schedule

# The states of one batch of records take about this many bytes, so that they stay in the cache.
BATCH_BYTES = 1e6
# Concentrations below this become 0. A product of three of them is still a normal number.
SMALLEST_CONCENTRATION = 1e-90


def steady_constants(flow: SteadyFlow) -> Rows:
    flux = np.array(flow.flux.sites[::-1])
    return {"porosity": flow.porosity, "water_flux": flux, **flow.fields}


class GridWalk(ABC):
    """Rows 0 to `slots` of the states are record edges; steps between them use two more."""

    seconds_per_step: float
    _edits: Edits

    def __init__(
        self, case: Case, grid: Grid, groups: JumpGroups, chemistry: Chemistry, threads: int
    ) -> None:
        self._case, self._grid, self.groups, self._chemistry = case, grid, groups, chemistry
        self._species = len(case.scenario.species)
        self._offsets = groups.displacement @ grid.strides
        retardations, self._classes = retardation_classes(case)
        rows = len(retardations) * (len(self._offsets) + 1) + self._rows_in_use()
        self._schedule = Schedule(grid, 8 * rows, threads)
        ghosts_jump = case.scenario.transport.scheme == "grw"
        self._boundaries = Boundaries(case, grid, self._schedule.bands, ghosts_jump)
        self._ledger = Ledger(grid, self._offsets, self._boundaries, self._species)
        self._slots = max(int(BATCH_BYTES / (8 * self._species * grid.size)), 1)
        self._states = aligned_zeros(self._slots + 3, self._species, grid.size)
        self._edited = np.zeros((self._slots, len(self._boundaries.table["site"])))
        self._current = 0
        # Steps since time 0, and since the edge in row 0.
        self._taken = self._open_steps = 0

    @abstractmethod
    def _rows_in_use(self) -> int:
        """How many values of each site a step touches, besides the probabilities."""

    @abstractmethod
    def _edges(self, steps: int) -> Floats:
        """The present time, then the ends of this many steps."""

    @abstractmethod
    def _work(self, steps: Steps) -> None:
        """Take a batch of steps."""

    @abstractmethod
    def _close(self, counts: Integers) -> Rows:
        """The rows of the records that ended after these last counts. Clears their tallies."""

    def store(self, box: tuple[slice, ...], datasets: frozenset[str]) -> None:
        self._box, self._datasets = box, datasets

    def upcoming(self, most: int) -> Floats:
        return self._edges(most)[1:]

    def advance(self, steps: int) -> None:
        self._take(np.array([steps]), closing=False)

    def coast(self, now: float, edge: float, most: int) -> Floats:
        return coast_singly(self, now, edge, most)

    def record(self, counts: Integers) -> Rows:
        parts = []
        for first in range(0, len(counts), self._slots):
            batch = counts[first : first + self._slots]
            if batch[0] == 0:
                self._states[1] = self._states[self._current]
            self._take(batch, closing=True)
            parts.append(self._close(batch))
            self._edited[: len(batch)] = 0
            self._states[0] = self._states[len(batch)]
            self._current = self._open_steps = 0
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def snapshot(self) -> Rows:
        return self._ledger.states(self._states[:1], self._box)

    def state(self) -> Floats:
        return np.concatenate([[self._taken], *(array.ravel() for array in self._remembered())])

    def restore(self, state: Floats) -> None:
        self._taken, start = int(state[0]), 1
        for array in self._remembered():
            array[...] = state[start : start + array.size].reshape(array.shape)
            start += array.size

    def _remembered(self) -> list[Floats]:
        """The arrays that a checkpoint holds."""
        return [self._states[0]]

    def _capacity(self, theta: Floats) -> Floats:
        """The walkers at each site for R c = 1."""
        walkers_per_unit = self._case.scenario.transport.walkers_per_unit
        capacity = walkers_per_unit * self._grid.spread(theta) * self._grid.volume
        return self._grid.flatten(capacity, margin=1.0)

    def _smallest(self, capacity: Floats) -> float:
        return SMALLEST_CONCENTRATION * float(capacity[self._grid.body].min())

    def _start(self, theta: Floats, step: float, rounding: Callable[[Floats], None] | None) -> None:
        """Set the state at time 0, given the edits of a step."""
        grid, walkers = self._grid, self._states[0]
        walkers_per_volume = self._case.scenario.transport.walkers_per_unit * grid.volume
        for row, (name, species) in zip(walkers, self._case.scenario.species.items(), strict=True):
            amount = grid.spread(theta * initial_concentration(self._case, name))
            row[:] = grid.flatten(amount * walkers_per_volume * species.retardation) * grid.real
        self._boundaries.prepare(walkers, self._edits, step, (Kind.SIDE, Kind.REGION))
        for kinds in ((), (Kind.SUPPLY, Kind.GHOST)):
            self._boundaries.prepare(walkers, self._edits, step, kinds)
            if rounding:
                rounding(walkers)

    def _arrangement(self, network: Network) -> Arrangement:
        return Arrangement(
            tuple(self._classes.tolist()),
            len(self._offsets),
            self._chemistry.patterns,
            self._chemistry.euler,
            divides_steps=network.substeps > 1,
        )

    def _take(self, counts: Integers, closing: bool) -> None:
        ends = np.cumsum(counts)
        if not (total := int(ends[-1])):
            return
        spare = self._slots + 1
        plan = np.zeros((total, 4), dtype=np.int64)
        plan[:, TARGET] = spare + (np.arange(total) + (self._current == spare) & 1)
        if closing:
            plan[ends[counts > 0] - 1, TARGET] = np.flatnonzero(counts) + 1
        plan[0, SOURCE], plan[1:, SOURCE] = self._current, plan[:-1, TARGET]
        plan[:, SLOT] = np.repeat(np.arange(len(counts)), counts)
        if counts[0] == 0:
            plan[0, SOURCE] = 1
        plan[:, OPENS] = plan[:, SOURCE] < spare
        edges = self._edges(total + 1)
        values = self._boundaries.values(edges[:-1], edges[-1])
        bands = self._schedule.bands
        self._work(Steps(self._taken, bands, plan, values, self._states, self._edited))
        self._current = int(plan[-1, TARGET])
        self._taken += total
        self._open_steps += total
