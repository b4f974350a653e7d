"""An ensemble's statistics against NumPy on all its members at once."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cgst
from cgst.cli import cli
from cgst_analyze.ensemble import statistics
from cgst_analyze.ensemble.statistics import Levels, reduce_members
from ensembles.small_ensembles import COLUMN

WINDOWS = {"a": [0.05, 0.1], "tau": 0.1, "t": [0.2, 0.3], "x": "0.2:0.8:7"}
SAMPLES = pd.DataFrame(
    {"name": ["A", "B"], "x": [0.3, 0.5], "t": 0.3, "a": 0.05, "tau": 0.1, "observed": [0.5, 0.1]}
)


@pytest.fixture(scope="module")
def ensemble(tmp_path_factory):
    with cgst.open(cgst.simulate(COLUMN, tmp_path_factory.mktemp("e"), members=6)) as opened:
        yield opened


def of_each(ensemble, compute):
    results = []
    for number in range(ensemble.members):
        with ensemble.member(number) as run:
            results.append(compute(run))
    return results


def run_command(*arguments):
    cli.main(list(map(str, arguments)), standalone_mode=False)


@given(st.integers(1, 30), st.integers(0, 99), st.sampled_from([1.0, 1e-200, 1e200]))
def test_streamed_statistics_are_numpys(count, seed, unit):
    generator = np.random.default_rng(seed)
    values = generator.lognormal(0, 3, (count, 4, 5)) * generator.choice([-1, 1, 1], 5)
    values[generator.random(values.shape) < [0, 0, 0.3, 0.8, 1]] = np.nan
    levels = Levels.parse([0, 0.025, 0.5, 1], unit)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(statistics, "BLOCK_VALUES", 50)
        found = reduce_members(({"c": each * unit} for each in values), levels, count)
    counts = (~np.isnan(values)).sum(axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        deviation = np.nanstd(values, axis=0, ddof=1)
        expected = [deviation, deviation / np.sqrt(counts)]
        expected += [*np.nanquantile(values, levels.quantiles, axis=0)]
        expected += [(values > 1).sum(axis=0) / counts / unit, counts / unit]
        mean = np.nanmean(values, axis=0)
    np.testing.assert_allclose(found.means["c"] / unit, mean, rtol=1e-10)
    assert list(found.columns())[2:6] == ["c_q00", "c_q2.5", "c_q50", "c_q100"]
    for (name, ours), theirs in zip(found.columns().items(), expected, strict=True):
        np.testing.assert_allclose(ours / unit, theirs, rtol=1e-10, err_msg=name)


def test_a_small_spread_around_a_large_mean_survives():
    values = [{"c": np.array([1e9 + step, 0.1])} for step in (1.0, 2.0, 3.0)]
    found = reduce_members(values, Levels(), 3)
    assert found.means["c"].tolist() == [1e9 + 2, 0.1]
    np.testing.assert_allclose(found.columns()["c_deviation"], [1.0, 0.0], rtol=1e-15)


def test_averages(ensemble):
    found = ensemble.averages(**WINDOWS, quantiles=[0.1, 0.5], threshold=[0.2, 0.5])
    members = of_each(ensemble, lambda run: run.averages(**WINDOWS))
    assert (found["members"] == 6).all()
    for name in ("concentration", "volume_concentration", "density", "volume_density"):
        stack = np.stack([member[name] for member in members])
        expected = {
            name: stack.mean(axis=0),
            f"{name}_deviation": stack.std(axis=0, ddof=1),
            f"{name}_standard_error": stack.std(axis=0, ddof=1) / np.sqrt(6),
            f"{name}_q10": np.quantile(stack, 0.1, axis=0),
            f"{name}_q50": np.median(stack, axis=0),
            f"probability_{name}_above_0.2": (stack > 0.2).mean(axis=0),
            f"probability_{name}_above_0.5": (stack > 0.5).mean(axis=0),
        }
        for column, values in expected.items():
            assert np.ptp(values) > 0
            np.testing.assert_allclose(found[column], values, rtol=1e-12, err_msg=column)


def test_the_errors_compare_the_means(ensemble):
    members = of_each(ensemble, lambda run: run.averages(**WINDOWS))
    average, volume = (
        np.mean([each[name] for each in members], axis=0)
        for name in ("concentration", "volume_concentration")
    )
    e = np.linalg.norm(volume - average, axis=-1) / np.linalg.norm(average, axis=-1)
    np.testing.assert_allclose(ensemble.errors(**WINDOWS)["e"], e.ravel(), rtol=1e-11)


@pytest.mark.parametrize(("table", "column"), [("coefficients", "u_x"), ("balance", "reaction")])
def test_the_other_tables_hold_means(ensemble, table, column):
    found = getattr(ensemble, table)(**WINDOWS)
    stack = np.array(of_each(ensemble, lambda run: getattr(run, table)(**WINDOWS)[column]))
    np.testing.assert_allclose(found[column], stack.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(found[f"{column}_deviation"], stack.std(axis=0, ddof=1), rtol=1e-10)


def test_default_windows_suit_members_whose_steps_differ(ensemble):
    assert len(set(of_each(ensemble, lambda run: run.source.timeline.bounds[1]))) == 6
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = ensemble.averages()
    assert found["tau"].item() == pytest.approx(0.5 / 11)
    assert (found["coverage"] == 1).all()


def test_samples(ensemble):
    found = ensemble.sample(SAMPLES.assign(members="mine"), threshold=0.4)
    stack = np.array(of_each(ensemble, lambda run: run.sample(SAMPLES)["concentration"]))
    np.testing.assert_allclose(found["residual"], SAMPLES["observed"] - stack.mean(axis=0))
    np.testing.assert_allclose(found["concentration_q95"], np.quantile(stack, 0.95, axis=0))
    np.testing.assert_allclose(found["probability_concentration_above_0.4"], (stack > 0.4).mean(0))
    assert found[["given_members", "members"]].to_numpy().tolist() == [["mine", 6]] * 2
    assert found.attrs["misfit"][0]["bias"] == pytest.approx(found["residual"].mean())


def test_a_warning_of_every_member_is_given_once(ensemble):
    with pytest.warns(cgst.CgstWarning, match="coverage") as caught:
        ensemble.errors(x=0.01, a=0.1)
    assert len(caught) == 1


def test_the_commands_give_the_same_numbers_and_draw_bands(ensemble, tmp_path, capsys):
    table = ["--table", "averages", "--threshold", 0.5, "--quantiles", "0.1,0.9", "--t", 0.3]
    run_command("analyze", ensemble.folder, *table, "-o", "-", "--plot", tmp_path / "bands.svg")
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = ensemble.results("averages", threshold=0.5, quantiles=[0.1, 0.9], t=0.3).frame()
    pd.testing.assert_frame_equal(printed, expected, check_exact=False, rtol=1e-12, atol=0)
    drawn = (tmp_path / "bands.svg").read_text()
    assert "10 to 90 % of members" in drawn
    assert "probability of concentration" in drawn

    SAMPLES.to_csv(samples := tmp_path / "samples.csv", index=False)
    outputs = ["-o", tmp_path / "fit.csv", "--plot", tmp_path / "fit.svg"]
    run_command("sample", ensemble.folder, samples, *outputs)
    written = pd.read_csv(tmp_path / "fit.csv")["concentration_deviation"]
    np.testing.assert_allclose(written, ensemble.sample(SAMPLES)["concentration_deviation"])
    assert "5 to 95 % of members" in (tmp_path / "fit.svg").read_text()


def test_a_plane_is_drawn_as_maps(tmp_path):
    plane = {"lattice.y": [0.0, 0.4], "lattice.spacing": 0.05, "flow.velocity": [0.5, 0.0]}
    folder = cgst.simulate(COLUMN, tmp_path / "e", plane, members=2)
    run_command("analyze", folder, "--t", 0.3, "--threshold", 0.5, "--plot", tmp_path / "maps.svg")
    drawn = (tmp_path / "maps.svg").read_text()
    assert all(f"t = 0.3: {kind}" in drawn for kind in ("mean", "deviation", "above 0.5"))


def test_info_gives_the_mean_budget(ensemble, capsys):
    run_command("info", ensemble.folder, "--verify")
    *_, heading, row = lines = capsys.readouterr().out.splitlines()
    assert "status       finished" in lines
    assert any(line.endswith("chunks in 6 files are intact") for line in lines)
    final = np.mean(of_each(ensemble, lambda run: run.source.file.read("stored")[-1])) / 1e24
    budget = dict(zip(heading.split(), row.split(), strict=True))
    assert float(budget["final"]) == pytest.approx(final, rel=1e-5)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"quantiles": 95}, "between 0 and 1"),
        ({"threshold": "high"}, "threshold"),
        ({"t": 7}, "outside the data"),
        ({"species": "trace"}, "did you mean 'tracer'"),
    ],
)
def test_bad_requests_are_refused(ensemble, request_, message):
    with pytest.raises(cgst.InputError, match=message):
        ensemble.averages(**request_)


def test_options_that_would_do_nothing_are_refused(ensemble):
    with pytest.raises(cgst.InputError, match="is one file"):
        run_command("analyze", ensemble.source.name, "--threshold", 1)
    with pytest.raises(cgst.InputError, match="--table averages"):
        run_command("analyze", ensemble.folder, "--threshold", 1)
    with pytest.raises(cgst.InputError, match="porosity does not apply"):
        cgst.open(ensemble.folder, porosity=0.3)
