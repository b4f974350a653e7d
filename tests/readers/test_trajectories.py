import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cgst
import foreign_files as files
from cgst import CgstWarning, InputError
from cgst_analyze.particles.averaging import box_density
from cgst_analyze.readers import open_source
from foreign_twins import particle_average

# One stays throughout, one starts late, one leaves early, one crosses between two records.
POINTS = [
    (1, 0, 50, 0, 0), (1, 10, 50, 0, 0),
    (2, 7, 0, 0, 0), (2, 10, 0.3, 0.3, 0.3),
    (3, 0, 0.5, 0, 0), (3, 2, 0.5, 0, 0),
    (4, 3, -5, 0, 0), (4, 8, 5, 0, 0),
]  # fmt: skip
WINDOW = {"x": 0, "y": 0, "z": 0, "a": 1, "t": 5, "tau": 5}
TIME_INSIDE, DISTANCE_INSIDE = 3 + 2 + 1, 0.3 + 2


def table(points, columns="id t x y z"):
    return pd.DataFrame(points, columns=columns.split())


def coefficients(source, **window):
    with cgst.open(source) as run:
        return run.coefficients(**window)


def assert_known_result(source):
    row = coefficients(source, **WINDOW).iloc[0]
    assert row.density == pytest.approx(TIME_INSIDE / 10 / 8, rel=1e-14)
    assert row.u_x == pytest.approx(DISTANCE_INSIDE / TIME_INSIDE, rel=1e-14)


@pytest.mark.parametrize("kind", ["pathline", "timeseries"])
@pytest.mark.parametrize("version", [5, 6, 7])
def test_modpath_files(tmp_path, version, kind):
    path = files.write_modpath(tmp_path / "x.ucn", POINTS, version, kind)
    assert_known_result(path)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    assert_known_result(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.warns(CgstWarning, match="cut short"):
        cgst.open(path)


def test_the_modpath_fixtures_are_what_flopy_reads(tmp_path):
    flopy = pytest.importorskip("flopy")
    readers = {"pathline": flopy.utils.PathlineFile, "timeseries": flopy.utils.TimeseriesFile}
    for version in (5, 6, 7):
        for kind, reader in readers.items():
            path = files.write_modpath(tmp_path / "x.txt", POINTS, version, kind)
            second = reader(path).get_alldata()[1]
            found = np.array(second[["time", "x", "y", "z"]].tolist())
            assert found == pytest.approx(np.array(POINTS)[2:4, 1:])


def test_modpath_oddities(tmp_path):
    path = files.write_modpath(tmp_path / "x", POINTS, backward=True)
    with pytest.warns(CgstWarning, match="backward"):
        assert_known_result(path)
    text = files.write_modpath(path, POINTS, 6).read_text()
    path.write_text(text.replace(" 0.000000000000000E+00", " 0.100000000000000-199"))
    assert_known_result(path)
    path.write_text(text.replace("7.000000000000000E+00", "*********"))
    with pytest.raises(InputError, match="line 6 is not 16 numbers"):
        cgst.open(path)
    path.write_text(text.replace("PATHLINE", "ENDPOINT"))
    with pytest.raises(InputError, match="only where particles start and end"):
        cgst.open(path)


def test_one_prt_number_released_twice_is_two_particles(tmp_path):
    first_times = {1: 0, 2: 7, 3: 0, 4: 3}
    points = [(1 if number == 1 else 2, first_times[number], *rest) for number, *rest in POINTS]
    assert_known_result(files.write_prt(tmp_path / "x.csv", points))


def test_plain_tables_in_any_order_and_style(tmp_path):
    frame = table(POINTS).sample(frac=1, random_state=1)
    assert_known_result(frame)
    assert_known_result(frame.set_index(["id", "t"]))
    frame["id"] = frame["id"].map({1: "NA", 2: "1.1", 3: "1.10", 4: "b 4"})
    frame.to_csv(tmp_path / "a.csv", sep=";", decimal=",", encoding="utf-16")
    frame.rename(columns={"id": "Particle ID", "t": "Time [d]"}).to_excel(tmp_path / "b.xlsx")
    frame.assign(id=frame["id"].replace({"NA": "7", "b 4": "8"})).to_csv(tmp_path / "c", sep="\t")
    dates = pd.Timestamp("2024-02-25") + pd.to_timedelta(frame["t"], "D")
    frame.assign(t=dates).to_csv(tmp_path / "d.csv", index=False)
    for name in ("a.csv", "b.xlsx", "c", "d.csv"):
        assert_known_result(tmp_path / name)


@given(seed=st.integers(0, 9999), axes=st.sampled_from(["x", "xz", "xyz"]), whole=st.booleans())
def test_any_tracks_match_the_obvious_integral(seed, axes, whole):
    random = np.random.default_rng(seed)
    tracks = [[(0, 1, *[9] * len(axes)), (6, 1, *[-9] * len(axes))]]
    for count in random.integers(1, 6, 5):
        track = random.uniform(0, 3, (count, 2 + len(axes)))
        track[:, 0] = np.sort(2 * track[:, 0])
        # Whole numbers put particles on faces and records on the edges of windows.
        tracks.append(track.round() if whole else track)
    rows = [(number, *point) for number, track in enumerate(tracks) for point in track]
    centres = {axis: [2.0, 1.0, 1.5][: 4 - len(axes)] for axis in axes}
    with pytest.MonkeyPatch.context() as patch:
        for name in ("pieces.BATCH", "averaging.BATCH", "averaging._HELD_VALUES"):
            patch.setattr(f"cgst_analyze.particles.{name}", 1 + seed % 50)
        frame = table(rows, "id t mass " + " ".join(axes))
        found = coefficients(frame, a=[1.0, 0.4], t=[4, 2.5], tau=[2, 0.5], **centres)
    for _, row in found.iterrows():
        centre = [row[axis] for axis in axes]
        density, flux, moment = particle_average(tracks, centre, row.a, row.t, row.tau)
        assert row.density == pytest.approx(density, abs=1e-12)
        assert [row[f"flux_{axis}"] for axis in axes] == pytest.approx(flux, abs=1e-11)
        if density > 1e-6:
            assert [row[f"mean_{axis}"] for axis in axes] == pytest.approx(moment / density)


def test_the_volume_average_counts_each_particle_once_from_first_to_last_record():
    frame = table(
        [(1, 0, 0), (1, 1, 0.2), (1, 2, 0.4), (2, 1, 0), (2, 1.5, 0), (3, 2, 0)], "id t x"
    )
    found = cgst.open(frame, porosity=0.5).averages(x=0, a=0.5, t=[0, 1, 1.5, 1.7, 2], tau=0)
    assert found.volume_density.values.ravel().tolist() == [1, 2, 2, 1, 2]
    assert found.concentration.values.ravel().tolist() == [2, 4, 4, 2, 4]


def test_a_window_past_the_last_time_averages_the_rest_except_under_the_papers_rule():
    run, window = cgst.open(table([(1, 0, 0), (1, 1, 0.1)], "id t x")), {"x": 0, "a": 0.5, "tau": 1}
    for rule, density in (("overlap", 1), ("sites", 0.5)):
        with pytest.warns(CgstWarning, match="coverage as low as 0.5"):
            assert run.averages(t=1, rule=rule, **window).density == pytest.approx(density)
    with pytest.raises(InputError, match="t = 0 to 1"):
        run.averages(t=5, **window)


def test_an_axis_without_movement_counts_only_when_named():
    run = cgst.open(table([(1, 0, 0, 3, 3), (1, 1, 1, 3, 3)]))
    window = {"x": 0.5, "a": 2, "t": 0.5, "tau": 0.5}
    assert run.averages(**window).density == pytest.approx(1 / 4)
    assert run.averages(**window, y=3, z=3).density == pytest.approx(1 / 64)


def test_species_are_kept_apart():
    rows = [(1, t, t, name, mass) for name, mass in (("a", 1), ("b", 5)) for t in (0, 1)]
    found = coefficients(table(rows, "id t x species mass"), x=0.5, a=0.5, t=0.5, tau=0.5)
    assert dict(zip(found.species, found.density, strict=True)) == {"a": 1, "b": 5}


def test_one_box_over_many_intervals():
    bounds = {"x": (-1, 2), "y": (-1, 1), "z": (-0.5, 0.5)}
    starts, ends = np.array([0, 1, 9, 20]), np.array([10, 1, 11, 21])
    density, coverage = box_density(open_source(table(POINTS)), bounds, starts, ends)
    assert density == pytest.approx([6.5 / 10 / 6, 1 / 6, 1 / 6, np.nan], nan_ok=True)
    assert coverage == pytest.approx([1, 1, 0.5, 0])


def test_samples_along_trajectories_match_the_obvious_integral():
    random = np.random.default_rng(1)
    paths = random.uniform(0, 30, (60, 1, 2)) + random.normal(size=(60, 9, 2)).cumsum(axis=1)
    tracks = [np.column_stack([np.arange(9), np.ones(9), path]) for path in paths]
    rows = [(number, *point) for number, track in enumerate(tracks) for point in track]
    samples = pd.DataFrame(paths[:12, 4] + 0.5, columns=["x", "y"]).assign(t=4, a=1.5, tau=3)
    found = cgst.open(table(rows, "id t mass x y"), porosity=0.25).sample(samples)
    wanted = [particle_average(tracks, xy, 1.5, 4, 3)[0] for xy in samples[["x", "y"]].values]
    assert found.concentration.values == pytest.approx(4 * np.array(wanted))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,t,x\n1,0,0\n1,1,east\n", "line 3: x is 'east'"),
        ("id,t,x\n1,0,0\n1,1,0\n,2,1\n", "line 4: id is empty"),
        ("id,t,x,mass\n1,0,0,1\n1,1,1,-2\n", "line 3: mass is -2"),
        ("id,t,x\n1,0,0\n1,1,1e300\n", "limit"),
        ("id,t,x\n", "no rows"),
    ],
)
def test_a_wrong_cell_is_named(tmp_path, text, cause):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        cgst.open(tmp_path / "x.csv")


def test_what_trajectories_cannot_give_says_so():
    run = cgst.open(table(POINTS))
    with pytest.raises(InputError, match="no width along"):
        run.averages(a=0)
    with pytest.raises(InputError, match="balance"):
        run.balance()
    with pytest.warns(CgstWarning, match="no particle enters"):
        assert run.coefficients(**WINDOW | {"x": 900}).u_x.isna().all()
    with pytest.warns(CgstWarning, match="two places at one time"):
        cgst.open(table([(1, 0, 0), (1, 0, 5), (1, 1, 1), (1, 1, 6)], "id t x"))


def test_the_command_prints_and_draws_them(tmp_path, command):
    files.write_modpath(tmp_path / "x.mppth", POINTS)
    window = [f"--{name}={value}" for name, value in WINDOW.items()]
    done = command("analyze", "x.mppth", *window, "--table", "coefficients", "--plot", "u.png")
    assert "0.383" in done.stdout, done.stderr
    assert (tmp_path / "u.png").exists()
