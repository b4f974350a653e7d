"""Steps of real-valued walkers in a changing flow: jump, react and add up in one pass."""

from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_simulate.compiling import lean_kernel
from cgst_simulate.walk.kernels import arrays, careful_passes, site_loops, split_steps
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
from cgst_simulate.walk.kernels.careful_passes import (
    CAREFUL,
    FLUSHING,
    flush_threshold,
    jumping,
    pass_mode,
)
from cgst_simulate.walk.kernels.reacting import Reactions
from cgst_simulate.walk.kernels.site_loops import Array, Code, Emitted, Lanes, SiteLoop, run
from cgst_simulate.walk.kernels.split_steps import edit_site

KERNEL_CALLEES = (arrays, careful_passes, site_loops, split_steps)

# The next bit of the loop's mode.
_WETTING = 2 * FLUSHING


class SpellTally(NamedTuple):
    """Sums (slot, species, site) over a spell: the steps that share a record and a stretch.

    A state is diluted if it is divided by the growth of water content since the stretch began.
    """

    inner: Floats  # the states between the spell's ends
    emitting: Floats  # the positive part of each step's diluted first state
    lacking: Floats  # and its negative part
    negative: Floats  # the negative part, undiluted; like `reaction`, over the whole record
    reaction: Floats


def wetting_bands(steps: Steps, stretch: Stretch) -> Flags:
    """Those in or beside which water content changes, as it does not in saturated soil."""
    changing = np.pad(np.logical_or.reduceat(stretch.wetting != 0, steps.bands[:-1]), 1)
    return changing[:-2] | changing[1:-1] | changing[2:]


@lean_kernel
def take_changing_steps(
    tasks: Integers,
    loop: SiteLoop,
    steps: Steps,
    edits: Edits,
    stretch: Stretch,
    signed: Flags,
    wetting: Flags,
) -> None:
    """Each task is a step and a band."""
    for task in range(len(tasks)):
        step, band = tasks[task, 0], tasks[task, 1]
        row, mode = steps.plan[step, TARGET], pass_mode(steps, signed, step, band)
        mode |= _WETTING if wetting[band] else 0
        signed[row, band + 1] = run(loop, step, steps.bands[band], steps.bands[band + 1], mode)
        for edit in range(edits.starts[band], edits.starts[band + 1]):
            edit_site(steps, edits, stretch, None, step, edit)


def changing_step(code: Code, arrangement: Arrangement, *arguments: Emitted) -> Emitted:
    """The loop over a band. Probabilities lie at each jump's source. Tells if any is negative."""
    steps, medium, network, tally, stretch = arguments
    plan, classes = steps.plan[code.step], arrangement.classes
    source, target = (steps.states[plan[column].integer()] for column in (SOURCE, TARGET))
    inner, emitting, lacking, negative, reaction = (sums[plan[SLOT].integer()] for sums in tally)
    offsets = [medium.offsets[group].integer() for group in range(arrangement.groups)]
    reactions = Reactions(code, arrangement, network, medium.smallest)
    elapsed = code.number(stretch.taken) + code.number(code.step)
    is_inner = elapsed.at_most(1) * (code.number(1.0) - code.number(plan[OPENS].integer()))
    lowest, threshold = code.variable(0.0), flush_threshold(code, medium.smallest)

    mode = code.mode
    cases = ((c, w) for c in code.branches(mode, CAREFUL) for w in code.branches(mode, _WETTING))
    for careful, wetting in cases:
        with code.each_site():
            unchanged = [code.number(1.0)] * (len(offsets) + 2)
            factors = _dilutions(code, stretch.wetting, offsets, elapsed) if wetting else unchanged
            *neighbours, dilution, next_dilution = factors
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
                signed, own = source[species].lanes, jumping(source[species], careful)
                inner[species].lanes = signed.times_plus(is_inner, inner[species].lanes)
                emitting[species].lanes = own.times_plus(dilution, emitting[species].lanes)
                for found in code.branches(signed.any_negative()) if careful else ():
                    if found:
                        negative[species].lanes += signed.at_most(0)
                        lacking[species].lanes += signed.at_most(0) * dilution
                arrived = own * staying[kind] if kind >= 0 else own
                for offset, chance in arriving.get(kind, []):
                    neighbour = jumping(source[species].back(offset), careful)
                    arrived = chance.times_plus(neighbour, arrived)
                before.append(arrived.flushed(threshold.lanes) if careful else arrived)
            after, _ = reactions.react(before, medium.per_walker.lanes * next_dilution)
            for species, (old, new) in enumerate(zip(before, after, strict=True)):
                target[species].lanes = new
                lowest.lanes = lowest.lanes.at_most(new)
                if arrangement.reactions:
                    reaction[species].lanes += new - old
    return lowest.lanes.any_negative()


def _dilutions(code: Code, wetting: Array, offsets: list[Emitted], elapsed: Lanes) -> list[Lanes]:
    """At each group's source, and here before and after the step."""
    growths = [wetting.back(offset).lanes.times_plus(elapsed, 1) for offset in offsets]
    growths += [wetting.lanes.times_plus(elapsed + ahead, 1) for ahead in (0, 1)]
    return _reciprocals(code, growths)


def _reciprocals(code: Code, values: list[Lanes]) -> list[Lanes]:
    """All from one division, which takes as long as ten products. The values are near 1."""
    if len(values) == 1:
        return [code.number(1.0) / values[0]]
    first, second, *others = values
    *of_others, of_both = _reciprocals(code, [*others, first * second])
    return [second * of_both, first * of_both, *of_others]
