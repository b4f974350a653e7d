"""The unbiased walk (`grw`): a shift by whole sites, then jumps of `amplitude` sites either way.

Boundaries act along one axis at a time, by changing where a move from each layer ends.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from cgst_schemas import limits
from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_simulate.flow.water import SteadyFlow
from cgst_simulate.walk.biased import harmonic_mean
from cgst_simulate.walk.grid import Grid
from cgst_simulate.walk.protocol import JumpGroups

Move = tuple[int, ...]
# Probabilities on this grid stay exact when boundaries halve them along three axes.
QUANTUM = 2.0**-49
LONGEST_AUTOMATIC_SHIFT = 10


class UnbiasedJumps:
    def __init__(self, case: Case, flow: SteadyFlow) -> None:
        self._case, self._theta = case, flow.porosity
        lattice, transport = case.lattice, case.scenario.transport
        self._amplitude = transport.amplitude
        if self._amplitude >= min(lattice.shape):
            raise InputError(
                f"transport.amplitude is {self._amplitude}, but a jump must be shorter than the "
                f"lattice's {min(lattice.shape)} sites; lower it"
            )
        self._spacings = [axis.spacing for axis in lattice.axes]
        self._sites_per_time = [
            flux / (self._theta * h)
            for flux, h in zip(flow.flux.sites, self._spacings, strict=True)
        ]
        mixing = transport.dispersivity * flow.flux.speed if transport.dispersivity else 0.0
        self._spreading = [
            self._theta * diffusion + mixing + bulk
            for diffusion, bulk in zip(
                lattice.per_axis(transport.diffusion),
                lattice.per_axis(transport.bulk_diffusion),
                strict=True,
            )
        ]
        self.peclet = max(
            _peclet(np.abs(flux) * h, spreading)
            for flux, h, spreading in zip(
                flow.flux.sites, self._spacings, self._spreading, strict=True
            )
        )

    def longest_stable(self) -> float:
        """The step at which some site's probability of jumping is 1, for R = 1."""
        rate = np.zeros(self._theta.shape)
        for dimension, spacing in enumerate(self._spacings):
            for jump in (-self._amplitude, self._amplitude):
                rate += self._link(dimension, jump) / (self._amplitude * spacing) ** 2
        fastest = float(np.max(rate / self._theta))
        return 1 / fastest if fastest else math.inf

    def whole_shift_step(self, longest: float, retardations: list[float]) -> float:
        """The shortest step up to `longest` that makes the shifts nearly whole, or the best one."""
        typical = max(float(np.abs(speed).mean()) for speed in self._sites_per_time)
        if not typical:
            return longest
        crossing = min(retardations) / typical
        steps = [crossing * count for count in range(1, LONGEST_AUTOMATIC_SHIFT + 1)]
        steps = [step for step in steps if step <= longest] or [longest]
        return min(steps, key=lambda step: max(self.shift_error(step, retardations), 1e-3))

    def shift_error(self, step: float, retardations: list[float]) -> float:
        """What rounding changes of the velocity, as a share of it, in the root mean square."""
        errors = [0.0]
        for retardation in retardations:
            lost = whole = 0.0
            for speed, spacing in zip(self._sites_per_time, self._spacings, strict=True):
                shift = speed * (step / retardation)
                lost += float(np.sum((shift - np.rint(shift)) ** 2)) * spacing**2
                whole += float(np.sum(shift**2)) * spacing**2
            errors.append(math.sqrt(lost / whole) if whole else 0.0)
        return max(errors)

    def reach(self, step: float, retardation: float) -> tuple[int, ...]:
        shifts = [float(np.abs(speed).max()) * step / retardation for speed in self._sites_per_time]
        for shift, axis in zip(shifts, self._case.lattice.axes, strict=True):
            if not shift < axis.sites - 1:
                raise InputError(
                    f"a step of {step:g} shifts walkers by {shift:.3g} sites along {axis.name}, "
                    f"but the lattice has only {axis.sites}; lower time.step"
                )
        # An inlet, an outlet or an open side at either end can take half of a group one site on.
        sides = self._case.scenario.boundaries
        further = [
            sum(sides.on(f"{name}_{end}").kind in ("inflow", "open") for end in ("min", "max"))
            for name in self._case.lattice.names
        ]
        return tuple(round(s) + self._amplitude + n for s, n in zip(shifts, further, strict=True))

    def probabilities(
        self, grid: Grid, step: float, retardations: list[float]
    ) -> tuple[JumpGroups, list[dict[int, Floats]]]:
        """The groups, and for each retardation their probabilities in the grid's shape."""
        tables = [self._for_class(grid, step / retardation) for retardation in retardations]
        labels = sorted({label for table in tables for label in table})
        limits.require_within(len(labels), limits.JUMP_GROUPS, "jump groups", "lower time.step")
        shift, displacement = (np.array(part, dtype=np.int64) for part in zip(*labels, strict=True))
        by_group = [{labels.index(label): p for label, p in table.items()} for table in tables]
        return JumpGroups(displacement, shift), by_group

    def _for_class(self, grid: Grid, duration: float) -> dict[tuple[Move, Move], Floats]:
        table: dict[tuple[Move, Move], Floats] = defaultdict(lambda: np.zeros(grid.shape))
        for shift, shifted in self._shifts(grid, duration):
            for jump, chance in self._jumps(grid, shift, duration):
                moves = [
                    _AxisMoves(self._case, grid, d).of(shift[d], jump[d]).items()
                    for d in range(len(shift))
                ]
                for combination in itertools.product(*moves):
                    move, weights = zip(*combination, strict=True)
                    probability = grid.outer(list(weights)) * shifted * chance
                    nominal = move == tuple(np.add(shift, jump))
                    if (any(move) or any(shift)) and (nominal or probability.any()):
                        table[shift, move] += probability
        return table

    def _shifts(self, grid: Grid, duration: float) -> Iterator[tuple[Move, Flags]]:
        """Each shift that occurs, and where."""
        shifts = [np.rint(grid.spread(speed) * duration) for speed in self._sites_per_time]
        left = np.ones(grid.shape, dtype=bool)
        for count in itertools.count(1):
            if not left.any():
                return
            groups = count * (2 * len(shifts) + 1)
            limits.require_within(groups, limits.JUMP_GROUPS, "jump groups", "lower time.step")
            shift = tuple(int(along.flat[left.argmax()]) for along in shifts)
            same = np.all([along == s for along, s in zip(shifts, shift, strict=True)], axis=0)
            left &= ~same
            yield shift, same

    def _jumps(self, grid: Grid, shift: Move, duration: float) -> Iterator[tuple[Move, Floats]]:
        """Each jump, no jump last, with its probability at the site that the shift leads to."""
        arrival = np.ix_(*(self._mirrored(d, grid.positions(d) + s) for d, s in enumerate(shift)))
        resting = np.ones(grid.shape)
        for dimension, spacing in enumerate(self._spacings):
            for jump in (-self._amplitude, self._amplitude):
                chance = self._link(dimension, jump) / self._theta
                chance *= duration / (self._amplitude * spacing) ** 2 / QUANTUM
                chance = np.floor(chance)[arrival] * QUANTUM
                resting -= chance
                yield tuple(jump * (d == dimension) for d in range(len(shift))), chance
        yield (0,) * len(shift), np.maximum(resting, 0)

    def _link(self, dimension: int, jump: int) -> Floats:
        """theta D between each site and the end of its jump."""
        here = self._spreading[dimension]
        ends = self._mirrored(dimension, np.arange(here.shape[dimension]) + jump)
        return harmonic_mean(here, here.take(ends, dimension))

    def _mirrored(self, dimension: int, positions: Integers) -> Integers:
        axis = self._case.lattice.axes[dimension]
        last = axis.sites - 1
        if self._case.scenario.boundaries.on(f"{axis.name}_min").kind == "periodic":
            return positions % last
        return last - np.abs(positions % (2 * last) - last)


def _peclet(advection: Floats, spreading: Floats) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.max(advection / spreading, where=advection > 0, initial=0))


class _AxisMoves:
    def __init__(self, case: Case, grid: Grid, dimension: int) -> None:
        axis = case.lattice.axes[dimension]
        self._start = grid.positions(dimension)
        # Each end's kind, its position, and the direction that leads into the lattice.
        self._ends = [
            (case.scenario.boundaries.on(f"{axis.name}_{name}").kind, edge, inward)
            for name, edge, inward in (("min", 0, 1), ("max", axis.sites - 1, -1))
        ]
        last = grid.real_shape[dimension] - 1
        self._in_reach = self._start <= last + grid.reach[dimension]

    def of(self, shift: int, jump: int) -> dict[int, Floats]:
        """For each move that results, the share of each layer's walkers that makes it."""
        paths = [(self._start + shift, self._in_reach.astype(float))]
        for end in self._ends:
            paths = [new for path in paths for new in self._shifted(*end, shift, *path)]
        paths = [(self._jumped(arrival, jump), share) for arrival, share in paths]
        for kind, edge, inward in self._ends:
            if kind == "open":
                paths = [new for path in paths for new in self._halved(edge, inward, *path)]
            if kind in ("copy", "held"):
                whole = self._start == edge
                paths = [(to, share * np.where(whole & (to != edge), 2, 1)) for to, share in paths]
        moves: dict[int, Floats] = defaultdict(lambda: np.zeros(len(self._start)))
        for arrival, share in paths:
            for move in np.unique((arrival - self._start)[share > 0]).tolist():
                moves[move] += share * (arrival - self._start == move)
        return moves

    def _shifted(
        self, kind: str, edge: int, inward: int, shift: int, arrival: Integers, share: Floats
    ) -> list[tuple[Integers, Floats]]:
        depth, arrival_depth = (self._start - edge) * inward, (arrival - edge) * inward
        if kind in ("copy", "held", "periodic"):
            return [(arrival, share)]
        if kind == "inflow" and shift * inward > 0:
            # Entering water fills the cells that the shift sweeps: half of the first and the last.
            entering = np.clip(arrival_depth + 0.5, 0, 1)
            return [(arrival, share * entering), (arrival + inward, share * (depth == -1) / 2)]
        share = share * (depth >= 0)
        return (
            self._halved(edge, inward, arrival, share) if kind == "inflow" else [(arrival, share)]
        )

    def _halved(
        self, edge: int, inward: int, arrival: Integers, share: Floats
    ) -> list[tuple[Integers, Floats]]:
        """Half of a whole cell that lands on the end site lies outside the lattice."""
        lost = share * ((arrival == edge) & (self._start != edge)) / 2
        return [(arrival, share - lost), (arrival - inward, lost)]

    def _jumped(self, shifted: Integers, jump: int) -> Integers:
        arrival = shifted + jump
        for kind, edge, inward in self._ends * 2:
            outside = (arrival - edge) * inward < 0
            gone = (kind == "inflow") & ((shifted - edge) * inward < 0)
            if kind in ("wall", "inflow"):
                arrival = np.where(outside & ~gone, 2 * edge - arrival, arrival)
                arrival = np.where(gone & ~outside, shifted, arrival)
        return arrival
