"""Single random walkers and the lattice's groups of them describe the same process."""

import numpy as np
import pandas as pd
import pytest

import cgst

VELOCITY, DIFFUSION, SPACING, END = 1.0, 0.02, 0.005, 0.6
PARTICLES, STEPS, GROUPS = 8000, 120, 40
WINDOWS = {"a": 0.1, "tau": 0.1, "t": [0.25, 0.45], "x": [0.65, 0.8, 0.95]}
SCENARIO = {
    "lattice": {"x": [0.0, 2.0], "spacing": SPACING},
    "time": {"end": END, "step": 2.5e-4},
    "flow": {"kind": "uniform", "velocity": [VELOCITY], "porosity": 1.0},
    "transport": {"diffusion": DIFFUSION},
    "species": {"tracer": {"initial": 0.0}},
    "regions": [{"x": [0.4, 0.5], "concentration": {"tracer": 1.0}, "hold": False}],
}


def test_particles_agree_with_the_lattice_within_sampling_error(tmp_path):
    with cgst.open(cgst.simulate(SCENARIO, tmp_path / "run.h5")) as run:
        lattice = run.coefficients(**WINDOWS)

    # The 21 sites of the region own the cells around them.
    random, low, high = np.random.default_rng(0), 0.4 - SPACING / 2, 0.5 + SPACING / 2
    step = END / STEPS
    moves = random.normal(VELOCITY * step, np.sqrt(2 * DIFFUSION * step), (STEPS + 1, PARTICLES))
    moves[0] = random.uniform(low, high, PARTICLES)
    steps, ids = (index.ravel() for index in np.indices(moves.shape))
    tracks = pd.DataFrame({"id": ids, "t": steps * step, "x": moves.cumsum(axis=0).ravel()})
    # Each group is a sample of its own, and their spread gives the sampling error.
    tracks["species"], tracks["mass"] = ids % GROUPS, (high - low) * GROUPS / PARTICLES
    groups = cgst.open(tracks).coefficients(**WINDOWS).groupby(["t", "x"])

    for column in ("density", "flux_x"):
        mean, error = groups[column].mean().to_numpy(), groups[column].sem().to_numpy()
        wanted = lattice[column].to_numpy()
        assert (np.abs(mean - wanted) < 3.5 * error).all()
        assert error.max() < 0.02 * wanted.max()
        assert mean.sum() == pytest.approx(wanted.sum(), rel=0.02)
