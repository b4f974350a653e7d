import numpy as np
import pytest

from cgst import CgstWarning, InputError
from simulated import assert_same_bits, concentration, plume, simulated

STEEP = {"diffusion": 0.005}


def moments(run):
    """The growth of a pulse's mean and half its variance, per time."""
    weights = run["occupation"][[0, -1], 0] / run["stored"][[0, -1], :1]
    mean = weights @ run["x"]
    variance = weights @ run["x"] ** 2 - mean**2
    return np.diff([mean, variance / 2])[:, 0] / run["time"][-1]


def pulse(**tables):
    region = {"x": [5.0, 5.0], "concentration": {"fuel": 1.0}}
    return plume((161,), species={"fuel": {}}, regions=[region], reactions=[], **tables)


def test_limit_adds_just_enough_diffusion_and_says_so():
    with pytest.warns(CgstWarning, match=r"reaches 10 .* 100 % of the links.* spacing of 0\.02 "):
        run = simulated(pulse(transport=STEEP))
    assert run["jumps"].min() == 0
    # D = u dx / 2, less what Euler loses.
    np.testing.assert_allclose(moments(run), [0.5, 0.025 - 0.25 * 0.02 / 2], rtol=1e-10)


def test_refuse_stops_and_ignore_allows_negative_groups():
    with pytest.raises(InputError, match=r"reaches 10 .*\"refuse\".* spacing of 0\.02 "):
        simulated(pulse(transport=STEEP | {"peclet": "refuse"}))
    assert simulated(pulse(transport=STEEP | {"peclet": "ignore"}))["jumps"].min() < 0
    simulated(pulse(transport={"diffusion": 0.025, "peclet": "refuse"}))


def test_an_unstable_step_is_refused_with_the_limit():
    still = {"flow.velocity": [0.0]}
    with pytest.raises(InputError, match=r"time\.step is 0\.126, but past 0\.125 "):
        simulated(plume(), still | {"time.step": 0.126})
    assert simulated(plume(), still | {"time.step": 0.125})["occupation"].min() >= 0


def test_a_step_that_loses_much_dispersion_says_how_much():
    with pytest.warns(CgstWarning, match=r"0\.04 loses up to 12\.5 % .* 0\.0064 or less"):
        run = simulated(pulse(), {"time.step": 0.04})
    assert moments(run)[1] == pytest.approx(0.04 * (1 - 0.125))


def test_a_flow_that_does_not_conserve_water_says_so(tmp_path, recwarn):
    np.save(tmp_path / "porosity.npy", np.linspace(0.2, 0.4, 21) * np.ones((5, 1)))
    scenario = plume((21, 5), flow={"porosity": {"file": str(tmp_path / "porosity.npy")}})
    simulated(scenario, {"flow.velocity": [0.0, 0.3]})
    assert not recwarn
    with pytest.warns(CgstWarning, match=r"makes or loses 66\.7 % of the water"):
        simulated(scenario, {"flow.velocity": [0.3, 0.0]})


def test_held_and_copied_ends_do_not_limit_the_step():
    ends = {"time.step": 0.125, "boundaries": {"x_min": "held", "x_max": "copy"}}
    assert simulated(plume(), ends)["occupation"].min() >= 0
    with pytest.raises(InputError, match="a site would lose more"):
        simulated(plume(), {"time.step": 0.125})


@pytest.mark.parametrize("velocity", [0.0, 0.05, 0.5, 5.0])
def test_the_automatic_step_keeps_both_bounds_and_meets_one(velocity):
    run = simulated(pulse(flow={"velocity": [velocity]}), {"time.step": None, "time.end": 0.2})
    diffusion = max(0.04, velocity * 0.05)
    # The outlet's half cell loses the most.
    leaving = run["step"] * (2 * diffusion / 0.01 + velocity / 0.1)
    lost = 1 - moments(run)[1] / diffusion
    assert max(leaving / (2 / 3), lost / 0.02) == pytest.approx(1, rel=1e-6)


def test_the_automatic_step_bounds_the_loss_along_an_oblique_flow():
    run = simulated(plume((9, 9), flow={"velocity": [0.6, 0.6]}), {"time.step": None})
    assert 0.72 * run["step"] / 2 == pytest.approx(0.02 * 0.04)


def test_steps_do_not_depend_on_the_end_and_the_last_is_whole():
    short, long = (simulated(plume(), {"time.step": None, "time.end": end}) for end in (0.1, 0.33))
    assert short["step"] == long["step"]
    assert short["time"][-2] < 0.1 < short["time"][-1]
    np.testing.assert_array_equal(short["occupation"], long["occupation"][: len(short["time"])])


@pytest.mark.parametrize("amplitude", [1, 2, 5])
def test_grw_moves_and_spreads_exactly(amplitude):
    transport = {"scheme": "grw", "amplitude": amplitude}
    run = simulated(pulse(flow={"velocity": [10.0]}, transport=transport, time={"end": 0.16}))
    np.testing.assert_allclose(moments(run), [10.0, 0.04], rtol=1e-9)


def test_grw_warns_with_the_error_of_its_shift():
    scenario = pulse(flow={"velocity": [4.0]}, transport={"scheme": "grw"})
    with pytest.warns(CgstWarning, match="changes the velocity by 25 %"):
        assert moments(simulated(scenario))[0] == pytest.approx(5.0)
    assert moments(simulated(scenario, {"time.step": None}))[0] == pytest.approx(4.0)


def test_water_through_a_wall_is_warned_of():
    with pytest.warns(CgstWarning, match=r"water crosses boundaries\.x_max"):
        simulated(plume(boundaries={"x_max": "wall"}))


@pytest.mark.parametrize("side", ["x_max", "y_min"])
def test_an_inlet_that_takes_no_water_is_warned_of(side):
    inlet = {side: {"concentration": {"fuel": 1.0}}}
    with pytest.warns(CgstWarning, match=f"no water enters through boundaries.{side}"):
        simulated(plume((5, 5), flow={"velocity": [0.5, 0.0]}, boundaries=inlet))


SLOW_FLOW = {
    "lattice": {"x": [0.0, 500.0], "spacing": 10.0},
    "time": {"end": 730.0},
    "flow": {"velocity": [0.01], "porosity": 0.3},
    "transport": {"dispersivity": 10.0},
    "species": {"solvent": {"retardation": 2.0}},
    "boundaries": {"x_min": {"concentration": {"solvent": 100.0}}},
}
FIRST_ORDER = {"kind": "mass_action", "orders": {"solvent": 1}, "stoichiometry": {"solvent": -1}}


@pytest.mark.parametrize(
    "loss", [{"species.solvent.decay": 0.02}, {"reactions": [FIRST_ORDER | {"rate": 0.04}]}]
)
def test_the_automatic_step_resolves_a_first_order_loss(loss, recwarn):
    run = simulated(SLOW_FLOW, loss)
    # At the steady state the loss balances the inflow: mass = q c / rate.
    mass = run["stored"][-1, 0] / run["walkers_per_unit"]
    assert mass == pytest.approx(0.003 * 100 / 0.02, rel=0.021)
    assert not [each for each in recwarn if each.category is CgstWarning]


@pytest.mark.parametrize("changes", [{"time.step": 50}, {"species.solvent.decay": 1e4}])
def test_a_step_that_cannot_resolve_a_reaction_says_so(changes):
    with pytest.warns(CgstWarning, match="a reaction can use up a species"):
        run = simulated(SLOW_FLOW, {"species.solvent.decay": 0.02} | changes)
    assert run["steps"][-1] <= 15


def test_an_automatic_step_as_long_as_the_run_says_so():
    with pytest.warns(CgstWarning, match=r"too long to resolve a run to t = 100; .* = 1$"):
        simulated(SLOW_FLOW, {"time.end": 100})


def test_a_still_scenario_asks_for_a_step():
    with pytest.raises(InputError, match="nothing in the scenario moves"):
        simulated(pulse(), {"time.step": None, "flow": None, "transport": None})


def test_later_regions_win():
    regions = [
        {"x": [0.0, 1.0], "concentration": {"fuel": 2.0, "oxygen": 0.5}, "hold": True},
        {"x": [0.3, 0.5], "concentration": {"fuel": [[0, 3.0], [0.6, 9.0]]}, "hold": True},
        {"x": [0.8, 1.2], "concentration": {"fuel": 5.0}},
    ]
    run = simulated(plume(regions=regions))
    fuel, oxygen = concentration(run).swapaxes(0, 1)
    np.testing.assert_allclose(fuel[0, :14], [2] * 3 + [3] * 3 + [2] * 2 + [5] * 5 + [0.1])
    np.testing.assert_allclose(fuel[:, 4], 3 + 10 * run["time"])
    np.testing.assert_allclose(oxygen[:, :11], 0.5)
    assert 2.01 < fuel[-1, 10] < 4.99


def test_a_flow_from_a_file_equals_the_same_uniform_flow(tmp_path):
    np.save(tmp_path / "v.npy", np.stack([np.full((6, 9), 0.5), np.full((6, 9), -0.3)]))
    from_file = {"flow.kind": "file", "flow.velocity": {"file": tmp_path / "v.npy"}}
    assert_same_bits(simulated(plume((9, 6)), from_file), simulated(plume((9, 6))))


CHANGES = {
    "flow.velocity": [0.4, -0.3],
    "flow.porosity": 0.3,
    "flow.variance": 0.2,
    "flow.correlation_length": 0.4,
    "flow.modes": 20,
    "flow.seed": 1,
    "flow.offset": [0.1, 0.0],
    "flow.direction": [0.0, 1.0],
    "flow.generator": "matlab-v5",
    "transport.diffusion": [0.04, 0.05],
    "transport.dispersivity": 0.01,
    "transport.bulk_diffusion": 0.002,
    "transport.integrator": "euler",
    "transport.scheme": "grw",
    "transport.walkers": "whole",
    "transport.walkers_per_unit": 2e5,
    "transport.seed": 1,
    "species.fuel.initial": 0.2,
    "species.fuel.retardation": 1.5,
    "species.fuel.decay": 0.1,
    "species.fuel.mobile": False,
    "regions.0.hold": True,
    "boundaries.y_max.concentration.fuel": 1.0,
    "reactions.0.rate": 0.4,
    "reactions.0.half_saturation.fuel": 0.2,
    "reactions.0.inhibition.fuel": 1.0,
    "reactions.0.biomass": "oxygen",
    "reactions.0.stoichiometry.oxygen": -1.0,
}


@pytest.mark.parametrize("key", CHANGES)
def test_each_physical_key_changes_the_result(key):
    flow = {"kind": "kraichnan", "variance": 0.1, "correlation_length": 0.3}
    scenario = plume((7, 6), flow=flow, transport={"walkers_per_unit": 1e12})
    if key.startswith(("transport.walkers", "transport.seed")):
        scenario["transport"] |= {"walkers": "random", "walkers_per_unit": 1e5}
    before, after = (simulated(scenario, change) for change in ({}, {key: CHANGES[key]}))
    assert not np.allclose(before["occupation"], after["occupation"], rtol=1e-5)
