"""When a pass over a band of real-valued walkers must look for negative and tiny occupations."""

import numpy as np

from cgst_schemas.arrays import Flags
from cgst_simulate.compiling import inlined
from cgst_simulate.walk.kernels.arrays import SOURCE, Steps
from cgst_simulate.walk.kernels.site_loops import Array, Code, Lanes, Variable

# No probability takes a number from the smallest one kept to a denormal one in so few steps.
STEPS_BETWEEN_FLUSHES = 8
# Bits of a loop's mode.
CAREFUL, FLUSHING = 1, 2


def unknown_signs(steps: Steps) -> Flags:
    """(row, band + 2): what may hold a negative. Nothing lies beyond the first and last bands."""
    signed = np.ones((len(steps.states), len(steps.bands) + 1), dtype=bool)
    signed[:, 0] = signed[:, -1] = False
    return signed


@inlined
def pass_mode(steps: Steps, signed: Flags, step: int, band: int) -> int:
    if (steps.taken + step) % STEPS_BETWEEN_FLUSHES == 0:
        return CAREFUL | FLUSHING
    before = signed[steps.plan[step, SOURCE]]
    return CAREFUL if before[band] or before[band + 1] or before[band + 2] else 0


def jumping(row: Array, careful: bool) -> Lanes:
    """Negative walkers are dropped."""
    return row.lanes.at_least(0) if careful else row.lanes


def flush_threshold(code: Code, smallest: Lanes) -> Variable:
    """Zero unless this pass flushes, so that being careful changes no bit."""
    threshold = code.variable(0.0)
    for flushing in code.branches(code.mode, FLUSHING):
        threshold.lanes = smallest * float(flushing)
    return threshold
