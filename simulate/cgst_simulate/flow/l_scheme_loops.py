"""The site loops of the paper's flow solver. They leave rubbish in end sites and ghosts."""

from typing import NamedTuple

from cgst_schemas.arrays import Floats
from cgst_simulate.planes.shares import given_numbers, given_rows
from cgst_simulate.walk.kernels.site_loops import Array, Code, Emitted


class Fields(NamedTuple):
    heads: Floats
    contents: Floats
    flux: Floats
    conductivity: Floats
    # 1, or 0 at end sites and ghosts.
    interior: Floats
    pitch: int


def neighbours(code: Code, fields: Emitted, field: Array, axis: int) -> tuple[Array, Array]:
    """Below and above."""
    stride = fields.pitch.type(1) if axis else fields.pitch
    return field.back(stride), field.back(code.builder.neg(stride))


def sweep(code: Code, axes: range, desks: Emitted, fields: Emitted) -> None:
    """One iteration of the head."""
    before, after, content, old_content = given_rows(code, desks, 4)
    per_l, *numbers = given_numbers(code, desks, 5)
    factors, rises = numbers[:2], numbers[2:]
    head, k = fields.heads[before], fields.conductivity
    with code.each_site():
        here, own = head.lanes, k.lanes
        gain = (fields.contents[old_content].lanes - fields.contents[content].lanes) * per_l
        for axis in axes:
            (low, high), (k_low, k_high) = (neighbours(code, fields, f, axis) for f in (head, k))
            below = (own + k_low.lanes) * (low.lanes - here - rises[axis])
            both = (own + k_high.lanes).times_plus(high.lanes - here + rises[axis], below)
            gain = both.times_plus(factors[axis], gain)
        fields.heads[after].lanes = here + gain


def site_fluxes(code: Code, axes: range, desks: Emitted, fields: Emitted) -> None:
    """Central differences, and zero outside the interior.

    Answers with each axis's largest size of the flux, then its largest sum of two neighbours' K.
    """
    (row,), numbers = given_rows(code, desks, 1), given_numbers(code, desks, 4)
    factors, rises = numbers[:2], numbers[2:]
    most, k = [code.variable(0.0) for _ in range(4)], fields.conductivity
    with code.each_site():
        own = k.lanes
        inside = own * fields.interior.lanes
        for axis in axes:
            low, high = neighbours(code, fields, fields.heads[row], axis)
            flux = inside * factors[axis] * (high.lanes - low.lanes + rises[axis])
            pair = own + neighbours(code, fields, k, axis)[1].lanes
            fields.flux[axis].lanes = flux
            most[axis].lanes = most[axis].lanes.at_least(abs(flux))
            most[2 + axis].lanes = most[2 + axis].lanes.at_least(pair)
    for place, each in enumerate(most):
        desks.numbers[code.step][place].set_to_largest(each.lanes)
