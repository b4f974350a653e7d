import io
import signal
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray

import cgst
from analysis.small_runs import History, random_history, write_run
from cgst.cli import main
from simulated import plume


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """Run a command in this process, and give its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    write_run("run.h5", random_history(0, (9, 11)))

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code or 0, *capsys.readouterr()

    return run


def test_the_command_gives_what_python_gives(call):
    code, out, err = call(
        "analyze run.h5 --a 0.3,0.5 --tau 0.1:0.3:3 --t 0.5 --species b -o errors.csv"
    )
    with cgst.open("run.h5") as run:
        expected = run.errors(a=[0.3, 0.5], tau=[0.1, 0.2, 0.3], t=0.5, species="b")
    assert (code, err) == (0, "")
    pd.testing.assert_frame_equal(pd.read_csv("errors.csv"), expected, rtol=1e-12)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out), sep=r"\s+"), expected, rtol=1e-5)


def test_averages_have_their_columns_in_order_and_their_dimensions_in_netcdf(call):
    line = "analyze run.h5 --table averages --a 0.3 --a-z 0.1,0.2 --x 1,2,3 --z 0 -o "
    table = pd.read_csv(io.StringIO(call(line + "-")[1]))
    assert ",".join(table) == (
        "a,tau,t,x,z,species,concentration,volume_concentration,density,volume_density,coverage,a_z"
    )
    assert call(line + "averages.nc") == (0, "", "")
    stored = xarray.load_dataset("averages.nc").concentration
    assert dict(stored.sizes) == {"a": 1, "a_z": 2, "tau": 1, "t": 5, "species": 2, "z": 1, "x": 3}
    ordered = stored.transpose(..., "x", "z", "species")
    np.testing.assert_allclose(ordered.values.ravel(), table.concentration, rtol=1e-12)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze run.h5 --t 9", "t = 0 to 1.125"),
        ("analyze run.h5 --a -1", "give 0 or more"),
        ("analyze run.h5 --tau 0:1", "start:stop:count"),
        ("analyze run.h5 --table balance", "record.jumps=true"),
        ("analyze run.h5 -o run.h5", "one of .csv"),
        ("analyze run.h5 -o out.csv --plot out.doc", "one of .png"),
        ("analyze absent.h5", "absent.h5"),
        ("info run.h5 --t 1", "add --plot"),
        ("demo .", "run.h5 exists"),
        ("demo run.h5", "cannot make the folder"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(call, tmp_path, line, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, out, err = call(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_table_needs_no_heavy_library(call):
    script = (
        "import atexit, sys; from cgst.cli import main;"
        "heavy = {'xarray', 'pydantic', 'scipy', 'matplotlib', 'numba'};"
        "atexit.register(lambda: print(sorted(heavy & set(sys.modules))));"
        "import cgst.cli.analyze, cgst.cli.info, cgst.cli.demo; assert 'numpy' not in sys.modules;"
        "main(['analyze', 'run.h5', '-o', 'errors.csv'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines()[-1] == "[]"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--z 0 --t 0.5", ["CGST average", "volume average", "x (m)", "concentration (g/l)"]),
        ("--z 0 --x 2", ["t (d)", "x = 2, z = 0"]),
        ("--t 0.5", ["volume less CGST", "z (m)"]),
        ("--a 0.2,0.3 --tau 0.1,0.2 --t 0.5", ["a (m)", "tau (d)", "epsilon of the concentration"]),
    ],
)
def test_figures_carry_labels_and_keep_text_as_it_is(call, tmp_path, options, expected):
    base = random_history(0, (9, 11))
    scenario = {
        "title": r"$\frac$ 5%",
        "units": {"length": "m", "time": "d", "concentration": "g/l"},
    }
    history = History(
        base.sites, base.times, base.concentration[:, :1], 1.0, (), scenario, ("_a$^$",)
    )
    write_run("named.h5", history)
    assert call(f"analyze named.h5 {options} --plot figure.svg")[::2] == (0, "")
    drawn = (tmp_path / "figure.svg").read_text("utf-8").replace("\\$", "$")
    for text in [r"$\frac$ 5%", "_a$^$", *expected]:
        assert text in drawn


COLUMN = {
    "title": "A column",
    "lattice": {"x": [0.0, 1.0], "spacing": 0.025},
    "time": {"end": 0.2, "step": 0.005},
    "flow": {"velocity": [0.5], "porosity": 0.4},
    "transport": {"diffusion": 0.02},
    "species": {"a": {"initial": 1.0, "decay": 0.5}},
    "boundaries": {"x_min": {"kind": "inflow", "concentration": {"a": 3.0}}},
}


def test_info_gives_the_ending_and_the_budget(call, tmp_path):
    cgst.simulate(COLUMN, "column.h5")
    code, out, _ = call("info column.h5 --verify --plot fields.svg")
    assert code == 0
    for text in ("A column", "41 sites", "40 of 0.005", "finished", "chunks are intact"):
        assert text in out
    budget = pd.read_csv(io.StringIO(out.split("Mass budget\n")[1]), sep=r"\s+").iloc[0]
    assert [budget.initial, budget.inflow] == pytest.approx([0.4, 0.4 * 0.5 * 3 * 0.2], rel=1e-5)
    assert budget.reaction < 0 and budget.outflow < 0 and abs(budget.error) < 1e-12
    assert "Darcy flux" in (tmp_path / "fields.svg").read_text("utf-8")


def test_verifying_finds_a_changed_byte(call, tmp_path):
    path = cgst.simulate(COLUMN, tmp_path / "column.h5")
    with h5py.File(path) as file:
        chunk = file["jumps"].id.get_chunk_info(0)
    data = bytearray(path.read_bytes())
    data[chunk.byte_offset + 99] ^= 1
    path.write_bytes(data)
    assert call("info column.h5")[0] == 0
    for line in ("info column.h5 --verify", "analyze column.h5 --table balance"):
        code, _, err = call(line)
        assert code == 2
        assert "damaged in jumps" in err


@pytest.mark.parametrize(
    ("table", "text"), [("coefficients", "nominal"), ("balance", "effectiveness")]
)
def test_the_tables_of_the_groups_are_printed_and_drawn(call, tmp_path, table, text):
    cgst.simulate(COLUMN, "column.h5")
    code, out, _ = call(f"analyze column.h5 --table {table} --t 0.1 --plot figure.svg")
    assert code == 0
    assert text in out
    assert text in (tmp_path / "figure.svg").read_text("utf-8")


def test_the_demo_leaves_a_run_tables_and_figures(call, tmp_path):
    (tmp_path / "cgst-demo").mkdir()
    code, out, _ = call("demo")
    folder = tmp_path / "cgst-demo-2"
    assert code == 0
    assert sorted(path.suffix for path in folder.iterdir()) == [
        ".csv",
        ".csv",
        ".h5",
        ".png",
        ".png",
    ]
    errors = pd.read_csv(folder / "errors.csv")
    by_tau = errors.groupby("tau").e.mean()
    assert len(errors) == 9 * 3 * 2 and by_tau.is_monotonic_increasing
    assert call(out.splitlines()[-1].removeprefix("  cgst"))[0] == 0
    (folder / "run.h5").unlink()


@pytest.mark.parametrize(
    "time", [np.timedelta64(1, "h"), [np.datetime64("1970-01-02")], [0.5, np.timedelta64(1, "D")]]
)
def test_numpy_times_are_not_taken_for_numbers(call, time):
    with cgst.open("run.h5") as run, pytest.raises(cgst.InputError, match="give plain numbers"):
        run.averages(tau=time)


def test_a_given_a_is_not_lost_to_the_defaults_of_every_axis(tmp_path):
    path = cgst.simulate(plume(analysis={"a_x": 0.5}), tmp_path / "run.h5")
    with cgst.open(path) as run:
        asked, direct = (run.averages(x=0.3, **{key: 0.1}) for key in ("a", "a_x"))
    np.testing.assert_array_equal(asked.concentration.squeeze(), direct.concentration.squeeze())
