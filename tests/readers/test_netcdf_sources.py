import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cgst
from cgst import CgstWarning, InputError
from cgst_analyze.readers import open_source
from foreign_files import unit_grid
from foreign_twins import model_average

TIMES = np.array([0.0, 1.0, 2.0, 10.0])
VALUES = np.random.default_rng(1).random((4, 3, 4, 5))
FIELD = xr.DataArray(
    VALUES,
    {"time": TIMES, "z": np.arange(3) + 0.5, "y": np.arange(4) + 0.5, "x": np.arange(5) + 0.5},
    name="tracer",
)
WINDOW = {"t": 3.0, "tau": 2.5, "a": 0.8, "x": 2.2, "y": 1.1, "z": 1.9}


def expected(values=VALUES, weight=1.0):
    weight = np.broadcast_to(weight, values.shape)[:, ::-1, ::-1]
    grid = unit_grid((3, 4, 5))
    return model_average(TIMES, values[:, ::-1, ::-1], grid, **WINDOW, weight=weight)


def concentration(source, options=None, window=WINDOW):
    with cgst.open(source, **options or {}) as run:
        return run.averages(**window).concentration.squeeze().values


@pytest.mark.parametrize(("case", "order"), list(enumerate(itertools.permutations(FIELD.dims))))
def test_any_axis_order_and_direction(case, order):
    flips = {name: slice(None, None, -1) for bit, name in enumerate(FIELD.dims) if case >> bit & 1}
    assert concentration(FIELD.transpose(*order).isel(flips)) == pytest.approx(expected())


@pytest.mark.parametrize(
    "saving",
    [
        {"engine": "scipy"},
        {"engine": "h5netcdf"},
        {"engine": "h5netcdf", "encoding": {"tracer": {"chunksizes": (2, 3, 1, 2), "zlib": True}}},
    ],
)
def test_files_with_shuffled_times_and_other_names(tmp_path, monkeypatch, saving):
    monkeypatch.setattr("cgst_analyze.readers.values._BLOCK_VALUES", 7)
    monkeypatch.setattr("cgst_analyze.streaming.HELD_VALUES", 7)
    monkeypatch.setattr("cgst_analyze.readers.netcdf._MOST_MAPPED", 99)
    field = FIELD.isel(time=[2, 0, 3, 1], y=slice(None, None, -1)).transpose("x", "time", "z", "y")
    field.rename(x="easting", y="lat", z="Elevation").to_netcdf(tmp_path / "x.ucn", **saving)
    assert concentration(tmp_path / "x.ucn") == pytest.approx(expected())


def test_packed_values_and_fill_values(tmp_path):
    values = np.round(VALUES, 2)
    values[:, 1, 1, 2] = np.nan
    packing = {"tracer": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -99}}
    FIELD.copy(data=values).to_netcdf(tmp_path / "c.nc", engine="h5netcdf", encoding=packing)
    assert concentration(tmp_path / "c.nc") == pytest.approx(expected(values))
    for marker, options in ((-5.0, {"no_data": -5}), (9.96921e36, {})):
        marked = FIELD.copy(data=np.nan_to_num(values, nan=marker))
        assert concentration(marked, options) == pytest.approx(expected(values))
        assert marked[0, 1, 1, 2] == marker


def test_calendar_times_count_the_same_in_a_file_and_in_memory(tmp_path):
    dated = FIELD.assign_coords(time=pd.Timestamp("2020-02-27") + pd.to_timedelta(TIMES, "D"))
    assert concentration(dated) == pytest.approx(expected())
    assert open_source(dated).start_date == datetime.datetime(2020, 2, 27)
    units = {"time": {"units": "hours since 2020-02-26", "dtype": "float64"}}
    dated.to_netcdf(tmp_path / "c.nc", engine="h5netcdf", encoding=units)
    with xr.open_dataset(tmp_path / "c.nc") as decoded:
        for source in (tmp_path / "c.nc", decoded):
            in_hours = WINDOW | {"t": 96, "tau": 60}
            assert concentration(source, window=in_hours) == pytest.approx(expected())
            in_days = concentration(source, {"time_unit": "d"}, WINDOW | {"t": 4})
            assert in_days == pytest.approx(expected())
            with open_source(source) as opened:
                assert opened.start_date == datetime.datetime(2020, 2, 26)
                assert opened.units.time == "hours"


def test_time_spans_and_model_calendars():
    spans = FIELD.assign_coords(time=pd.to_timedelta(TIMES, "D"))
    assert concentration(spans) == pytest.approx(expected())
    attributes = {"units": "days since 0001-01-01", "calendar": "360_day"}
    source = open_source(FIELD.assign_coords(time=("time", TIMES, attributes)))
    assert (source.timeline.times.tolist(), source.start_date) == (TIMES.tolist(), None)


def test_cells_come_from_bounds_or_else_from_midpoints():
    data = xr.Dataset({"c": (("t", "x"), [[1.0, 5.0]] * 2)}, {"t": [0, 1], "x": [0.5, 2.5]})
    window = {"t": 0.5, "tau": 0.5, "x": 1.0, "a": 1.0}
    assert concentration(data, window=window) == pytest.approx((1.5 + 0.5 * 5) / 2)
    data["x_bnds"] = ("x", "side"), [[0.0, 1.0], [1.0, 4.0]]
    data.x.attrs["bounds"] = "x_bnds"
    for ordered in (data, data.isel(x=[1, 0])):
        assert concentration(ordered, window=window) == pytest.approx(3)


def test_species_are_variables_or_a_dimension():
    both = xr.Dataset({"a": FIELD, "b": 2 * FIELD.transpose(), "head": FIELD, "top": FIELD[:, 0]})
    for source in (both, both[["a", "b"]].to_dataarray("species")):
        assert open_source(source).species == ("a", "b")
        assert concentration(source) == pytest.approx([expected(), 2 * expected()])
    assert concentration(both, {"variable": "b"}) == pytest.approx(2 * expected())


def test_water_content_and_fluxes_are_found_or_named():
    water = FIELD.copy(data=np.random.default_rng(2).uniform(0.1, 0.4, VALUES.shape))
    data = xr.Dataset({"c": FIELD, "water_content": water, "qx": 3 * water[0], "qz": 4 * water[0]})
    data = data.isel(y=slice(None, None, -1))
    assert concentration(data) == pytest.approx(expected(weight=water.values))
    steady = expected(weight=water.values[0])
    assert concentration(data, {"porosity": water[0].T}) == pytest.approx(steady)
    assert concentration(FIELD, {"porosity": water.values[0]}) == pytest.approx(steady)
    renamed = data.rename(water_content="wet", qx="u", qz="w")
    for source in (open_source(data), open_source(renamed, porosity="wet", flux="u,w")):
        assert source.species == ("c",)
        speed = source.speed(slice(0, 2), (slice(0, 3), slice(0, 2), slice(1, 5)))
        assert speed[0] == pytest.approx(5 * water.values[0, :, :2, 1:])


def test_unusual_dimensions_can_be_named():
    odd = FIELD.rename(time="step", x="along")
    options = {"axes": "t=step,x=along"}
    assert concentration(odd, options) == pytest.approx(expected())
    indirect = FIELD.rename(x="column").assign_coords(x=("column", FIELD.x.values), column=range(5))
    assert concentration(indirect) == pytest.approx(expected())


def test_a_repeated_time_warns():
    with pytest.warns(CgstWarning, match="repeats the time 1"):
        assert concentration(FIELD.isel(time=[0, 1, 1, 2, 3])) == pytest.approx(expected())


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (FIELD.rename(x="node"), {}, "'node'.*--axes"),
        (FIELD.drop_vars("x"), {}, "no numeric coordinate"),
        (FIELD.drop_vars("x").assign_coords(lon=FIELD[0, 0].variable), {}, "curvilinear"),
        (FIELD.isel(x=[0, 2, 1]), {}, "rise or fall"),
        (FIELD.isel(time=0, drop=True), {}, "needs a time"),
        (FIELD.isel(time=[]), {}, "no values along time"),
        (FIELD, {"variable": "tracr"}, "did you mean 'tracer'"),
        (FIELD, {"time_unit": "d"}, "cannot be converted"),
        (FIELD, {"axes": "x=east"}, "no dimension"),
        (FIELD, {"porosity": FIELD[0, :2]}, "lacks cells"),
        (FIELD, {"grid": "x.grb"}, "does not apply"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_says_why(source, options, cause):
    with pytest.raises(InputError, match=cause):
        cgst.open(source, **options)
