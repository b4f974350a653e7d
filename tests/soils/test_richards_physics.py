"""Hard soils, units and failure, from scenario files."""

import numpy as np
import pytest

import cgst
from soils.soil_problems import (
    HEAVY_CLAY,
    LOAM,
    SAND,
    column,
    flux,
    head,
    simulate,
    solve,
    water_gap,
    write_scenario,
)


def total(run, term, until=np.inf):
    return float(run.water_budget.sel(water_term=term)[run.time.values[1:] <= until].sum())


@pytest.mark.parametrize(
    ("texture", "start", "end"), [(HEAVY_CLAY, -1e3, 2.0), (SAND, -1e4, 0.1)], ids=["clay", "sand"]
)
def test_ponding_saturates_a_hard_soil(texture, start, end, tmp_path):
    run = simulate(tmp_path, column(texture, start, head(0), depth=50, end=end))
    np.testing.assert_allclose(run.water_content[-1], texture["theta_s"], rtol=1e-6)
    rate = run.water_flux_sum[-1, 0] / np.diff(run.time)[-1]
    np.testing.assert_allclose(rate, -texture["ks"], rtol=1e-3)
    assert water_gap(run) < 1e-6


@pytest.mark.parametrize(("limit", "lowest"), [({"lowest_head": -1e5}, -1e5), ({}, -1000 / 0.15)])
def test_a_drought_reaches_the_lowest_head_and_a_flood_ponds(limit, lowest, tmp_path):
    weather = flux([[100, -1], [100, 2000]], **limit)
    run = simulate(tmp_path, column(SAND, -10, weather, end=100.5))
    surface = run["head"].sel(z=0)
    assert surface.min() == surface.sel(time=100) == pytest.approx(lowest)
    assert surface.max() == surface[-1] == 0
    assert total(run, "inflow", until=100) == 0
    assert total(run, "inflow") + abs(total(run, "runoff")) == pytest.approx(1000, rel=1e-9)
    assert water_gap(run) < 1e-6


def storm_in_units(length, time):
    """One problem, where a centimetre is `length` units and a day is `time` units."""
    speed = length / time
    clay = HEAVY_CLAY | {
        "alpha": 0.008 / length,
        "ks": 4.8 * speed,
        "z": [-20 * length, -15 * length],
    }
    loam = LOAM | {"alpha": 0.04 / length, "ks": 50 * speed}
    rain = flux([[0.1 * time, 80 * speed], [0.1 * time, -3 * speed]])
    sizes = {"depth": 30 * length, "spacing": length, "end": 2 * time}
    return column(loam, -100 * length, rain, layers=[clay], **sizes)


def test_units_that_differ_by_powers_of_two_give_the_same_steps():
    plain, scaled = solve(storm_in_units(1, 1)), solve(storm_in_units(2.0**-20, 2.0**30))
    assert [step.end.time * 2**30 for step in plain.steps] == [s.end.time for s in scaled.steps]


def test_metres_and_seconds_give_the_same_water(tmp_path):
    days, seconds = (simulate(tmp_path, storm_in_units(*u)) for u in ((1, 1), (0.01, 86400)))
    times = np.array([0.05, 0.2, 1.9])
    np.testing.assert_allclose(
        seconds.water_content.interp(time=86400 * times),
        days.water_content.interp(time=times),
        atol=1e-4,
    )


def test_water_forced_into_a_full_column_fails_with_time_and_place(command, tmp_path):
    scenario = column(LOAM, -50, "no_flow", flux(10), depth=20, end=5)
    done = command("simulate", write_scenario(tmp_path, scenario), "-o", "run.h5")
    room = 20 * 0.35 * (1 - (1 + 2**1.6) ** (1 / 1.6 - 1))
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    message = " ".join(done.stderr.split())
    assert f"t = {room / 10:.6g}"[:9] in message
    assert "near z = " in message
    assert command("info", "run.h5").returncode == 0
    with cgst.open(tmp_path / "run.h5"):
        pass


def test_daily_rain_from_a_file_all_enters(tmp_path):
    (tmp_path / "rain.csv").write_text("date,rain\n2024-03-01,12\n2024-03-02,0\n2024-03-03,5\n")
    scenario = column(LOAM, -100, flux({"file": "rain.csv", "scale": 0.1}), end=3)
    run = simulate(tmp_path, scenario, {"units.time": "d", "time.start_date": "2024-03-01"})
    assert total(run, "inflow", until=2) == pytest.approx(1.2, rel=1e-9)
    assert total(run, "inflow") == pytest.approx(1.7, rel=1e-9)


RANDOM = {"kind": "kraichnan", "mean": 50, "variance": 0.5, "correlation_length": 3}
CHANGES = {
    "initial_head": -60,
    "soil.model": "gardner",
    "soil.theta_r": 0.05,
    "soil.theta_s": 0.4,
    "soil.alpha": 0.03,
    "soil.n": 1.8,
    "soil.ks": RANDOM,
    "layers.0.model": "gardner",
    "layers.0.theta_r": 0.05,
    "layers.0.theta_s": 0.4,
    "layers.0.alpha": 0.03,
    "layers.0.n": 1.8,
    "layers.0.ks": 10,
    "layers.0.z": [-8, -2],
    "boundaries.z_max.value": 1,
    "boundaries.z_max.ponding_head": 2,
    "boundaries.z_max.lowest_head": -150,
    "boundaries.z_min": "no_flow",
}


def test_each_soil_key_changes_the_result(tmp_path):
    weather = flux([[0.01, 300], [0.01, -5]], lowest_head=-300)
    layers = [{"z": [-8, -4], "ks": 20}]
    scenario = column(LOAM, -80, weather, depth=10, spacing=2, end=0.3, layers=layers)
    scenario["flow"]["step_error"] = 2e-3

    def water(overrides):
        return simulate(tmp_path, scenario, overrides).water_content.interp(time=[0.01, 0.3])

    plain = water({})
    for key, value in CHANGES.items():
        assert np.abs(water({f"flow.{key}": value}) - plain).max() > 1e-3, key
