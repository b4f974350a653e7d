"""One step of the reactions on the sites in hand."""

from collections.abc import Iterator
from functools import reduce
from operator import mul

from cgst_simulate.chemistry import Pattern
from cgst_simulate.walk.kernels.arrays import Arrangement
from cgst_simulate.walk.kernels.site_loops import Code, Emitted, Lanes, Variable

# Leaves 2e-12 of a species, which rounding cannot turn negative.
MOST_TURNOVER = 1e6


class Reactions:
    """Make it before the loop over sites, so that the coefficients are read once."""

    def __init__(self, code: Code, arrangement: Arrangement, network: Emitted, smallest: Lanes):
        self._code, self._arrangement, self._substeps = code, arrangement, network.substeps
        self._reactions = [
            _Reaction(pattern, network.numbers[row], arrangement.euler, smallest)
            for row, pattern in enumerate(arrangement.reactions)
        ]

    def react(self, walkers: list[Lanes], per_walker: Lanes) -> tuple[list[Lanes], list[Lanes]]:
        """The walkers afterwards, and each reaction's extent. `per_walker` turns them into R c.

        Euler takes all rates from the same state. Otherwise reactions take turns, in an order
        that alternates between substeps.
        """
        state = [self._code.variable(each) for each in walkers]
        if self._arrangement.divides_steps:
            extents = self._in_substeps(state, per_walker)
        else:
            extents = []
            for reaction in self._reactions:
                seen = walkers if self._arrangement.euler else [each.lanes for each in state]
                extents.append(reaction.take(seen, per_walker, state))
        return [each.lanes for each in state], extents

    def _in_substeps(self, state: list[Variable], per_walker: Lanes) -> list[Lanes]:
        turns = [(reaction, self._code.variable(0.0)) for reaction in self._reactions]
        with self._code.repeat(self._substeps) as substep:
            for backwards in self._code.branches(substep):
                for reaction, total in turns[::-1] if backwards else turns:
                    total.lanes += reaction.take([each.lanes for each in state], per_walker, state)
        return [total.lanes for _, total in turns]


class _Reaction:
    def __init__(self, pattern: Pattern, numbers: Emitted, euler: bool, smallest: Lanes) -> None:
        self._factors, self._euler, self._smallest = pattern.factors, euler, smallest
        values: Iterator[Lanes] = (numbers[i].number() for i in range(1 + sum(map(len, pattern))))
        self._rate = next(values)
        self._saturated, self._fractional, self._changed, self._used = (
            [(species, next(values)) for species in part] for part in pattern[1:]
        )

    def take(self, seen: list[Lanes], per_walker: Lanes, state: list[Variable]) -> Lanes:
        """Change the state by the extent that the walkers `seen` give, and return that."""
        extent = self._extent(seen if self._euler else [n.at_least(0) for n in seen], per_walker)
        for species, coefficient in self._changed:
            state[species].lanes = extent.times_plus(coefficient, state[species].lanes)
        return extent

    def _extent(self, walkers: list[Lanes], per_walker: Lanes) -> Lanes:
        """With z the share of the scarcest reactant that Euler would use, the positive
        integrator leaves 1 / (1 + z + z^2/2) of it."""
        # The extent counts walkers, so one factor does too.
        above = [self._rate, *(walkers[species] for species in self._factors[:1])]
        above += [walkers[species] * per_walker for species in self._factors[1:]]
        above += [(walkers[s].at_least(0) * per_walker) ** order for s, order in self._fractional]
        below = [walkers[s].times_plus(per_walker, constant) for s, constant in self._saturated]
        below += [] if self._factors else [per_walker]
        if not self._used:
            return reduce(mul, above) / reduce(mul, below) if below else reduce(mul, above)
        available = reduce(Lanes.at_most, [walkers[s] * per_unit for s, per_unit in self._used])
        available = available.at_least(self._smallest)
        share = (reduce(mul, above) / reduce(mul, [*below, available])).at_most(MOST_TURNOVER)
        turnover = share * share.times_plus(0.5, 1)
        # The last trace stays, or substeps would grind it down to a denormal number.
        return (available - self._smallest) * (turnover / (turnover + 1))
