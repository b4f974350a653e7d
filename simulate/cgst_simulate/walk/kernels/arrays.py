"""What the kernels take. `site` is an index into the padded grid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate.chemistry import Pattern

# Numba need not test these for a negative index.
Places = NDArray[np.uint64]

# The columns of `Steps.plan`: the rows of `Steps.states` that a step reads and writes, the row of
# the tallies that it adds to, and whether it is the first step of its record.
SOURCE, TARGET, SLOT, OPENS = range(4)


class Arrangement(NamedTuple):
    """What a loop over sites is compiled for."""

    # Of each species, or -1 if it is immobile. Species with one retardation share a class.
    classes: tuple[int, ...]
    groups: int
    reactions: tuple[Pattern, ...]
    euler: bool
    divides_steps: bool


class Medium(NamedTuple):
    """Where walkers go."""

    offsets: Integers  # (group): the move, in grid indices
    probabilities: Floats  # (class, group, site)
    staying: Floats  # (class, site)
    per_walker: Floats  # (site): R c of one walker
    smallest: float  # fewer walkers than this become none, since denormal numbers are slow


class Edits(NamedTuple):
    """Boundaries and held regions, sorted by band.

    Each sets its site to keep * walkers at origin + weight * the step's value in its column.
    """

    starts: Places  # (band + 1)
    species: Places
    site: Places
    origin: Places
    column: Places
    keep: Floats
    weight: Floats


class Steps(NamedTuple):
    """A batch of steps."""

    taken: int  # steps of the run before it
    bands: Integers  # (band + 1): the first site of each
    plan: Integers  # (step, column)
    values: Floats  # (step, column): boundary concentrations
    states: Floats  # (row, species, site)
    edited: Floats  # (slot, edit): the tally of what each edit added


class Stretch(NamedTuple):
    """Equal steps in one flux, over which water content is linear in time."""

    step: float
    taken: int  # steps of it before this batch
    wetting: Floats  # (site): a step's change of theta, over theta at the start of the stretch
    speed: Floats  # (site): |q|
    moving: Floats  # (species, group, site): one step's groups, and last the walkers that stay
