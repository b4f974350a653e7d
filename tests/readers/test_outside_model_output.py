"""Real output of other programs, against flopy and plain NumPy."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import FortranEOFError, FortranFile

import cgst
from cgst_analyze.readers import open_source
from foreign_files import Grid
from foreign_twins import model_average, overlap, particle_average, time_mean

flopy = pytest.importorskip("flopy")

MT3D = ["hss", "mnw", "multidiff", "seawat_henry", "seq_P03", "seq_P10"]


def test_the_two_reference_values(shared_data):
    with cgst.open(shared_data / "mf6/moc3d_p01a/trans.ucn") as run:
        found = run.averages(x=6, a=0.5, t=60, tau=10)
    assert found.concentration == pytest.approx(0.4882066907, abs=1e-10)
    assert found.volume_concentration == pytest.approx(0.4934707939, abs=1e-10)
    with cgst.open(shared_data / "ucn/hss/MT3D001.UCN") as run:
        found = run.averages(x=205, y=155, a=15, t=400, tau=100)
    assert found.concentration == pytest.approx(2.873646478, abs=1e-9)


def read_sequential(path, shape):
    times, layers = [], []
    with FortranFile(path) as file, pytest.raises(FortranEOFError):
        while True:
            times.append(file.read_record("<f4")[3])
            layers.append(file.read_reals("<f4"))
    return times[:: shape[0]], np.reshape(layers, (-1, *shape))


def read_cnf(path):
    numbers = np.array(path.read_text().split(), float)
    layers, rows, columns = numbers[:3].astype(int)
    ends = np.cumsum([3, columns, rows, rows * columns, layers * rows * columns])
    _, delr, delc, top, thickness, markers = np.split(numbers, ends)
    top = top.reshape(rows, columns)
    return Grid(delr, delc, top, top - thickness.reshape(-1, rows, columns).cumsum(0)), markers[0]


def assert_agrees(path, times, fields, grid):
    """In windows around the cell that changes most."""
    times, fields = np.array(times, float), np.array(fields, float)
    changes = np.nan_to_num(np.ptp(fields, axis=0))
    layer, row, column = np.unravel_index(changes.argmax(), changes.shape)
    centres = {
        "z": grid.surfaces[layer : layer + 2, row, column].mean(),
        "y": np.sum(grid.delc[row:]) - 0.3 * grid.delc[row],
        "x": np.sum(grid.delr[:column]) + 0.4 * grid.delr[column],
    }
    kept = {n: centres[n] for n, size in zip("zyx", grid.shape, strict=True) if size > 1}
    kept = kept or {"x": 0.5}
    span = times[-1] - times[0]
    with cgst.open(path) as run:
        run.errors()
        for cells, share in ((0.2, 0.0), (1.7, 0.11), (4.3, 0.3)):
            window = {"a": cells * grid.delr[column], "t": times[0] + 0.4 * span}
            window |= {"tau": share * span, **kept}
            wanted = model_average(times, fields, grid, **window)
            assert wanted > 0
            assert run.averages(**window).concentration == pytest.approx(wanted, rel=1e-11)


@pytest.mark.parametrize("name", MT3D)
def test_mt3d_files(shared_data, name):
    folder = shared_data / "ucn" / name
    grid, marker = read_cnf(next(folder.glob("*.[cC][nN][fF]")))
    paths = list(folder.glob("*.[uU][cC][nN]"))
    assert paths
    for path in paths:
        if name.startswith("seq"):
            times, fields = read_sequential(path, grid.shape)
        else:
            file = flopy.utils.UcnFile(path)
            times, fields = file.get_times(), file.get_alldata()
        assert_agrees(path, times, np.where(fields == np.float32(marker), np.nan, fields), grid)


@pytest.mark.parametrize(
    "name",
    ["moc3d_p01a/trans.ucn", "p09/gwt-p09-mf6.ucn", "p09/gwf-p09-mf6.hds", "mst03/gwt_mst03.ucn"],
)
def test_modflow6_files(shared_data, name):
    path = shared_data / "mf6" / name
    file = flopy.utils.HeadFile(path, text="HEAD" if path.suffix == ".hds" else "CONCENTRATION")
    grid = Grid(np.ones(1), np.ones(1))
    for grid_path in path.parent.glob("*.grb"):
        cells = flopy.mf6.utils.MfGrdFile(grid_path).modelgrid
        grid = Grid(cells.delr, cells.delc, cells.top, cells.botm)
    assert_agrees(path, file.get_times(), file.get_alldata(), grid)


def test_a_modflow6_budget_file(shared_data):
    folder = shared_data / "mf6/p09"
    records = flopy.utils.CellBudgetFile(folder / "gwf-p09-mf6.bud").get_data(text="DATA-SPDIS")
    wanted = np.array([np.hypot(q["qx"], q["qy"]).reshape(18, 14)[::-1] for q in records])
    with open_source(folder / "gwt-p09-mf6.ucn", flux=folder / "gwf-p09-mf6.bud") as source:
        assert source.speed(slice(0, 24), (slice(0, 18), slice(0, 14))) == pytest.approx(wanted)


def test_a_flexpart_netcdf_file(shared_data):
    path = shared_data / "netcdf/grid_conc_2007012190000.nc"
    with h5py.File(path) as file:
        field = file["spec001_mr"][0, 0, :, 0].astype(float)
        times, x, y = (file[name][:].astype(float) for name in ("time", "longitude", "latitude"))
    area = np.outer(overlap(y - 0.25, y + 0.25, 41.3, 0.9), overlap(x - 0.25, x + 0.25, 2.4, 0.9))
    wanted = np.sum(time_mean(times, field, 40_000, 9000) * area) / area.sum()
    with cgst.open(path) as run:
        found = run.averages(x=2.4, y=41.3, a=0.9, t=40_000, tau=9000)
    assert wanted > 0
    assert found.concentration == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "skipped", "columns", "a"),
    [
        ("modpath/EXAMPLE-3.pathline", 3, (0, 4, 5, 6, 7), 900.0),
        ("modpath/EXAMPLE-7.timeseries", 3, (3, 2, 5, 6, 7), 300.0),
        ("modpath/Timesers.s4.timeseries", 1, (1, 9, 5, 6, 7), 60.0),
        ("prt/prt001.trk.csv", 1, (4, 11, 12, 13, 14), 1.3),
        ("prt/prt001.trk", 1, (4, 11, 12, 13, 14), 1.3),
    ],
)
def test_trajectory_files(shared_data, name, skipped, columns, a):
    is_prt = name.startswith("prt")
    text = shared_data / ("prt/prt001.trk.csv" if is_prt else name)
    points = np.loadtxt(text, skiprows=skipped, usecols=columns, delimiter="," if is_prt else None)
    tracks = [np.insert(rows.values[:, 1:], 1, 1, 1) for _, rows in pd.DataFrame(points).groupby(0)]
    _, t, *centre = points[np.argsort(points[:, 1], kind="stable")[len(points) // 2]]
    density, flux, _ = particle_average(tracks, centre, a, t, t / 2)
    with cgst.open(shared_data / name) as run:
        run.errors()
        found = run.coefficients(a=a, t=t, tau=t / 2, **dict(zip("xyz", centre, strict=True)))
    assert density > 0
    assert found.density[0] == pytest.approx(density, rel=1e-9, abs=0)
    assert found[["u_x", "u_y", "u_z"]].values[0] == pytest.approx(flux / density, rel=1e-9)
