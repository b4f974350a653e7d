"""Published solutions of Richards' equation, from scenario files."""

import math

import numpy as np
import pytest
from gwassess import TracyRichardsSolution2D

from soils.soil_problems import CLAY, LOAM, SAND, column, flux, head, simulate, soil, water_gap

CELIA = soil(0.102, 0.368, 0.0335, 2, 0.00922)
SIDE = 15.24


def depth_of(level, theta):
    """Where the water content of a wetting front passes `level`."""
    above = np.argmax(theta.values >= level)
    return -np.interp(level, theta[above - 1 : above + 1], theta.z[above - 1 : above + 1])


def test_warrick_1985(tmp_path):
    loam, dry = soil(0.10, 0.45, 1, 1.5, 0.5184), -24.8665
    scenario = column(loam, dry, head(0), head(dry), depth=1, spacing=0.005, end=2 / 24)
    theta = simulate(tmp_path, scenario).water_content
    published = {1: [0.2253, 0.2177, 0.1970], 2: [0.3321, 0.3223, 0.2958]}
    for hours, depths in published.items():
        found = [depth_of(level, theta.interp(time=hours / 24)) for level in (0.24, 0.31, 0.38)]
        np.testing.assert_allclose(found, depths, rtol=0.03)


def test_celia_1990(tmp_path):
    run = simulate(tmp_path, column(CELIA, -1000, head(-75), head(-1000), end=86400))
    heads = run["head"].interp(time=86400, z=[-10, -20, -30, -40])
    np.testing.assert_allclose(heads, [-76.8, -80.1, -86.2, -99.3], rtol=0.02)
    assert water_gap(run) < 1e-6


@pytest.mark.parametrize(
    ("texture", "published"),
    [
        (SAND, {0.1: 42.9, 0.2: 85.1, 0.3: 127.1}),
        (LOAM, {0.2: 40.1, 0.5: 92.9, 1.0: 180.9}),
        (CLAY, {0.1: 24.6, 0.2: 47.6, 0.5: 116.6}),
    ],
    ids=["sand", "loam", "clay"],
)
def test_vanderborght_2005(texture, published, tmp_path):
    run = simulate(tmp_path, column(texture, -400, flux(100), depth=200, end=max(published)))
    for time, depth in published.items():
        theta = run.water_content.interp(time=time)
        assert depth_of(float(theta[0] + theta[-1]) / 2, theta) == pytest.approx(depth, abs=3)
    assert water_gap(run) < 1e-6


def tracy(cells, end):
    dry = math.exp(-0.328 * SIDE)
    top = [
        head(math.log(dry + (1 - dry) * math.sin(math.pi * x / SIDE)) / 0.328, x=[x, x])
        for x in np.linspace(0, SIDE, cells + 1).tolist()
    ]
    flow = {
        "kind": "richards",
        "initial_head": -SIDE,
        "soil": {"model": "gardner", "theta_r": 0.15, "theta_s": 0.45, "alpha": 0.328, "ks": 1e-5},
        "boundaries": dict.fromkeys(("x_min", "x_max", "z_min"), head(-SIDE)) | {"z_max": top},
    }
    lattice = {"x": [0, SIDE], "z": [0, SIDE], "spacing": SIDE / cells}
    return {"lattice": lattice, "time": {"end": end}, "flow": flow}


def test_tracy_2006_at_second_order(tmp_path):
    times, published = [2e4, 1e5, 5e6], [-6.86554, -1.85373, -1.15174]
    exact = TracyRichardsSolution2D(0.328, -SIDE, SIDE, 0.15, 0.45, 1e-5)
    steady = exact.pressure_head_specified_head(7.62, 11.43, times[-1])
    errors = []
    for cells in (16, 32):
        heads = simulate(tmp_path, tracy(cells, times[-1]))["head"]
        found = heads.sel(x=7.62, z=11.43, method="nearest").interp(time=times).values
        errors.append(abs(found[-1] - steady))
    np.testing.assert_allclose(found, published, rtol=0.01)
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)
