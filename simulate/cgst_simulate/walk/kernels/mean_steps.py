"""Steps of real-valued walkers in a steady flow: jump, react and add up in one pass."""

from typing import NamedTuple

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate import chemistry
from cgst_simulate.chemistry import Network
from cgst_simulate.compiling import inlined, lean_kernel
from cgst_simulate.walk.kernels import arrays, lanes, reacting
from cgst_simulate.walk.kernels.arrays import OPENS, SLOT, SOURCE, TARGET, Edits, Medium, Steps
from cgst_simulate.walk.kernels.lanes import (
    WIDTH,
    Lanes,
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

KERNEL_CALLEES = (arrays, chemistry, lanes, reacting)


class MeanTally(NamedTuple):
    """Groups are probabilities times occupations, so a record needs only the sum of its states."""

    positive: Floats  # (slot, species, site): summed over the states between a record's edges
    negative: Floats  # likewise
    extents: Floats  # (slot, reaction, site)


@lean_kernel
def take_mean_steps(
    tasks: Integers,
    scratch: Floats,
    steps: Steps,
    medium: Medium,
    edits: Edits,
    network: Network,
    tally: MeanTally,
) -> None:
    """Each task is a step and a band."""
    for task in range(len(tasks)):
        step, band = tasks[task, 0], tasks[task, 1]
        slot, inner = steps.plan[step, SLOT], not steps.plan[step, OPENS]
        source = steps.states[steps.plan[step, SOURCE]]
        target = steps.states[steps.plan[step, TARGET]]
        positive, negative = tally.positive[slot], tally.negative[slot]
        extents = tally.extents[slot]
        for site in range(steps.bands[band], steps.bands[band + 1], WIDTH):
            for species in range(len(source)):
                own = load(source, (species, site))
                jumping = at_least(own, 0.0)
                if inner:
                    add_to(positive, (species, site), jumping)
                    if any_negative(own):
                        add_to(negative, (species, site), at_most(own, 0.0))
                arrived = _gather(medium, source, species, site, jumping)
                store(target, (species, site), flushed(arrived, medium.smallest))
            if len(extents):
                per_walker = load(medium.per_walker, (site,))
                react(network, target, site, per_walker, medium.smallest, extents, site, scratch)
        for edit in range(edits.starts[band], edits.starts[band + 1]):
            species, site = edits.species[edit], edits.site[edit]
            walkers = edits.keep[edit] * target[species, edits.origin[edit]]
            walkers += edits.weight[edit] * steps.values[step, edits.column[edit]]
            steps.edited[slot, edit] += walkers - target[species, site]
            target[species, site] = walkers


@inlined
def _gather(medium: Medium, source: Floats, species: int, site: int, own: Lanes) -> Lanes:
    kind = medium.classes[species]
    if kind < 0:
        return own
    arrived = own * load(medium.staying, (kind, site))
    for group in range(len(medium.offsets)):
        origin = site - medium.offsets[group]
        jumping = at_least(load(source, (species, origin)), 0.0)
        arrived = multiply_add(load(medium.probabilities, (kind, group, origin)), jumping, arrived)
    return arrived
