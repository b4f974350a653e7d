"""Newton's method for the heads at the end of one step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_simulate.flow.linear import LinearSolver
from cgst_simulate.flow.mesh import Mesh
from cgst_simulate.flow.retention import Curves, evaluate, moved
from cgst_simulate.flow.water_balance import Balance, Conditions, balance


@dataclass(frozen=True)
class Iterate:
    unknown: Floats
    values: Floats
    balance: Balance
    sane: bool

    @property
    def converged(self) -> bool:
        return self.sane and self.balance.excess <= 1


# How to get from an iterate to the next, given Newton's change.
Move = Callable[[Conditions, Iterate, Floats], Iterate]


class ImplicitStep:
    def __init__(self, mesh: Mesh, curves: Curves, head_bound: float) -> None:
        """Heads past `head_bound` have run away, and their rounding would hide any imbalance."""
        self._mesh, self._curves, self._head_bound = mesh, curves, head_bound
        self.linear = LinearSolver(mesh.strides, mesh.volume.size)
        self.iterations = 0

    def solve(self, step: Conditions, guess: Floats, move: Move, most: int) -> Iterate:
        """The last of at most `most` iterates."""
        current = self._at(step, guess)
        for _ in range(most):
            if current.converged or not current.sane:
                break
            self.iterations += 1
            now = current.balance
            goal = max(0.5, 1e-3 * now.excess)
            change = self.linear.solve(now.jacobian, -now.residual, now.allowed, goal)
            if change is None:
                break
            current = move(step, current, change)
        return current

    def line_search(self, step: Conditions, current: Iterate, change: Floats) -> Iterate:
        """Shorten the change until the residual falls."""
        now = current.balance
        for length in (1.0, 0.5, 0.25, 0.1):
            trial = self.whole_change(step, current, length * change)
            if trial.balance.norm < now.norm or trial.balance.excess < now.excess:
                break
        return trial

    def whole_change(self, step: Conditions, current: Iterate, change: Floats) -> Iterate:
        """Gets over the kinks at saturation, where the residual must rise before it can fall."""
        return self._at(step, self._moved(step, current, change))

    def drain_in_order(self, step: Conditions, current: Iterate, change: Floats) -> Iterate:
        """Hold all sites back as much as the one that would dry too fast.

        A saturated body then opens at its edge, as it does in nature, and not everywhere at once.
        """
        unknown = self._moved(step, current, change)
        cut = (change < 0) & (unknown > current.unknown + change) & (unknown != step.low)
        length = ((unknown - current.unknown)[cut] / change[cut]).min(initial=1.0)
        return self.whole_change(step, current, length * change)

    def _moved(self, step: Conditions, current: Iterate, change: Floats) -> Floats:
        return moved(self._curves, current.unknown, current.values, change, step.low, step.high)

    def _at(self, step: Conditions, unknown: Floats) -> Iterate:
        values = evaluate(self._curves, unknown)
        state = balance(self._mesh, self._curves, step, unknown, values)
        sane = state.norm < np.inf and unknown.max() < self._head_bound
        return Iterate(unknown, values, state, bool(sane))
