"""One step of the paper's flow solver, by all members of a team. Pairs are across, then along."""

import math
from typing import NamedTuple

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate.compiling import inlined, inner_kernel, lean_kernel
from cgst_simulate.flow.plane_step import Record, Water
from cgst_simulate.planes import series, shares
from cgst_simulate.planes import spectral_norm as norms
from cgst_simulate.planes.series import SeriesTable, value_at
from cgst_simulate.planes.shares import Share, called_off, largest, meet, owns, run_share, spare_row
from cgst_simulate.planes.spectral_norm import spectral_norm
from cgst_simulate.walk.kernels.site_loops import SiteLoop

KERNEL_CALLEES = (norms, series, shares)

MOST_ITERATIONS = 200_000
# What ended a step early.
BAD_STEP, UNSETTLED = 1, 2


class Settings(NamedTuple):
    spacing: tuple[float, float]
    # The gain in elevation from one site to the next.
    rise: tuple[float, float]
    stabilization: float
    step_factor: float
    tolerance: float


class Edges(NamedTuple):
    """The end sites. Copies are made in order, and then the heads are set."""

    copying: Integers
    copied: Integers
    offset: Floats
    fixed: Integers
    # Which series each fixed site follows.
    patch: Integers
    series: SeriesTable
    # Of each site that water may cross: the site, its face's axis, the inward sign, and the
    # face's place in `outer`.
    openings: Integers


class Flow(NamedTuple):
    settings: Settings
    edges: Edges
    water: Water
    conductivity: Floats
    # (opening, entered or left): volumes so far, both positive.
    crossed: Floats
    sweep: SiteLoop
    look_up: SiteLoop
    site_fluxes: SiteLoop


class FlowNotes(NamedTuple):
    """What each member keeps for itself."""

    clock: Record
    # failed: the row of the last iterate that failed the test. exchange: the sum over axes of
    # the largest face conductivity over the squared spacing. head_norm: when it was last worked
    # out, and `moved`: how far the head has moved since. count: the iterations of the step
    # under way. The rest describes trouble.
    solver: Record
    # Of the two norms: that of the change, and that of the head.
    directions: Floats
    boundary_heads: Floats


@inlined
def _fill_ghosts(share: Share, head: Floats) -> None:
    """With their neighbours' heads, so that one piece of the soil's tables serves both."""
    columns, pitch = share.plane.columns, share.plane.pitch
    for start in range(share.start, share.stop, pitch):
        row = head[start : start + pitch]
        row[0] = row[1]
        row[columns + 1 :] = row[columns]


@inner_kernel
def _set_edges(share: Share, edges: Edges, heads: Floats, head: Floats) -> None:
    for i in range(edges.copying.size):
        if owns(share, edges.copying[i]):
            head[edges.copying[i]] = head[edges.copied[i]] + edges.offset[i]
    for i in range(edges.fixed.size):
        if owns(share, edges.fixed[i]):
            head[edges.fixed[i]] = heads[edges.patch[i]]
    _fill_ghosts(share, head)


@inlined
def _test_value(share: Share, notes: FlowNotes, flow: Flow, head: Floats, failed: Floats) -> float:
    """dx |d| + |d| / |head|, or a bound on it that is on the same side of the tolerance."""
    (dz, dx), tolerance, solver = flow.settings.spacing, flow.settings.tolerance, notes.solver
    weight, moved = math.sqrt(dz * dx), spectral_norm(share, head, failed, 1.0, notes.directions[0])
    known, since = solver.head_norm, solver.moved + moved
    if moved == 0 or (known > since and moved * (weight + 1 / (known - since)) <= tolerance):
        return 0.0
    value = moved * (weight + 1 / (known + since))
    if value <= tolerance or known == 0:
        known, since = spectral_norm(share, head, head, 0.0, notes.directions[1]), 0.0
        value = moved * (weight + 1 / known)
    # `since` is counted up to the iterate that the next test compares with.
    solver.head_norm, solver.moved = known, since if value > tolerance else moved
    return value


@inlined
def _iterate(share: Share, notes: FlowNotes, flow: Flow, dt: float) -> bool:
    """Whether the head has settled. `solver.last` is then its row."""
    clock, solver, heads = notes.clock, notes.solver, flow.water.heads
    (dz, dx), (rise, climb), big_l, _, tolerance = flow.settings
    numbers = (1 / big_l, dt / (2 * big_l * dz**2), dt / (2 * big_l * dx**2), rise, climb)
    old = clock.end_content
    while clock.allowance > 0 and not called_off(share):
        before, content = (solver.failed, 1 - old) if solver.count else (clock.end_head, old)
        solver.last = after = spare_row(clock.end_head, before, solver.failed)
        run_share(flow.sweep, share, (before, after, content, old), numbers, 0)
        _set_edges(share, flow.edges, notes.boundary_heads, heads[after])
        solver.change = _test_value(share, notes, flow, heads[after], heads[solver.failed])
        run_share(flow.look_up, share, (after, 1 - old), (0.0,), 0)
        meet(share)
        solver.count, clock.allowance = solver.count + 1, clock.allowance - 1
        if solver.change <= tolerance:
            return True
        if math.isnan(solver.change) or solver.count == MOST_ITERATIONS:
            solver.trouble = UNSETTLED
            break
        solver.failed = after
    return False


@inner_kernel
def _site_fluxes(share: Share, notes: FlowNotes, flow: Flow) -> None:
    """One-sided at the ends of a line, and copied at the edge of a plane."""
    clock, (corner, pitch, rows, columns), flux = notes.clock, share.plane, flow.water.flux
    (dz, dx), (rise, climb) = flow.settings.spacing, flow.settings.rise
    numbers = (-0.5 / dz, -0.5 / dx, 2 * rise, 2 * climb)
    run_share(flow.site_fluxes, share, (clock.end_head,), numbers, 0)
    most = share.desks.numbers[share.member]
    head, content = flow.water.heads[clock.end_head], flow.water.contents[clock.end_content]
    for first in range(share.start + 1, share.stop, pitch):
        last = first + columns - 1
        # Solutes must not react in ghosts.
        content[first - 1] = 0.0
        content[last + 1 : first - 1 + pitch] = 0.0
        for end, inner in ((first, first + 1), (last, last - 1)):
            if rows > 1:
                flux[0, end], flux[1, end] = flux[0, inner], flux[1, inner]
            else:
                gradient = ((head[inner] - head[end]) * (inner - end) + climb) / dx
                flux[1, end] = -flow.conductivity[end] * gradient
                most[1] = max(most[1], abs(flux[1, end]))
    for end, inward in ((corner, pitch), (corner + (rows - 1) * pitch, -pitch)):
        if rows > 1 and owns(share, end):
            for site in range(end, end + columns):
                flux[0, site], flux[1, site] = flux[0, site + inward], flux[1, site + inward]
    clock.across, clock.along = largest(share, most[0]), largest(share, most[1])
    notes.solver.exchange = (largest(share, most[2]) / dz**2 + largest(share, most[3]) / dx**2) / 2


@inlined
def _outer_fluxes(share: Share, clock: Record, flow: Flow, dt: float) -> None:
    """Give each open outer face the flux that balances its cell."""
    (corner, pitch, rows, columns), openings = share.plane, flow.edges.openings
    (dz, dx), (rise, climb) = flow.settings.spacing, flow.settings.rise
    head, k, contents = flow.water.heads[clock.end_head], flow.conductivity, flow.water.contents
    for opening in range(len(openings)):
        site, axis = openings[opening, 0], openings[opening, 1]
        if not owns(share, site):
            continue
        row, column = divmod(site - corner, pitch)
        height = 1.0 if rows == 1 else dz * (1.0 if 0 < row < rows - 1 else 0.5)
        width = dx * (1.0 if 0 < column < columns - 1 else 0.5)
        wetting = contents[clock.end_content, site] - contents[1 - clock.end_content, site]
        needed = wetting * height * width / dt
        for up, right in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            if 0 <= row + up < rows and 0 <= column + right < columns:
                there = site + up * pitch + right
                drop = head[site] - head[there] - up * rise - right * climb
                needed += (k[site] + k[there]) / 2 * drop * (width / dz if up else height / dx)
        face = height if axis else width
        flow.water.outer[openings[opening, 3]] = openings[opening, 2] * needed / face
        flow.crossed[opening, 0 if needed > 0 else 1] += abs(needed) * dt


@lean_kernel
def settle(share: Share, notes: FlowNotes, flow: Flow) -> None:
    """Work out all that follows from the present head."""
    clock = notes.clock
    _fill_ghosts(share, flow.water.heads[clock.end_head])
    run_share(flow.look_up, share, (clock.end_head, clock.end_content), (0.0,), 0)
    meet(share)
    _site_fluxes(share, notes, flow)


@lean_kernel
def take_flow_step(share: Share, notes: FlowNotes, flow: Flow) -> bool:
    """Whether it is complete. If not, and there is no `solver.trouble`, the next call goes on."""
    clock, solver, settings = notes.clock, notes.solver, flow.settings
    solver.dt = dt = settings.step_factor * settings.stabilization / solver.exchange
    end = clock.end + dt
    if not clock.end < end < math.inf:
        solver.trouble = BAD_STEP
        return False
    for patch in range(notes.boundary_heads.size):
        # A jump at the very end of a step belongs to the next one.
        notes.boundary_heads[patch] = value_at(flow.edges.series, patch, end, True)
    if not _iterate(share, notes, flow, dt):
        return False
    clock.start, clock.end, clock.iterations, solver.count = clock.end, end, solver.count, 0
    clock.start_head, clock.end_head = clock.end_head, solver.last
    clock.end_content = 1 - clock.end_content
    _outer_fluxes(share, clock, flow, dt)
    _site_fluxes(share, notes, flow)
    return True
