"""A scenario's reactions and decay, in one form that kernels can read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.scenario.model import Scenario
from cgst_schemas.scenario.solutes import MassAction, Monod

# A species' position, and a number that goes with it.
Terms = tuple[tuple[int, float], ...]
Parts = list[list[tuple[int, float]]]

# The positive integrator divides a step until a reaction uses about this share of a species.
SHARE_PER_SUBSTEP = 0.05
# A lone reaction that is faster than its substeps simply runs to its end. Reactions that share
# a species split it by their speeds, which takes more.
MOST_SUBSTEPS_ALONE = 8
MOST_SUBSTEPS_COUPLED = 64
# Jumps and reactions take turns, so amounts are off by half the share that reacts in a step.
ACCURATE_SHARE, NOTABLE_SHARE = 0.04, 0.2
# A loss that needs a step this many times shorter ends far inside one cell, whatever the step.
MOST_SHORTENING = 1000


@dataclass(frozen=True)
class RateLaw:
    """rate * product of c ** order / product of (constant + c), per volume of water."""

    rate: float
    orders: Terms
    saturations: Terms
    stoichiometry: Terms
    is_decay: bool = False

    @property
    def is_first_order(self) -> bool:
        return not self.saturations and [order for _, order in self.orders] == [1]

    def parts(self, limited: bool) -> Parts:
        """The species and numbers of each part of a `Pattern`."""
        return [
            [(s, 1.0) for s, order in self.orders if order % 1 == 0 for _ in range(int(order))],
            list(self.saturations),
            [(s, order) for s, order in self.orders if order % 1],
            list(self.stoichiometry),
            [(s, -1 / change) for s, change in self.stoichiometry if change < 0 and limited],
        ]

    def fastest(self, typical: Floats, retardation: Floats, or_below: bool = True) -> float:
        """The largest share of a species that it uses per time, at these concentrations."""
        orders, shares = dict(self.orders), [0.0]
        for used, coefficient in self.stoichiometry:
            if coefficient < 0:
                rate = self.rate * math.prod(typical[s] ** order for s, order in self.orders)
                for species, constant in self.saturations:
                    at_low_end = (or_below and species == used) or species not in orders
                    rate /= constant if at_low_end else constant + typical[species]
                shares.append(-coefficient * rate / (typical[used] * retardation[used]))
        return max(shares)


def rate_laws(scenario: Scenario) -> list[RateLaw]:
    """The reactions that can happen, then each species' decay."""
    names = list(scenario.species)
    laws = [_rate_law(reaction, names) for reaction in scenario.reactions]
    for position, species in enumerate(scenario.species.values()):
        rate = species.decay * species.retardation
        laws.append(RateLaw(rate, ((position, 1.0),), (), ((position, -1.0),), is_decay=True))
    return [law for law in laws if law.rate and law.stoichiometry]


def _rate_law(reaction: Monod | MassAction, names: list[str]) -> RateLaw:
    def terms(*tables: dict[str, float]) -> Terms:
        return tuple((names.index(k), v) for table in tables for k, v in table.items() if v)

    if isinstance(reaction, MassAction):
        return RateLaw(reaction.rate, terms(reaction.orders), (), terms(reaction.stoichiometry))
    orders = dict.fromkeys(reaction.half_saturation, 1.0)
    if reaction.biomass is not None:
        orders[reaction.biomass] = orders.get(reaction.biomass, 0.0) + 1
    return RateLaw(
        reaction.rate * math.prod(reaction.inhibition.values()),
        terms(orders),
        terms(reaction.half_saturation, reaction.inhibition),
        terms(reaction.stoichiometry),
    )


class Pattern(NamedTuple):
    """The species in each part of a rate law."""

    factors: tuple[int, ...]  # once for each whole order
    saturated: tuple[int, ...]
    fractional: tuple[int, ...]
    changed: tuple[int, ...]
    used: tuple[int, ...]  # those that the positive integrator must not overdraw

    @classmethod
    def of(cls, parts: Parts) -> "Pattern":
        return cls(*(tuple(species for species, _ in part) for part in parts))


def coefficient_table(rates: list[float], laws: list[Parts]) -> Floats:
    """For each law its rate, then the numbers of its parts past the factors."""
    rows = [
        [r, *(v for part in law[1:] for _, v in part)] for r, law in zip(rates, laws, strict=True)
    ]
    numbers = np.zeros((len(rows), max(map(len, rows), default=0)))
    for numbered, row in zip(numbers, rows, strict=True):
        numbered[: len(row)] = row
    return numbers


class Network(NamedTuple):
    """The coefficients over one substep, in terms of R c.

    A reaction's row has its rate, then a number for each species of its pattern past the factors:
    a saturation constant, an order, a stoichiometry, and the extent that one walker allows.
    """

    numbers: Floats
    substeps: int


class Chemistry:
    """`typical` holds a high concentration of each species, which sets the substeps."""

    def __init__(self, scenario: Scenario, typical: Floats) -> None:
        self.laws = rate_laws(scenario)
        self.euler = scenario.transport.integrator == "euler"
        self.retardation = np.array([each.retardation for each in scenario.species.values()])
        typical = np.where(typical > 0, typical, typical.max() or 1.0)
        rates = [law.fastest(typical, self.retardation) for law in self.laws]
        self.fastest = max(rates, default=0.0)
        self._fastest_inexact = max(
            (rate for rate, law in zip(rates, self.laws, strict=True) if not law.is_decay),
            default=0.0,
        )
        self._coupled = _share_species(self.laws)
        self._paces = [law.fastest(typical, self.retardation, or_below=False) for law in self.laws]

    def resolving(self, step: float) -> float:
        """This step, or a shorter one that resolves the first-order losses."""
        paces = (p for p, law in zip(self._paces, self.laws, strict=True) if law.is_first_order)
        needs = (pace * step / ACCURATE_SHARE for pace in paces)
        return step / max([1.0, *(need for need in needs if need <= MOST_SHORTENING)])

    def substeps(self, step: float) -> int:
        if self.euler:
            return 1
        rate = self.fastest if self._coupled else self._fastest_inexact
        most = MOST_SUBSTEPS_COUPLED if self._coupled else MOST_SUBSTEPS_ALONE
        return max(math.ceil(min(rate * step / SHARE_PER_SUBSTEP, most)), 1)

    def remarks(self, step: float) -> list[str]:
        remarks = []
        if (pace := max(self._paces, default=0.0)) * step > NOTABLE_SHARE:
            remarks.append(
                f"a reaction can use up a species in {1 / pace:.3g}, and a step takes {step:.3g}, "
                "so concentrations are approximate where it acts; "
                f"time.step = {ACCURATE_SHARE / pace:.2g} resolves it"
            )
        if not self.euler and self._coupled and self.fastest * step >= MOST_SUBSTEPS_COUPLED / 4:
            enough = MOST_SUBSTEPS_COUPLED * SHARE_PER_SUBSTEP / self.fastest
            remarks.append(
                f"reactions that share a species are up to {self.fastest * step:.3g} times faster "
                f"than a step, so how they divide it is approximate; time.step = {enough:.2g} "
                "resolves them"
            )
        return remarks

    @cached_property
    def patterns(self) -> tuple[Pattern, ...]:
        return tuple(Pattern.of(self._parts(law)) for law in self.laws)

    def network(self, step: float) -> Network:
        substeps = self.substeps(step)
        rates = [self._rate(law, step / substeps) for law in self.laws]
        return Network(coefficient_table(rates, [self._parts(law) for law in self.laws]), substeps)

    def _rate(self, law: RateLaw, duration: float) -> float:
        rate = law.rate * duration * math.prod(self.retardation[s] for s, _ in law.saturations)
        rate /= math.prod(self.retardation[s] ** order for s, order in law.orders)
        return -math.expm1(-rate) if law.is_decay and not self.euler else rate

    def _parts(self, law: RateLaw) -> Parts:
        parts = law.parts(limited=not (self.euler or law.is_decay))
        parts[1] = [(s, constant * self.retardation[s]) for s, constant in law.saturations]
        return parts


def _share_species(laws: Sequence[RateLaw]) -> bool:
    """Whether one reaction changes a species that another one uses or responds to."""
    changed = [{s for s, _ in law.stoichiometry} for law in laws]
    needed = [
        {s for s, _ in law.orders + law.saturations} | {s for s, v in law.stoichiometry if v < 0}
        for law in laws
    ]
    pairs = ((i, j) for i in range(len(laws)) for j in range(len(laws)) if i != j)
    return any(changed[i] & needed[j] for i, j in pairs)
