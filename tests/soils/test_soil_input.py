"""Soils and water boundaries that cannot be meant are refused before any step."""

import pytest

from cgst_schemas.errors import CgstWarning, InputError
from cgst_schemas.scenario.loading import load_case
from cgst_simulate.flow.newton import NewtonSolver
from soils.soil_problems import LOAM, column, flux, head

GARDNER = {"flow.soil.model": "gardner", "flow.soil.n": None}
TOP = "flow.boundaries.z_max"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"flow.soil.theta_r": 0.5}, "must be below theta_s"),
        ({"flow.layers": [{"z": [-9, -5], "theta_s": 0.05}]}, "theta_s = 0.05 at z = -9"),
        ({"flow.layers": [{"z": [-9, -5]}]}, "changes nothing"),
        (GARDNER | {"flow.layers": [{"z": [-9, 0], "model": "van_genuchten"}]}, "without n"),
        ({"flow.stabilization": 10}, 'only solver = "grw"'),
        ({"flow.tolerance": 1e-5}, 'only solver = "grw"'),
        ({"flow.solver": "grw", "flow.step_error": 1e-3}, 'only solver = "newton"'),
        ({TOP: "free_drainage"}, "only through z_min"),
        ({TOP: head(0, ponding_head=1)}, 'only kind = "flux"'),
        ({TOP: flux(-1, lowest_head=15000)}, "a suction is a negative head"),
        ({TOP: {"kind": "flux"}}, "needs a value"),
        ({TOP: flux(1, z=[-9, -5])}, "acts on no site"),
        ({TOP: [flux(1), "no_flow"]}, "part 0 of flow.boundaries.z_max acts on no site"),
        (
            {
                "lattice": {"x": [0, 9], "spacing": 1},
                "flow.boundaries": {},
                "flow.initial_head": {"bottom": 0, "top": -1},
            },
            "without z is horizontal",
        ),
    ],
)
def test_a_wrong_soil_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        NewtonSolver(load_case(column(LOAM, -10.0, flux(1.0)), overrides))


def test_n_in_a_gardner_soil_is_reported():
    with pytest.warns(CgstWarning, match="n has no effect"):
        NewtonSolver(load_case(column(LOAM | {"model": "gardner"}, -10.0, flux(1.0))))


@pytest.mark.parametrize(
    ("boundaries", "message"),
    [
        ({}, "needs a head"),
        ({"z_max": flux(1), "z_min": flux(-1)}, "needs a head"),
        ({"z_max": head(1), "z_min": "free_drainage"}, "needs richards flow"),
        ({"z_max": head([[0, 1], [1, 2]])}, "darcy flow is steady"),
        ({"z_max": flux(1, ponding_head=0), "z_min": head(0)}, "only richards flow"),
    ],
)
def test_a_wrong_darcy_flow_is_refused(boundaries, message):
    flow = {"kind": "darcy", "conductivity": 1, "boundaries": boundaries}
    with pytest.raises(InputError, match=message):
        load_case(column(LOAM, 0.0, "no_flow") | {"flow": flow, "species": {"c": {}}})
