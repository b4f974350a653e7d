"""Soils and set-ups that several test files share, and a plain driver for the solver."""

from dataclasses import dataclass

import numpy as np

from cgst_schemas.scenario.loading import load_case
from cgst_simulate.flow.newton import NewtonSolver


def soil(*numbers):
    return dict(zip(("theta_r", "theta_s", "alpha", "n", "ks"), map(float, numbers), strict=True))


# In cm and d.
SAND = soil(0.045, 0.43, 0.15, 3, 1000)
LOAM = soil(0.08, 0.43, 0.04, 1.6, 50)
CLAY = soil(0.1, 0.4, 0.01, 1.1, 10)
HEAVY_CLAY = soil(0.068, 0.38, 0.008, 1.09, 4.8)


def head(value, **more):
    return {"kind": "head", "value": value, **more}


def flux(value, **more):
    return {"kind": "flux", "value": value, **more}


def column(soil, start, top, bottom="free_drainage", *, depth=100.0, spacing=1.0, end=1.0, **flow):
    """A scenario whose surface is at z = 0."""
    return {
        "lattice": {"z": [-depth, 0.0], "spacing": spacing},
        "time": {"end": end},
        "flow": {
            "kind": "richards",
            "soil": soil,
            "initial_head": start,
            "boundaries": {"z_max": top, "z_min": bottom},
            **flow,
        },
    }


@dataclass
class Solved:
    lattice: object
    steps: list

    def at(self, time, name="head"):
        step = next(step for step in self.steps if step.end.time >= time)
        share = (time - step.start.time) / (step.end.time - step.start.time)
        return (1 - share) * getattr(step.start, name) + share * getattr(step.end, name)

    def imbalance(self):
        """The largest gap, after any step, between a site's theta and what its faces brought."""
        theta, worst = self.steps[0].start.water_content.copy(), 0.0
        for step in self.steps:
            for d, axis in enumerate(self.lattice.axes):
                outflow = np.diff(step.flux.faces[d], axis=d) / self.lattice.along(d, axis.widths)
                theta -= outflow * (step.end.time - step.start.time)
            worst = max(worst, np.abs(theta / step.end.water_content - 1).max())
        return worst


def solve(scenario, overrides=None):
    case = load_case(scenario, overrides)
    solver, steps = NewtonSolver(case), []
    while solver.now.time < case.scenario.time.end:
        steps.append(solver.step())
    return Solved(case.lattice, steps)
