"""The walk's arithmetic in Devito, which needs an environment of its own.

Arguments: a problem's .npz, and a file for the answer. Each line of input runs the problem once
and prints the seconds.
"""

import sys
import time

import numpy as np
from devito import Eq, Function, Grid, Operator, TimeFunction, configuration

configuration["log-level"] = "ERROR"
problem = np.load(sys.argv[1])
start, steps = problem["start"], int(problem["steps"])
r, reacting = float(problem["r"]), float(problem["reacting"])

grid = Grid(shape=start.shape[1:], dtype=np.float64)
species = [TimeFunction(name=f"c{k}", grid=grid, space_order=1) for k in range(2)]
courant = [Function(name=f"u{d}", grid=grid, space_order=1) for d in range(grid.dim)]
for function, values in zip(courant, problem["courant"], strict=True):
    function.data[:] = values


def jumped(c):
    total = (1 - grid.dim * r) * c
    for axis, u in zip(grid.dimensions, courant, strict=True):
        total += (0.5 * (r + u) * c).subs(axis, axis - axis.spacing)
        total += (0.5 * (r - u) * c).subs(axis, axis + axis.spacing)
    return total


fuel, oxygen = map(jumped, species)
rate = reacting * fuel * oxygen / ((0.1 + fuel) * (0.1 + oxygen))
updates = [fuel - 5 * rate, oxygen - 0.5 * rate]
operator = Operator(
    [Eq(c.forward, new, subdomain=grid.interior) for c, new in zip(species, updates, strict=True)],
    opt="advanced",
)
# The autotuner picks the cache blocks once, outside the timed runs.
for c, values in zip(species, start, strict=True):
    c.data[:] = values
tuned = operator.arguments(time_M=steps - 1, autotune=("aggressive", "preemptive"))
blocks = {name: size for name, size in tuned.items() if name.endswith("_size") and "blk" in name}

for _ in sys.stdin:
    for c, values in zip(species, start, strict=True):
        c.data[:] = values
    begun = time.perf_counter()
    operator.apply(time_M=steps - 1, **blocks)
    seconds = time.perf_counter() - begun
    np.save(sys.argv[2], [c.data[steps % 2] for c in species])
    print(seconds, flush=True)
