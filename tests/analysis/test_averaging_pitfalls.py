import warnings

import numpy as np
import pytest

import cgst
from analysis.small_runs import History, random_history, write_run
from cgst_schemas.layout import Status
from cgst_schemas.runfile import RunFile

X = np.arange(11.0)
RULES = ["overlap", "sites"]


@pytest.fixture
def opened(tmp_path):
    """Open a run on x = 0..10 from a concentration for each time, or for each time and site."""
    runs = []

    def open_run(times, values, scenario=None, **layout):
        values = np.broadcast_to(np.reshape(values, (len(times), 1, -1)), (len(times), 1, len(X)))
        history = History({"x": X}, times, values, 0.3, scenario=scenario or {})
        runs.append(cgst.open(write_run(tmp_path / f"{len(runs)}.h5", history, **layout)))
        return runs[-1]

    yield open_run
    for run in runs:
        run.close()


def test_uneven_times_are_weighed_by_their_lengths(opened):
    run = opened([0, 1, 2, 10], [0, 1, 2, 10])
    assert run.averages(x=5, a=1, t=5, tau=5).concentration.item() == pytest.approx(5, rel=1e-14)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("edges", [None, [0, 2, 3, 5, 7, 9, 12]])
def test_a_tail_is_not_lost_behind_a_pulse(opened, rule, edges):
    run = opened(0.1 * np.arange(13), [1e12] * 3 + [1e-12] * 3 + [0] * 7, edges=edges)
    windows = [(0.6, 0.6), (0.4, 0.1), (0.8, 0.1)]
    _, tail, nothing = run.averages(
        x=5, a=1, windows=windows, rule=rule
    ).concentration.values.ravel()
    assert tail == pytest.approx(1e-12, rel=1e-13, abs=0)
    assert nothing == 0


def test_a_tail_in_space_is_not_lost_either(opened):
    run = opened([0, 1], [[1e12] * 3 + [1e-12] * 3 + [0] * 5] * 2)
    tail, nothing = run.averages(x=[4, 8], a=1.5, t=0.5).concentration.values.ravel()
    assert tail == pytest.approx(1e-12, rel=1e-13, abs=0)
    assert nothing == 0


@pytest.mark.parametrize("request_", [{"x": 0.5, "a": 2, "t": 5}, {"x": 5, "t": 0.5, "tau": 2}])
def test_a_window_that_leaves_the_data_averages_the_rest(opened, request_):
    with pytest.warns(cgst.CgstWarning, match="1 of 1 windows .* coverage as low as 0.625"):
        found = opened(X, np.full(11, 7.0)).averages(**request_)
    assert found.coverage.item() == 0.625
    assert [found.concentration.item(), found.density.item()] == pytest.approx([7, 2.1], rel=1e-14)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", ["x", "t"])
@pytest.mark.parametrize("half_width", [0, 1])
def test_a_window_wholly_outside_gives_the_range(opened, rule, name, half_width):
    with pytest.raises(cgst.InputError, match=f"{name} = 13 ± {half_width} .* {name} = 0 to 10"):
        opened(X, X).averages(**{name: [5, 13]}, a=half_width, tau=half_width, rule=rule)


def test_a_centre_past_the_end_has_no_volume_average(opened):
    found = opened(X, X).averages(x=5, t=11, tau=2)
    assert found.concentration.item() == pytest.approx(9.5)
    assert np.isnan(found.volume_concentration.item())


@pytest.mark.parametrize("rule", RULES)
def test_rounding_at_a_window_edge_does_not_matter(opened, rule):
    run = opened(0.1 * np.arange(6), [1, 2, 3, 4, 1e20, 1e20])
    windows = [(0.1 + 0.2 - 0.1, 0.1), (0.3 - 0.1, 0.1), (0.2, 0.1)]
    found = run.averages(x=5, windows=windows, rule=rule).concentration.values.ravel()
    assert found == pytest.approx([3.5 if rule == "sites" else 3] * 3, rel=1e-14)


@pytest.mark.parametrize("rule", RULES)
def test_tau_zero_is_the_volume_average(tmp_path, rule):
    with cgst.open(write_run(tmp_path / "run.h5", random_history(0, (6, 7)))) as run:
        found = run.averages(a=0.4, tau=0, t=[0, 0.3, 1.125], rule=rule)
        assert not run.errors(a=0.4, tau=0, rule=rule)[["e", "epsilon"]].to_numpy().any()
    np.testing.assert_allclose(found.concentration, found.volume_concentration, rtol=1e-15)
    np.testing.assert_allclose(found.density, found.volume_density, rtol=1e-15)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("a", [0.3, 1e-20, 0])
def test_a_small_window_reads_its_cell(opened, rule, a):
    found = opened([0, 1], [X**2] * 2).averages(x=[0, 3, 10], a=a, t=0.5, tau=0.5, rule=rule)
    assert found.concentration.values.ravel() == pytest.approx([0, 9, 100], rel=1e-14)
    cells_in_divisor = 0.6 if (rule, a) == ("sites", 0.3) else 1
    assert found.density.sel(x=3).item() == pytest.approx(0.3 * 9 / cells_in_divisor)


def test_a_point_between_two_cells_reads_both_or_the_upper_site(opened):
    run = opened([0, 1], [X**2] * 2)
    found = [run.averages(x=2.5, a=0, t=1, tau=0, rule=rule).concentration.item() for rule in RULES]
    assert found == pytest.approx([6.5, 9])


def test_errors_of_nothing_are_missing_and_those_of_a_faint_tail_are_not(opened):
    run = opened(X, [0] * 4 + [1e-250, 3e-250, 1e-250] + [0] * 4)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        errors = run.errors(t=[1, 5], tau=1)
    assert errors.loc[0, ["e", "epsilon"]].isna().all()
    assert errors.loc[1, ["e", "epsilon"]].tolist() == pytest.approx([0.5, 0.5])


def test_default_windows_cover_the_run_without_leaving_it(opened):
    run = opened(X, X)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found, wide = run.averages(), run.averages(a=[1, 3], tau=[1, 5])
    assert (found.a.item(), found.tau.item()) == pytest.approx((10 / 30, 10 / 11))
    assert found.x.values[[0, -1]] == pytest.approx([10 / 30, 10 - 10 / 30])
    assert found.t.values[[0, -1]] == pytest.approx([10 / 11, 10 - 10 / 11])
    assert (wide.coverage == 1).all()


def test_defaults_come_from_the_scenario_and_give_way(opened):
    windows = [{"t": 2.0, "tau": 1.0}, {"t": 6.0, "tau": 3.0}]
    analysis = {"a": 2.0, "x": "3:7:3", "windows": windows, "rule": "sites", "quantity": "density"}
    run = opened(X, X, {"analysis": analysis, "units": {"length": "m"}})
    found = run.averages()
    assert found.x.values.tolist() == [3, 5, 7]
    assert found.x.units == "m"
    assert found.concentration.sel(x=5).values.ravel() == pytest.approx([2.5, 6.5])
    assert run.errors()[["t", "tau", "quantity"]].values.tolist() == [
        [2, 1, "density"],
        [6, 3, "density"],
    ]
    assert run.errors(tau=0.5, rule="overlap")[["t", "tau"]].values.tolist() == [[2, 0.5], [6, 0.5]]


def test_an_unfinished_run_says_so(opened):
    with pytest.warns(cgst.CgstWarning, match="unfinished .* 10 complete records, up to t = 10"):
        opened(X, X, status=Status.INTERRUPTED)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"a": -1}, "a is -1, but is a half-width"),
        ({"tau": [1, np.nan]}, "must be finite numbers"),
        ({"a": 1e300}, "past the limit"),
        ({"t": "soon"}, "t is 'soon'"),
        ({"x": []}, "must be finite numbers"),
        ({"y": 1}, "only extends along x"),
        ({"a_z": 1}, "leave a_z out"),
        ({"species": "A"}, "did you mean 'a'"),
        ({"rule": "site"}, "did you mean 'sites'"),
        ({"quantity": "mass"}, "choose from concentration, density"),
        ({"tua": 1}, "did you mean 'tau'"),
        ({"windows": [1, 2]}, "must be pairs"),
        ({"windows": [(1, 1)], "t": 1}, "give one form"),
        ({"t": 2.5, "tau": 0.1, "rule": "sites"}, "holds no step's end"),
        ({"x": "0:10:10000", "t": "0:10:10000"}, "more than the limit of 50,000,000"),
    ],
)
def test_bad_requests_are_refused(opened, request_, message):
    with pytest.raises(cgst.InputError, match=message):
        opened(X, X).errors(**request_)


@pytest.mark.parametrize("table", ["coefficients", "balance"])
def test_a_file_without_jump_groups_says_how_to_get_them(opened, table):
    with pytest.raises(cgst.InputError, match=r"no jump groups.*record\.jumps=true"):
        opened(X, X).results(table)


def test_a_closed_run_says_so(opened):
    with opened(X, X) as run:
        pass
    with pytest.raises(cgst.InputError, match="is closed"):
        run.errors()


def test_only_the_chunks_that_a_sweep_needs_are_read_and_each_once(tmp_path, monkeypatch):
    history = random_history(0, (20, 20), steps=40)
    reads, read = np.zeros((11, 5, 5), dtype=int), RunFile.read

    def counted(self, name, *index):
        if name == "occupation":
            rows, _, *box = index
            reads[tuple(slice(s.start // 4, (s.stop - 1) // 4 + 1) for s in (rows, *box))] += 1
        return read(self, name, *index)

    monkeypatch.setattr(RunFile, "read", counted)
    with cgst.open(write_run(tmp_path / "run.h5", history, chunk=(4, 4))) as run:
        run.averages(z=0.5, x=[1, 9], a=[0.1, 0.2], t=[0.75, 4], tau=[0.1, 0.125])
    expected = np.zeros_like(reads)
    expected[np.ix_([1, 7, 8], [1], [0, 4])] = 1
    np.testing.assert_array_equal(reads, expected)
