"""Flow steps for the paper's transport, which a second thread may work out ahead."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.lattice import Lattice
from cgst_simulate.flow.l_scheme import LeanStep, LSchemeSolver, side_sizes
from cgst_simulate.flow.water import FlowSolver

# Copying the solver's state costs a good part of a step, so it is saved only this often.
_STEPS_BETWEEN_SAVES = 64
_STEPS_AHEAD = 4
_SITES_WORTH_A_THREAD = 10_000


class FlowSteps:
    """A checkpoint is the solver's last saved state and the number of steps to take again."""

    def __init__(self, lattice: Lattice, solver: FlowSolver, threads: int) -> None:
        self._lattice, self._solver = lattice, solver
        cheap = isinstance(solver, LSchemeSolver)
        self._between_saves = _STEPS_BETWEEN_SAVES if cheap else 1
        threaded = cheap and threads > 1 and lattice.size >= _SITES_WORTH_A_THREAD
        self._worker = ThreadPoolExecutor(1) if threaded else None
        self._ahead: deque[Future[tuple[LeanStep, Floats | None]]] = deque()
        self._saved, self._since_save, self._computed = solver.state(), 0, 0
        self._failure: Exception | None = None

    def next(self) -> LeanStep:
        if self._worker is None:
            step, saved = self._compute()
        else:
            while len(self._ahead) <= _STEPS_AHEAD:
                self._ahead.append(self._worker.submit(self._compute))
            step, saved = self._ahead.popleft().result()
        if saved is not None:
            self._saved, self._since_save = saved, 0
        self._since_save += 1
        return step

    def state(self) -> Floats:
        return np.append(self._saved, self._since_save)

    def restore(self, state: Floats) -> LeanStep | None:
        """Returns the step that was in hand."""
        self._wait()
        self._ahead.clear()
        self._saved, self._since_save, self._computed = state[:-1].copy(), 0, 0
        self._solver.restore(self._saved.copy())
        self._failure = step = None
        for _ in range(int(state[-1])):
            step = self.next()
        return step

    def remarks(self) -> list[str]:
        self._wait()
        return list(getattr(self._solver, "remarks", list)())

    def _wait(self) -> None:
        for future in self._ahead:
            future.exception()

    def _compute(self) -> tuple[LeanStep, Floats | None]:
        """The next step, and now and then the state before it."""
        if self._failure:
            raise self._failure
        saved = None if self._computed % self._between_saves else self._solver.state()
        self._computed += 1
        try:
            return self._lean_step(), saved
        except Exception as error:
            self._failure = error
            raise

    def _lean_step(self) -> LeanStep:
        if isinstance(self._solver, LSchemeSolver):
            return self._solver.lean_step()
        step, lattice = self._solver.step(), self._lattice
        flux, sides = step.flux, side_sizes(lattice).items()
        outer = np.hstack([flux.faces[d].take(end, d) for d, end in lattice.sides.values()])
        vapour = np.hstack([np.resize(flux.evaporating.get(side, False), n) for side, n in sides])
        return LeanStep(
            step.start, step.end, flux.sites, outer, ~vapour, step.iterations, step.runoff
        )
