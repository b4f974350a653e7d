"""Steps of real-valued walkers in a steady flow: jump, react and add up in one pass."""

from typing import NamedTuple

from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_simulate.compiling import lean_kernel
from cgst_simulate.walk.kernels import arrays, careful_passes, site_loops
from cgst_simulate.walk.kernels.arrays import OPENS, SLOT, SOURCE, TARGET, Arrangement, Edits, Steps
from cgst_simulate.walk.kernels.careful_passes import CAREFUL, flush_threshold, jumping, pass_mode
from cgst_simulate.walk.kernels.reacting import Reactions
from cgst_simulate.walk.kernels.site_loops import Array, Code, Emitted, Lanes, SiteLoop, run

KERNEL_CALLEES = (arrays, careful_passes, site_loops)

# With more groups, as in three dimensions, a step reads more rows than a processor foresees.
MOST_FORESEEN_GROUPS = 4


class MeanTally(NamedTuple):
    """Groups are probabilities times occupations, so a record needs only the sum of its states."""

    positive: Floats  # (slot, species, site): summed over the states between a record's edges
    negative: Floats  # likewise
    extents: Floats  # (slot, reaction, site)


@lean_kernel
def take_mean_steps(
    tasks: Integers, loop: SiteLoop, steps: Steps, edits: Edits, signed: Flags
) -> None:
    """Each task is a step and a band."""
    for task in range(len(tasks)):
        step, band = tasks[task, 0], tasks[task, 1]
        row, mode = steps.plan[step, TARGET], pass_mode(steps, signed, step, band)
        signed[row, band + 1] = run(loop, step, steps.bands[band], steps.bands[band + 1], mode)
        target, values = steps.states[row], steps.values[step]
        edited = steps.edited[steps.plan[step, SLOT]]
        for edit in range(edits.starts[band], edits.starts[band + 1]):
            walkers = edits.weight[edit] * values[edits.column[edit]]
            if edits.keep[edit]:
                walkers += edits.keep[edit] * target[edits.species[edit], edits.origin[edit]]
            edited[edit] += walkers - target[edits.species[edit], edits.site[edit]]
            target[edits.species[edit], edits.site[edit]] = walkers


def mean_step(
    code: Code,
    arrangement: Arrangement,
    steps: Emitted,
    medium: Emitted,
    network: Emitted,
    tally: Emitted,
) -> Emitted:
    """The loop over a band. Probabilities lie at each jump's end. Tells if a result is negative."""
    plan = steps.plan[code.step]
    source, target = (steps.states[plan[column].integer()] for column in (SOURCE, TARGET))
    positive, negative, extents = (array[plan[SLOT].integer()] for array in tally)
    offsets = [medium.offsets[group].integer() for group in range(arrangement.groups)]
    reactions = Reactions(code, arrangement, network, medium.smallest)
    opens, lowest = plan[OPENS].integer(), code.variable(0.0)
    threshold = flush_threshold(code, medium.smallest)

    unforeseen = []
    if arrangement.groups > MOST_FORESEEN_GROUPS:
        unforeseen = _rows(arrangement, medium, [source, target, positive], extents)

    cases = ((c, f) for c in code.branches(code.mode, CAREFUL) for f in code.branches(opens))
    for careful, first in cases:
        with code.each_site():
            for row in unforeseen:
                row.fetch_ahead()
            own = [jumping(source[species], careful) for species in range(len(arrangement.classes))]
            walkers = []
            for species, kind in enumerate(arrangement.classes):
                arrived = own[species] * medium.staying[kind].lanes if kind >= 0 else own[species]
                for group, offset in enumerate(offsets if kind >= 0 else []):
                    chance = medium.probabilities[kind][group].lanes
                    neighbour = jumping(source[species].back(offset), careful)
                    arrived = chance.times_plus(neighbour, arrived)
                walkers.append(arrived.flushed(threshold.lanes) if careful else arrived)
            walkers, reacted = reactions.react(walkers, medium.per_walker.lanes)
            for species, result in enumerate(walkers):
                target[species].lanes = result
                lowest.lanes = lowest.lanes.at_most(result)
            for reaction, extent in enumerate(reacted):
                extents[reaction].lanes += extent
            for species, start in enumerate([] if first else own):
                positive[species].lanes += start
                if careful:
                    add_negative_part(code, source[species].lanes, negative[species])
    return lowest.lanes.any_negative()


def _rows(
    arrangement: Arrangement, medium: Emitted, by_species: list[Array], extents: Array
) -> list[Array]:
    """The rows that a step reads or writes."""
    kinds = sorted(set(arrangement.classes) - {-1})
    rows = [table[species] for table in by_species for species in range(len(arrangement.classes))]
    rows += [medium.probabilities[k][group] for k in kinds for group in range(arrangement.groups)]
    rows += [medium.staying[kind] for kind in kinds]
    rows += [extents[reaction] for reaction in range(len(arrangement.reactions))]
    return [*rows, medium.per_walker] if arrangement.reactions else rows


def add_negative_part(code: Code, walkers: Lanes, total: Array) -> None:
    """Leaves the memory of the total untouched as long as nothing is negative."""
    for found in code.branches(walkers.any_negative()):
        if found:
            total.lanes += walkers.at_most(0)
