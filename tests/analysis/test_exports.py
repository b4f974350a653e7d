import csv
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray

import cgst
from cgst import InputError
from cgst_analyze import exports
from simulated import plume

FLOATS = [0.1 + 0.2, 1 / 3, 1.2345678901234567e-300, 1e24, np.nan, -2.0]
NAMES = ["007", "NA", "=1+1", "#N/A", "é & <b>$x_1$|*", "1e5"]
FRAME = pd.DataFrame({"name": NAMES, "mean_x": FLOATS, "count": range(6)})


def read_xlsx(path):
    header, *rows = openpyxl.load_workbook(path).active.iter_rows()
    assert {row[0].data_type for row in rows} == {"s"}
    return pd.DataFrame([[c.value for c in row] for row in rows], columns=[c.value for c in header])


READERS = {
    "csv": lambda path: pd.read_csv(
        path, dtype={"name": str, "mean_x": str}, keep_default_na=False, na_values=""
    ),
    "json": lambda path: pd.DataFrame(
        json.loads(path.read_text("utf-8"), parse_constant=pytest.fail)
    ),
    "parquet": pd.read_parquet,
    "xlsx": read_xlsx,
    "nc": lambda path: xarray.load_dataset(path).to_dataframe(),
}


@pytest.mark.parametrize("suffix", READERS)
def test_every_digit_and_letter_comes_back(tmp_path, suffix):
    exports.write_table(FRAME, tmp_path / f"table.{suffix}")
    back = READERS[suffix](tmp_path / f"table.{suffix}")
    assert list(back) == list(FRAME)
    guard = "'" if suffix == "csv" else ""
    assert back["name"].tolist() == [guard + n if n[0] == "=" else n for n in NAMES]
    np.testing.assert_array_equal([float(value) for value in back["mean_x"]], FLOATS)
    assert back["count"].tolist() == list(range(6))


@pytest.mark.parametrize(
    ("suffix", "expected"),
    [
        ("md", ["mean_x", r"é \& \<b\>\$x_1\$\|\*"]),
        ("tex", [r"mean\_x", r"\#N/A", r"é \& \textless{}b\textgreater{}\$x\_1\$\textbar{}{*}"]),
    ],
)
def test_typeset_tables_escape_text(tmp_path, suffix, expected):
    exports.write_table(FRAME, tmp_path / f"table.{suffix}")
    text = (tmp_path / f"table.{suffix}").read_text("utf-8")
    for part in ["0.30000000000000004", "1.2345678901234568e-300", "007", "1e5", *expected]:
        assert part in text


@pytest.mark.parametrize("suffix", [*READERS, "md", "tex"])
def test_awkward_tables_are_written(tmp_path, suffix):
    dates = pd.to_datetime(["2020-01-01", None])
    frame = pd.DataFrame(
        {"mg/L": ["<0.25", 3.0], "row": ["a\nb\x1b", None], "day": dates, "v": [np.inf, 1]}
    )
    for table in (frame, frame[:0]):
        exports.write_table(table, tmp_path / f"table.{suffix.upper()}")
        assert [path.name for path in tmp_path.iterdir()] == [f"table.{suffix.upper()}"]


def test_no_csv_cell_is_a_formula(capsys):
    formulas = ["=A1", "+A1", "-1+A1", "@SUM(A1)", "\t=A1", "-1\n+A1"]
    harmless = ["-9999", "-1.5e-3", "+2", "-", "<0.25", "a=b"]
    frame = pd.DataFrame({"=name": formulas, "observed": harmless, "v": -1.0})
    exports.print_csv(frame.astype({"=name": "category"}))
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header == ["'=name", "observed", "v"]
    assert rows == [["'" + f, h, "-1.0"] for f, h in zip(formulas, harmless, strict=True)]


def test_a_failed_export_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "table.xlsx"
    path.write_text("old")
    monkeypatch.setattr(exports, "SPREADSHEET_ROWS", 5)
    with pytest.raises(InputError, match="6 rows in a spreadsheet"):
        exports.write_table(FRAME, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_bad_names_are_refused(tmp_path, monkeypatch):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "in.nc").touch()
    (tmp_path / "link.nc").symlink_to("in.nc")
    monkeypatch.setattr(exports, "find_spec", lambda name: None)
    for name, message in {
        "table.txt": "one of .csv, .json",
        "folder.csv": "is a folder",
        "no/table.csv": "does not exist",
        "link.nc": "is an input",
        "table.parquet": "pip install pyarrow",
    }.items():
        with pytest.raises(InputError, match=message):
            exports.check_table_path(tmp_path / name, [tmp_path / "in.nc"])


@pytest.mark.parametrize("members", [None, 2])
@pytest.mark.parametrize(
    "name", ["data/inlet.csv", "data\\inlet.csv", "../{folder.name}/data/inlet.csv", "{series}"]
)
def test_an_input_of_the_scenario_is_never_replaced(tmp_path, monkeypatch, name, members):
    (tmp_path / "data").mkdir()
    (series := tmp_path / "data/inlet.csv").write_text("time,value\n0,1\n1,2\n")
    monkeypatch.chdir(tmp_path)
    inlet = {"concentration": {"fuel": name.format(folder=tmp_path, series=series)}}
    scenario = plume(boundaries={"x_min": inlet}, transport={"walkers": "random"})
    run = cgst.simulate(scenario, tmp_path / "run", members=members, workers=members and 1)
    monkeypatch.chdir(tmp_path / "data")
    with pytest.raises(InputError, match=r"inlet\.csv is named as an input by the scenario of"):
        exports.check_table_path("inlet.csv", [run])
    (other := tmp_path / "inlet.csv").touch()
    assert exports.check_table_path(other, [run]) == other


def test_outputs_and_inputs_agree_on_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    exports.write_table(FRAME, "~/table.csv")
    with pytest.raises(InputError, match="is an input"):
        exports.check_table_path(tmp_path / "table.csv", ["~/table.csv"])


def test_terminal_text_holds_no_controls():
    text = exports.table_text(pd.DataFrame({"species": ["a\x1b[2J\nb"], "e": [-0.0]}))
    assert text.split() == ["species", "e", r"a\x1b[2J\nb", "0"]
