"""What the kernels of the paper's transport take. Axis 0 is across the rows, and 1 along them.

A ghost beyond each outer face mirrors its site's concentration, and its flux is set so that the
two opposite groups add up to what the boundary lets out. So one loop serves every site.
"""

from typing import NamedTuple

from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_simulate.chemistry import Pattern
from cgst_simulate.flow.plane_step import Record, Water
from cgst_simulate.planes.series import SeriesTable
from cgst_simulate.walk.kernels.site_loops import SiteLoop

# What crosses an outer face: nothing, what the water carries, or whatever jumps out.
WALL, INFLOW, OPEN = range(3)
# An edit's column, if it is not that of a given value: copy the origin, or stay as before.
COPY, STAY = -1, -2
# The rows of `Sums.solutes`, and of `Sums.water`.
SUM, ENDS, CARRIED, DROPPED = range(4)
SPEED, ACROSS, ALONG = range(2, 5)
# The bits of a site loop's mode: the spread differs from face to face; the step's length changed.
VARYING, UNEVEN = 1, 2
# What ended a step early.
HIGH_PECLET, TOO_MANY_PARTS, UNSETTLED = 1, 2, 3


class Arrangement(NamedTuple):
    """What the site loops are compiled for."""

    axes: range
    species: int
    reactions: tuple[Pattern, ...]
    euler: bool
    jumps: bool


class Fields(NamedTuple):
    """For the site loops. A group's rate is spread +- drift * flux."""

    # (row, species, site): the concentration, the last iterate that failed, and two more.
    c: Floats
    contents: Floats
    flux: Floats
    # (axis, site): of the face above each site, when it varies.
    spread: Floats
    # (reaction, site): of the last iteration.
    extents: Floats
    # By axis: the spread when it does not vary, and F / (2 dx).
    bulk: Floats
    drift: Floats
    # By species: 1 / R, or 0 if it is immobile.
    mobility: Floats
    # By reaction: its rate, then a number for each species of its pattern past the factors.
    laws: Floats
    pitch: int
    stabilization: float
    tolerance: float


class Spreading(NamedTuple):
    # By axis, over dx^2.
    diffusion: Floats
    dispersivity: Floats
    # Whether those are there at all, and whether a high Peclet number is limited or refused.
    varies: bool
    limit: bool
    refuse: bool
    # L less the largest water content.
    room: float
    longest_step: float


class Faces(NamedTuple):
    """The lattice's outer faces, side after side."""

    site: Integers
    ghost: Integers
    # The jump group that leaves through each: down and up across the rows, then along them.
    group: Integers
    kind: Integers
    area: Floats
    # In the flow step in hand: the rate of leaving, and that of water entering.
    leaving: Floats
    entering: Floats
    # Whether water has crossed it, though it is a wall.
    breached: Flags


class Boundary(NamedTuple):
    """A column picks a given value: first for each species and face, then for each edit."""

    series: SeriesTable
    # By column: an inlet takes its mean over a step, and a held site its value at the end.
    averaged: Flags
    inlet_column: Integers
    edited_species: Integers
    edited_site: Integers
    origin: Integers
    edit_column: Integers
    # What each edit added in the last iteration.
    added: Floats
    # Where each run of like edits on neighbouring sites starts, and where the last one ends.
    runs: Integers


class Sums(NamedTuple):
    """Over the open record, in units of concentration and without R.

    A trapezoid sum is the plain sum plus `ENDS`, the sum over states of half the change of dt
    there. So it costs nothing while steps are even.
    """

    # (row, species, site), and (row, site).
    solutes: Floats
    water: Floats
    # (species, group, site); it has no groups if jumps are not recorded.
    jumps: Floats
    extents: Floats
    # (left or entered, species, outer face), and (entered or left, outer face) with its sign.
    crossed: Floats
    water_crossed: Floats
    edits: Floats


class Transport(NamedTuple):
    water: Water
    fields: Fields
    spreading: Spreading
    faces: Faces
    boundary: Boundary
    sums: Sums
    sweep: SiteLoop
    add_step: SiteLoop


class WalkNotes(NamedTuple):
    """What each member of a team keeps for itself."""

    clock: Record
    # The flow step is split into `parts`, of which some are `taken`; `followed` tells whether the
    # rates are its own yet. `current` and `failed` are rows of `Fields.c`, and `jumping` and
    # `last` those of the last two iterates. `count` is the iterations of the step under way.
    # The rest describes trouble.
    walk: Record
    # Of the open record. `last_dt` is the step that `ENDS` has reached.
    totals: Record
    directions: Floats
    given: Floats
