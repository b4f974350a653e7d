"""Steps of real-valued walkers in a changing flow: jump, react and add up in one pass."""

from typing import NamedTuple

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate.compiling import lean_kernel
from cgst_simulate.walk.kernels import arrays, site_loops, split_steps
from cgst_simulate.walk.kernels.arrays import (
    OPENS,
    SLOT,
    SOURCE,
    TARGET,
    Arrangement,
    Edits,
    Steps,
    Stretch,
)
from cgst_simulate.walk.kernels.reacting import Reactions
from cgst_simulate.walk.kernels.site_loops import Code, Emitted, Lanes, SiteLoop, run
from cgst_simulate.walk.kernels.split_steps import edit_site

KERNEL_CALLEES = (arrays, site_loops, split_steps)


class SpellTally(NamedTuple):
    """Sums (slot, species, site) over a spell: the steps that share a record and a stretch.

    A state is diluted if it is divided by the growth of water content since the stretch began.
    """

    inner: Floats  # the states between the spell's ends
    emitting: Floats  # the positive part of each step's diluted first state
    lacking: Floats  # and its negative part
    negative: Floats  # the negative part, undiluted; like `reaction`, over the whole record
    reaction: Floats


@lean_kernel
def take_changing_steps(
    tasks: Integers, loop: SiteLoop, steps: Steps, edits: Edits, stretch: Stretch
) -> None:
    """Each task is a step and a band."""
    for task in range(len(tasks)):
        step, band = tasks[task, 0], tasks[task, 1]
        run(loop, step, steps.bands[band], steps.bands[band + 1], 0)
        for edit in range(edits.starts[band], edits.starts[band + 1]):
            edit_site(steps, edits, stretch, None, step, edit)


def changing_step(code: Code, arrangement: Arrangement, *arguments: Emitted) -> None:
    """The loop over a band. Probabilities lie at each jump's source."""
    steps, medium, network, tally, stretch = arguments
    plan, classes = steps.plan[code.step], arrangement.classes
    source, target = (steps.states[plan[column].integer()] for column in (SOURCE, TARGET))
    inner, emitting, lacking, negative, reaction = (sums[plan[SLOT].integer()] for sums in tally)
    offsets = [medium.offsets[group].integer() for group in range(arrangement.groups)]
    reactions = Reactions(code, arrangement, network, medium.smallest)
    elapsed = code.number(stretch.taken) + code.number(code.step)
    is_inner = elapsed.at_most(1) * (code.number(1.0) - code.number(plan[OPENS].integer()))

    with code.each_site():
        growths = [stretch.wetting.back(offset).lanes.times_plus(elapsed, 1) for offset in offsets]
        growths += [stretch.wetting.lanes.times_plus(elapsed + ahead, 1) for ahead in (0, 1)]
        *neighbours, dilution, next_dilution = _reciprocals(code, growths)
        staying, arriving = {}, {}
        for kind in sorted(set(classes) - {-1}):
            chances = [medium.probabilities[kind][group] for group in range(len(offsets))]
            leaving = sum((chance.lanes for chance in chances[1:]), chances[0].lanes)
            staying[kind] = (code.number(1.0) - leaving * dilution) * medium.staying[0].lanes
            arriving[kind] = [
                (offset, chance.back(offset).lanes * factor)
                for chance, offset, factor in zip(chances, offsets, neighbours, strict=True)
            ]

        before = []
        for species, kind in enumerate(classes):
            signed = source[species].lanes
            own = signed.at_least(0)
            inner[species].lanes = signed.times_plus(is_inner, inner[species].lanes)
            emitting[species].lanes = own.times_plus(dilution, emitting[species].lanes)
            for found in code.branches(signed.any_negative()):
                if found:
                    negative[species].lanes += signed.at_most(0)
                    lacking[species].lanes += signed.at_most(0) * dilution
            arrived = own * staying[kind] if kind >= 0 else own
            for offset, chance in arriving.get(kind, []):
                arrived = chance.times_plus(source[species].back(offset).lanes.at_least(0), arrived)
            before.append(arrived.flushed(medium.smallest))
        after, _ = reactions.react(before, medium.per_walker.lanes * next_dilution)
        for species, (old, new) in enumerate(zip(before, after, strict=True)):
            target[species].lanes = new
            if arrangement.reactions:
                reaction[species].lanes += new - old


def _reciprocals(code: Code, values: list[Lanes]) -> list[Lanes]:
    """Two for each division, which takes as long as ten products."""
    reciprocals = []
    for first, second in zip(values[::2], values[1::2], strict=True):
        both = code.number(1.0) / (first * second)
        reciprocals += [second * both, first * both]
    return reciprocals
