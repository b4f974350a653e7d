"""Runs whose water content changes."""

import numpy as np
import pytest

import cgst
from cgst_analyze import overview
from cgst_analyze.figures.fields import draw_fields

SOIL = {"model": "van_genuchten", "theta_r": 0.1, "theta_s": 0.4, "alpha": 1.0, "n": 2.0, "ks": 0.1}
RAIN = {
    "lattice": {"z": [0.0, 1.0], "spacing": 0.05},
    "time": {"end": 1.0},
    "flow": {
        "kind": "richards",
        "initial_head": {"bottom": -1.0, "top": -2.0},
        "soil": SOIL,
        "boundaries": {"z_max": {"kind": "flux", "value": 0.03}},
    },
    "transport": {"bulk_diffusion": 0.002},
    "species": {"a": {"initial": 2.0}},
    "boundaries": {"z_max": {"kind": "inflow", "concentration": {"a": 2.0}}},
    "record": {"every": 1},
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with cgst.open(cgst.simulate(RAIN, tmp_path_factory.mktemp("rain") / "run.h5")) as opened:
        yield opened


def test_wetting_raises_the_density_and_not_the_concentration(run):
    found = run.averages(a=0.5, z=0.5, t=[0.2, 0.7], tau=0.13)
    np.testing.assert_allclose(found.concentration, 2, rtol=1e-6)
    assert np.diff(found.density.values.ravel()) == pytest.approx(2 * 0.03 * 0.5, rel=1e-6)


def test_the_rain_is_the_source_of_the_top_window(run):
    table = run.balance(a=0.1, z=0.9, t=0.5, tau=0.21)
    assert table.source.item() == pytest.approx(2 * 0.03 / 0.2, rel=1e-6)
    assert abs(table.residual.item()) < 1e-12 * table.throughput.item()


def test_the_water_budget_holds_the_rain(run):
    budget = overview.water_budget(run.source).iloc[0]
    rain = 0.03 * run.source.timeline.bounds[1]
    assert [budget.inflow, budget.final - budget.initial] == pytest.approx([rain, rain], rel=1e-6)
    assert abs(budget.error) < 1e-6


def test_a_soil_without_species_is_drawn_but_not_averaged(tmp_path):
    scenario = {key: RAIN[key] for key in ("lattice", "time", "flow")}
    with cgst.open(cgst.simulate(scenario, tmp_path / "run.h5")) as run:
        draw_fields(run.source, tmp_path / "fields.svg")
        assert ("species", "none") in overview.facts(run.source)
        with pytest.raises(cgst.InputError, match="holds no species"):
            run.errors()
    drawn = (tmp_path / "fields.svg").read_text("utf-8")
    assert all(name in drawn for name in ("pressure head", "water content", "Darcy flux"))


def test_walkers_that_count_concentration_balance_once_their_iteration_converges(tmp_path):
    changes = {"transport.tolerance": 1e-13, "time.end": 1.0}
    with cgst.open(cgst.simulate("soil-1d-published", tmp_path / "run.h5", set=changes)) as run:
        table = run.balance(a=0.1, z=2.6, t=0.6, tau=0.3)
    assert (table.residual.abs() < 1e-6 * table.storage.abs()).all()
