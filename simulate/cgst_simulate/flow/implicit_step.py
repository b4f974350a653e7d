"""Newton's method for the heads at the end of one step."""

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


class ImplicitStep:
    def __init__(self, mesh: Mesh, curves: Curves, head_bound: float) -> None:
        """Heads past `head_bound` have run away, and their rounding would hide any imbalance."""
        self._mesh, self._curves, self._head_bound = mesh, curves, head_bound
        self.linear = LinearSolver(mesh.strides, mesh.volume.size)
        self.iterations = 0

    def solve(self, step: Conditions, guess: Floats, most: int, *, search: bool) -> Iterate:
        """The last of at most `most` iterates. With `search`, each must lower the residual."""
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
            for length in (1.0, 0.5, 0.25, 0.1):
                unknown = moved(
                    self._curves,
                    current.unknown,
                    current.values,
                    length * change,
                    step.low,
                    step.high,
                )
                trial = self._at(step, unknown)
                if not search or trial.balance.norm < now.norm or trial.balance.excess < now.excess:
                    break
            current = trial
        return current

    def _at(self, step: Conditions, unknown: Floats) -> Iterate:
        values = evaluate(self._curves, unknown)
        state = balance(self._mesh, self._curves, step, unknown, values)
        sane = state.norm < np.inf and unknown.max() < self._head_bound
        return Iterate(unknown, values, state, bool(sane))
