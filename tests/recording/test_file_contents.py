import json
import shutil
import subprocess
import warnings

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import cgst
from cgst import CgstWarning, InputError
from cgst_schemas.runfile import RunFile
from cgst_simulate.recording.chunks import fletcher32
from simulated import MONOD, SOIL, assert_same_bits, contents, plume, simulated

WINDOW = {"analysis": {"t": 0.31, "tau": 0.11}}


@pytest.mark.parametrize("walkers", ["mean", "random"])
@pytest.mark.parametrize("spacing", [{"every": 7}, {"interval": 0.13}])
def test_a_merged_record_is_the_sum_of_its_steps(spacing, walkers):
    scenario = plume(
        (9, 6),
        transport={"walkers": walkers, "integrator": "euler"},
        reactions=[MONOD | {"rate": 30.0}],
        boundaries={"x_min": {"concentration": {"fuel": 1.0}}},
        **WINDOW,
    )
    fine, merged = simulated(scenario), simulated(scenario, {"record": spacing})
    edges = merged["steps"]
    # The window's edges are steps 10 and 21, and its centre lies within step 16.
    regular = [0, 7, 14, 21, 28, 30] if "every" in spacing else [0, 7, 13, 20, 26, 30]
    assert edges.tolist() == sorted({*regular, 10, 15, 16, 21})
    np.testing.assert_array_equal(merged["occupation"], fine["occupation"][edges])
    sums = {name: fine[name] for name in ("jumps", "reaction", "source")}
    sums["occupation_sum"] = 0.02 * fine["occupation"][1:]
    for name, steps in sums.items():
        tolerance = 1e-14 * np.abs(merged[name]).max()
        np.testing.assert_allclose(merged[name], np.add.reduceat(steps, edges[:-1]), atol=tolerance)


def test_merged_uneven_steps_keep_their_times_and_both_sums():
    fine = simulated(SOIL | {"analysis": {"t": 0.1, "tau": 0.05}})
    merged = simulated(SOIL | {"analysis": {"t": 0.1, "tau": 0.05}}, {"record": {"interval": 0.07}})
    np.testing.assert_array_equal(merged["step_time"][merged["step_time"] > 0], fine["time"][1:])
    edges, lengths = merged["steps"], np.diff(fine["time"])
    assert len(edges) < len(lengths) / 2
    for mark in (0.05, 0.1, 0.15):
        after = np.searchsorted(fine["time"], mark)
        assert {after - 1, after} <= set(edges)
    for name in ("occupation", "water_content"):
        states = np.moveaxis(fine[name], 0, -1)
        mean = (states[..., 1:] + states[..., :-1]) / 2
        for kind, values in (("sum", states[..., 1:]), ("trapezoid", mean)):
            expected = np.moveaxis(np.add.reduceat(values * lengths, edges[:-1], axis=-1), -1, 0)
            np.testing.assert_allclose(merged[f"{name}_{kind}"], expected, rtol=1e-12)
    theta = fine["water_content"][:, None]
    c = fine["occupation"] / (1e24 * theta * fine["cell_volume"])
    carried = (c[1:] + c[:-1]) / 2 * fine["speed_sum"][:, None]
    expected = np.add.reduceat(carried, edges[:-1])
    np.testing.assert_allclose(merged["speed_concentration_sum"], expected, rtol=1e-10)


@pytest.mark.parametrize("limit", [3e5, 1e6, 7e6])
@pytest.mark.parametrize("sites", [(301,), (23, 17), (6, 5, 9)])
def test_the_size_limit_is_kept_and_mostly_used(tmp_path, sites, limit):
    scenario = plume(sites, time={"end": 40.0}, record={"max_size": limit})
    with pytest.warns(CgstWarning, match="steps are merged into records of"):
        path = cgst.simulate(scenario, tmp_path / "run.h5")
    assert 0.6 * limit < path.stat().st_size <= limit


def test_windows_that_alone_pass_the_limit_are_refused(tmp_path):
    scenario = plume(
        (40, 40), record={"max_size": "2 MB"}, analysis={"t": "0.1:0.5:9", "tau": 0.03}
    )
    with pytest.raises(InputError, match=r"more than the 2 MB .* set record\.region"):
        cgst.simulate(scenario, tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


def test_a_region_is_stored_with_a_halo_one_jump_deep():
    scenario = plume(
        (21, 9), transport={"scheme": "grw", "amplitude": 2}, flow={"velocity": [5, 0]}
    )
    scenario["boundaries"] = dict.fromkeys(("x_min", "x_max", "y_min", "y_max"), "copy")
    whole, part = simulated(scenario), simulated(scenario, {"record.region.x": [0.1, 0.9]})
    np.testing.assert_array_equal(part["x"], whole["x"][:13])
    for name in ("occupation", "jumps", "reaction", "source", "cell_volume"):
        np.testing.assert_array_equal(part[name], whole[name][..., :13])
    for name in ("stored", "budget"):
        np.testing.assert_array_equal(part[name], whole[name])


def test_compression_changes_only_the_size(tmp_path):
    scenario = plume((200,), time={"end": 4.0})
    plain = cgst.simulate(scenario, tmp_path / "plain.h5")
    packed = cgst.simulate(scenario, tmp_path / "packed.h5", {"record.compression": True})
    assert_same_bits(contents(plain), contents(packed))
    assert packed.stat().st_size < 0.8 * plain.stat().st_size


def test_the_file_holds_its_inputs_and_resolved_scenario(tmp_path):
    np.save(tmp_path / "porosity.npy", porosity := np.linspace(0.2, 0.4, 21))
    scenario = plume(flow={"porosity": {"file": tmp_path / "porosity.npy"}})
    with RunFile(cgst.simulate(scenario, tmp_path / "run.h5")) as run:
        np.testing.assert_array_equal(*run.inputs().values(), porosity)
        assert run.scenario["transport"]["integrator"] == "positive"
        assert json.loads(run.attributes["software"])["cgst"] == cgst.__version__


@pytest.mark.parametrize(
    "scenario", [plume((9, 6), record={"every": 4}), SOIL, SOIL | {"species": {}, "boundaries": {}}]
)
def test_other_tools_open_a_run(tmp_path, scenario):
    labels = {"units": {"length": "m", "time": "days", "concentration": "µg/l"}, "title": "Grüße"}
    path = cgst.simulate(scenario | labels, tmp_path / "run.h5")
    with warnings.catch_warnings(action="error"), xarray.open_dataset(path) as dataset:
        name = "occupation" if scenario["species"] else "head"
        assert dataset[name].dims[0] == "time"
        assert set(dataset[name].dims) <= {"time", "species", "z", "y", "x"}
        np.testing.assert_array_equal(dataset[name], contents(path)[name])
        assert dataset.attrs["title"] == "Grüße"
    for tool in ("h5dump", "ncdump"):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
        done = subprocess.run([tool, path], capture_output=True, check=True)
        assert name.encode() in done.stdout and not done.stderr


@given(st.integers(1, 70_000), st.sampled_from([0, 1, 65535, 2**32 - 1, None]))
def test_the_checksum_is_that_of_hdf5(length, value):
    words = np.random.default_rng(length).integers(0, 2**32, length, dtype="<u4")
    if value is not None:
        words[:] = value
    with h5py.File("memory", "w", driver="core", backing_store=False) as file:
        dataset = file.create_dataset("words", data=words, chunks=words.shape, fletcher32=True)
        stored = dataset.id.read_direct_chunk((0,))[1][-4:]
    assert fletcher32(words) == int.from_bytes(stored, "little")
