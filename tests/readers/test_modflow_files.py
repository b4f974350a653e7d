import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cgst
import foreign_files as files
from cgst import CgstWarning, InputError
from cgst_analyze.readers import open_source, values
from foreign_files import Grid
from foreign_twins import model_average

TIMES = [0.0, 1.0, 2.0, 10.0]
FIELDS = np.random.default_rng(1).integers(0, 64, (4, 3, 4, 5)) / 8
WINDOW = {"t": 3.0, "tau": 2.5, "a": 0.8, "x": 2.2, "y": 1.1, "z": 1.9}
UNEVEN = Grid(
    delr=[1.0, 0.5, 0.25, 2.0, 4.0],
    delc=[3.0, 1.0, 0.5, 0.75],
    top=3 + np.arange(20).reshape(4, 5) / 40,
    botm=[2 + np.arange(20).reshape(4, 5) / 50, 1.5, np.linspace(0, 1, 5) * np.ones((4, 1))],
)


def average(path, options=None, **window):
    with cgst.open(path, **options or {}) as run:
        return run.averages(**window).squeeze()


def expected(grid=None, fields=FIELDS, **changes):
    return model_average(TIMES, fields, grid or files.unit_grid((3, 4, 5)), **WINDOW | changes)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("markers", [0, 4, 8])
@pytest.mark.parametrize("kind", ["mf6", "single", "double"])
def test_every_format_gives_one_answer_with_no_flag(tmp_path, kind, markers, order):
    write_grid, name = (files.write_grb, "a.grb") if kind == "mf6" else (files.write_cnf, "M.CNF")
    write_grid(tmp_path / name, UNEVEN)
    path = files.write_layers(tmp_path / "x.ucn", TIMES, FIELDS, kind, markers, order=order)
    found = average(path, **WINDOW)
    assert found.concentration == pytest.approx(expected(UNEVEN), rel=1e-13)
    assert found.volume_concentration == pytest.approx(expected(UNEVEN, tau=0), rel=1e-13)


def test_the_fixtures_are_what_flopy_reads(tmp_path):
    flopy = pytest.importorskip("flopy")
    modflow = files.write_modflow6(tmp_path / "a", TIMES, FIELDS, UNEVEN)
    assert (flopy.utils.HeadFile(modflow, text="CONCENTRATION").get_alldata() == FIELDS).all()
    for kind in ("single", "double"):
        mt3d = files.write_mt3d(tmp_path / kind, TIMES, FIELDS, kind=kind)
        assert (flopy.utils.UcnFile(mt3d, precision=kind).get_alldata() == FIELDS).all()
    grid = flopy.mf6.utils.MfGrdFile(modflow.with_name("flow.dis.grb"))
    assert (grid.bot.reshape(3, 4, 5) == UNEVEN.surfaces[1:]).all()
    budget = files.write_budget(tmp_path / "f.bud", [1.0], FIELDS[None, :3])
    discharge = flopy.utils.CellBudgetFile(budget, precision="double").get_data(text="DATA-SPDIS")
    assert (discharge[0]["qy"] == FIELDS[1].ravel()).all()


@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 4), st.integers(1, 5)),
    seed=st.integers(0, 999),
    block=st.sampled_from([1, 3, 7, 25, 2**18]),
)
def test_any_grid_in_any_blocks_matches_the_obvious_sum(tmp_path_factory, shape, seed, block):
    random = np.random.default_rng(seed)
    surfaces = 9 - np.cumsum(random.uniform(0.5, 1, (shape[0] + 1, *shape[1:])), axis=0)
    grid = Grid(random.uniform(1, 2, shape[2]), random.uniform(1, 2, shape[1]))
    grid.top, grid.botm = surfaces[0], surfaces[1:]
    fields, porosity = random.random((4, *shape)), random.uniform(0.1, 0.4, shape)
    fields[1][random.random(shape) < 0.2] = np.nan
    path = files.write_modflow6(
        tmp_path_factory.mktemp("any"), TIMES, np.nan_to_num(fields, nan=-1e30), grid
    )
    centres = {"z": 7.6, "y": random.uniform(0, shape[1]), "x": random.uniform(0, shape[2])}
    window = {name: centres[name] for name, size in zip("zyx", shape, strict=True) if size > 1}
    window = (window or {"x": 0.5}) | {"t": 2.0, "tau": 1.5, "a": 1.2}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(values, "_BLOCK_VALUES", block)
        patch.setattr("cgst_analyze.streaming.HELD_VALUES", block)
        found = average(path, {"porosity": porosity}, **window)
    wanted = model_average(TIMES, fields, grid, weight=porosity, **window)
    assert found.concentration == pytest.approx(wanted, rel=1e-12)


def test_large_records_are_read_in_parts(tmp_path):
    fields = np.random.default_rng(2).random((4, 2, 60, 70))
    path = files.write_mt3d(tmp_path, TIMES, fields, kind="double", markers=4)
    with open_source(path) as source:
        part = source.concentration(slice(1, 3), (slice(0, 1), slice(10, 20), slice(5, 8)))
    assert (part[:, 0] == fields[1:3, ::-1, ::-1][:, :1, 10:20, 5:8]).all()


@pytest.mark.parametrize("rotation", [0, 30, -90])
def test_centres_are_map_coordinates_and_the_box_follows_the_grid(tmp_path, rotation):
    grid = Grid(UNEVEN.delr, UNEVEN.delc, UNEVEN.top, UNEVEN.botm, (5e5, 4e6), rotation)
    path = files.write_modflow6(tmp_path, TIMES, FIELDS, grid)
    turn = np.exp(1j * np.radians(rotation))
    middle = (2.2 + 2.1j) * turn
    east, north = middle.real + np.array([0, 0.4, -0.7]), middle.imag + np.array([0, 0.5])
    found = average(path, **WINDOW | {"x": 5e5 + east, "y": 4e6 + north, "a": [0.8, 0.3]})
    for scale, row, column in np.ndindex(2, 2, 3):
        place = complex(east[column], north[row]) / turn
        wanted = expected(grid, x=place.real, y=place.imag, a=(0.8, 0.3)[scale])
        assert found.concentration[scale, row, column] == pytest.approx(wanted, rel=1e-8)


def test_default_centres_cover_a_turned_grid_and_a_miss_gives_its_range(tmp_path):
    grid = Grid(np.ones(10), np.ones(10), origin=(100, 200), rotation=45)
    path = files.write_modflow6(tmp_path, TIMES, np.full((4, 1, 10, 10), 2.0), grid)
    found = average(path, t=2, tau=1, a=0.1)
    assert np.nanmin(found.concentration) == pytest.approx(2) == np.nanmax(found.concentration)
    assert 0.35 < found.coverage.mean() < 0.55  # a square on its corner fills half its bounds
    with pytest.raises(InputError, match=r"turned by 45 degrees within x = 92\.9"):
        average(path, x=5, y=5)


@pytest.mark.parametrize("kind", ["single", "double"])
@pytest.mark.parametrize(
    ("value", "marker"),
    [(v, 1e30) for v in (1e30, -1e30, 3e30, float(np.float32(1e30)), np.inf, -np.inf, np.nan)]
    + [(-999.0, -999.0), (999.99, 999.99), (999.99, 999.98999)],
)
def test_markers_are_no_data(tmp_path, kind, value, marker):
    fields = np.tile([2.0, value], (4, 1, 1, 1))
    path = files.write_mt3d(tmp_path, TIMES, fields, kind=kind, inactive=marker)
    found = average(path, x=1, a=1, t=5, tau=5)
    assert (found.concentration, found.coverage) == pytest.approx((2, 0.5))


def test_a_cell_dry_for_half_the_window(tmp_path):
    fields = np.array([[2, 2], [2, 2], [2, -1e30], [2, -1e30]]).reshape(4, 1, 1, 2)
    found = average(files.write_modflow6(tmp_path, range(4), fields), x=1.5, a=0.5, t=1.5, tau=1.5)
    assert (found.concentration, found.coverage) == pytest.approx((2, 0.5))


@pytest.mark.parametrize("marker", [0.0, 100.0])
def test_a_marker_that_can_be_real_masks_only_on_request(tmp_path, marker):
    fields = np.tile([2.0, marker], (4, 1, 1, 1))
    path = files.write_mt3d(tmp_path, TIMES, fields, inactive=marker)
    window = {"x": 1, "a": 1, "t": 5, "tau": 5}
    with pytest.warns(CgstWarning, match=f"--no-data {marker:g}"):
        assert average(path, **window).concentration == pytest.approx(1 + marker / 2)
    assert average(path, {"no_data": marker}, **window).concentration == pytest.approx(2)


def test_inactive_cells_count_for_nothing_whatever_their_elevations(tmp_path):
    active = np.ones((2, 1, 3), int)
    active[:, 0, 2] = 0
    grid = Grid([1, 1, 1], [1], [[2, 2, 1e30]], [[[1, 1, 0]], [[0, 0, -9999]]], idomain=active)
    path = files.write_modflow6(tmp_path, TIMES, np.tile([2.0, 2.0, 0.0], (4, 2, 1, 1)), grid)
    with open_source(path) as source:
        assert source.grid.axes[0].edges.tolist() == [0, 1, 2]
    found = average(path, x=2, z=1, a=1, t=5, tau=5)
    assert (found.concentration, found.coverage) == pytest.approx((2, 0.5))


def test_a_time_stored_with_rounding_is_found(tmp_path):
    fields = np.arange(2.0).reshape(2, 1, 1, 1) * np.ones(3)
    for path, t in (
        (files.write_modflow6(tmp_path / "a", [1, 100.99999999], fields), 101),
        (files.write_mt3d(tmp_path / "b", [0.1, 0.7], fields), 0.7),
    ):
        found = average(path, x=1.5, a=1, t=t, tau=0)
        assert (found.concentration, found.coverage) == (1, 1)


def test_early_times_stay_apart_when_the_last_is_far_later(tmp_path):
    times = np.array([0.0625, 0.125, 0.25, 4e6])
    path = files.write_mt3d(tmp_path, times, times.reshape(4, 1, 1, 1) * np.ones(3))
    assert average(path, x=1.5, a=1, t=0.15, tau=0.05).concentration == pytest.approx(0.15)


def test_single_precision_times_that_collide_warn_and_keep_the_last(tmp_path):
    fields = np.arange(3.0).reshape(3, 1, 1, 1) * np.ones(3)
    path = files.write_mt3d(tmp_path, [0, 1e8, 1e8 + 1], fields)
    with pytest.warns(CgstWarning, match="repeats the time 100000000"):
        assert average(path, x=1.5, a=1, t=1e8, tau=0).concentration == 2


@pytest.mark.parametrize("lost", [1, 80, 212, 212 * 2 + 200])
def test_a_last_record_cut_short_is_left_out(tmp_path, lost):
    path = files.write_modflow6(tmp_path, TIMES, FIELDS)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.warns(CgstWarning, match="3 whole ones, up to t = 2"):
        found = average(path, **WINDOW | {"t": 1, "tau": 1})
    assert found.concentration == pytest.approx(expected(t=1, tau=1))


def test_porosity_as_a_number_a_layer_list_an_array_or_a_file(tmp_path):
    path = files.write_modflow6(tmp_path, TIMES, FIELDS)
    assert average(path, {"porosity": "0.25"}, **WINDOW).density == pytest.approx(expected() / 4)
    layers = np.array([0.1, 0.2, 0.4])
    cells = np.broadcast_to(layers[:, None, None], (3, 4, 5))
    np.save(tmp_path / "n.npy", cells)
    np.savetxt(tmp_path / "n.csv", cells.reshape(-1, 5), delimiter=",", header="porosity")
    (tmp_path / "fortran.txt").write_text("20*1.0D-1 20*0.2\n20*0.4", encoding="utf-16")
    (tmp_path / "commas.txt").write_text("0,1\r\n0,2\r\n0,4\r\n")
    named = [tmp_path / name for name in ("n.npy", "n.csv", "fortran.txt", "commas.txt")]
    for porosity in (layers.tolist(), cells, *named):
        found = average(path, {"porosity": porosity}, **WINDOW)
        assert found.concentration == pytest.approx(expected(weight=cells))


def test_more_species_come_from_more_files(tmp_path):
    first = files.write_mt3d(tmp_path, TIMES, FIELDS, name="MT3D001.UCN")
    second = files.write_mt3d(tmp_path, TIMES, 3 * FIELDS, name="MT3D002.UCN")
    found = average(first, {"species_files": [f"oxygen={second}"]}, **WINDOW)
    assert found.species.values.tolist() == ["MT3D001", "oxygen"]
    assert found.concentration.values == pytest.approx([expected(), 3 * expected()])
    with cgst.open(first, species_files={"b": second, "a": first}) as run:
        assert run.species == ("b", "a")


def test_the_budget_file_gives_the_speed_of_each_step(tmp_path):
    path = files.write_modflow6(tmp_path, TIMES, FIELDS)
    fluxes = np.random.default_rng(3).normal(size=(2, 3, 3, 4, 5))
    budget = files.write_budget(tmp_path / "flow.bud", [1.0, 10.0], fluxes)
    with open_source(path, flux=budget) as source:
        speed = source.speed(slice(0, 4), (slice(0, 2), slice(1, 4), slice(2, 5)))
    wanted = np.linalg.norm(fluxes, axis=1)[[0, 0, 1, 1], ::-1, ::-1]
    assert speed == pytest.approx(wanted[:, :2, 1:, 2:])


def test_the_grid_is_chosen_by_shape_then_by_name(tmp_path):
    path = files.write_layers(tmp_path / "x.ucn", TIMES, FIELDS)
    files.write_grb(tmp_path / "other.grb", files.unit_grid((1, 2, 2)))
    with pytest.raises(InputError, match=r"\(1, 2, 2\) layers.*--grid"):
        cgst.open(path)
    files.write_grb(tmp_path / "a.grb", UNEVEN)
    files.write_grb(tmp_path / "b.grb", files.unit_grid((3, 4, 5)))
    with pytest.raises(InputError, match=r"a\.grb and b\.grb all fit"):
        cgst.open(path)
    named = average(path, {"grid": tmp_path / "b.grb"}, **WINDOW)
    assert named.concentration == pytest.approx(expected())
    files.write_grb(tmp_path / "x.dis.grb", UNEVEN)
    assert average(path, **WINDOW).concentration == pytest.approx(expected(UNEVEN))


def test_a_cnf_file_may_use_repeat_counts(tmp_path):
    path = files.write_layers(tmp_path / "x.ucn", TIMES, FIELDS, "single")
    (tmp_path / "mt3d.cnf").write_bytes(b" 3, 4, 5\r\n 5*1., 4*1.\r\n 20*3.\r\n 60*1.D0\r\n 2*1E30")
    with warnings.catch_warnings():
        warnings.simplefilter("error", CgstWarning)
        assert average(path, **WINDOW).concentration == pytest.approx(expected())


def test_the_command_takes_the_options(tmp_path, command):
    files.write_layers(tmp_path / "x.ucn", TIMES, FIELDS)
    (tmp_path / "flow").mkdir()
    files.write_grb(tmp_path / "flow" / "g.grb", UNEVEN)
    window = [f"--{name}={value}" for name, value in WINDOW.items()]
    source = ["x.ucn", "--grid", "flow/g.grb", "--porosity", 0.3, "--no-data", 0]
    done = command("analyze", *source, *window, "--table", "averages", "-o", "-")
    row = dict(zip(*(line.split(",") for line in done.stdout.split()), strict=True))
    wanted = expected(UNEVEN, np.where(FIELDS == 0, np.nan, FIELDS))
    assert float(row["concentration"]) == pytest.approx(wanted)
    assert float(row["density"]) == pytest.approx(0.3 * wanted)
