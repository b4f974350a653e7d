"""Solves with the Jacobian of a lattice, stored as `water_balance.Balance.jacobian`."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgtsv
from scipy.sparse.linalg import splu

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate.compiling import kernel
from cgst_simulate.interrupts import interruptibly

# A factorisation costs about as much as this many iterations with it.
FACTORISATION_COST = 30
MOST_ITERATIONS = 15

# Where each row starts, the column and value of each entry, and the diagonal.
Triangle = tuple[Integers, Integers, Floats, Floats]


def sparse_matrix(bands: Floats, strides: Integers) -> Any:
    diagonals, offsets = [bands[0]], [0]
    for dimension, stride in enumerate(strides):
        diagonals += list(bands[1 + 2 * dimension : 3 + 2 * dimension, :-stride])
        offsets += [stride, -stride]
    return sparse.diags_array(diagonals, offsets=offsets, format="csc")


class Factors:
    """For many solves with one matrix. SuperLU's own are slower, since its blocks are tiny here."""

    def __init__(self, matrix: Any) -> None:
        self._rows, self._columns, self._triangles = interruptibly(lambda: _factorise(matrix))

    def solve(self, target: Floats) -> Floats:
        values = target[self._rows]
        for triangle, upper in zip(self._triangles, (False, True), strict=True):
            _substitute(triangle, upper, values)
        return values[self._columns]


def _factorise(matrix: Any) -> tuple[Integers, Integers, list[Triangle]]:
    """Only copies leave, since SuperLU frees its memory only in the thread that took it."""
    # The pattern is symmetric and the diagonal heavy, which halves the fill of the defaults.
    options = {"SymmetricMode": True}
    # SuperLU stores columns, and those of the transpose's factors are rows of the matrix's.
    flipped = matrix.T.tocsc()
    factors = splu(flipped, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, panel_size=4, options=options)
    triangles = [
        (part.indptr.astype(np.uint64), part.indices.astype(np.uint32), part.data, part.diagonal())
        for part in (factors.U, factors.L)
    ]
    return np.argsort(factors.perm_c), factors.perm_r.copy(), triangles


@kernel
def _substitute(triangle: Triangle, upper: bool, values: Floats) -> None:
    """Solve in place. By rows it stores once a row; by columns it would store once an entry."""
    starts, columns, entries, diagonal = triangle
    for turn in range(values.size):
        row = values.size - 1 - turn if upper else turn
        # The zero takes the diagonal out of the sum.
        remainder, values[row] = values[row], 0.0
        for entry in range(starts[row], starts[row + 1]):
            remainder -= entries[entry] * values[columns[entry]]
        values[row] = remainder / diagonal[row]


@kernel
def _product(bands: Floats, strides: Integers, vector: Floats) -> Floats:
    result = bands[0] * vector
    for d in range(strides.size):
        stride = strides[d]
        for i in range(vector.size - stride):
            result[i] += bands[1 + 2 * d, i] * vector[i + stride]
        for i in range(vector.size - stride):
            result[i + stride] += bands[2 + 2 * d, i] * vector[i]
    return result


@kernel
def _dot(first: Floats, second: Floats) -> float:
    """Unlike that of BLAS, its bits do not depend on the number of threads."""
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


class LinearSolver:
    """Direct on a line. Elsewhere it iterates with an earlier matrix's factors while they serve."""

    def __init__(self, strides: Integers, size: int) -> None:
        self._strides = strides
        self._factored = np.zeros((1 + 2 * strides.size, size if strides.size > 1 else 0))
        self._factors: Factors | None = None
        # Iterations that fresh factors would have saved.
        self._wasted = 0

    def solve(self, bands: Floats, target: Floats, scale: Floats, goal: float) -> Floats | None:
        """An x that leaves at most `goal` of |target - A x| / scale; None if A is singular."""
        if self._strides.size == 1:
            *_, solution, singular = dgtsv(bands[2, :-1], bands[0], bands[1, :-1], target)
            return None if singular else solution
        if self._factors is not None and self._wasted < FACTORISATION_COST:
            solution = self._iterate(self._factors, bands, target, scale, goal)
            if solution is not None:
                return solution
        self._factor(bands)
        return None if self._factors is None else self._factors.solve(target)

    def _factor(self, bands: Floats) -> None:
        self._factored, self._factors, self._wasted = bands, None, 0
        try:
            self._factors = Factors(sparse_matrix(bands, self._strides))
        except RuntimeError:  # singular
            self._factored = np.zeros_like(bands)

    def _iterate(
        self, factors: Factors, bands: Floats, target: Floats, scale: Floats, goal: float
    ) -> Floats | None:
        """Generalised conjugate residuals. SciPy's GMRES spends two more solves on each call."""
        solution, remainder = np.zeros_like(target), target / scale
        earlier: list[tuple[Floats, Floats, float]] = []
        for iteration in range(MOST_ITERATIONS):
            direction = factors.solve(remainder * scale)
            image = _product(bands, self._strides, direction) / scale
            for old_direction, old_image, old_square in earlier:
                overlap = _dot(image, old_image) / old_square
                direction -= overlap * old_direction
                image -= overlap * old_image
            if not 0 < (square := _dot(image, image)) < np.inf:
                return None
            length = _dot(remainder, image) / square
            solution += length * direction
            remainder -= length * image
            if np.abs(remainder).max() <= goal:
                self._wasted += max(iteration - 1, 0)
                return solution
            earlier.append((direction, image, square))
        return None

    def state(self) -> Floats:
        return np.append(self._factored, self._wasted)

    def restore(self, state: Floats) -> None:
        self._factored, self._factors = state[:-1].reshape(self._factored.shape).copy(), None
        if self._factored.any():
            self._factor(self._factored)
        self._wasted = int(state[-1])
