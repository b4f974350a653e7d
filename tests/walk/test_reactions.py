import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from cgst import CgstWarning, RunError
from cgst_schemas.runfile import RunFile
from simulated import MONOD, concentration, plume, simulated


def beaker(species, reactions, end=2.0, step=None, integrator="positive"):
    scenario = {
        "lattice": {"x": [0.0, 1.0], "spacing": 0.5},
        "time": {"end": end} | ({"step": step} if step else {}),
        "flow": {"porosity": 0.25},
        "transport": {"integrator": integrator},
        "species": species,
        "reactions": reactions,
    }
    run = simulated(scenario)
    return run["time"], concentration(run)[..., 1]


def mass_action(rate, orders, stoichiometry):
    return {"kind": "mass_action", "rate": rate, "orders": orders, "stoichiometry": stoichiometry}


@pytest.mark.parametrize("integrator", ["positive", "euler"])
def test_a_network_converges_to_its_differential_equations(integrator):
    species = {
        "fuel": {"initial": 1.0, "retardation": 2.0},
        "oxygen": {"initial": 0.8},
        "cells": {"initial": 0.5, "mobile": False, "decay": 0.1},
        "toxin": {"initial": 0.1, "retardation": 3.0, "decay": 0.2},
    }
    growth = {"fuel": -2.0, "oxygen": -0.5, "cells": 0.4}
    reactions = [
        MONOD | {"inhibition": {"toxin": 0.5}, "biomass": "cells", "stoichiometry": growth},
        mass_action(0.7, {"fuel": 1.5, "oxygen": 2}, {"fuel": -1.0, "toxin": 2.0}),
    ]

    def change(_, c):
        fuel, oxygen, cells, toxin = c
        monod = 0.3 * cells * fuel / (0.1 + fuel) * oxygen / (0.2 + oxygen) * 0.5 / (0.5 + toxin)
        other = 0.7 * fuel**1.5 * oxygen**2
        return [
            (-2 * monod - other) / 2,
            -0.5 * monod,
            0.4 * monod - 0.1 * cells,
            2 * other / 3 - 0.2 * toxin,
        ]

    exact = solve_ivp(change, (0, 2), [1.0, 0.8, 0.5, 0.1], rtol=1e-11, atol=1e-13).y[:, -1]
    coarse, fine = (
        np.abs(beaker(species, reactions, step=step, integrator=integrator)[1][-1] - exact).max()
        for step in (0.01, 0.001)
    )
    assert fine < 1e-4
    assert coarse / fine == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("decay", [0.01, 3.0, 40.0])
def test_decay_is_exact_at_any_step(decay):
    time, c = beaker({"a": {"initial": 2.0, "decay": decay, "retardation": 4.0}}, [], step=0.1)
    np.testing.assert_allclose(c[:, 0], 2 * np.exp(-decay * time), rtol=1e-11)


def test_a_beaker_takes_its_step_from_the_reactions():
    reaction = mass_action(3.0, {"a": 2}, {"a": -1.0})
    time, c = beaker({"a": {"initial": 1.0}}, [reaction])
    np.testing.assert_allclose(c[:, 0], 1 / (1 + 3 * time), rtol=1e-3)


def test_fast_reactions_share_a_species_by_their_rates():
    species = {"a": {"initial": 1.0}, "b": {}, "c": {}}
    routes = [mass_action(k, {"a": 1}, {"a": -1.0, to: 1.0}) for k, to in ((30, "b"), (10, "c"))]
    np.testing.assert_allclose(beaker(species, routes, step=0.1)[1][-1], [0, 0.75, 0.25], atol=1e-3)
    with pytest.warns(CgstWarning, match="how they divide it is approximate"):
        beaker(species, routes, step=2.0)


@given(st.floats(-1, 15), st.floats(0.1, 7), st.integers(0, 3), st.booleans())
def test_positive_is_never_negative_and_keeps_stoichiometry(exponent, ratio, order, monod):
    change = {"fuel": -ratio, "oxygen": -1.0, "product": 2.0}
    reaction = MONOD if monod else mass_action(0, {"fuel": order, "oxygen": 1}, change)
    scenario = plume(
        species={"fuel": {}, "oxygen": {"initial": 1.0, "retardation": 2.0}, "product": {}},
        reactions=[reaction | {"rate": 10**exponent, "stoichiometry": change}],
        boundaries={"x_min": "periodic", "x_max": "periodic"},
    )
    run = simulated(scenario)
    assert run["occupation"].min() >= 0
    fuel, oxygen, product = (run["stored"] - run["stored"][0]).T
    assert product[-1] > 0
    tolerance = 1e-13 * run["stored"].max()
    np.testing.assert_allclose([fuel / ratio, oxygen], [-product / 2] * 2, rtol=0, atol=tolerance)


def test_a_run_that_overflows_stops_with_time_and_place(tmp_path):
    import cgst

    runaway = mass_action(50.0, {"fuel": 3}, {"fuel": 1.0})
    with pytest.raises(RunError, match=r"'fuel' is no longer finite by t = 0\.1\d*, at x = 0"):
        cgst.simulate(plume(reactions=[runaway]), tmp_path / "run.h5")
    with RunFile(tmp_path / "run.h5") as run:
        assert run.progress.records >= 4
        assert np.isfinite(run.read("occupation")).all()
        assert "no longer finite" in run.log()["error"]
