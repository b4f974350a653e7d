"""The walk that the benchmarks time: two species, a varying velocity and a Monod term."""

import time
from pathlib import Path

import h5py
import numpy as np

from cgst.simulating import find_case
from cgst_simulate.running import run_case

SPACING, STEP, DIFFUSION, RATE = 0.1, 0.1, 0.01, 1e-4


def scenario(sites: tuple[int, ...], steps: int, records: int) -> dict:
    """`sites` is in the order x, y, z. All sides are held."""
    axes = dict(zip("xyz", ([0.0, (count - 1) * SPACING] for count in sites), strict=False))
    middle = {name: [0.4 * end, 0.6 * end] for name, (_, end) in axes.items()}
    return {
        "lattice": {**axes, "spacing": SPACING},
        "time": {"end": steps * STEP, "step": STEP},
        "flow": {
            "kind": "kraichnan",
            "velocity": [0.05, 0.0, 0.0][: len(sites)],
            "variance": 0.1,
            "correlation_length": 1.0,
        },
        "transport": {"diffusion": DIFFUSION, "integrator": "euler"},
        "species": {"fuel": {"initial": 0.5}, "oxygen": {"initial": 1.0}},
        "regions": [{**middle, "concentration": {"fuel": 2.0}}],
        "boundaries": {f"{name}_{end}": "held" for name in axes for end in ("min", "max")},
        "reactions": [
            {
                "kind": "monod",
                "rate": RATE,
                "half_saturation": {"fuel": 0.1, "oxygen": 0.1},
                "stoichiometry": {"fuel": -5.0, "oxygen": -0.5},
            }
        ],
        "record": {"every": steps // records, "max_size": "3 GB"},
    }


def timed_run(table: dict, path: Path, threads: int = 1) -> float:
    """Seconds from creating the run file to closing it. Like a peer's, the set-up is left out."""
    path.unlink(missing_ok=True)
    begun: list[float] = []
    run_case(
        find_case(table),
        path,
        threads=threads,
        announce=lambda _: begun.append(time.perf_counter()),
    )
    return time.perf_counter() - begun[0]


def peer_problem(path: Path) -> tuple[dict, np.ndarray]:
    """What a peer needs to repeat a run, and the concentrations at its end."""
    with h5py.File(path) as run:
        per_walker = 1 / (run.attrs["walkers_per_unit"] * run["cell_volume"][:])
        problem = {
            "start": run["occupation"][0] * per_walker,
            "courant": run["water_flux"][:][::-1] * (STEP / SPACING),
            "steps": run["steps"][-1],
            "r": 2 * DIFFUSION * STEP / SPACING**2,
            "reacting": RATE * STEP,
        }
        return problem, run["occupation"][-1] * per_walker
