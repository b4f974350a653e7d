import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.optimize import brentq

import cgst
from cgst_analyze import sweeping
from waves import wave, wave_error

CENTRES = {"x": [6.0, 10.0, 14.0]}


def test_the_map_has_the_closed_form():
    scales = cgst.open(wave()).scale_map(a=2, t=0, **CENTRES).dataset().squeeze()
    resolved = scales.sel(tau=slice(0.1, None))
    assert resolved["tau"][-1] == 2 and resolved.sizes["tau"] > 20
    for measure in ("e", "epsilon"):
        np.testing.assert_allclose(resolved[measure], wave_error(resolved["tau"]), rtol=1e-3)


@pytest.mark.parametrize("tolerance", [0.002, 0.05, 0.3])
def test_the_true_limit_lies_in_a_narrow_bracket(tolerance):
    limit = brentq(lambda tau: wave_error(tau) - tolerance, 1e-3, 2)
    limits = cgst.open(wave()).scale_map(t=0, **CENTRES).largest_tau(tolerance)
    assert limits["a"].nunique() > 5
    for measure in ("e", "epsilon"):
        passes, fails = limits[f"tau_{measure}"], limits[f"fails_{measure}"]
        assert ((passes <= limit) & (limit < fails) & (fails < 1.15 * passes)).all()


def test_a_tau_beyond_a_failing_one_does_not_count():
    # c = 2 + cos(t) - cos(2t) has the mean 2 = c(0) again over 0 ± pi.
    t = np.linspace(-4, 4, 801)
    values = np.repeat((2 + np.cos(t) - np.cos(2 * t))[:, None], 4, axis=1)
    source = xarray.DataArray(values, {"t": t, "x": np.arange(4.0)}, ("t", "x"), "c")
    scales = cgst.open(source).scale_map(a=1, t=0, tau=[np.pi, 0.1, 1.5])
    assert scales.frame()["e"].gt(0.01).tolist() == [False, True, False]
    assert scales.largest_tau(0.01)[["tau_e", "fails_e"]].values.tolist() == [[0.1, 1.5]]


def test_limits_at_either_end_of_the_map():
    scales = cgst.open(wave()).scale_map(a=2, t=0, tau=[0.5, 1], **CENTRES)
    strict, loose = scales.largest_tau(1e-3).iloc[0], scales.largest_tau(10).iloc[0]
    assert (strict["tau_e"], strict["fails_e"]) == (0, 0.5)
    assert loose["tau_e"] == 1 and np.isnan(loose["fails_e"])


def test_a_window_that_leaves_the_data_is_blank():
    with pytest.warns(cgst.CgstWarning, match="1 of 4 windows in time leave the data"):
        scales = cgst.open(wave()).scale_map(a=2, t=[0, 1.2], tau=[0.5, 1], **CENTRES)
    assert scales.frame()["e"].isna().tolist() == [False, False, False, True]
    assert scales.largest_tau(10)["tau_e"].tolist() == [1, 0.5]


@pytest.mark.parametrize("at_once", [1, 200, 10**6])
def test_batches_give_the_plain_table_of_errors(monkeypatch, at_once):
    monkeypatch.setattr(sweeping, "_WINDOWS_AT_ONCE", at_once)
    values = np.random.default_rng(1).random((2, 21, 20))
    coordinates = {"t": np.arange(21.0), "x": np.arange(20.0)}
    fields = {name: (("t", "x"), field) for name, field in zip("pq", values, strict=True)}
    run = cgst.open(xarray.Dataset(fields, coordinates))
    request = {"a": [1, 2], "tau": [1, 2, 3.5], "t": [5, 9, 14], "x": "4:15:7"}
    mapped = run.scale_map(**request).frame().drop(columns="coverage")
    pd.testing.assert_frame_equal(mapped, run.errors(**request), rtol=1e-12)


def test_a_centre_outside_the_data_keeps_to_boxes_that_reach_them():
    scales = cgst.open(wave()).scale_map(t=0, x=[-0.5, 10])
    assert scales.frame()["a"].min() == pytest.approx(20 / 30)


def test_under_the_papers_rule_every_window_holds_a_step():
    run = cgst.open(wave(times=np.linspace(-2, 2, 41)))
    assert 0.05 <= run.scale_map(a=2, t=0.05, rule="sites", **CENTRES).frame()["tau"].min() < 0.06


def test_each_time_reaches_the_end_of_the_data_and_says_how_finely_it_was_saved():
    run = cgst.open(wave(times=[-2, -1, -0.5, 0, 2]))
    limits = run.scale_map(a=2, t=[-0.7, -0.5, 0], **CENTRES).largest_tau(100)
    assert limits["tau_e"].tolist() == [1.3, 1.5, 2]
    assert limits["saved_every"].tolist() == [0.5, 0.5, 2]


def test_from_the_command_line(command, tmp_path):
    wave().to_netcdf(tmp_path / "wave.nc", engine="h5netcdf")
    arguments = ["--a", 2, "--t", 0, "--x", "6,10", "-o", "limits.csv", "--plot", "map.png"]
    result = command("analyze", "wave.nc", "--tolerance", 0.05, *arguments)
    assert result.returncode == 0, result.stderr
    # tau/sin(tau) = 1.05 at tau = 0.538.
    limits = pd.read_csv(tmp_path / "limits.csv")
    assert limits[["tolerance", "tau_e", "fails_e"]].values.tolist() == [[0.05, 0.5, 0.56]]
    assert "tau_epsilon" in result.stdout
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("tolerance", [0, -1, float("nan"), float("inf"), "5 %"])
def test_a_tolerance_must_be_a_positive_number(tolerance):
    with pytest.raises(cgst.InputError, match=r"give 0\.05 for 5 %"):
        cgst.open(wave()).scale_map(a=2, t=0, tau=[0.5, 1]).largest_tau(tolerance)


def test_a_map_needs_time_on_both_sides():
    with pytest.raises(cgst.InputError, match="before and after t"):
        cgst.open(wave()).scale_map(t=2)
