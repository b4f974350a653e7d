import numpy as np
import pytest
from scipy import stats

from cgst import InputError
from cgst_schemas.case import Case
from cgst_schemas.scenario.loading import validate
from cgst_simulate.building import build_walk
from cgst_simulate.walk.kernels.drawing import binomial, keyed
from simulated import plume, simulated

PERIODIC = dict.fromkeys(("x_min", "x_max"), "periodic")


def draws(trials, chance, count):
    streams = (np.uint64(keyed(np.uint64(5), number)) for number in range(count))
    return np.array([binomial(stream, trials, chance)[1] for stream in streams])


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.3), (7, 0.9), (25, 0.39), (21, 0.5), (400, 0.03), (1e4, 0.7), (3e9, 0.5), (1e15, 0.2)],
)
def test_draws_follow_the_binomial_law(trials, chance):
    law = stats.binom(int(trials), chance)
    cuts = np.unique(np.floor(law.mean() + law.std() * np.linspace(-3, 3, 25)))
    assert_follows(law, cuts[(cuts >= 0) & (cuts < trials)], draws(float(trials), chance, 40_000))


@pytest.mark.parametrize("mean", [0.5, 8.0, 12.0, 3000.0])
def test_rare_jumps_of_1e24_walkers_follow_the_poisson_law(mean):
    law = stats.poisson(mean)
    cuts = np.unique(law.ppf(np.linspace(0.002, 0.998, 25)))
    assert_follows(law, cuts, draws(1e24, mean / 1e24, 40_000))


def test_common_jumps_of_1e24_walkers_follow_the_normal_law():
    deviations = (draws(1e24, 0.3, 20_000) - 0.3e24) / np.sqrt(0.21e24)
    assert stats.kstest(deviations, "norm").pvalue > 1e-3


def assert_follows(law, cuts, values):
    expected = np.diff(law.cdf(cuts), prepend=0, append=1) * len(values)
    observed = np.bincount(np.searchsorted(cuts, values), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_the_groups_of_one_site_follow_the_multinomial_law():
    scenario = plume(
        (5,),
        time={"end": 400.0},
        transport={"walkers": "random", "walkers_per_unit": 100.0, "diffusion": 0.15},
        species={"tracer": {}},
        regions=[{"concentration": {"tracer": 1.0}, "hold": True}],
        reactions=[],
    )
    run = simulated(scenario)
    assert set(run["occupation"][:, 0, 2]) == {4}
    down, up = run["jumps"][:, 0, :, 2].T
    # r = 2 D dt / dx^2 = 0.6 and u = 0.1.
    law = stats.multinomial(4, [0.25, 0.35, 0.4])
    outcomes = [(i, j) for i in range(5) for j in range(5 - i)]
    observed = [np.sum((down == i) & (up == j)) for i, j in outcomes]
    expected = [len(down) * law.pmf([i, j, 4 - i - j]) for i, j in outcomes]
    assert stats.chisquare(observed, expected).pvalue > 1e-3
    assert abs(np.corrcoef(up[:-1], up[1:])[0, 1]) < 0.025
    assert abs(np.corrcoef(up, run["jumps"][:, 0, 1, 3])[0, 1]) < 0.025


def last_state(scheme, walkers, walkers_per_unit, member=0):
    velocity = [5.0 if scheme == "grw" else 0.5]
    transport = {"scheme": scheme, "walkers": walkers, "walkers_per_unit": walkers_per_unit}
    scenario = plume(
        flow={"velocity": velocity},
        transport=transport,
        species={"fuel": {"initial": 0.1, "decay": 0.5}},
        boundaries={"x_min": {"concentration": {"fuel": 0.4}}, "x_max": "copy"},
        reactions=[],
    )
    walk = build_walk(Case(validate(scenario), member=member))
    walk.store((slice(0, 21),), frozenset())
    return walk.record(np.array([12]))["occupation"][0, 0] / walkers_per_unit


@pytest.mark.parametrize("scheme", ["bgrw", "grw"])
def test_the_ensemble_mean_tends_to_the_mean_walk(scheme):
    members = np.array([last_state(scheme, "random", 60.0, member) for member in range(300)])
    scores = (members.mean(axis=0) - last_state(scheme, "mean", 60.0)) / stats.sem(members)
    assert np.abs(scores).max() < 4
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.5


def test_noise_falls_as_the_root_of_the_walkers():
    counts, mean = [1e4, 1e8, 1e16, 1e24], last_state("bgrw", "mean", 1.0)
    noise = [np.std([last_state("bgrw", "random", n, k) - mean for k in range(20)]) for n in counts]
    scaled = noise * np.sqrt(counts)
    np.testing.assert_allclose(scaled, scaled.mean(), rtol=0.2)


@pytest.mark.parametrize("scheme", ["bgrw", "grw"])
@pytest.mark.parametrize("count", [1e4, 1e9])
def test_whole_walkers_stay_within_one_a_step_of_the_mean(scheme, count):
    difference = last_state(scheme, "whole", count) - last_state(scheme, "mean", count)
    assert 0 < np.abs(difference).max() * count < 12


@pytest.mark.parametrize("walkers", ["whole", "random"])
@pytest.mark.parametrize("scheme", ["bgrw", "grw"])
@pytest.mark.parametrize("walkers_per_unit", [30.0, 4e15])
def test_whole_walkers_are_conserved_exactly(walkers, scheme, walkers_per_unit):
    scenario = plume(
        (12, 7),
        flow={"velocity": [5.0 if scheme == "grw" else 0.5, 0.0]},
        transport={"walkers": walkers, "scheme": scheme, "walkers_per_unit": walkers_per_unit},
        boundaries=PERIODIC | {"y_min": "wall", "y_max": "wall"},
        reactions=[],
    )
    run = simulated(scenario)
    assert run["stored"].min() > 0
    assert (run["stored"] == run["stored"][0]).all()
    assert run["jumps"].min() >= 0 and run["jumps"].any()
    for name in ("occupation", "jumps"):
        assert not (run[name][..., 1:-1] % 1).any()


def test_negative_groups_of_real_walkers_are_refused():
    transport = {"walkers": "random", "peclet": "ignore", "diffusion": 0.001}
    with pytest.raises(InputError, match=r"reaches 50.*random walkers"):
        simulated(plume(transport=transport))
