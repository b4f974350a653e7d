"""Neither threads, nor the order of the bands, nor batches, nor a resume change a result."""

import numpy as np
import pytest

import cgst
from cgst_simulate import stepping
from cgst_simulate.walk import base, schedule
from simulated import SOIL, assert_same_bits, contents, plume, simulated

WALKS = [("bgrw", "mean"), ("grw", "mean"), ("bgrw", "whole"), ("grw", "random")]


def busy(sites, scheme, walkers):
    ramp = {"concentration": {"fuel": [[0.0, 0.0], [0.33, 1.0]]}}
    sides = {"x_min": ramp, "x_max": "copy", "y_min": "copy", "y_max": {"kind": "held"} | ramp}
    sides |= {"z_min": "open", "z_max": "copy"}
    if len(sites) == 3:
        sides |= {"x_min": "periodic", "x_max": "periodic"}
    speed = 8 if scheme == "grw" else 1
    return plume(
        sites,
        time={"end": 0.4},
        flow={
            "kind": "kraichnan",
            "velocity": [speed * v for v in (0.5, -0.3, 0.2)[: len(sites)]],
            "variance": 0.05,
            "correlation_length": 0.5,
        },
        transport={
            "scheme": scheme,
            "walkers": walkers,
            "walkers_per_unit": 1e6,
            "diffusion": 0.03,
        },
        boundaries=dict(list(sides.items())[: 2 * len(sites)]),
    )


@pytest.mark.parametrize(("scheme", "walkers"), WALKS)
@pytest.mark.parametrize("sites", [(1009,), (13, 101), (5, 7, 61)])
def test_threads_bands_and_batches(monkeypatch, sites, scheme, walkers):
    scenario = busy(sites, scheme, walkers) | {"record": {"every": 7}}
    monkeypatch.setattr(schedule, "NEAR_CACHE", 1e12)
    in_one_band = simulated(scenario, threads=1)
    monkeypatch.setattr(schedule, "NEAR_CACHE", 1)
    monkeypatch.setattr(schedule, "BAND_SITES", 1)
    monkeypatch.setattr(schedule, "SITES_PER_THREAD", 1)
    for threads in (1, 2, 3):
        assert_same_bits(in_one_band, simulated(scenario, threads=threads))
    with monkeypatch.context() as tiny_caches:
        tiny_caches.setattr(schedule, "FAR_CACHE", 1)
        tiny_caches.setattr(schedule, "cache_bytes", lambda level: 0)
        assert_same_bits(in_one_band, simulated(scenario, threads=1))
    monkeypatch.setattr(stepping, "MOST_STEPS_PER_CALL", 3)
    monkeypatch.setattr(base, "BATCH_BYTES", 1)
    assert_same_bits(in_one_band, simulated(scenario, threads=2))


def assert_extension_changes_nothing(tmp_path, scenario):
    path = tmp_path / "run.h5"
    cgst.simulate(scenario, path, {"time.end": scenario["time"]["end"] / 2})
    half = len(contents(path)["time"])
    whole = contents(cgst.simulate(scenario, path, resume=True))
    assert 2 < half < len(whole["time"])
    reference = simulated(scenario)
    for run in (whole, reference):
        if "step_time" in run:
            run["step_time"] = run["step_time"][run["step_time"] > 0]
    assert_same_bits(reference, whole)


@pytest.mark.parametrize(("scheme", "walkers"), WALKS)
@pytest.mark.parametrize("every", [1, 5])
def test_ten_steps_a_resume_and_ten_more(tmp_path, scheme, walkers, every):
    scenario = busy((11, 7), scheme, walkers) | {"record": {"every": every}}
    assert_extension_changes_nothing(tmp_path, scenario)


@pytest.mark.parametrize(
    ("solver", "scheme", "walkers"),
    [
        ("newton", "bgrw", "mean"),
        ("newton", "bgrw", "whole"),
        ("newton", "bgrw-l", "mean"),
        ("grw", "bgrw", "random"),
        ("grw", "bgrw-l", "mean"),
    ],
)
def test_a_resumed_soil(tmp_path, solver, scheme, walkers):
    transport = SOIL["transport"] | {"scheme": scheme, "walkers": walkers, "walkers_per_unit": 1e6}
    flow = SOIL["flow"] | {"solver": solver}
    if solver == "grw":
        flow |= {"stabilization": 1.0, "step_factor": 0.4}
    if scheme == "bgrw-l":
        transport |= {"bulk_diffusion": 0.001}
    assert_extension_changes_nothing(tmp_path, SOIL | {"flow": flow, "transport": transport})


def test_a_soil_whose_bands_skip_what_they_do_not_need(monkeypatch):
    """Below the water table nothing wets, and only near the top does Euler overshoot."""
    scenario = SOIL | {
        "lattice": {"x": [0.0, 0.3], "z": [0.0, 2.0], "spacing": 0.05},
        "time": {"end": 1.0, "step": 0.01},
        "transport": {"bulk_diffusion": 0.01, "integrator": "euler"},
        "species": {"salt": {"initial": 0.1}, "acid": {}},
        "regions": [{"z": [1.6, 1.7], "concentration": {"acid": 1.0}, "hold": True}],
        "reactions": [
            {
                "kind": "mass_action",
                "rate": 900.0,
                "orders": {"salt": 1, "acid": 1},
                "stoichiometry": {"salt": -1},
            }
        ],
        "record": {"every": 9},
    }
    heads = {"z_max": {"kind": "head", "value": -0.1}, "z_min": {"kind": "head", "value": 1.0}}
    scenario["flow"] = SOIL["flow"] | {
        "initial_head": {"bottom": 1.0, "top": -1.0},
        "boundaries": heads,
    }
    monkeypatch.setattr(schedule, "NEAR_CACHE", 1e12)
    in_one_band = simulated(scenario, threads=1)
    wetted = np.ptp(in_one_band["water_content"], axis=(0, 2)) > 1e-12
    assert 5 < wetted.sum() < 35 and in_one_band["occupation"].min() < 0
    monkeypatch.setattr(schedule, "NEAR_CACHE", 1)
    monkeypatch.setattr(schedule, "BAND_SITES", 1)
    monkeypatch.setattr(schedule, "SITES_PER_THREAD", 1)
    for threads in (1, 2):
        assert_same_bits(in_one_band, simulated(scenario, threads=threads))


@pytest.mark.parametrize("record", [{"every": 13}, {"interval": 0.3}])
@pytest.mark.parametrize("solutes", [{}, {"species": {}, "boundaries": {}}])
def test_coasting_between_edges_misses_none(monkeypatch, solutes, record):
    scenario = SOIL | {
        "time": {"end": 1.0},
        "flow": SOIL["flow"] | {"solver": "grw", "stabilization": 1.0},
        "transport": {"scheme": "bgrw-l", "bulk_diffusion": 0.001},
        "record": record,
        "analysis": {"t": [0.2, 0.71], "tau": 0.13},
        **solutes,
    }
    coast, coasted = stepping._coast, []
    monkeypatch.setattr(stepping, "_coast", lambda *_: [])
    looking_every_step = simulated(scenario)

    def counted(*arguments):
        coasted.extend(ends := coast(*arguments))
        return ends

    monkeypatch.setattr(stepping, "_coast", counted)
    coasting = simulated(scenario)
    assert len(coasted) > coasting["steps"][-1] / 4
    for run in (looking_every_step, coasting):
        run["step_time"] = run["step_time"][run["step_time"] > 0]
    assert_same_bits(looking_every_step, coasting)
