"""Values on supports, against quadrature and against the averages over regular windows."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cgst
from analysis.small_runs import History, random_history, write_run
from cgst_analyze.samples import gathering, picking, places
from foreign_files import Grid, write_budget, write_modflow6


def random_supports(random, ranges, count):
    table = {}
    for name, (low, high) in ranges.items():
        table[name] = random.uniform(low, high, count)
        half = random.uniform(0, (high - low) / 2, count) * (random.random(count) < 0.8)
        table["tau" if name == "t" else f"a_{name}"] = half
    return pd.DataFrame(table)


def overlaps(edges, centre, half):
    if not half:
        return 1.0 * ((edges[:-1] <= centre) & (centre < edges[1:])) * np.diff(edges)
    return np.diff(np.clip(edges, centre - half, centre + half))


def time_mean(times, values, t, tau):
    """Exact for values that are linear between the times."""
    if not tau:
        return np.interp(t, times, values)
    knots = np.unique(np.clip(times, t - tau, t + tau))
    return np.trapezoid(np.interp(knots, times, values), knots) / np.ptp(knots)


def slow_sample(history, row, tau):
    weights = 1.0
    for name, sites in history.sites.items():
        edges = np.r_[sites[0], (sites[1:] + sites[:-1]) / 2, sites[-1]]
        weights = np.multiply.outer(weights, overlaps(edges, row[name], row[f"a_{name}"]))
    concentration = history.concentration[:, history.species.index(row["species"])]
    dissolved, water = (
        time_mean(history.times, (v * weights).reshape(len(v), -1).sum(axis=1), row["t"], tau)
        for v in (history.theta * concentration, history.theta)
    )
    return dissolved / water


def supports_for(history, count=25):
    random = np.random.default_rng(1)
    ranges = {name: (v[0], v[-1]) for name, v in {**history.sites, "t": history.times}.items()}
    return random_supports(random, ranges, count).assign(species=random.choice(["a", "b"], count))


@pytest.mark.parametrize("changing", [False, True])
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("shape", [(9,), (5, 7), (4, 3, 5)])
@pytest.mark.parametrize("tiny_tiles", [False, True])
def test_values_match_quadrature(tmp_path, monkeypatch, shape, uneven, changing, tiny_tiles):
    if tiny_tiles:
        monkeypatch.setattr(gathering, "_TILE_VALUES", 40)
        monkeypatch.setattr(picking, "READ_VALUES", 20)
        monkeypatch.setattr(gathering, "_ROWS", 4)
        monkeypatch.setattr(places, "_HELD_WEIGHTS", 60)
    history = random_history(3, shape, uneven=uneven, changing=changing)
    with cgst.open(write_run(tmp_path / "run.h5", history)) as run:
        result = run.sample(supports_for(history))
    for row in result.to_dict("records"):
        assert row["concentration"] == pytest.approx(slow_sample(history, row, row["tau"]), 1e-12)
        assert row["volume_concentration"] == pytest.approx(slow_sample(history, row, 0), 1e-12)


@pytest.mark.parametrize("uneven", [False, True])
def test_merged_records_are_exact_between_their_edges(tmp_path, uneven):
    history = random_history(4, (5, 6), steps=12, uneven=uneven, changing=uneven)
    edges = [0, 3, 4, 9, 12]
    start, end = history.times[[[0, 3, 3, 4], [3, 4, 12, 9]]]
    table = supports_for(history, 4).assign(t=(start + end) / 2, tau=(end - start) / 2)
    with cgst.open(write_run(tmp_path / "run.h5", history, edges)) as run:
        result = run.sample(table)
    for row in result.to_dict("records"):
        assert row["concentration"] == pytest.approx(slow_sample(history, row, row["tau"]), 1e-12)


def test_a_window_inside_a_merged_record_follows_a_parabola_and_warns(tmp_path):
    times = np.linspace(0, 2, 2001)
    field = np.multiply.outer(1 + times**2, np.ones((1, 3)))
    path = write_run(
        tmp_path / "r.h5", History({"x": np.arange(3.0)}, times, field), [0, 700, 2000]
    )
    table = pd.DataFrame({"x": 1, "t": [0.3, 0.9, 1.5], "tau": [0.1, 0.5, 0]})
    with cgst.open(path) as run, pytest.warns(cgst.CgstWarning, match="3 of 3 samples .* merged"):
        result = run.sample(table)
    assert result.concentration.to_numpy() == pytest.approx(1 + table.t**2 + table.tau**2 / 3, 1e-6)
    assert result.volume_concentration.to_numpy() == pytest.approx(1 + table.t**2, 1e-6)


@pytest.mark.parametrize("rotation", [0, 30])
def test_samples_equal_window_averages_on_an_irregular_model(tmp_path, rotation):
    random = np.random.default_rng(5)
    surfaces = np.array([9, 6, 3, 0])[:, None, None] + random.uniform(-1, 1, (4, 4, 5))
    grid = Grid([9, 12, 7, 11, 8], [10, 6, 13, 9], surfaces[0], surfaces[1:], (5e5, 4e6), rotation)
    fields = random.uniform(1, 2, (4, 3, 4, 5))
    fields[2:, 0, 1] = 1e30
    ranges = {"x": (5e5 + 5, 5e5 + 20), "y": (4e6 + 15, 4e6 + 30), "z": (1, 8), "t": (1, 9)}
    table = random_supports(random, ranges, 12)
    path = write_modflow6(tmp_path, [1, 2, 5, 9], fields, grid)
    with cgst.open(path, porosity=random.uniform(0.1, 0.3, (3, 4, 5))) as run:
        result = run.sample(table)
        windows = [run.averages(**row) for row in table.to_dict("records")]
    for name in ("concentration", "volume_concentration", "coverage"):
        expected = [window[name].item() for window in windows]
        assert result[name].to_numpy() == pytest.approx(expected, rel=1e-8, nan_ok=True)


@pytest.fixture
def two_layers(tmp_path):
    """K = 1 above K = 9 under one gradient, with c = 10 above 0."""
    layers = np.ones((2, 1, 3))
    path = write_modflow6(tmp_path, [1, 2], [layers * [[[10]], [[0]]]] * 2)
    flux = [layers * [[[1]], [[9]]], 0 * layers, 0 * layers]
    with cgst.open(path, flux=write_budget(tmp_path / "flow.bud", [1, 2], [flux] * 2)) as run:
        yield run


@pytest.mark.parametrize(("weighting", "expected"), [("volume", 5), ("flux", 1)])
def test_two_layers_by_volume_and_by_flux(two_layers, weighting, expected):
    table = pd.DataFrame({"x": [1.5], "z_min": 0, "z_max": 2, "t": 1.5, "tau": 0.5})
    row = two_layers.sample(table, weighting=weighting).iloc[0]
    assert (row.concentration, row.volume_concentration) == pytest.approx((expected, expected))
    assert row.weighting == weighting


def test_flux_weighting_needs_a_flux(tmp_path):
    path = write_modflow6(tmp_path, [1, 2], np.ones((2, 1, 1, 3)))
    with cgst.open(path) as run, pytest.raises(cgst.InputError, match="no water flux"):
        run.sample(pd.DataFrame({"x": [1], "t": 1}), weighting="flux")


def test_a_screen_above_the_top_names_the_well(two_layers):
    table = pd.DataFrame({"name": ["A", "MW-7"], "x": 1, "z_min": [0, 3], "z_max": [1, 4], "t": 1})
    with pytest.raises(cgst.InputError, match=r"'MW-7'.*z = 3 to 4.*spans z = 0 to 2"):
        two_layers.sample(table)
    result = two_layers.sample(table, skip_outside=True)
    assert result.coverage.tolist() == [1, 0]
    assert result.concentration.tolist() == pytest.approx([0, np.nan], nan_ok=True)


def test_the_top_is_that_of_the_wells_own_column(tmp_path):
    grid = Grid([1, 1], top=[[9.0, 4.0]], botm=(2.0, 0.0))
    path = write_modflow6(tmp_path, [1], [[[[8, 8]], [[2, 2]]]], grid)
    screen = pd.DataFrame({"name": ["low"], "x": 1.5, "z_min": 5, "z_max": 6, "t": 1})
    with cgst.open(path) as run:
        with pytest.raises(cgst.InputError, match=r"'low'.*above the top"):
            run.sample(screen)
        with pytest.warns(cgst.CgstWarning, match="'low'.* coverage of 0.3333"):
            assert run.sample(screen.assign(z_min=3)).concentration.item() == 8
        with pytest.warns(cgst.CgstWarning, match="whole depth"):
            whole = run.sample(screen[["x", "t"]]).iloc[0]
    assert (whole.concentration, whole.coverage) == pytest.approx((5, 1))


def test_a_time_outside_the_run_names_the_well_and_the_range(two_layers):
    table = pd.DataFrame({"name": ["P1"], "x": 1, "z": 1, "t": 7})
    with pytest.raises(cgst.InputError, match=r"'P1'.*t = 7, .*t = 1 to 2.*--skip-outside"):
        two_layers.sample(table)
    assert two_layers.sample(table, skip_outside=True).coverage.item() == 0


def test_a_tail_behind_a_peak_keeps_its_digits():
    values = np.array([1e12, 1e12, 1e-12, 1e-12, 0, 0])[:, None] * np.ones(3)
    array = xr.DataArray(values, {"t": np.arange(6.0), "x": np.arange(3.0)}, name="c")
    with cgst.open(array) as run:
        result = run.sample(pd.DataFrame({"x": 1, "t": [0.5, 2.5, 4.5], "tau": 0.5}))
    assert result.concentration.tolist() == pytest.approx([1e12, 1e-12, 0], rel=1e-14, abs=0)


def test_particles_count_by_their_time_in_the_box():
    tracks = pd.DataFrame({"id": [1, 1, 2, 2], "t": [0, 10] * 2, "x": [0, 10, 5, 5]})
    table = pd.DataFrame({"x": [5, 2], "a": 1, "t": [5, 2], "tau": [5, 0]})
    with cgst.open(tracks) as run:
        result = run.sample(table)
    assert result.concentration.tolist() == pytest.approx([(2 + 10) / (10 * 2), 1 / 2])
    assert result.volume_concentration.tolist() == pytest.approx([2 / 2, 1 / 2])


def test_many_samples_read_each_value_once(tmp_path):
    random = np.random.default_rng(6)
    fields = random.random((30, 3, 20, 20))
    table = random_supports(random, {"x": (0, 20), "y": (0, 20), "z": (0, 3), "t": (1, 30)}, 2000)
    sizes = []
    with cgst.open(write_modflow6(tmp_path, np.arange(1.0, 31), fields)) as run:
        read = run.source.concentration
        run.source.concentration = lambda *at: (values := read(*at), sizes.append(values.size))[0]
        run.sample(table)
    assert 0 < sum(sizes) <= fields.size


@pytest.mark.parametrize(
    ("path", "window", "expected"),
    [
        ("mf6/moc3d_p01a/trans.ucn", {"x": 6, "a": 0.5, "t": 60, "tau": 10}, 0.4882066907),
        ("ucn/hss/MT3D001.UCN", {"x": 205, "y": 155, "a": 15, "t": 400, "tau": 100}, 2.873646478),
    ],
)
def test_known_averages_of_real_models(shared_data, path, window, expected):
    with cgst.open(shared_data / path) as run:
        assert run.sample(pd.DataFrame([window])).concentration.item() == pytest.approx(
            expected, 1e-9
        )


def test_flux_weighting_in_a_changing_flow_is_the_ratio_of_the_stored_integrals(tmp_path):
    scenario = {
        "lattice": {"z": [0, 1], "spacing": 0.1},
        "time": {"end": 1.0},
        "flow": {
            "kind": "richards",
            "initial_head": -1.0,
            "soil": {"theta_r": 0.1, "theta_s": 0.4, "alpha": 1.0, "n": 2.0, "ks": 1.0},
            "boundaries": {"z_max": {"kind": "flux", "value": 0.3}, "z_min": "free_drainage"},
        },
        "transport": {"dispersivity": 0.1},
        "species": {"a": {}},
        "boundaries": {"z_max": {"concentration": {"a": 1.0}}},
    }
    path = cgst.simulate(scenario, tmp_path / "soil.h5")
    with h5py.File(path) as file:
        times = file["time"][:]
        carried, speed = file["speed_concentration_sum"][:, 0, 5], file["speed_sum"][:, 5]
    # From the middle of record 2 to the end of the last but one.
    shares = np.r_[0, 0, 0.5, np.ones(len(speed) - 4), 0]
    table = pd.DataFrame({"z": [0.5], "t_start": times[2:4].mean(), "t_end": times[-2]})
    with cgst.open(path) as run:
        result = run.sample(table, weighting="flux")
    assert result.concentration.item() == pytest.approx(shares @ carried / (shares @ speed), 1e-12)
