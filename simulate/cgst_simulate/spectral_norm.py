"""The norm in the L-schemes' stopping tests: the largest singular value of a field."""

import math

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_simulate import vector_ops
from cgst_simulate.compiling import kernel, lean_kernel
from cgst_simulate.vector_ops import add_unordered

KERNEL_CALLEES = (vector_ops,)

_MOST_PASSES = 30
# A pass that raises the estimate by less than this share is the last.
_SETTLED = 0.01


@lean_kernel
def _subtract_row(field: Floats, earlier: Floats | None, start: int, difference: Floats) -> None:
    values = field[start : start + difference.size]
    if earlier is None:
        for i in range(values.size):
            difference[i] = values[i]
    else:
        others = earlier[start:]
        for i in range(values.size):
            difference[i] = values[i] - others[i]


@lean_kernel
def frobenius_norm(field: Floats, earlier: Floats, rows: int, pitch: int, columns: int) -> float:
    """A cheap upper bound on `spectral_norm`."""
    total = 0.0
    for start in range(0, rows * pitch, pitch):
        values, others = field[start:], earlier[start:]
        for i in range(columns):
            total = add_unordered(total, (values[i] - others[i]) ** 2)
    return math.sqrt(total)


@kernel
def spectral_norm(
    field: Floats, earlier: Floats | None, rows: int, pitch: int, direction: Floats
) -> float:
    """The 2-norm of the matrix `field - earlier`, by power iteration; NaN unless that is finite.

    Both are flat, with a row every `pitch` entries.
    `direction` is the right singular vector of the last call, or zeros, and is updated. Fields
    change little from call to call, so one pass is usually enough.
    """
    columns = direction.size
    difference, image = np.empty(columns), np.empty(columns)
    estimate = 0.0
    for _ in range(_MOST_PASSES):
        image[:] = 0.0
        stretch, longest, longest_row = 0.0, 0.0, 0
        for row in range(rows):
            _subtract_row(field, earlier, row * pitch, difference)
            along, square = 0.0, 0.0
            for i in range(columns):
                along = add_unordered(along, difference[i] * direction[i])
                square = add_unordered(square, difference[i] * difference[i])
            if not math.isfinite(square):
                return math.nan
            for i in range(columns):
                image[i] += along * difference[i]
            stretch += along * along
            if square > longest:
                longest, longest_row = square, row
        if rows == 1 or longest == 0.0:
            return math.sqrt(longest)
        length = math.sqrt((image * image).sum())
        estimate = length / math.sqrt(stretch) if length > 0 else 0.0
        if estimate < (1 - _SETTLED) * math.sqrt(longest):
            # No row is longer than the norm, so the direction misses the change; start from it.
            _subtract_row(field, earlier, longest_row * pitch, direction)
            direction /= math.sqrt(longest)
            continue
        for i in range(columns):
            direction[i] = image[i] / length
        if estimate <= (1 + _SETTLED) * math.sqrt(stretch):
            break
    return estimate
