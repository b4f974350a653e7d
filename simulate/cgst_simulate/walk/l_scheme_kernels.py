"""Steps of the paper's transport, by all members of a team."""

import math

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_simulate.compiling import inlined, inner_kernel, lean_kernel
from cgst_simulate.flow import l_scheme_kernels as flow_kernels
from cgst_simulate.flow.l_scheme_kernels import MOST_ITERATIONS, Flow, FlowNotes, take_flow_step
from cgst_simulate.planes.series import mean_between, value_at
from cgst_simulate.planes.shares import Share, called_off, owns, run_share, spare_row
from cgst_simulate.planes.spectral_norm import frobenius_norm, spectral_norm
from cgst_simulate.walk import l_scheme_rates
from cgst_simulate.walk.kernels.site_loops import SiteLoop
from cgst_simulate.walk.l_scheme_arrays import (
    COPY,
    UNEVEN,
    UNSETTLED,
    Boundary,
    Transport,
    WalkNotes,
)
from cgst_simulate.walk.l_scheme_rates import follow

KERNEL_CALLEES = (flow_kernels, l_scheme_rates)


@inlined
def _end_of(notes: WalkNotes, part: int) -> float:
    start, end, parts = notes.clock.start, notes.clock.end, notes.walk.parts
    return end if part == parts else start + (end - start) * part / parts


@inlined
def _run(
    loop: SiteLoop, share: Share, notes: WalkNotes, dt: float, end_weight: float, mode: int
) -> None:
    walk, end = notes.walk, notes.clock.end_content
    rows = (walk.current, walk.jumping, walk.last, 1 - end, end)
    shares = walk.taken / walk.parts, (walk.taken + 1) / walk.parts
    run_share(loop, share, rows, (dt, end_weight, shares[0], shares[1]), mode)


@inlined
def _edit(share: Share, boundary: Boundary, given: Floats, old: Floats, c: Floats) -> None:
    of, sites, origins, columns, added, runs = boundary[3:]
    for run in range(runs.size - 1):
        first = np.uint64(runs[run])
        if not owns(share, sites[first]):
            continue
        species, site, origin = (
            np.uint64(of[first]),
            np.uint64(sites[first]),
            np.uint64(origins[first]),
        )
        length, column = np.uint64(runs[run + 1]) - first, columns[first]
        if column >= 0:
            value = given[column]
            for i in range(length):
                added[first + i], c[species, site + i] = value - c[species, site + i], value
        else:
            source = c if column == COPY else old
            for i in range(length):
                value = source[species, origin + i]
                added[first + i], c[species, site + i] = value - c[species, site + i], value


@inner_kernel
def _apply_boundary(share: Share, notes: WalkNotes, transport: Transport, dt: float) -> None:
    faces, boundary, fields = transport.faces, transport.boundary, transport.fields
    given, old, c = notes.given, fields.c[notes.walk.current], fields.c[notes.walk.last]
    for face in range(faces.site.size):
        if owns(share, faces.site[face]) and faces.entering[face] > 0:
            water = dt / fields.stabilization * faces.entering[face]
            for s in range(len(c)):
                offered = fields.mobility[s] * given[boundary.inlet_column[s, face]]
                c[s, faces.site[face]] += water * offered
    _edit(share, boundary, given, old, c)
    for face in range(faces.site.size):
        if owns(share, faces.site[face]):
            for s in range(len(c)):
                c[s, np.uint64(faces.ghost[face])] = c[s, np.uint64(faces.site[face])]


@inlined
def _change(share: Share, c: Floats, failed: Floats, tolerance: float, directions: Floats) -> float:
    """The first species' change that fails the test, or else 0."""
    for s in range(len(c)):
        change = frobenius_norm(share, c[s], failed[s])
        if change > tolerance:
            change = spectral_norm(share, c[s], failed[s], 1.0, directions[s])
        if not change <= tolerance:
            return change
    return 0.0


@inlined
def _iterate(share: Share, notes: WalkNotes, transport: Transport, dt: float) -> bool:
    """Whether every species has settled."""
    clock, walk, fields = notes.clock, notes.walk, transport.fields
    while clock.allowance > 0 and not called_off(share):
        walk.jumping = walk.failed if walk.count else walk.current
        walk.last = spare_row(walk.current, walk.jumping, walk.failed)
        _run(transport.sweep, share, notes, dt, 0.0, walk.mode)
        _apply_boundary(share, notes, transport, dt)
        c, failed = fields.c[walk.last], fields.c[walk.failed]
        walk.value = _change(share, c, failed, fields.tolerance, notes.directions)
        walk.count, clock.allowance = walk.count + 1, clock.allowance - len(c)
        if walk.value == 0:
            return True
        if math.isnan(walk.value) or walk.count == MOST_ITERATIONS:
            walk.trouble = UNSETTLED
            break
        walk.failed = walk.last
    return False


@inner_kernel
def _add_step(share: Share, notes: WalkNotes, transport: Transport, dt: float) -> None:
    clock, walk, totals, _, given = notes
    faces, boundary, sums = transport.faces, transport.boundary, transport.sums
    # Even steps differ by the rounding of the clock.
    uneven = abs(dt - totals.last_dt) > 1e-9 * dt
    weight, mode = (dt - totals.last_dt) / 2, walk.mode | UNEVEN * uneven
    _run(transport.add_step, share, notes, dt, weight, mode)
    totals.last_dt = dt if uneven else totals.last_dt
    totals.runoff += dt * clock.runoff
    totals.flow_iterations += 0 if walk.taken else clock.iterations
    totals.iterations += walk.count
    jumping = transport.fields.c[walk.jumping]
    for face in range(faces.site.size):
        if not owns(share, faces.site[face]):
            continue
        water = transport.water.outer[face] * (1 - 2 * (faces.group[face] & 1))
        sums.water_crossed[0 if water > 0 else 1, face] += dt * water
        for s in range(len(jumping)):
            present = max(jumping[s, faces.site[face]], 0.0)
            sums.crossed[0, s, face] += dt * faces.leaving[face] * present
            if faces.entering[face] > 0:
                offered = given[boundary.inlet_column[s, face]]
                sums.crossed[1, s, face] += dt * faces.entering[face] * offered
    for run in range(boundary.runs.size - 1):
        if owns(share, boundary.edited_site[boundary.runs[run]]):
            for edit in range(np.uint64(boundary.runs[run]), np.uint64(boundary.runs[run + 1])):
                sums.edits[edit] += boundary.added[edit]


@inlined
def _take_part(share: Share, notes: WalkNotes, transport: Transport, start: float) -> bool:
    walk, (series, averaged) = notes.walk, transport.boundary[:2]
    end = walk.next_end
    for column in range(notes.given.size):
        if averaged[column] and end > start:
            notes.given[column] = mean_between(series, column, start, end)
        else:
            notes.given[column] = value_at(series, column, end, False)
    if not _iterate(share, notes, transport, end - start):
        return False
    _add_step(share, notes, transport, end - start)
    walk.current, walk.taken, walk.count = walk.last, walk.taken + 1, 0
    return True


@lean_kernel
def take_steps(
    share: Share,
    notes: tuple[WalkNotes, FlowNotes],
    transport: Transport,
    flow: Flow | None,
    ends: Floats,
    edge: float,
) -> int:
    """Take a step for each entry of `ends`, put its end there, and return how many were taken.

    It stops early at trouble, for want of a flow step, or before a step that would come within
    its own length of `edge`; that step's flow is followed. When the clock's allowance runs out
    it pauses, perhaps inside a step, and the next call goes on.
    """
    own = notes[0]
    walk = own.walk
    for step in range(ends.size):
        if walk.taken == walk.parts:
            if flow is None:
                return step
            if not take_flow_step(share, notes[1], flow):
                return step
            walk.taken, walk.parts, walk.followed = 0, 1, False
        if not (walk.followed or follow(share, own, transport)):
            return step
        start, walk.next_end = _end_of(own, walk.taken), _end_of(own, walk.taken + 1)
        if 2 * walk.next_end - start >= edge or not _take_part(share, own, transport, start):
            return step
        if share.member == 0:
            ends[step] = walk.next_end
    return ends.size
