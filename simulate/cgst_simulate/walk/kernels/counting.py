"""How real numbers of walkers become whole ones: by carrying remainders, or at random."""

from typing import Any, NamedTuple

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate.compiling import inlined
from cgst_simulate.walk.kernels.arrays import (
    SLOT,
    SOURCE,
    TARGET,
    Edits,
    Medium,
    Places,
    Steps,
    Stretch,
)
from cgst_simulate.walk.kernels.drawing import Stream, binomial, keyed, uniform

# What a random stream is for.
_JUMPING, _REACTING, _EDITING = range(3)
_signed: Any = np.int64


class Counting(NamedTuple):
    random: bool
    key: Places  # one stream, from the seed and the member
    classes: Integers  # (species), as in `Arrangement`
    twins: Integers  # (site): itself, or the site that a periodic ghost mirrors
    remainders: Floats  # (species, group, site), and last the reactions'; empty if random
    edit_remainders: Floats


@inlined
def split_whole(
    steps: Steps,
    medium: Medium,
    stretch: Stretch,
    counting: Counting,
    step: int,
    start: int,
    stop: int,
) -> None:
    """Each group takes its share of the walkers that earlier groups left."""
    for species, kind in enumerate(counting.classes):
        source, chances = (
            steps.states[steps.plan[step, SOURCE], species],
            medium.probabilities[kind],
        )
        for site in range(start, stop if kind >= 0 else start):
            total = 0.0
            for group in range(len(chances)):
                total += chances[group, site]
            unassigned = 1 + (stretch.taken + step) * stretch.wetting[site]
            # A held or copied end site emits as a whole cell, which can be more than it holds.
            copies = max(np.ceil(total / unassigned), 1.0)
            walkers, unassigned = max(source[site], 0.0) * copies, unassigned * copies
            stream = _stream(counting, _JUMPING, steps.taken + step, species, counting.twins[site])
            for group in range(len(chances)):
                chance, leaving = chances[group, site], 0.0
                if walkers > 0 and chance > 0:
                    share = chance / max(unassigned, chance)
                    if counting.random:
                        stream, leaving = binomial(stream, walkers, share)
                    else:
                        leaving = _carry(counting.remainders[species, group], site, walkers * share)
                stretch.moving[species, group, site] = leaving
                walkers -= leaving
                unassigned -= chance


@inlined
def round_reactions(
    steps: Steps,
    stretch: Stretch,
    reaction: Floats,
    counting: Counting,
    step: int,
    start: int,
    stop: int,
) -> None:
    for species in range(len(counting.classes)):
        after, before = steps.states[steps.plan[step, TARGET], species], stretch.moving[species, -1]
        for site in range(start, stop):
            if after[site] != before[site]:
                stream = _stream(counting, _REACTING, steps.taken + step, species, site)
                remainders = counting.remainders[species, -1]
                after[site] = _whole(counting, stream, remainders, site, after[site])
                reaction[steps.plan[step, SLOT], species, site] += after[site] - before[site]


@inlined
def round_edit(edits: Edits, counting: Counting, step: int, edit: int, walkers: float) -> float:
    stream = _stream(
        counting, _EDITING, step, _signed(edits.species[edit]), _signed(edits.site[edit])
    )
    stream = keyed(stream, _signed(edits.column[edit]))
    return _whole(counting, stream, counting.edit_remainders, edit, walkers)


@inlined
def _stream(counting: Counting, purpose: int, step: int, species: int, site: int) -> Stream:
    return keyed(keyed(keyed(counting.key[0], step), site), 3 * species + purpose)


@inlined
def _whole(counting: Counting, stream: Stream, remainders: Floats, at: int, value: float) -> float:
    if not counting.random:
        return _carry(remainders, at, value)
    whole = np.floor(value)
    return whole + (uniform(stream)[1] < value - whole)


@inlined
def _carry(remainders: Floats, at: int, value: float) -> float:
    whole = np.floor(value)
    remainder = remainders[at] + (value - whole)
    remainders[at] = remainder - (remainder >= 1)
    return whole + (remainder >= 1)
