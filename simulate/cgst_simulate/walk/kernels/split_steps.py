"""Steps of whole or random walkers, which form every jump group."""

from typing import NamedTuple

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate.compiling import inlined, lean_kernel
from cgst_simulate.walk.kernels import arrays, counting, drawing, site_loops
from cgst_simulate.walk.kernels.arrays import (
    SLOT,
    SOURCE,
    TARGET,
    Arrangement,
    Edits,
    Medium,
    Steps,
    Stretch,
)
from cgst_simulate.walk.kernels.counting import Counting, round_edit, round_reactions, split_whole
from cgst_simulate.walk.kernels.mean_steps import add_negative_part
from cgst_simulate.walk.kernels.reacting import Reactions
from cgst_simulate.walk.kernels.site_loops import Code, Emitted, Lanes, SiteLoop, run

KERNEL_CALLEES = (arrays, counting, drawing, site_loops)

# The bits of the loop's mode.
_SPLIT, _ARRIVE, _ADD_UP = 1, 2, 4


class SplitTally(NamedTuple):
    jumps: Floats  # (slot, species, group, site)
    negative: Floats  # (slot, species, site), as are the rest
    reaction: Floats
    ends: Floats  # the sum of dt times each step's end state
    trapezoid: Floats
    carried: Floats  # the integral of |q| R c


@lean_kernel
def take_split_steps(
    tasks: Integers,
    loop: SiteLoop,
    steps: Steps,
    edits: Edits,
    medium: Medium,
    stretch: Stretch,
    reaction: Floats,
    counting: Counting,
) -> None:
    """Each task is a stage and a band. Stage 2k splits the walkers of step k; 2k + 1 moves them."""
    for task in range(len(tasks)):
        step, band = tasks[task, 0] // 2, tasks[task, 1]
        start, stop = steps.bands[band], steps.bands[band + 1]
        if tasks[task, 0] % 2 == 0:
            split_whole(steps, medium, stretch, counting, step, start, stop)
            run(loop, step, start, stop, _SPLIT)
            continue
        run(loop, step, start, stop, _ARRIVE)
        round_reactions(steps, stretch, reaction, counting, step, start, stop)
        for edit in range(edits.starts[band], edits.starts[band + 1]):
            edit_site(steps, edits, stretch, counting, step, edit)
        run(loop, step, start, stop, _ADD_UP)


@inlined
def edit_site(
    steps: Steps, edits: Edits, stretch: Stretch, counting: Counting | None, step: int, edit: int
) -> None:
    target = steps.states[steps.plan[step, TARGET], edits.species[edit]]
    site, origin = edits.site[edit], edits.origin[edit]
    elapsed = stretch.taken + step + 1
    growth = 1 + elapsed * stretch.wetting[site]
    walkers = edits.weight[edit] * steps.values[step, edits.column[edit]]
    if edits.keep[edit]:
        relative_growth = growth / (1 + elapsed * stretch.wetting[origin])
        walkers += edits.keep[edit] * relative_growth * target[origin]
    else:
        walkers *= growth
    if counting is not None:
        walkers = round_edit(edits, counting, steps.taken + step, edit, walkers)
    steps.edited[steps.plan[step, SLOT], edit] += walkers - target[site]
    target[site] = walkers


def split_step(code: Code, arrangement: Arrangement, *arguments: Emitted) -> None:
    """The three loops over a band."""
    step = _Step(code, arrangement, *arguments)
    for bit, part in ((_SPLIT, step.split), (_ARRIVE, step.arrive), (_ADD_UP, step.add_up)):
        for chosen in code.branches(code.mode, bit):
            if chosen:
                with code.each_site():
                    part()


class _Step:
    def __init__(
        self,
        code: Code,
        arrangement: Arrangement,
        steps: Emitted,
        medium: Emitted,
        network: Emitted,
        tally: Emitted,
        stretch: Emitted,
    ) -> None:
        self._code, self._arrangement, self._medium = code, arrangement, medium
        self._stretch, plan = stretch, steps.plan[code.step]
        self._source, self._target = (steps.states[plan[c].integer()] for c in (SOURCE, TARGET))
        self._tally: Emitted = SplitTally(*(array[plan[SLOT].integer()] for array in tally))
        self._offsets = [medium.offsets[group].integer() for group in range(arrangement.groups)]
        self._reactions = Reactions(code, arrangement, network, medium.smallest)
        self._elapsed = code.number(stretch.taken) + code.number(code.step)

    def split(self) -> None:
        for species, kind in enumerate(self._arrangement.classes):
            moving, own = self._stretch.moving[species], self._source[species].lanes
            add_negative_part(self._code, own, self._tally.negative[species])
            staying = own.at_least(0)
            for group in range(len(self._offsets) if kind >= 0 else 0):
                leaving = moving[group].lanes
                self._tally.jumps[species][group].lanes += leaving
                staying -= leaving
            # Walkers that left the lattice last time are still on its ghosts, which keep none.
            moving[len(self._offsets)].lanes = staying * self._medium.staying[0].lanes

    def arrive(self) -> None:
        before = []
        for species, kind in enumerate(self._arrangement.classes):
            moving = self._stretch.moving[species]
            arrived = moving[len(self._offsets)].lanes
            for group, offset in enumerate(self._offsets if kind >= 0 else []):
                arrived += moving[group].back(offset).lanes
            before.append(arrived.flushed(self._medium.smallest))
        after, _ = self._reactions.react(before, self._medium.per_walker.lanes / self._growth(1))
        for species, (old, new) in enumerate(zip(before, after, strict=True)):
            self._target[species].lanes = new
            # The change is booked once it has been rounded.
            self._stretch.moving[species][len(self._offsets)].lanes = old

    def add_up(self) -> None:
        tally, half = self._tally, self._stretch.step * 0.5
        weight = self._stretch.speed.lanes * self._medium.per_walker.lanes * half
        first_weight, last_weight = weight / self._growth(0), weight / self._growth(1)
        for species in range(len(self._arrangement.classes)):
            first, last = self._source[species].lanes, self._target[species].lanes
            tally.ends[species].lanes += last * self._stretch.step
            tally.trapezoid[species].lanes += (first + last) * half
            tally.carried[species].lanes += first * first_weight + last * last_weight

    def _growth(self, ahead: int) -> Lanes:
        """Water content at the step's start or end, over that at the stretch's start."""
        return self._stretch.wetting.lanes.times_plus(self._elapsed + ahead, 1)
