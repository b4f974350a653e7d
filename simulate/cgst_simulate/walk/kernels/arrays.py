"""What the kernels take. `site` is an index into the padded grid."""

from typing import NamedTuple

from cgst_schemas.arrays import Floats, Integers

# The columns of `Steps.plan`: the rows of `Steps.states` that a step reads and writes, the row of
# the tallies that it adds to, and whether it is the first step of its record.
SOURCE, TARGET, SLOT, OPENS = range(4)


class Medium(NamedTuple):
    """Where walkers go. Species that share a retardation share a class of probabilities."""

    offsets: Integers  # (group): the move, in grid indices
    probabilities: Floats  # (class, group, site)
    staying: Floats  # (class, site)
    classes: Integers  # (species); -1 if immobile
    per_walker: Floats  # (site): R c of one walker
    smallest: float  # fewer walkers than this become none, since denormal numbers are slow


class Edits(NamedTuple):
    """Boundaries and held regions, sorted by band.

    Each sets its site to keep * walkers at origin + weight * the step's value in its column.
    """

    starts: Integers  # (band + 1)
    species: Integers
    site: Integers
    origin: Integers
    column: Integers
    keep: Floats
    weight: Floats


class Steps(NamedTuple):
    """A batch of steps."""

    bands: Integers  # (band + 1): the first site of each
    plan: Integers  # (step, column)
    values: Floats  # (step, column): boundary concentrations
    states: Floats  # (row, species, site)
    edited: Floats  # (slot, edit): the tally of what each edit added
