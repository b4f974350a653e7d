"""How often the paper's transport iteration moves a walker, for the flux of one flow step.

Jumps per walker and time, L times over, are D / dx^2 +- F q / (2 dx), with q at the source.
"""

import math

from cgst_schemas import limits
from cgst_simulate.compiling import inlined, inner_kernel
from cgst_simulate.planes import shares
from cgst_simulate.planes.shares import Share, largest, owns
from cgst_simulate.walk import l_scheme_arrays
from cgst_simulate.walk.l_scheme_arrays import (
    HIGH_PECLET,
    INFLOW,
    OPEN,
    TOO_MANY_PARTS,
    VARYING,
    WALL,
    Transport,
    WalkNotes,
)

KERNEL_CALLEES = (l_scheme_arrays, limits, shares)

# A lower water content than this does not shorten the steps any further.
_DRY = 1e-3


@inlined
def _ratio(above: float, below: float) -> float:
    return above / below if above else 0.0


@inlined
def _spread_at(transport: Transport, row: int, axis: int, site: int) -> float:
    fields, spreading = transport.fields, transport.spreading
    spread = spreading.diffusion[axis] * fields.contents[row, site] + fields.bulk[axis]
    if spreading.dispersivity[axis]:
        speed = math.sqrt(fields.flux[0, site] ** 2 + fields.flux[1, site] ** 2)
        spread += spreading.dispersivity[axis] * speed
    return spread


@inner_kernel
def _spread_on_faces(
    share: Share, transport: Transport, content: int, axis: int
) -> tuple[float, float]:
    """Returns the largest, and the largest Peclet number before limiting."""
    (corner, pitch, rows, columns), fields = share.plane, transport.fields
    spread, flux, drift = fields.spread[axis], fields.flux[axis], fields.drift[axis]
    stride, last = (1, columns - 1) if axis else (pitch, rows - 1)
    widest, peclet = 0.0, 0.0
    for row in range(share.low, share.high):
        for column in range(columns):
            site, place = corner + row * pitch + column, column if axis else row
            face = _spread_at(transport, content, axis, site)
            if place == 0:
                spread[site - stride], widest = face, max(widest, face)
            if place < last:
                face = (face + _spread_at(transport, content, axis, site + stride)) / 2
                low, high = drift * flux[site], drift * flux[site + stride]
                peclet = max(peclet, 2 * _ratio(max(abs(low), abs(high)), face))
                face = max(face, -low, high) if transport.spreading.limit else face
            spread[site], widest = face, max(widest, face)
    return largest(share, widest), largest(share, peclet)


@inner_kernel
def _face_rates(share: Share, transport: Transport, varying: bool) -> float:
    """Set the outer faces' rates, and the ghosts' fluxes to match. Returns the largest."""
    faces, fields, outer, liquid = transport.faces, transport.fields, *transport.water[3:]
    fastest, wettest = 0.0, 0.0
    for face in range(faces.site.size):
        site, ghost, group = faces.site[face], faces.ghost[face], faces.group[face]
        if not owns(share, site):
            continue
        axis, outward = group >> 1, 2 * (group & 1) - 1
        water, drift = -outward * outer[face], fields.drift[axis]
        entering, leaving = 0.0, 0.0
        if faces.kind[face] == INFLOW:
            entering = 2 * drift * max(water, 0.0)
            leaving = 2 * drift * max(-water, 0.0) if liquid[face] else 0.0
        elif faces.kind[face] == OPEN:
            spread = fields.spread[axis, min(site, ghost)] if varying else fields.bulk[axis]
            leaving = spread + outward * drift * fields.flux[axis, site]
            leaving = max(leaving, 0.0) if transport.spreading.limit else leaving
        fields.flux[axis, ghost] = outward * leaving / drift - fields.flux[axis, site]
        faces.leaving[face], faces.entering[face] = leaving, entering
        fastest, wettest = max(fastest, leaving), max(wettest, abs(water))
    notable = 1e-9 * largest(share, wettest)
    for face in range(faces.site.size):
        if faces.kind[face] == WALL and owns(share, faces.site[face]):
            faces.breached[face] |= abs(outer[face]) > notable and liquid[face]
    return largest(share, fastest)


@inner_kernel
def _driest(share: Share, transport: Transport, content: int) -> float:
    driest = math.inf
    for first in range(share.start + 1, share.stop, share.plane.pitch):
        for site in range(first, first + share.plane.columns):
            driest = min(driest, transport.fields.contents[content, site])
    return -largest(share, -driest)


@inner_kernel
def follow(share: Share, notes: WalkNotes, transport: Transport) -> bool:
    """Take on the flow step in hand, and split it so that the iteration contracts."""
    clock, walk, fields, spreading = notes.clock, notes.walk, transport.fields, transport.spreading
    drifts = (fields.drift[0] * clock.across, fields.drift[1] * clock.along)
    axes, span = 1 if share.plane.rows == 1 else 2, clock.end - clock.start
    widest, peclet = 0.0, 0.0
    for axis in range(2 - axes, 2):
        widest += fields.bulk[axis]
        peclet = max(peclet, 2 * _ratio(drifts[axis], fields.bulk[axis]))
    walk.mode = VARYING if spreading.varies or (peclet > 2 and spreading.limit) else 0
    if walk.mode:
        widest, peclet = 0.0, 0.0
        for axis in range(2 - axes, 2):
            spread, number = _spread_on_faces(share, transport, clock.end_content, axis)
            widest, peclet = widest + spread, max(peclet, number)
    leaving = _face_rates(share, transport, walk.mode != 0)
    walk.peclet = max(walk.peclet, peclet)
    if peclet > 2 and spreading.refuse:
        walk.trouble, walk.value = HIGH_PECLET, peclet
        return False

    mobility = 0.0
    for each in fields.mobility:
        mobility = max(mobility, each)
    # Within this, no walker's chance of staying is negative.
    pace = (2 * widest + drifts[0] + drifts[1] + axes * leaving) / spreading.room
    if peclet > 2 and not spreading.limit:
        # Negative groups amplify waves, which the storage term must damp: u^2 <= theta / L.
        waves = 2 * math.hypot(drifts[0], drifts[1]) / math.sqrt(fields.stabilization)
        if mobility * waves * span > math.sqrt(_DRY):
            driest = max(_driest(share, transport, clock.end_content), _DRY)
            pace = max(pace, waves / math.sqrt(driest))
    longest = min(1 / (mobility * pace), spreading.longest_step)
    if not span < limits.STEPS * longest:
        walk.trouble, walk.value = TOO_MANY_PARTS, longest
        return False
    walk.parts, walk.followed = max(math.ceil(span / longest - 1e-9), 1), True
    return True
