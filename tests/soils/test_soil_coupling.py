"""Solutes in converged flows keep their bounds and their mass."""

import numpy as np
import pytest

from soils.soil_problems import (
    CLAY,
    LOAM,
    SAND,
    column,
    concentration,
    flux,
    head,
    simulate,
    solute_gap,
    water_gap,
)


def with_tracer(scenario, initial, entering):
    inflow = {"concentration": {"tracer": entering}}
    return scenario | {
        "transport": {"dispersivity": 1.0, "diffusion": 0.5},
        "species": {"tracer": {"initial": initial}},
        "boundaries": dict.fromkeys(scenario["flow"]["boundaries"], inflow),
    }


def section():
    lens = CLAY | {"x": [0, 6], "z": [-10, -8]}
    top = flux(100, x=[0, 4])
    scenario = column(LOAM, -100, top, depth=16, spacing=2, end=0.1, layers=[lens])
    scenario["lattice"]["x"] = [0, 12]
    scenario["flow"]["boundaries"]["x_max"] = head(-20, z=[-14, -12])
    return scenario


INFILTRATIONS = {
    "dry sand": column(SAND, -1e4, head(0), depth=30, end=0.02),
    "ponding loam": column(LOAM, -400, flux([[0.1, 100], [0.1, 0]]), depth=30, end=0.3),
    "rising water table": column(LOAM, -30, "no_flow", head([[0, -30], [1, 20]]), depth=30),
    "section": section(),
}


@pytest.mark.parametrize("name", INFILTRATIONS)
def test_a_uniform_concentration_stays_uniform(name, tmp_path):
    run = simulate(tmp_path, with_tracer(INFILTRATIONS[name], 2.0, 2.0))
    assert np.abs(concentration(run) / 2 - 1).max() < 1e-6


@pytest.mark.parametrize("name", INFILTRATIONS)
def test_a_front_keeps_its_bounds_and_brings_what_the_water_brings(name, tmp_path):
    run = simulate(tmp_path, with_tracer(INFILTRATIONS[name], 0.0, 2.0))
    assert concentration(run).min() >= 0
    assert 1 < concentration(run).max() <= 2 * (1 + 1e-6)
    entered = run.budget.sel(term="inflow").sum() / run.walkers_per_unit
    assert entered == pytest.approx(2 * float(run.water_budget.sel(water_term="inflow").sum()))
    assert max(water_gap(run), solute_gap(run)) < 1e-6


@pytest.mark.parametrize("evaporation", [True, False])
def test_evaporation_leaves_solute_behind_and_a_pump_does_not(evaporation, tmp_path):
    top = flux(-0.2, evaporation=evaporation)
    run = simulate(tmp_path, with_tracer(column(LOAM, -20, top, "no_flow", depth=20), 1.0, 0.0))
    if evaporation:
        np.testing.assert_allclose(run.stored, float(run.stored[0, 0]), rtol=1e-12)
        assert concentration(run).sel(z=0)[-1] > 1.2
    else:
        assert np.abs(concentration(run) - 1).max() < 1e-6


def test_a_uniform_concentration_stays_uniform_in_a_rough_aquifer(tmp_path):
    conductivity = {"kind": "kraichnan", "mean": 1, "variance": 4, "correlation_length": 2}
    sides = {"x_min": head(1), "x_max": head(0), "y_max": flux(0.01, x=[0, 4])}
    scenario = {
        "lattice": {"x": [0, 10], "y": [0, 6], "spacing": 0.5},
        "time": {"end": 5},
        "flow": {
            "kind": "darcy",
            "conductivity": conductivity,
            "porosity": 0.3,
            "boundaries": sides,
        },
    }
    run = simulate(tmp_path, with_tracer(scenario, 2.0, 2.0))
    assert np.abs(run.occupation / run.occupation[0] - 1).max() < 1e-9
    np.testing.assert_allclose(run.steady_head.sel(x=0), 1)
