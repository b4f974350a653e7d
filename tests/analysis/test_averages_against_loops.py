import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cgst
from analysis import naive
from analysis.small_runs import History, random_history, write_run
from cgst_analyze import streaming, time_means, weights
from cgst_analyze.interpolation import mean_inside
from cgst_analyze.source import Series, Timeline
from cgst_analyze.spans import spans_of

SHAPES = {1: (11,), 2: (6, 7), 3: (5, 4, 6)}
COLUMNS = ["concentration", "volume_concentration", "density", "volume_density", "coverage"]
RULES = ["overlap", "sites"]
SEEDS = st.integers(0, 2**32)


def random_request(random, history, region=None):
    """Two of everything, in any order. Many windows reach past the data."""
    request = {"t": random.uniform(0, history.times[-1], 2), "tau": random.uniform(0.21, 0.8, 2)}
    for name, x in history.sites.items():
        low, high = (region or {}).get(name, (0, len(x)))
        request[name] = random.uniform(x[low], x[high - 1], 2)
        request[f"a_{name}"] = random.uniform(0.05, 1.0)
    return request


def assert_as_loop(frame, history, rule, region=None):
    for row in frame.to_dict("records"):
        centres = {name: row[name] for name in history.sites}
        half_widths = {name: row.get(f"a_{name}", row["a"]) for name in history.sites}
        species = history.species.index(row["species"])
        expected = naive.averages(
            history, species, centres, half_widths, row["t"], row["tau"], rule, region
        )
        assert [row[name] for name in COLUMNS] == pytest.approx(
            [expected[name] for name in COLUMNS], rel=1e-12, abs=0
        )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("ndim", [1, 2, 3])
@settings(max_examples=15)
@given(seed=SEEDS, uneven=st.booleans(), changing=st.booleans(), cropped=st.booleans())
def test_both_rules_equal_a_loop(tmp_path, ndim, rule, seed, uneven, changing, cropped):
    history = random_history(seed, SHAPES[ndim], uneven=uneven, changing=changing)
    region = {"x": (2, 5)} if cropped else None
    request = random_request(np.random.default_rng(seed), history, region)
    with cgst.open(write_run(tmp_path / "run.h5", history, region=region)) as run:
        frame = run.results("averages", rule=rule, **request).frame()
    assert len(frame) == 8 * 2**ndim
    assert_as_loop(frame.sample(8, random_state=0), history, rule, region)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_small_tiles_and_batches_change_nothing(tmp_path, monkeypatch, ndim, rule):
    history = random_history(1, SHAPES[ndim], steps=20, changing=ndim == 2)
    random = np.random.default_rng(2)
    request = {"a": [0.6, 0.2], "tau": [0.9, 0.3], "t": random.uniform(0, 2.5, 7), "rule": rule}
    request |= {name: random.uniform(x[0], x[-1], 4) for name, x in history.sites.items()}
    with cgst.open(write_run(tmp_path / "run.h5", history)) as run:
        whole = run.results("averages", **request).frame()
        monkeypatch.setattr(streaming, "HELD_VALUES", 60)
        monkeypatch.setattr(time_means, "READ_VALUES", 1)
        monkeypatch.setattr(time_means, "_MANY_WEIGHTS", 1)
        monkeypatch.setattr(time_means, "_FEW_ROWS", 2)
        monkeypatch.setattr(weights, "_BAND", 3)
        tiled = run.results("averages", **request).frame()
    np.testing.assert_allclose(tiled[COLUMNS], whole[COLUMNS], rtol=1e-13)
    assert_as_loop(tiled.sample(20, random_state=0), history, rule)


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=20)
@given(
    seed=SEEDS,
    ndim=st.integers(1, 3),
    uneven=st.booleans(),
    inner=st.sets(st.integers(1, 11), min_size=1, max_size=6),
)
def test_merged_records_equal_steps_on_record_edges(tmp_path, rule, seed, ndim, uneven, inner):
    history = random_history(seed, SHAPES[ndim], steps=12, uneven=uneven, changing=uneven)
    edges = [0, *sorted(inner), 12]
    times = history.times[edges]
    pairs = [
        ((end + start) / 2, (end - start) / 2) for start in times for end in times if end >= start
    ]
    results = []
    for name, kept in (("steps.h5", None), ("merged.h5", edges)):
        with cgst.open(write_run(tmp_path / name, history, kept)) as run:
            results.append(run.averages(a=0.4, windows=pairs, rule=rule))
    for name in ("concentration", "density", "coverage"):
        np.testing.assert_allclose(results[1][name], results[0][name], rtol=1e-12)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("last_step", [0.125, 0.3])
def test_a_linear_rise_is_exact_inside_merged_records(tmp_path, rule, last_step):
    times = np.append(0.125 * np.arange(17), 2 + last_step)
    history = History({"x": np.arange(4.0)}, times, (1 + times).reshape(-1, 1, 1) * np.ones(4))
    with (
        cgst.open(write_run(tmp_path / "run.h5", history, [0, 7, 8, 16, 17])) as run,
        pytest.warns(
            cgst.CgstWarning, match="6 of 6 .* inside a merged record, and are approximate"
        ),
    ):
        frame = run.results(
            "averages", a=0.7, x=1.2, t=[0.33, 0.9, 1.7], tau=[0.2, 0.45], rule=rule
        ).frame()
    assert_as_loop(frame, history, rule)


@given(
    ends=st.tuples(*[st.floats(0, 1e6)] * 2), mean=st.floats(1e-6, 1e6), cut=st.floats(0.01, 0.99)
)
def test_the_curve_in_a_record_keeps_its_integral_its_ends_and_its_sign(ends, mean, cut):
    def between(start, stop):
        return mean_inside(*(np.array([value]) for value in (*ends, mean, start, stop)))[0]

    assert cut * between(0, cut) + (1 - cut) * between(cut, 1) == pytest.approx(mean, rel=1e-9)
    assert [between(0.0, 0.0), between(1.0, 1.0)] == pytest.approx(ends)
    assert min(between(cut, cut), between(0, cut), between(cut, 1)) >= 0


def test_errors_follow_their_definitions(tmp_path):
    history = random_history(3, SHAPES[2])
    request = {"a": [0.3, 0.5], "tau": [0.1, 0.3], "t": [0.4, 0.7]}
    with cgst.open(write_run(tmp_path / "run.h5", history)) as run:
        averages, errors = run.averages(**request), run.errors(quantity="density", **request)
    assert list(errors) == ["a", "tau", "t", "species", "quantity", "e", "epsilon"]
    assert len(errors) == 16
    for row in errors.itertuples():
        one = averages.sel(a=row.a, tau=row.tau, t=row.t, species=row.species)
        average, gap = one.density.values.ravel(), (one.volume_density - one.density).values.ravel()
        worst = np.abs(gap).argmax()
        assert row.e == pytest.approx(np.linalg.norm(gap) / np.linalg.norm(average), rel=1e-12)
        assert row.epsilon == pytest.approx(abs(gap[worst]) / average[worst], rel=1e-12)


def test_species_come_in_the_order_asked_for(tmp_path):
    values = np.arange(1.0, 4.0).reshape(1, 3, 1) * np.ones((3, 3, 5))
    with cgst.open(
        write_run(tmp_path / "run.h5", History({"x": np.arange(5.0)}, [0, 1, 2], values))
    ) as run:
        for species, expected in (
            (["c", "a"], [3, 1]),
            ("b", [2]),
            (["b", "c"], [2, 3]),
            (np.array(["c", "b"]), [3, 2]),
        ):
            found = run.averages(x=2, t=1, species=species).concentration
            assert found.values.ravel() == pytest.approx(expected)


def test_a_series_without_sums_is_linear_inside_merged_records():
    timeline = Timeline(np.array([0.0, 4.0]), steps=np.array([0, 4]), step=1.0)
    series = Series(1, states=lambda rows, box: np.array([[[2.0]], [[10.0]]])[rows])
    spans = spans_of(timeline, np.array([1.0, 3.0]), np.array([0.0, 0.5]))
    assert time_means.time_means(series, spans, (slice(0, 1),)).ravel().tolist() == [4, 8]
