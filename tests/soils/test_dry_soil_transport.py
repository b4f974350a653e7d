"""A site that holds next to no water must not bring the walk to a halt."""

import numpy as np
import pytest

from simulated import concentration, simulated
from soils.soil_problems import SAND, column, flux, head

GARDNER = {"model": "gardner", "theta_r": 0.0, "theta_s": 0.4, "alpha": 0.1, "ks": 10.0}


@pytest.mark.parametrize(
    "soil",
    [
        column(SAND | {"theta_r": 0.0}, -1e4, head(0.0), depth=30.0, end=0.005),
        column(GARDNER, -20.0, flux(-1.0), depth=30.0, end=1.0),
    ],
)
def test_a_tracer_in_a_soil_without_residual_water(soil):
    solute = {
        "transport": {"dispersivity": 1.0},
        "species": {"tracer": {"initial": 0.5}},
        "boundaries": {"z_max": {"concentration": {"tracer": 1.0}}},
    }
    run = simulated(soil | solute, {"record.interval": soil["time"]["end"] / 10})
    assert run["water_content"].min() < 1e-6
    assert run["steps"][-1] < 100_000
    assert concentration(run).min() > 0.499
    change = run["stored"][-1] - run["stored"][0]
    np.testing.assert_allclose(run["budget"].sum(axis=(0, 2)), change, rtol=1e-9)
