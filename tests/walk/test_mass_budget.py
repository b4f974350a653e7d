import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cgst import CgstWarning
from simulated import MONOD, budget_term, concentration, plume, simulated, site_residual

KINDS = ["inflow", "held", "copy", "wall", "open", "periodic"]
PULSE = [[0.0, 0.0], [0.11, 2.0], [0.11, 0.5], [0.3, 0.5]]


def bounded(sites, kinds, scheme, walkers):
    boundaries = {}
    for axis, pair in zip("xyz", kinds, strict=False):
        for end, kind in zip(("min", "max"), pair, strict=True):
            kind = "periodic" if "periodic" in pair else kind
            values = {"concentration": {"fuel": PULSE}} if kind in ("inflow", "held") else {}
            boundaries[f"{axis}_{end}"] = {"kind": kind} | values
    velocity = [10.0, -5.0, 0.0] if scheme == "grw" else [0.5, -0.3, 0.2]
    return plume(
        sites,
        time={"end": 0.24},
        flow={"velocity": velocity[: len(sites)]},
        transport={"scheme": scheme, "walkers": walkers, "diffusion": 0.03},
        species={
            "fuel": {"initial": 0.1, "decay": 0.2},
            "oxygen": {"initial": 1.0, "retardation": 2.0},
            "biofilm": {"initial": 0.5, "mobile": False, "decay": 0.1},
        },
        regions=[{"x": [0.2, 0.3], "concentration": {"oxygen": 0.3}, "hold": True}],
        boundaries=boundaries,
    )


def assert_closed(run, periodic):
    tolerance = 1e-12 * run["stored"].max()
    np.testing.assert_allclose(
        np.diff(run["stored"], axis=0), run["budget"].sum(axis=-1), rtol=0, atol=tolerance
    )
    totals = run["occupation"].reshape(*run["stored"].shape, -1).sum(axis=-1)
    np.testing.assert_allclose(totals, run["stored"], rtol=1e-13)
    assert np.abs(site_residual(run, periodic)).max() <= 1e-12 * run["occupation"].max()
    assert run["occupation"].min() >= 0


@pytest.mark.parametrize("scheme", ["bgrw", "grw"])
@pytest.mark.parametrize("kind", KINDS)
def test_budget_closes_with_each_kind(kind, scheme):
    run = simulated(bounded((9, 7), [(kind, kind)] * 2, scheme, "mean"))
    assert_closed(run, (0, 1) if kind == "periodic" else ())
    crossed = np.abs(budget_term(run, "inflow")) + np.abs(budget_term(run, "outflow"))
    assert crossed[:, 0].any() == (kind not in ("wall", "periodic"))
    assert not crossed[:, 2].any()


@given(st.data())
def test_budget_closes_with_any_mixture(data):
    sites = data.draw(st.lists(st.integers(5, 7), min_size=1, max_size=3))
    kinds = [[data.draw(st.sampled_from(KINDS)) for _ in "lh"] for _ in sites]
    scheme = data.draw(st.sampled_from(["bgrw", "grw"]))
    walkers = data.draw(st.sampled_from(["mean", "whole", "random"]))
    every = data.draw(st.sampled_from([1, 5]))
    run = simulated(bounded(sites, kinds, scheme, walkers), {"record.every": every})
    assert_closed(run, [len(sites) - 1 - d for d, pair in enumerate(kinds) if "periodic" in pair])


@pytest.mark.parametrize(
    ("scheme", "kind"),
    list(itertools.product(["bgrw", "grw"], ["inflow", "held", "copy", "periodic"])),
)
def test_uniform_water_stays_uniform(scheme, kind):
    scenario = bounded((9, 7, 6), [(kind, kind)] * 3, scheme, "mean")
    scenario |= {"species": {"fuel": {"initial": 0.7}}, "regions": [], "reactions": []}
    for boundary in scenario["boundaries"].values():
        if "concentration" in boundary:
            boundary["concentration"] = {"fuel": 0.7}
    np.testing.assert_allclose(concentration(simulated(scenario)), 0.7, rtol=1e-13)


@pytest.mark.parametrize(("scheme", "velocity"), [("bgrw", 0.5), ("grw", 10.0)])
def test_an_inlet_brings_the_integral_of_its_series(scheme, velocity):
    scenario = plume(
        (81,),
        flow={"velocity": [velocity]},
        transport={"scheme": scheme},
        boundaries={"x_min": {"concentration": {"fuel": PULSE}}},
    )
    run = simulated(scenario)
    integral = 0.11 * 2.0 / 2 + (0.6 - 0.11) * 0.5
    expected = 1e24 * 0.4 * velocity * integral
    assert budget_term(run, "inflow")[:, 0].sum() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("every", [1, 7])
def test_euler_keeps_books_and_warns_of_a_negative_value(every):
    scenario = plume(transport={"integrator": "euler"}, reactions=[MONOD | {"rate": 30.0}])
    with pytest.warns(CgstWarning, match="'fuel' went negative"):
        run = simulated(scenario, {"record.every": every})
    assert budget_term(run, "dropped")[:, 0].sum() > 0
    assert run["jumps"].min() >= 0
    assert np.abs(site_residual(run)).max() <= 1e-12 * run["occupation"].max()
    if every == 1:
        negative = np.minimum(run["occupation"][:-1], 0).sum(axis=-1)
        np.testing.assert_allclose(budget_term(run, "dropped"), -negative, rtol=1e-13)


def test_mass_does_not_drift_over_many_steps():
    scenario = plume(
        time={"end": 4000.0},
        boundaries={"x_min": "periodic", "x_max": "periodic"},
        reactions=[],
        record={"every": 20_000},
    )
    stored = simulated(scenario)["stored"]
    np.testing.assert_allclose(stored[-1], stored[0], rtol=1e-12)
