"""The walk with merged records, against Devito, a plain Numba loop, and itself."""

import subprocess
import sys
import time
import venv
from collections.abc import Iterator
from pathlib import Path

import numba
import numpy as np

from timing import Row, interleaved, time_ratio
from walk_problem import peer_problem, scenario, timed_run

HERE = Path(__file__).parent
# Sites, steps, records, and the most time that cgst may take for one unit of Devito's.
LATTICES = [
    ((101, 201), 20_000, 10, 1 / 1.5),
    ((1601, 1601), 2048, 1, 1 / 1.5),
    ((401,), 1_000_000, 100, 1.0),
    ((128, 128, 128), 1024, 1, 1.0),
]


def rows(folder: Path) -> Iterator[Row]:
    for sites, steps, records, limit in LATTICES:
        yield from _against_peers(folder, sites, steps, records, limit)
    path, large = folder / "run.h5", scenario((1601, 1601), 2048, 1)
    two, one = interleaved(*(lambda n=n: timed_run(large, path, n) for n in (2, 1)), repeats=3)
    yield time_ratio("Two threads, 1601 x 1601", "one thread", two, one, 1 / 1.7)

    smooth = scenario((201, 1601), 600, 1)
    plume = smooth | {
        "species": {"fuel": {}, "oxygen": {"initial": 1.0}},
        "regions": [{"y": [0.0, 1.0], "concentration": {"fuel": 2.0}}],
    }
    tails, even = interleaved(lambda: timed_run(plume, path), lambda: timed_run(smooth, path))
    yield time_ratio("A plume whose tails underflow", "a smooth field", tails, even, 1.1)


def _against_peers(
    folder: Path, sites: tuple[int, ...], steps: int, records: int, limit: float
) -> Iterator[Row]:
    path, table = folder / "run.h5", scenario(sites, steps, records)
    timed_run(table, path)
    problem, answer = peer_problem(path)
    np.savez(folder / "problem.npz", **problem)
    line = [
        _devito_python(),
        HERE / "devito_peer.py",
        folder / "problem.npz",
        folder / "answer.npy",
    ]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def devito() -> float:
            print(file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        sides = [lambda: timed_run(table, path), devito]
        if len(sites) == 2:
            sides.append(lambda: _plain_loop(problem, answer))
        ours, theirs, *plain = interleaved(*sides, repeats=3 if answer.size > 1e6 else 5)
    np.testing.assert_allclose(np.load(folder / "answer.npy"), answer, rtol=1e-9)
    work = f"Monod walk, {' x '.join(map(str, sites))}, {steps:,} steps in {records} merged"
    yield time_ratio(work, "Devito, storing nothing", ours, theirs, limit)
    for seconds in plain:
        yield time_ratio(work, "a fused Numba loop, storing nothing", ours, seconds, 1.5)


def _devito_python() -> Path:
    """Devito caps NumPy's version, so it gets its own environment. It needs a C compiler."""
    environment = HERE / ".devito"
    if not (environment / "installed").exists():
        print(f"Installing Devito into {environment}", file=sys.stderr)
        venv.create(environment, with_pip=True)
        subprocess.run([environment / "bin/pip", "install", "--quiet", "devito"], check=True)
        (environment / "installed").touch()
    return environment / "bin/python"


def _plain_loop(problem: dict, answer: np.ndarray) -> float:
    now, later = problem["start"].copy(), problem["start"].copy()
    across, along = np.ascontiguousarray(problem["courant"])
    begun = time.perf_counter()
    end = _fused(now, later, across, along, problem["r"], problem["reacting"], problem["steps"])
    seconds = time.perf_counter() - begun
    np.testing.assert_allclose(end, answer, rtol=1e-9)
    return seconds


@numba.njit(error_model="numpy", fastmath={"contract"})
def _fused(now, later, v, u, r, reacting, steps):
    """Views of rows, indexed from 0 upward, let the compiler vectorise the inner loop."""
    for _ in range(steps):
        for j in range(1, now.shape[1] - 1):
            a0, a1, a2, a = now[0, j - 1], now[0, j], now[0, j + 1], later[0, j]
            b0, b1, b2, b = now[1, j - 1], now[1, j], now[1, j + 1], later[1, j]
            v0, v2, u1 = v[j - 1], v[j + 1], u[j]
            for i in range(len(a1) - 2):
                south, north = (r + v0[i + 1]) / 2, (r - v2[i + 1]) / 2
                west, east, stay = (r + u1[i]) / 2, (r - u1[i + 2]) / 2, 1 - 2 * r
                fuel = stay * a1[i + 1] + west * a1[i] + east * a1[i + 2]
                fuel += south * a0[i + 1] + north * a2[i + 1]
                oxygen = stay * b1[i + 1] + west * b1[i] + east * b1[i + 2]
                oxygen += south * b0[i + 1] + north * b2[i + 1]
                rate = reacting * fuel * oxygen / ((0.1 + fuel) * (0.1 + oxygen))
                a[i + 1], b[i + 1] = fuel - 5 * rate, oxygen - 0.5 * rate
        now, later = later, now
    return now
