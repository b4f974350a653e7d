"""The fields and series that a scenario names."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from cgst.simulating import find_case
from cgst_schemas.case import input_key
from cgst_schemas.errors import CgstWarning, InputError
from cgst_schemas.scenario.loading import load_case

BASE = {
    "units": {"time": "h"},
    "lattice": {"x": [0, 3], "y": [0, 1], "spacing": [1, 0.5]},
    "time": {"end": 100},
    "species": {"a": {}},
}
AXES = {"y": [0, 0.5, 1], "x": [0.0, 1, 2, 3]}
FIELD = np.arange(1, 13).reshape(3, 4) / 16
LABELLED = xr.DataArray(FIELD, AXES, name="phi")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def porosity(name, **keys):
    case = load_case(BASE, {"flow.porosity": {"file": name, **keys}})
    return case.field(case.scenario.flow.porosity)


def velocity(name):
    case = load_case(BASE, {"flow": {"kind": "file", "velocity": {"file": name}}})
    return case.inputs[input_key(case.scenario.flow.velocity)]


def series(text, overrides=None, **keys):
    Path("s.csv").write_text(text)
    inlet = {"boundaries.x_min.concentration.a": {"file": "s.csv", **keys} if keys else "s.csv"}
    (pairs,) = load_case(BASE, inlet | (overrides or {})).inputs.values()
    return pairs.tolist()


WRITERS = {
    "f.npy": lambda name: np.save(name, np.asfortranarray(FIELD, dtype=">f4")),
    "grid.csv": lambda name: np.savetxt(name, FIELD, delimiter=","),
    "spaces.txt": lambda name: np.savetxt(name, FIELD, header="porosity"),
    "column.csv": lambda name: LABELLED.to_series().to_csv(name, index=False, decimal=",", sep=";"),
    "long.csv": lambda name: LABELLED.to_series().sample(frac=1, random_state=0).to_csv(name),
    "long.xlsx": lambda name: LABELLED.to_dataframe().reset_index().to_excel(name),
    "turned.nc": lambda name: LABELLED[::-1].T.to_netcdf(name, engine="h5netcdf"),
    "classic.nc": lambda name: LABELLED.expand_dims("time").to_netcdf(name, engine="scipy"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_field(name):
    WRITERS[name](name)
    np.testing.assert_array_equal(porosity(name), FIELD)


def test_layers_follow_each_other_down_a_grid():
    field = np.arange(36.0).reshape(3, 3, 4)
    np.savetxt("f.csv", field.reshape(9, 4), delimiter=";")
    lattice = {**BASE["lattice"], "z": [0, 2], "spacing": [1, 0.5, 1]}
    case = load_case(BASE, {"lattice": lattice, "species.a.initial": {"file": "f.csv"}})
    np.testing.assert_array_equal(case.field(case.scenario.species["a"].initial), field)


def test_a_velocity_has_its_components_in_the_order_x_y():
    expected = np.stack([FIELD, -FIELD])
    np.save("first.npy", expected)
    np.save("last.npy", np.moveaxis(expected, 0, -1))
    both = xr.Dataset({"vy": -LABELLED, "vx": LABELLED})
    both.to_netcdf("v.nc", engine="h5netcdf")
    both.to_dataframe().to_csv("v.csv")
    xr.concat([-LABELLED, LABELLED], xr.DataArray(["y", "x"], dims="axis", name="axis")).to_netcdf(
        "labelled.nc", engine="h5netcdf"
    )
    for name in ("first.npy", "last.npy", "v.nc", "v.csv", "labelled.nc"):
        np.testing.assert_array_equal(velocity(name), expected)


@pytest.mark.parametrize(
    ("key", "value", "rule"),
    [
        ("flow.porosity", np.nan, "at most 1"),
        ("flow.porosity", 30, "at most 1"),
        ("flow.porosity", 0, "above 0"),
        ("flow.conductivity", 0, "above 0"),
        ("flow.conductivity", np.inf, "finite"),
        ("species.a.initial", -1, "0 or more"),
    ],
)
def test_a_value_out_of_range_is_named_with_its_place(key, value, rule):
    np.save("f.npy", np.where(FIELD[1, 2] == FIELD, value, FIELD))
    heads = {"x_min": {"kind": "head", "value": 1}}
    settings = {
        "flow": {"kind": "darcy", "conductivity": 1, "boundaries": heads},
        key: {"file": "f.npy"},
    }
    with pytest.raises(InputError, match=rf"{key}: f.npy has {value:g} at x = 2, y = 0.5.*{rule}"):
        load_case(BASE, settings)


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("f.npy", lambda n: np.save(n, FIELD.T), r"\(4, 3\).*\(3, 4\) \(y, x\); transpose"),
        ("f.npy", lambda n: np.save(n, FIELD[1:, 1:]), "each site, not each cell"),
        ("f.npy", lambda n: np.save(n, FIELD * 1j), "real numbers"),
        ("f.npy", lambda n: np.save(n, FIELD.astype(object)), "not a whole array of numbers"),
        ("f.csv", lambda n: LABELLED.to_series()[1:].to_csv(n), "0 rows for x = 0, y = 0;"),
        ("f.nc", lambda n: LABELLED.assign_coords(x=LABELLED.x + 0.5).to_netcdf(n), "x = 0.5"),
        ("f.nc", lambda n: xr.Dataset({"a": LABELLED, "b": LABELLED}).to_netcdf(n), "variable ="),
        ("f.nc", lambda n: None, "does not exist"),
    ],
)
def test_a_file_that_does_not_fit_says_why(name, write, message):
    write(name)
    with pytest.raises(InputError, match=message):
        porosity(name)


def test_series_are_lines_or_steps_and_take_a_scale():
    assert series("0,1\n2,3\n") == series("t;c\n2;3,0\n0;1,0\n") == [[0, 1], [2, 3]]
    stepped = series("t,p,e\n0,1,9\n2,3,9\n", column="P", interpolation="step", scale=2)
    assert stepped == [[0, 2], [2, 2], [2, 6]]


def test_dates_are_steps_in_the_scenarios_unit():
    text = "Date,Time,rain,note\n02.01.2024,06:00,1,wet\n03.01.2024,00:00,3,\n"
    assert series(text, {"time.start_date": "2024-01-01"}) == [[30, 1], [48, 1], [48, 3]]
    with pytest.raises(InputError, match=r"set time\.start_date"):
        series(text)
    with pytest.raises(InputError, match=r"set units\.time"):
        series(text, {"time.start_date": "2024-01-01", "units.time": ""})
    with pytest.warns(CgstWarning, match="outside the run"):
        series(text, {"time.start_date": "2023-01-01"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n5,1\n3,1\n", "line 3: .*must not fall"),
        ("t,c\n0,1\n1,-2\n", "-2 at time 1.*0 or more"),
        ("t,c\n0,1\n1,nan\n", "line 3"),
        ("t,p,e\n0,1,2\n", 'column = "p"'),
    ],
)
def test_a_faulty_series_says_where(text, message):
    with pytest.raises(InputError, match=message):
        series(text)


def test_a_scenario_without_tables_loads_no_table_library():
    np.save("f.npy", FIELD)
    code = (
        "import sys; from cgst_schemas.scenario.loading import load_case;"
        f"load_case({BASE}, {{'flow.porosity': {{'file': 'f.npy'}}}});"
        "assert not {'pandas', 'xarray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_bundled_scenario_takes_files_from_the_working_folder():
    Path("rain.csv").write_text("time,value\n0,0.25\n1000,0.5\n")
    case = find_case("lysimeter", {"flow.boundaries.z_max.value": "rain.csv"})
    assert case.inputs[input_key("rain.csv")].tolist() == [[0, 0.25], [1000, 0.5]]
