"""The bundled soils, against an independent converged solution of the same problems."""

import os

import numpy as np
import pytest
import xarray as xr

import cgst
from soils.soil_problems import concentration, solute_gap, water_gap


def test_soil_1d(bundled_run):
    run = xr.load_dataset(bundled_run("soil-1d"))
    heads = run["head"].interp(time=[4, 6], z=[0.5, 1, 1.5, 2, 2.5])
    converged = [[-0.369, -0.622, -0.590, -0.379, -0.112], [-0.036, -0.077, -0.102, -0.084, 0.001]]
    np.testing.assert_allclose(heads, converged, atol=0.005)
    assert concentration(run).sel(species="contaminant").max() <= (1 + 1e-6) / 24
    assert max(water_gap(run), solute_gap(run)) < 1e-6
    with cgst.open(bundled_run("soil-1d")) as opened:
        errors = opened.errors().query("species == 'contaminant'")
    np.testing.assert_allclose(errors["e"], [0.028, 0.0049, 0.0026], rtol=0.05)


def test_soil_2d_on_a_coarse_lattice_keeps_its_bounds_and_balances(tmp_path):
    coarse = {"lattice.spacing": 0.1, "transport.bulk_diffusion": 0.01}
    run = xr.load_dataset(cgst.simulate("soil-2d", tmp_path / "run.h5", set=coarse))
    assert concentration(run).sel(species="contaminant").max() == pytest.approx(1 / 1896)
    assert max(water_gap(run), solute_gap(run)) < 1e-6


@pytest.mark.skipif(not os.environ.get("CGST_SLOW_TESTS"), reason="slow; set CGST_SLOW_TESTS=1")
def test_soil_2d(bundled_run):
    with xr.open_dataset(bundled_run("soil-2d")) as run:
        heads = run["head"].sel(x=1).interp(time=132, z=[0.75, 1.5, 2.25])
        np.testing.assert_allclose(heads, [0.032, 0.107, 0.180], atol=0.005)
        assert concentration(run).sel(species="contaminant").max() <= (1 + 1e-6) / 1896
        assert max(water_gap(run), solute_gap(run)) < 1e-6
    with cgst.open(bundled_run("soil-2d")) as opened:
        for x, converged in ((1.0, 0.186), (1.75, 0.387)):
            errors = opened.errors(t=40, x=x).query("species == 'contaminant'")
            assert errors["e"].item() == pytest.approx(converged, rel=0.05)


def test_the_printed_lysimeter_runs_anywhere_and_leaches_its_pulse(command, tmp_path):
    (tmp_path / "my.toml").write_text(command("scenarios", "lysimeter").stdout)
    run = xr.load_dataset(cgst.simulate(tmp_path / "my.toml", tmp_path / "run.h5"))
    amounts = run.budget.sum(["record", "species"]) / run.walkers_per_unit
    assert amounts.sel(term="inflow") == pytest.approx(100)
    assert -100 < amounts.sel(term="outflow") < -90
    assert max(water_gap(run), solute_gap(run)) < 1e-6
