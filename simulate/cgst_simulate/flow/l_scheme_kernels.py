"""The compiled loops of the paper's flow solver.

Fields are (rows, columns), and a one-dimensional lattice is one row. Pairs are in that order too.
"""

import math
from typing import NamedTuple

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate import spectral_norm as norms
from cgst_simulate import vector_ops
from cgst_simulate.compiling import kernel, lean_kernel
from cgst_simulate.flow import soil_tables
from cgst_simulate.flow.soil_tables import SoilTables, look_up
from cgst_simulate.spectral_norm import spectral_norm
from cgst_simulate.vector_ops import bits_of, float_of

KERNEL_CALLEES = (norms, soil_tables, vector_ops)


class Grid(NamedTuple):
    spacing: tuple[float, float]
    # The gain in elevation from one site to the next.
    rise: tuple[float, float]


class Edges(NamedTuple):
    """Flat indices of the end sites. Copies are made in order, and then the heads are set."""

    copying: Integers
    copied: Integers
    offset: Floats
    fixed: Integers
    # Which of the step's boundary heads each fixed site takes.
    patch: Integers


class Work(NamedTuple):
    """What the iteration overwrites. `iterates` are used in turn, the first one first."""

    iterates: tuple[Floats, Floats]
    water_content: Floats
    conductivity: Floats
    # Of the two norms: that of the change, and that of the head.
    directions: Floats
    # The head's norm when it was last worked out, and how far the head has moved since.
    head_norm: Floats


@lean_kernel
def _largest_sum(first: Floats, second: Floats) -> float:
    # Positive floats are ordered as their bits are, and a maximum of integers vectorises.
    largest = 0
    for i in range(first.size):
        largest = max(largest, bits_of(first[i] + second[i]))
    return float_of(largest)


@kernel
def fastest_exchange(grid: Grid, conductivity: Floats) -> float:
    """The sum over axes of the largest face conductivity over the squared spacing."""
    rows, columns = conductivity.shape
    flat, along = conductivity.ravel(), 0.0
    for row in range(rows):
        along = max(along, _largest_sum(conductivity[row, :-1], conductivity[row, 1:]))
    across = _largest_sum(flat[:-columns], flat[columns:])
    return (across / grid.spacing[0] ** 2 + along / grid.spacing[1] ** 2) / 2


@kernel
def _sweep(
    grid: Grid,
    dt: float,
    stabilization: float,
    head: Floats,
    conductivity: Floats,
    water_content: Floats,
    old_water_content: Floats,
    result: Floats,
) -> None:
    """One iteration. The arrays are taken flat, which leaves rubbish in the end sites."""
    rows, columns = head.shape
    reach = columns if rows > 1 else 1
    across = dt / (2 * stabilization * grid.spacing[0] ** 2) if rows > 1 else 0.0
    along, storage = dt / (2 * stabilization * grid.spacing[1] ** 2), 1 / stabilization
    rise, climb = grid.rise
    h, k = head.ravel(), conductivity.ravel()
    h_mid, h_below, h_above = h[reach:-reach], h, h[2 * reach :]
    k_mid, k_below, k_above = k[reach:], k, k[2 * reach :]
    h_left, h_right, k_left, k_right = (
        h[reach - 1 :],
        h[reach + 1 :],
        k[reach - 1 :],
        k[reach + 1 :],
    )
    theta, old = water_content.ravel()[reach:], old_water_content.ravel()[reach:]
    out = result.ravel()[reach:]
    for i in range(h_mid.size):
        here, own = h_mid[i], k_mid[i]
        above = (own + k_above[i]) * (h_above[i] - here + rise)
        below = (own + k_below[i]) * (h_below[i] - here - rise)
        right = (own + k_right[i]) * (h_right[i] - here + climb)
        left = (own + k_left[i]) * (h_left[i] - here - climb)
        gain = across * (above + below) + along * (right + left) + storage * (old[i] - theta[i])
        out[i] = here + gain


@lean_kernel
def _set_edges(edges: Edges, heads: Floats, head: Floats) -> None:
    for i in range(edges.copying.size):
        head[edges.copying[i]] = head[edges.copied[i]] + edges.offset[i]
    for i in range(edges.fixed.size):
        head[edges.fixed[i]] = heads[edges.patch[i]]


@kernel
def _test_value(weight: float, tolerance: float, head: Floats, failed: Floats, work: Work) -> float:
    """dx |d| + |d| / |head|, or a bound on it that is on the same side of the tolerance."""
    rows, columns = head.shape
    moved = spectral_norm(head.ravel(), failed.ravel(), rows, columns, work.directions[0])
    known, since = work.head_norm[0], work.head_norm[1] + moved
    if moved == 0 or (known > since and moved * (weight + 1 / (known - since)) <= tolerance):
        return 0.0
    value = moved * (weight + 1 / (known + since))
    if value <= tolerance or known == 0:
        known, since = spectral_norm(head.ravel(), None, rows, columns, work.directions[1]), 0.0
        value = moved * (weight + 1 / known)
    # `since` is counted up to the iterate that the next test compares with.
    work.head_norm[0] = known
    work.head_norm[1] = since if value > tolerance else moved
    return value


@kernel
def iterate(
    grid: Grid,
    tables: SoilTables,
    edges: Edges,
    boundary_heads: Floats,
    dt: float,
    stabilization: float,
    tolerance: float,
    most: int,
    head: Floats,
    failed: Floats,
    water_content: Floats,
    old_water_content: Floats,
    work: Work,
) -> tuple[int, float]:
    """Iterate from `head` until the test is passed; return the count and the last test's value.

    `failed` is the last iterate that failed the test. `water_content` and `work.conductivity`
    belong to `head` on entry; on return those in `work` belong to the last iterate.
    """
    weight = math.sqrt(grid.spacing[0] * grid.spacing[1])
    count, change = 0, math.inf
    while count < most and change > tolerance:
        result = work.iterates[count % 2]
        k = work.conductivity
        _sweep(grid, dt, stabilization, head, k, water_content, old_water_content, result)
        _set_edges(edges, boundary_heads, result.ravel())
        change = _test_value(weight, tolerance, result, failed, work)
        look_up(tables, result.ravel(), work.water_content.ravel(), k.ravel())
        head, failed, water_content = result, result, work.water_content
        count += 1
    return count, change


@lean_kernel
def _darcy(
    low: Floats, high: Floats, k_low: Floats, k_high: Floats, rise: float, run: float, out: Floats
) -> None:
    factor = -0.5 / run
    for i in range(out.size):
        out[i] = factor * (k_low[i] + k_high[i]) * (high[i] - low[i] + rise)


@kernel
def site_fluxes(grid: Grid, head: Floats, conductivity: Floats, flux: Floats) -> None:
    """Central differences; one-sided at the ends of a line, copied at the edge of a plane."""
    rows, columns = head.shape
    h, k = head.ravel(), conductivity.ravel()
    (dz, dx), (rise, climb) = grid
    along = flux[-1].ravel()
    _darcy(h, h[2:], k[1:], k[1:], 2 * climb, 2 * dx, along[1:-1])
    if rows == 1:
        _darcy(h, h[1:], k, k, climb, dx, along[:1])
        _darcy(h[-2:], h[-1:], k[-1:], k[-1:], climb, dx, along[-1:])
        return
    across = flux[0].ravel()[columns:-columns]
    _darcy(h, h[2 * columns :], k[columns:], k[columns:], 2 * rise, 2 * dz, across)
    for axis in range(2):
        for row in range(1, rows - 1):
            flux[axis, row, 0], flux[axis, row, -1] = flux[axis, row, 1], flux[axis, row, -2]
        for i in range(columns):
            flux[axis, 0, i], flux[axis, -1, i] = flux[axis, 1, i], flux[axis, -2, i]


@lean_kernel
def outer_fluxes(
    grid: Grid,
    openings: Integers,
    dt: float,
    head: Floats,
    conductivity: Floats,
    water_content: Floats,
    old_water_content: Floats,
    outer: Floats,
) -> tuple[float, float]:
    """Give each open outer face the flux that balances its cell.

    A row of `openings` is a site's row and column, its face's axis, the inward sign, and the
    face's place in `outer`. Returns the volumes that came in and went out, both positive.
    """
    rows, columns = head.shape
    entered, left = 0.0, 0.0
    for opening in range(len(openings)):
        row, column, axis = openings[opening, 0], openings[opening, 1], openings[opening, 2]
        height = 1.0 if rows == 1 else grid.spacing[0] * (1.0 if 0 < row < rows - 1 else 0.5)
        width = grid.spacing[1] * (1.0 if 0 < column < columns - 1 else 0.5)
        needed = (water_content[row, column] - old_water_content[row, column]) * height * width / dt
        for up, right in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            if 0 <= row + up < rows and 0 <= column + right < columns:
                here, there = (row, column), (row + up, column + right)
                drop = head[here] - head[there] - up * grid.rise[0] - right * grid.rise[1]
                opening_width = width / grid.spacing[0] if up else height / grid.spacing[1]
                needed += (conductivity[here] + conductivity[there]) / 2 * drop * opening_width
        outer[openings[opening, 4]] = openings[opening, 3] * needed / (height if axis else width)
        entered, left = entered + max(needed, 0.0) * dt, left + max(-needed, 0.0) * dt
    return entered, left
