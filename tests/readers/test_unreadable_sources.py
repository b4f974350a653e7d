import struct
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
import xarray as xr

import cgst
import foreign_files as files
from cgst import CgstWarning, InputError
from cgst_schemas.errors import DamagedFileError

TIMES, FIELDS = [1.0, 2.0], np.ones((2, 2, 3, 4))


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        cgst.open(path, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"Some notes about the model.\n" * 9, "known format"),
        (bytes(500), "known format"),
        (np.random.default_rng(0).bytes(5000), "known format"),
        (struct.pack("<3if16s3i", 1, 1, 1, 1, b"CONCENTRATION   ", 2**30, 2**30, 1), "announces"),
        (b"CDF\x01" + bytes(range(200)), "damaged"),
        (b"CDF\x05" + bytes(200), "CDF-5"),
        (b"name,t,x,observed\nA,1,2,3\n", "needs id, t"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_another_kind_gets_one_line_before_any_large_allocation(tmp_path, content, cause):
    path = tmp_path / "x.ucn"
    path.write_bytes(content)
    refusal(path)  # imports its reader
    tracemalloc.start()
    try:
        assert cause in refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_paths_that_are_not_files(tmp_path):
    assert "missing.ucn" in refusal(tmp_path / "missing.ucn")
    assert str(tmp_path) in refusal(tmp_path)
    assert "type int" in refusal(7)


def test_hdf5_that_is_neither_a_run_nor_netcdf(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["c"] = np.ones((3, 3))
    assert "not a cgst run, and it lacks NetCDF's" in refusal(tmp_path / "x.h5")


def test_truncated_hdf5_keeps_the_message_of_a_damaged_run(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w", libver="v110") as file:
        file["c"] = np.ones(9999)
    (tmp_path / "x.h5").write_bytes((tmp_path / "x.h5").read_bytes()[:5000])
    with pytest.raises(DamagedFileError, match="truncated"):
        cgst.open(tmp_path / "x.h5")


def test_netcdf_may_not_pull_in_other_files(tmp_path):
    xr.DataArray(np.ones((2, 2)), {"t": [0, 1], "x": [0, 1]}, name="c").to_netcdf(
        tmp_path / "x.nc", engine="h5netcdf"
    )
    with h5py.File(tmp_path / "x.nc", "a") as file:
        file["more"] = h5py.ExternalLink("other.h5", "/c")
    assert "other files" in refusal(tmp_path / "x.nc")


@pytest.mark.parametrize("kind", ["DISV", "DISU"])
def test_unstructured_grids_are_refused_by_name(tmp_path, kind):
    files.write_grb(tmp_path / "flow.grb", files.unit_grid((2, 3, 4)), kind)
    assert f"is a {kind} grid" in refusal(files.write_layers(tmp_path / "x.ucn", TIMES, FIELDS))


def test_the_files_beside_a_concentration_file_point_to_it(tmp_path):
    path = files.write_layers(tmp_path / "x.ucn", TIMES, FIELDS)
    assert "name the model's grid file with --grid" in refusal(path)
    assert "--grid" in refusal(files.write_grb(tmp_path / "f.grb", files.unit_grid((2, 3, 4))))
    assert "--flux" in refusal(
        files.write_budget(tmp_path / "f.bud", [1], np.ones((1, 3, 2, 3, 4)))
    )
    with pytest.warns(CgstWarning, match="holds HEAD"):
        cgst.open(files.write_layers(tmp_path / "f.hds", TIMES, FIELDS, text="HEAD")).close()


def test_records_out_of_order(tmp_path):
    assert "falls from 2 to 1" in refusal(files.write_modflow6(tmp_path, TIMES[::-1], FIELDS))
    path = files.write_modflow6(tmp_path, TIMES, FIELDS)
    path.write_bytes(path.read_bytes()[:-148] + bytes(148))
    assert "record 4" in refusal(path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"porosity": 30}, "at most 1"),
        ({"porosity": "nan"}, "at most 1"),
        ({"porosity": "0,3"}, "fraction such as 0.3"),
        ({"porosity": np.full((4, 3, 2), 0.3)}, "shape (4, 3, 2)"),
        ({"porosity": [0.3, 25]}, "holds 25"),
        ({"porosity": [np.nan, np.nan]}, "no value"),
        ({"no_data": "none"}, "must be a number"),
        ({"variable": "c"}, "--variable does not apply"),
        ({"porosty": 0.3}, "did you mean 'porosity'"),
        ({"grid": "missing.grb"}, "cannot read missing.grb"),
        ({"flux": "missing.bud"}, "cannot read missing.bud"),
        ({"species_files": ["x=missing.ucn"]}, "two species"),
    ],
)
def test_wrong_options(tmp_path, options, cause):
    assert cause in refusal(files.write_modflow6(tmp_path, TIMES, FIELDS), **options)


@pytest.mark.parametrize("name", ["x.ucn", "flow.dis.grb", "MT3D.CNF", "f.bud"])
def test_damage_anywhere_gives_a_result_or_one_line(tmp_path, name):
    write = files.write_mt3d if name == "MT3D.CNF" else files.write_modflow6
    path = write(tmp_path, TIMES, FIELDS)
    budget = files.write_budget(tmp_path / "f.bud", [1], np.ones((1, 3, 2, 3, 4)))
    sound, random, refused = (tmp_path / name).read_bytes(), np.random.default_rng(4), 0
    for trial, at in enumerate(random.integers(0, len(sound), 150)):
        rest = random.bytes(4) + sound[at + 4 :] if trial % 3 else b""
        (tmp_path / name).write_bytes(sound[:at] + rest)
        try:
            cgst.open(path, flux=budget).close()
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
    assert refused > 20


def test_a_modflow_file_imports_no_other_reader(tmp_path):
    path = files.write_modflow6(tmp_path, TIMES, FIELDS)
    script = "import sys, cgst; cgst.open(sys.argv[1]).errors(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert "cgst_analyze.readers.modflow" in done.stdout.split()
    assert not {"xarray", "flopy", "numba", "scipy"} & set(done.stdout.split())
