"""What a soil's records add up, against sums over the states of every step."""

import numpy as np
import pytest

from simulated import SOIL, concentration, simulated

RATE = 3.0
SQUARED = {"kind": "mass_action", "rate": RATE, "orders": {"solid": 2}}
OVERSHOOTING = {"kind": "mass_action", "rate": 400.0, "orders": {"salt": 1}}
SCENARIO = SOIL | {
    "transport": {"bulk_diffusion": 0.01, "integrator": "euler"},
    "species": {
        "salt": {"initial": 0.1, "retardation": 1.5},
        "solid": {"initial": 1.0, "mobile": False},
    },
    "reactions": [
        SQUARED | {"stoichiometry": {"solid": -1}},
        OVERSHOOTING | {"stoichiometry": {"salt": -1}},
    ],
    "time": {"end": 20.0},
}


@pytest.fixture(scope="module")
def steps():
    return simulated(SCENARIO)


def test_each_step_carries_the_speed_times_its_mean_concentration(steps):
    c = concentration(steps)
    assert c.min() < -0.01
    expected = steps["speed_sum"][:, None] * (c[:-1] + c[1:]) / 2
    np.testing.assert_allclose(steps["speed_concentration_sum"], expected, rtol=1e-9, atol=1e-18)


def test_reactions_see_the_water_at_the_end_of_the_step(steps):
    walkers, dt = steps["occupation"][:, 1], np.diff(steps["time"])[:, None]
    capacity = steps["walkers_per_unit"] * steps["cell_volume"] * steps["water_content"][1:]
    expected = -RATE * dt * walkers[:-1] ** 2 / capacity
    np.testing.assert_allclose(steps["reaction"][:, 1], expected, rtol=1e-7)


def test_merged_records_hold_the_sums_of_their_steps(steps):
    merged = simulated(SCENARIO, {"record.every": 7})
    walkers, dt = steps["occupation"], np.diff(steps["time"])[:, None, None]
    each = {name: steps[name] for name in ("jumps", "reaction", "speed_concentration_sum")}
    each["occupation_sum"] = dt * walkers[1:]
    each["occupation_trapezoid"] = dt * (walkers[:-1] + walkers[1:]) / 2
    for name, values in each.items():
        expected = np.add.reduceat(values, merged["steps"][:-1].astype(int))
        floor = 1e-10 * np.abs(expected).max()
        np.testing.assert_allclose(merged[name], expected, rtol=1e-9, atol=floor, err_msg=name)
