"""Small scenarios, and their run files read with h5py alone."""

import itertools
import tempfile
from pathlib import Path

import h5py
import numpy as np

import cgst
from cgst_schemas.layout import BUDGET_TERMS

MONOD = {
    "kind": "monod",
    "rate": 0.3,
    "half_saturation": {"fuel": 0.1, "oxygen": 0.2},
    "stoichiometry": {"fuel": -2.0, "oxygen": -0.5},
}
SOIL = {
    "lattice": {"z": [0.0, 1.0], "spacing": 0.05},
    "time": {"end": 0.2},
    "flow": {
        "kind": "richards",
        "initial_head": -1.0,
        "soil": {"theta_r": 0.1, "theta_s": 0.4, "alpha": 1.0, "n": 2.0, "ks": 0.2},
        "boundaries": {
            "z_max": {"kind": "head", "value": -0.1},
            "z_min": {"kind": "head", "value": -1.0},
        },
    },
    "transport": {"bulk_diffusion": 0.01},
    "species": {"salt": {"initial": 0.1, "decay": 0.1}},
    "boundaries": {"z_max": {"kind": "held", "concentration": {"salt": 1.0}}},
    "record": {"every": 1},
}


def plume(sites=(21,), **tables):
    """A source of fuel in oxygenated water. `sites` is in the order x, y, z; the spacing is 0.1."""
    axes = dict(zip("xyz", ([0.0, (count - 1) / 10] for count in sites), strict=False))
    scenario = {
        "lattice": {**axes, "spacing": 0.1},
        "time": {"end": 0.6, "step": 0.02},
        "flow": {"velocity": [0.5, -0.3, 0.2][: len(sites)], "porosity": 0.4},
        "transport": {"diffusion": 0.04},
        "species": {"fuel": {"initial": 0.1}, "oxygen": {"initial": 1.0}},
        "regions": [{"x": [0.1, 0.2], "concentration": {"fuel": 1.0}}],
        "reactions": [MONOD],
    }
    for name, table in tables.items():
        merge = isinstance(table, dict) and name != "species"
        scenario[name] = scenario.get(name, {}) | table if merge else table
    return scenario


def contents(path):
    """Every dataset and attribute of the root."""
    with h5py.File(path) as file:
        datasets = {name: file[name][()] for name in file if name != "run"}
        return datasets | dict(file.attrs)


def simulated(scenario, set=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        return contents(cgst.simulate(scenario, Path(folder) / "run.h5", set, **options))


def simulate_in_small_chunks(scenario, path):
    """Spends most of its time writing, so that a kill is likely to fall inside a write."""
    from cgst_simulate import running, stepping
    from cgst_simulate.recording import plan, writer

    plan.CHUNK_BYTES, stepping.MOST_STEPS_PER_CALL = 2000, 7
    writer.SECONDS_BETWEEN_COMMITS = running.SECONDS_BETWEEN_COMMITS = 0
    cgst.simulate(scenario, path, resume=path.exists(), threads=1)


def concentration(run):
    """(time, species, sites)."""
    theta = run["water_content"][:, None] if "water_content" in run else run["porosity"]
    retardation = run["retardation"].reshape(-1, *[1] * run["cell_volume"].ndim)
    return run["occupation"] / (run["walkers_per_unit"] * theta * retardation * run["cell_volume"])


def budget_term(run, term):
    return run["budget"][..., BUDGET_TERMS.index(term)]


def assert_same_bits(first, second):
    names = [name for name, value in first.items() if isinstance(value, np.ndarray)]
    assert "time" in names
    for name in names:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def site_residual(run, periodic=()):
    """Change less arrivals, departures, reaction and source. `periodic` lists array axes."""
    shape, jumps = run["cell_volume"].shape, run["jumps"]
    residual = np.diff(run["occupation"], axis=0) + jumps.sum(axis=2) - run["source"]
    residual -= run.get("reaction", 0)
    for group, move in enumerate(run["displacement"][:, ::-1]):
        for site in itertools.product(*map(range, shape)):
            end = np.add(site, move)
            for axis in periodic:
                end[axis] %= shape[axis] - 1
            if np.all((end >= 0) & (end < shape)):
                residual[(..., *end)] -= jumps[(slice(None), slice(None), group, *site)]
    for axis in periodic:
        ends = np.moveaxis(residual, axis + 2, 0)
        ends[0] += ends[-1]
        ends[-1] = 0
    return residual
