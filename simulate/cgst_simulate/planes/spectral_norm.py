"""The norm in the L-schemes' stopping tests: the largest singular value of a field.

All members of a team call these together, and get the same answer.
"""

import math

from cgst_schemas.arrays import Floats
from cgst_simulate.compiling import inlined, inner_kernel
from cgst_simulate.planes import shares, vector_ops
from cgst_simulate.planes.shares import Share, called_off, meet, turn
from cgst_simulate.planes.vector_ops import add_unordered, fused

KERNEL_CALLEES = (shares, vector_ops)

_MOST_PASSES = 30
# A pass that raises the estimate by less than this share is the last.
_SETTLED = 0.01
# On a band's board, after its part of the image.
_STRETCH, _LONGEST, _LONGEST_ROW = range(3)


@inlined
def _first_site(share: Share, row: int) -> int:
    return share.plane.corner + row * share.plane.pitch


@inner_kernel
def frobenius_norm(share: Share, field: Floats, earlier: Floats) -> float:
    """A cheap upper bound on `spectral_norm`."""
    board = share.boards[turn(share)]
    for band in range(share.first_band, share.end_band):
        total = 0.0
        for row in range(share.bands[band], share.bands[band + 1]):
            first = _first_site(share, row)
            values, others = field[first:], earlier[first:]
            for i in range(share.plane.columns):
                total = add_unordered(total, (values[i] - others[i]) ** 2)
        board[band, 0] = total
    meet(share)
    total = 0.0
    for band in range(len(board)):
        total += board[band, 0]
    return math.sqrt(total)


@inner_kernel
def _stretch_bands(
    share: Share, field: Floats, earlier: Floats, weight: float, direction: Floats, board: Floats
) -> None:
    columns, difference, image = direction.size, share.scratch[0], share.scratch[1]
    for band in range(share.first_band, share.end_band):
        image[:] = 0.0
        stretch, longest, longest_row = 0.0, 0.0, 0
        for row in range(share.bands[band], share.bands[band + 1]):
            first = _first_site(share, row)
            values, others = field[first:], earlier[first:]
            along, square = 0.0, 0.0
            for i in range(columns):
                difference[i] = change = fused(-weight, others[i], values[i])
                along = add_unordered(along, change * direction[i])
                square = add_unordered(square, change * change)
            for i in range(columns):
                image[i] = fused(along, difference[i], image[i])
            stretch += along * along if math.isfinite(square) else math.nan
            if square > longest:
                longest, longest_row = square, row
        for i in range(columns):
            board[band, i] = image[i]
        board[band, columns + _STRETCH], board[band, columns + _LONGEST] = stretch, longest
        board[band, columns + _LONGEST_ROW] = longest_row


@inner_kernel
def spectral_norm(
    share: Share, field: Floats, earlier: Floats, weight: float, direction: Floats
) -> float:
    """The 2-norm of the matrix field - weight * earlier, by power iteration; NaN unless finite.

    `direction` is the right singular vector of the last call, or zeros, and is updated. Fields
    change little from call to call, so one pass is usually enough.
    """
    columns, image, estimate = direction.size, share.scratch[1], 0.0
    for _ in range(_MOST_PASSES):
        board = share.boards[turn(share)]
        _stretch_bands(share, field, earlier, weight, direction, board)
        meet(share)
        image[:] = 0.0
        stretch, longest, longest_row = 0.0, 0.0, 0
        for band in range(len(board)):
            for i in range(columns):
                image[i] += board[band, i]
            stretch += board[band, columns + _STRETCH]
            if board[band, columns + _LONGEST] > longest:
                longest = board[band, columns + _LONGEST]
                longest_row = int(board[band, columns + _LONGEST_ROW])
        if math.isnan(stretch) or called_off(share):
            return math.nan
        if share.plane.rows == 1 or longest == 0.0:
            return math.sqrt(longest)
        length = 0.0
        for i in range(columns):
            length = add_unordered(length, image[i] * image[i])
        length = math.sqrt(length)
        estimate = length / math.sqrt(stretch) if length > 0 else 0.0
        if estimate < (1 - _SETTLED) * math.sqrt(longest):
            # No row is longer than the norm, so the direction misses the change; start from it.
            first = _first_site(share, longest_row)
            values, others = field[first:], earlier[first:]
            for i in range(columns):
                direction[i] = (values[i] - weight * others[i]) / math.sqrt(longest)
            continue
        for i in range(columns):
            direction[i] = image[i] / length
        if estimate <= (1 + _SETTLED) * math.sqrt(stretch):
            break
    return estimate
