"""The compiled loops of the paper's transport iteration, on the padded grid.

A ghost beyond each outer face mirrors its site's concentration, and its flux is set so that the
two opposite groups add up to what the boundary lets out. So one loop serves every site.
"""

import math
from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate import spectral_norm as norms
from cgst_simulate import vector_ops
from cgst_simulate.compiling import inlined, kernel, lean_kernel
from cgst_simulate.spectral_norm import frobenius_norm, spectral_norm
from cgst_simulate.walk.kernels import lanes
from cgst_simulate.walk.kernels.lanes import (
    WIDTH,
    Lanes,
    at_least,
    at_most,
    filled,
    flushed,
    load,
    multiply_add,
    power,
    store,
)

KERNEL_CALLEES = (lanes, norms, vector_ops)

# An edit's column, if it is not that of a given value: copy the origin, or stay as before.
COPY, STAY = -1, -2


class Scheme(NamedTuple):
    # The grid's body, the first real site, and the distance between rows, which a line lacks.
    start: int
    stop: int
    corner: int
    pitch: int
    rows: int
    stabilization: float
    tolerance: float
    # By species: 1 / R, or 0 if it is immobile.
    mobility: Floats


class Medium(NamedTuple):
    """A group's rate is spread +- drift * flux. Axis 0 is across the rows and axis 1 along them."""

    flux: Floats
    drift: tuple[float, float]
    # (axis, site): of the face above each site. If it is uniform, one run of lanes is kept.
    spread: Floats


class Reactions(NamedTuple):
    """Row r of `starts` cuts law r's terms into factors, saturations, powers and changes."""

    rates: Floats
    starts: Integers
    species: Integers
    values: Floats
    euler: bool


class Boundary(NamedTuple):
    """The outer faces, then the sites that are overwritten. A column picks a given value."""

    site: Integers
    ghost: Integers
    leaving: Floats
    entering: Floats
    column: Integers
    edited_species: Integers
    edited_site: Integers
    origin: Integers
    edit_column: Integers


class Work(NamedTuple):
    """What the last iteration's reactions and edits did, and the norms' directions."""

    extents: Floats
    edits: Floats
    directions: Floats


@inlined
def spreads(medium: Medium, axis: int, site: int, stride: int) -> tuple[Lanes, Lanes]:
    """On the faces below and above."""
    varies = medium.spread.shape[1] > WIDTH
    below, above = (site - stride, site) if varies else (0, 0)
    return load(medium.spread, (axis, below)), load(medium.spread, (axis, above))


@inlined
def _net_jumps(
    medium: Medium, axis: int, stride: int, c: Floats, species: int, site: int, own: Lanes
) -> Lanes:
    below, above = spreads(medium, axis, site, stride)
    drift, flux = medium.drift[axis], medium.flux
    rising = below + drift * load(flux, (axis, site - stride))
    falling = above - drift * load(flux, (axis, site + stride))
    net = rising * at_least(load(c, (species, site - stride)), 0.0) - (below + above) * own
    return multiply_add(falling, at_least(load(c, (species, site + stride)), 0.0), net)


@inlined
def _rate(reactions: Reactions, law: int, c: Floats, site: int, duration: Lanes) -> Lanes:
    """As in the paper, Euler's rates see negative values."""
    _, starts, species, values, euler = reactions
    lowest = -math.inf if euler else 0.0
    above, below = duration * reactions.rates[law], filled(1.0)
    for term in range(starts[law, 0], starts[law, 1]):
        above *= at_least(load(c, (species[term], site)), lowest)
    for term in range(starts[law, 1], starts[law, 2]):
        below *= at_least(load(c, (species[term], site)), lowest) + values[term]
    for term in range(starts[law, 2], starts[law, 3]):
        above *= power(at_least(load(c, (species[term], site)), 0.0), values[term])
    return above / below


@inlined
def _react(reactions: Reactions, c: Floats, site: int, duration: Lanes, extents: Floats) -> None:
    """Forward Euler. Unless `euler` is set, no law takes more than there is."""
    _, starts, species, values, euler = reactions
    for law in range(len(starts)):
        store(extents, (law, site), _rate(reactions, law, c, site, duration))
    for law in range(len(starts)):
        extent = load(extents, (law, site))
        if not euler:
            for term in range(starts[law, 3], starts[law, 4]):
                if values[term] < 0:
                    # A hair is left, which rounding cannot turn negative.
                    present = at_least(load(c, (species[term], site)), 0.0)
                    extent = at_most(extent, present * ((1e-15 - 1) / values[term]))
            store(extents, (law, site), extent)
        for term in range(starts[law, 3], starts[law, 4]):
            at = (species[term], site)
            store(c, at, multiply_add(extent, values[term], load(c, at)))


@lean_kernel
def _sweep(
    scheme: Scheme,
    medium: Medium,
    reactions: Reactions,
    dt: float,
    thetas: tuple[Floats, Floats],
    old: Floats,
    before: Floats,
    after: Floats,
    extents: Floats,
) -> None:
    per_l = 1 / scheme.stabilization
    # Far below what the test can see; products of less would be denormal, and so slow.
    smallest = 1e-70 * scheme.tolerance
    for site in range(scheme.start, scheme.stop, WIDTH):
        old_theta, theta = load(thetas[0], (site,)), load(thetas[1], (site,))
        for s in range(len(old)):
            c = load(before, (s, site))
            jumping = at_least(c, 0.0)
            net = _net_jumps(medium, 1, 1, before, s, site, jumping)
            if scheme.rows > 1:
                net += _net_jumps(medium, 0, scheme.pitch, before, s, site, jumping)
            storage = multiply_add(old_theta, load(old, (s, site)), 0.0 - theta * c)
            gain = multiply_add(net, dt * scheme.mobility[s], storage)
            store(after, (s, site), flushed(multiply_add(gain, per_l, jumping), smallest))
        _react(reactions, after, site, theta * (dt * per_l), extents)


@lean_kernel
def _mirror(boundary: Boundary, c: Floats) -> None:
    for species in range(len(c)):
        for face in range(boundary.site.size):
            c[species, np.uint64(boundary.ghost[face])] = c[species, np.uint64(boundary.site[face])]


@lean_kernel
def _apply_boundary(
    scheme: Scheme,
    boundary: Boundary,
    given: Floats,
    dt: float,
    old: Floats,
    c: Floats,
    edits: Floats,
) -> None:
    for face in range(boundary.site.size):
        if boundary.entering[face] > 0:
            water = dt / scheme.stabilization * boundary.entering[face]
            for s in range(len(c)):
                offered = scheme.mobility[s] * given[boundary.column[s, face]]
                c[s, boundary.site[face]] += water * offered
    of, sites, origins, columns = boundary[5:]
    for edit in range(edits.size):
        species, site, column = np.uint64(of[edit]), np.uint64(sites[edit]), columns[edit]
        if column >= 0:
            value = given[column]
        else:
            value = c[species, origins[edit]] if column == COPY else old[species, site]
        edits[edit] = value - c[species, site]
        c[species, site] = value


@kernel
def _change(scheme: Scheme, c: Floats, failed: Floats, directions: Floats) -> float:
    """The first species' change that fails the test, or else 0."""
    for s in range(len(c)):
        new, earlier = c[s, scheme.corner :], failed[s, scheme.corner :]
        change = frobenius_norm(new, earlier, scheme.rows, scheme.pitch, directions.shape[1])
        if change > scheme.tolerance:
            change = spectral_norm(new, earlier, scheme.rows, scheme.pitch, directions[s])
        if not change <= scheme.tolerance:
            return change
    return 0.0


@kernel
def iterate(
    scheme: Scheme,
    medium: Medium,
    reactions: Reactions,
    boundary: Boundary,
    work: Work,
    given: Floats,
    dt: float,
    thetas: tuple[Floats, Floats],
    most: int,
    old: Floats,
    before: Floats,
    failed: Floats,
    iterates: tuple[Floats, Floats],
) -> tuple[int, float]:
    """Iterate from `before` until every species passes; return the count and the last change.

    `failed` is the last iterate that failed the test. `iterates` are written in turn.
    """
    count, change = 0, math.inf
    while count < most and change > 0:
        after = iterates[count % 2]
        _mirror(boundary, before)
        _sweep(scheme, medium, reactions, dt, thetas, old, before, after, work.extents)
        _apply_boundary(scheme, boundary, given, dt, old, after, work.edits)
        change = _change(scheme, after, failed, work.directions)
        before, failed = after, after
        count += 1
    return count, change
