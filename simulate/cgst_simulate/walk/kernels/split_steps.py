"""Steps that form every jump group: for whole or random walkers, and for changing flows."""

from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate import chemistry
from cgst_simulate.chemistry import Network
from cgst_simulate.compiling import inlined, lean_kernel
from cgst_simulate.walk.kernels import arrays, drawing, lanes, reacting
from cgst_simulate.walk.kernels.arrays import SLOT, SOURCE, TARGET, Edits, Medium, Steps
from cgst_simulate.walk.kernels.drawing import Stream, binomial, keyed, uniform
from cgst_simulate.walk.kernels.lanes import (
    WIDTH,
    add_to,
    any_negative,
    at_least,
    at_most,
    flushed,
    load,
    multiply_add,
    store,
)
from cgst_simulate.walk.kernels.reacting import react

KERNEL_CALLEES = (arrays, chemistry, drawing, lanes, reacting)

# What a random stream is for.
_JUMPING, _REACTING, _EDITING = range(3)


class SplitTally(NamedTuple):
    jumps: Floats  # (slot, species, group, site)
    negative: Floats  # (slot, species, site), as are the rest
    reaction: Floats
    starts: Floats  # the sum of dt times each step's first state
    ends: Floats
    carried: Floats  # the integral of |q| R c


class Stretch(NamedTuple):
    """Equal steps in one flux, over which water content is linear in time."""

    step: float
    taken: int  # steps of it before this batch
    wetting: Floats  # (site): a step's change of theta, over theta at the start of the stretch
    speed: Floats  # (site): |q|
    moving: Floats  # (species, group, site): one step's groups, and last the walkers that stay


class Counting(NamedTuple):
    """How real numbers of walkers become whole ones."""

    random: bool
    key: np.ndarray  # one stream
    taken: int  # steps of the run before this batch
    twins: Integers  # (site): itself, or the site that a periodic ghost mirrors
    remainders: Floats  # (species, group, site), and last the reactions'; unused if random
    edit_remainders: Floats


@lean_kernel
def take_split_steps(
    tasks: Integers,
    scratch: Floats,
    steps: Steps,
    medium: Medium,
    edits: Edits,
    network: Network,
    tally: SplitTally,
    stretch: Stretch,
    counting: Counting | None,
) -> None:
    """Each task is a stage and a band. Stage 2k splits the walkers of step k; 2k + 1 moves them."""
    for task in range(len(tasks)):
        step, band = tasks[task, 0] // 2, tasks[task, 1]
        for site in range(steps.bands[band], steps.bands[band + 1], WIDTH):
            if tasks[task, 0] % 2:
                _arrive(scratch, steps, medium, network, tally, stretch, counting, step, site)
            else:
                _split(steps, medium, tally, stretch, counting, step, site)
        if tasks[task, 0] % 2:
            for edit in range(edits.starts[band], edits.starts[band + 1]):
                _edit(steps, edits, stretch, counting, step, edit)
            for site in range(steps.bands[band], steps.bands[band + 1], WIDTH):
                _add_up(steps, medium, tally, stretch, step, site)


@inlined
def _split(
    steps: Steps,
    medium: Medium,
    tally: SplitTally,
    stretch: Stretch,
    counting: Counting | None,
    step: int,
    site: int,
) -> None:
    source, slot = steps.states[steps.plan[step, SOURCE]], steps.plan[step, SLOT]
    groups = len(medium.offsets)
    dilution = 1.0 / multiply_add(load(stretch.wetting, (site,)), float(stretch.taken + step), 1.0)
    for species in range(len(source)):
        own = load(source, (species, site))
        if any_negative(own):
            add_to(tally.negative, (slot, species, site), at_most(own, 0.0))
        own = at_least(own, 0.0)
        kind, staying = medium.classes[species], own
        if kind >= 0 and counting is not None:
            for lane in range(site, site + WIDTH):
                _split_whole(medium, stretch, counting, step, species, lane, source[species, lane])
        for group in range(groups if kind >= 0 else 0):
            if counting is None:
                leaving = load(medium.probabilities, (kind, group, site)) * (own * dilution)
                store(stretch.moving, (species, group, site), leaving)
            else:
                leaving = load(stretch.moving, (species, group, site))
            add_to(tally.jumps, (slot, species, group, site), leaving)
            staying -= leaving
        # Walkers that left the lattice last time are still on its ghosts, which keep none.
        store(stretch.moving, (species, groups, site), staying * load(medium.staying, (0, site)))


@lean_kernel
def _split_whole(
    medium: Medium,
    stretch: Stretch,
    counting: Counting,
    step: int,
    species: int,
    site: int,
    walkers: float,
) -> None:
    """Each group takes its share of the walkers that earlier groups left."""
    kind, total = medium.classes[species], 0.0
    for group in range(len(medium.offsets)):
        total += medium.probabilities[kind, group, site]
    unassigned = 1 + (stretch.taken + step) * stretch.wetting[site]
    # A held or copied end site emits as a whole cell, which can be more than it holds.
    copies = max(np.ceil(total / unassigned), 1.0)
    walkers, unassigned = max(walkers, 0.0) * copies, unassigned * copies
    stream = _stream(counting, _JUMPING, step, species, counting.twins[site])
    for group in range(len(medium.offsets)):
        probability, leaving = medium.probabilities[kind, group, site], 0.0
        if walkers > 0 and probability > 0:
            share = probability / max(unassigned, probability)
            if counting.random:
                stream, leaving = binomial(stream, walkers, share)
            else:
                leaving = _carry(counting.remainders[species, group], site, walkers * share)
        stretch.moving[species, group, site] = leaving
        walkers -= leaving
        unassigned -= probability


@inlined
def _arrive(
    scratch: Floats,
    steps: Steps,
    medium: Medium,
    network: Network,
    tally: SplitTally,
    stretch: Stretch,
    counting: Counting | None,
    step: int,
    site: int,
) -> None:
    """Gather and react. `scratch` has a row for each species, and two for each reaction."""
    target, slot = steps.states[steps.plan[step, TARGET]], steps.plan[step, SLOT]
    groups, reactions = len(medium.offsets), len(network.rates)
    for species in range(len(target)):
        arrived = load(stretch.moving, (species, groups, site))
        for group in range(groups):
            arrived += load(stretch.moving, (species, group, site - medium.offsets[group]))
        arrived = flushed(arrived, medium.smallest)
        store(target, (species, site), arrived)
        store(scratch, (2 * reactions + species, 0), arrived)
    if not reactions:
        return
    growth = multiply_add(load(stretch.wetting, (site,)), float(stretch.taken + step + 1), 1.0)
    per_walker = load(medium.per_walker, (site,)) / growth
    react(network, target, site, per_walker, medium.smallest, scratch[reactions:], 0, scratch)
    for species in range(len(target)):
        if counting is not None:
            remainders = counting.remainders[species, groups]
            for lane in range(site, site + WIDTH):
                stream = _stream(counting, _REACTING, step, species, lane)
                walkers = target[species, lane]
                target[species, lane] = _whole(counting, stream, remainders, lane, walkers)
        made = load(target, (species, site)) - load(scratch, (2 * reactions + species, 0))
        add_to(tally.reaction, (slot, species, site), made)


@inlined
def _edit(
    steps: Steps, edits: Edits, stretch: Stretch, counting: Counting | None, step: int, edit: int
) -> None:
    target = steps.states[steps.plan[step, TARGET]]
    species, site, origin = edits.species[edit], edits.site[edit], edits.origin[edit]
    elapsed = stretch.taken + step + 1
    growth = 1 + elapsed * stretch.wetting[site]
    walkers = edits.weight[edit] * steps.values[step, edits.column[edit]]
    if edits.keep[edit]:
        relative_growth = growth / (1 + elapsed * stretch.wetting[origin])
        walkers += edits.keep[edit] * relative_growth * target[species, origin]
    else:
        walkers *= growth
    if counting is not None:
        stream = keyed(_stream(counting, _EDITING, step, species, site), edits.column[edit])
        walkers = _whole(counting, stream, counting.edit_remainders, edit, walkers)
    steps.edited[steps.plan[step, SLOT], edit] += walkers - target[species, site]
    target[species, site] = walkers


@inlined
def _add_up(
    steps: Steps, medium: Medium, tally: SplitTally, stretch: Stretch, step: int, site: int
) -> None:
    source, target, slot = (
        steps.plan[step, SOURCE],
        steps.plan[step, TARGET],
        steps.plan[step, SLOT],
    )
    wetting = load(stretch.wetting, (site,))
    weight = load(stretch.speed, (site,)) * load(medium.per_walker, (site,)) * (stretch.step / 2)
    first_weight = weight / multiply_add(wetting, float(stretch.taken + step), 1.0)
    last_weight = weight / multiply_add(wetting, float(stretch.taken + step + 1), 1.0)
    for species in range(steps.states.shape[1]):
        first = load(steps.states, (source, species, site))
        last = load(steps.states, (target, species, site))
        add_to(tally.starts, (slot, species, site), first * stretch.step)
        add_to(tally.ends, (slot, species, site), last * stretch.step)
        add_to(tally.carried, (slot, species, site), first * first_weight + last * last_weight)


@inlined
def _stream(counting: Counting, purpose: int, step: int, species: int, place: int) -> Stream:
    return keyed(keyed(keyed(counting.key[0], counting.taken + step), place), 3 * species + purpose)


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
