"""Soils and set-ups that several test files share, and two ways to run them."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

import cgst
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


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def write_scenario(folder, scenario):
    path = folder / f"soil-{len(list(folder.glob('*.toml')))}.toml"
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in scenario.items()))
    return path


def simulate(folder, scenario, overrides=None):
    """The run of a scenario file, in memory."""
    path = write_scenario(folder, scenario)
    return xr.load_dataset(cgst.simulate(path, path.with_suffix(".h5"), set=overrides or {}))


def water_gap(run):
    """The largest error of the water balance, as a share of the water that has moved."""
    stored = (run.water_content * run.cell_volume).sum(run.cell_volume.dims).values
    terms = run.water_budget.sel(water_term=["inflow", "outflow"]).values
    return np.abs(stored[1:] - stored[0] - terms.sum(axis=1).cumsum()).max() / np.abs(terms).sum()


def solute_gap(run):
    stored = run.occupation.sum(run.cell_volume.dims).values
    booked = run.budget.sum("term").values.cumsum(axis=0)
    return (np.abs(stored[1:] - stored[0] - booked).max(axis=0) / stored.max(axis=0)).max()


def concentration(run):
    return run.occupation / (run.walkers_per_unit * run.water_content * run.cell_volume)
