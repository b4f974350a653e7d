import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cgst

STEP = 0.0125
MONOD = {
    "kind": "monod",
    "rate": 2.0,
    "half_saturation": {"a": 0.3, "b": 0.2},
    "stoichiometry": {"a": -1.0, "b": -0.5},
}


def reacting(axes, boundaries, scheme="bgrw", **more):
    velocity = [0.3, -0.1, 0.2] if scheme == "bgrw" else [4.0, -4.0, 4.0]
    return {
        "lattice": {**{name: [0.0, 0.6] for name in axes}, "spacing": 0.05},
        "time": {"end": 24 * STEP, "step": STEP},
        "flow": {"velocity": velocity[: len(axes)], "porosity": 0.3},
        "transport": {"scheme": scheme, "diffusion": 0.015},
        "species": {"a": {"initial": 0.1, "decay": 0.4}, "b": {"initial": 1.0}},
        "regions": [
            {**{name: [0.1, 0.25] for name in axes}, "concentration": {"a": 2.0}, "hold": True}
        ],
        "reactions": [MONOD],
        "boundaries": boundaries,
        **more,
    }


HELD = {"kind": "held", "concentration": {"a": 1.0, "b": 0.5}}
INFLOW = {"kind": "inflow", "concentration": {"a": 1.0}}
PERIODIC = {"x_min": "periodic", "x_max": "periodic"}
CASES = {
    "1-D": reacting("x", {"x_min": INFLOW}),
    "2-D": reacting("xy", {"x_min": HELD, "x_max": "copy", "y_min": "open", "y_max": "wall"}),
    "3-D": reacting("xyz", PERIODIC),
    "grw": reacting("xy", PERIODIC | {"y_max": "copy", "y_min": "wall"}, "grw"),
    "region": reacting("xy", {}, record={"region": {"x": [0.15, 0.45]}}),
    "merged": reacting("xy", {"x_min": HELD}, record={"every": 4}),
}


@pytest.fixture(scope="module")
def run_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("balance")

    def path_of(case):
        path = folder / f"{case}.h5"
        return path if path.exists() else cgst.simulate(CASES[case], path)

    return path_of


def relative_residual(table):
    return (table.residual.abs() / (table.density / (2 * table.tau) + table.throughput)).max()


@pytest.mark.parametrize("rule", ["overlap", "sites"])
@pytest.mark.parametrize("case", CASES)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_the_balance_of_any_window_closes(run_of, case, rule, seed):
    random = np.random.default_rng(seed)
    start, length = random.uniform(-0.01, 0.25, 3), random.uniform(0.03, 0.3, 3)
    if case == "merged":
        start, length = 4 * STEP * random.integers(0, 6, 3), 4 * STEP * random.integers(1, 6, 3)
    low, high = (0.15, 0.45) if case == "region" else (0.0, 0.6)
    axes = [name for name in "xyz" if name in CASES[case]["lattice"]]
    with cgst.open(run_of(case)) as run:
        table = run.balance(
            a=random.uniform(0.01, 0.4, 2),
            windows=list(zip(start + length / 2, length / 2, strict=True)),
            rule=rule,
            **{name: [low, 0.2, random.uniform(low, high), high] for name in axes},
        )
    assert relative_residual(table) < 1e-12
    for term in ("storage", "divergence", "reaction", "source"):
        assert table[term].abs().max() > 1e-6


def test_the_balance_at_an_instant_is_that_of_its_step(run_of):
    with cgst.open(run_of("1-D")) as run:
        instant = run.balance(a=0.1, t=[0, 8 * STEP], tau=0)
        step = run.balance(a=0.1, t=[0.5 * STEP, 7.5 * STEP], tau=STEP / 2)
    terms = ["storage", "divergence", "reaction", "source"]
    np.testing.assert_allclose(instant[terms], step[terms], rtol=1e-10, atol=1e-13)


def test_one_corrupted_jump_count_shows_in_the_residual(run_of, tmp_path):
    path = shutil.copy(run_of("1-D"), tmp_path / "corrupted.h5")
    with h5py.File(path, "r+") as file:
        extra = 1e-3 * file["jumps"][10, 0, 1, 6]
        file["jumps"][10, 0, 1, 6] += extra
    with cgst.open(path) as run:
        table = run.balance(a=0.025, x=[0.25, 0.3, 0.35], t=0.15, tau=0.1, species="a")
    expected = extra / (1e24 * 0.05 * 0.2)
    assert table.residual.tolist() == pytest.approx([0, expected, -expected], abs=1e-8 * expected)


def still(tmp_path, initial, reactions, **more):
    """Nothing moves, and so little reacts that the concentrations keep their first values."""
    scenario = {
        "lattice": {"x": [0.0, 1.0], "spacing": 0.1},
        "time": {"end": 4e-7, "step": 1e-7},
        "flow": {"porosity": 0.3},
        "species": initial,
        "reactions": reactions,
        **more,
    }
    with cgst.open(cgst.simulate(scenario, tmp_path / "run.h5")) as run:
        return run.balance(a=0.2, x=0.45, t=2e-7, tau=2e-7).set_index("species")


def test_a_mixed_window_has_an_effectiveness_of_one(tmp_path):
    species = {
        "a": {"initial": 0.6, "retardation": 2.0, "decay": 0.4},
        "b": {"initial": 0.2},
        "c": {"initial": 3.0, "mobile": False},
    }
    table = still(tmp_path, species, [MONOD | {"inhibition": {"c": 1.0}, "biomass": "c"}])
    rate = 2.0 * 3.0 * (0.6 / 0.9) * (0.2 / 0.4) * (1.0 / 4.0)
    expected = [0.3 * (-rate - 0.4 * 2.0 * 0.6), 0.3 * -0.5 * rate, 0.0]
    assert table.rate_law.tolist() == pytest.approx(expected, rel=1e-5)
    assert table.effectiveness.tolist() == pytest.approx([1, 1, np.nan], rel=1e-5, nan_ok=True)


def test_segregated_reactants_react_less_than_their_averages_would(tmp_path):
    law = {
        "kind": "mass_action",
        "rate": 1.0,
        "orders": {"a": 1, "b": 1},
        "stoichiometry": {"a": -1.0},
    }
    left = {"x": [0.0, 0.45], "concentration": {"a": 3.0, "b": 1.0}}
    table = still(tmp_path, {"a": {"initial": 1.0}, "b": {"initial": 3.0}}, [law], regions=[left])
    assert table.effectiveness["a"] == pytest.approx(3 * 1 / (2 * 2), rel=1e-5)
