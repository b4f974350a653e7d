"""`cgst reproduce`: its files, its verdicts and its exit code."""

import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cgst import InputError
from cgst.cli import cli, main
from cgst.reproduction import published
from cgst.reproduction.cases import CASES
from cgst.reproduction.published import judge, printed_table
from cgst.reproduction.running import choose_cases


@pytest.fixture
def reproduce(tmp_path, monkeypatch, capsys):
    """Run one case in this process, without its figures, and with a value misprinted."""

    def run(name, misprint=("", ""), **changes):
        text = published.FILE.read_text(encoding="utf-8")
        assert misprint[0] in text
        (tmp_path / "published.toml").write_text(text.replace(*misprint, 1), encoding="utf-8")
        monkeypatch.setattr(published, "FILE", tmp_path / "published.toml")
        monkeypatch.setitem(CASES, name, replace(CASES[name], figures=(), sliders=None, **changes))
        with pytest.raises(SystemExit) as ending:
            main(["reproduce", name, "-o", str(tmp_path)])
        return ending.value.code or 0, pd.read_csv(tmp_path / f"{name}.csv"), capsys.readouterr()

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


def test_quick_tables_agree_and_leave_only_their_results(command, tmp_path):
    result = command("reproduce", "table-1", "table-9", "-o", "paper")
    assert result.returncode == 0, result.stderr
    assert "table-1     all 16 values agree" in result.stdout
    figures = [f"figure-{numbers}.png" for numbers in ("01", "02", "03-04", "28-29", "30-31")]
    files = sorted(path.name for path in (tmp_path / "paper").iterdir())
    assert files == [*figures, "index.html", "table-1.csv", "table-9.csv"]

    table = pd.read_csv(tmp_path / "paper" / "table-9.csv")
    assert list(table) == [
        "t",
        "species",
        "quantity",
        "published",
        "computed",
        "verdict",
        "allowed",
    ]
    row = table.set_index(["t", "species", "quantity"]).loc[100, "oxygen", "epsilon"]
    assert row["published"] == 0.6610 and row["computed"] == pytest.approx(0.6610, abs=1e-4)
    table = pd.read_csv(tmp_path / "paper" / "table-1.csv")
    assert len(table.groupby(["spacing", "scheme"])) == 8
    np.testing.assert_allclose(table["computed"], table["published"], rtol=1e-10)
    page = (tmp_path / "paper" / "index.html").read_text(encoding="utf-8")
    assert "Mass budget" in page and "went negative" in page and "Not run: table-2" in page


@pytest.mark.parametrize(
    ("misprint", "code"), [("2.46e-09", 0), ("2.47e-09", 1), ("2.42e-09", 1), ("2.4400e-09", 1)]
)
def test_more_than_two_units_of_the_last_digit_fail(reproduce, misprint, code):
    exit_code, table, output = reproduce("table-2", ("2.44e-09", misprint))
    assert exit_code == code
    assert table["verdict"].tolist() == ["DIFFERS" if code else "agrees"] + ["agrees"] * 11
    assert ("differ from the published ones in table-2" in output.err) == bool(code)


def test_a_coefficient_is_held_to_more_than_its_printed_digits(reproduce):
    code, table, _ = reproduce("table-1", ("0.0001 ± 2.25e-19", "0.0002 ± 2.25e-19"))
    assert code == 1 and (table["verdict"] == "DIFFERS").sum() == 1


def test_the_mislabelled_row_is_compared_at_its_true_time(reproduce):
    code, table, output = reproduce("table-3", readings=CASES["table-3"].readings[:1])
    single = table[table["sample"] == "realization"]
    assert set(single["t"]) == {0.1, 0.5, 0.9} and set(single["verdict"]) == {"agrees"}
    assert single.query("t == 0.9")["published"].tolist() == [0.0207, 0.3143, 0.0510, 0.1515]
    assert "printed as t = 1" in output.out
    # The ensemble was not run here, and a printed number cannot pass by being left out.
    assert code == 1 and table.query("sample == 'ensemble'")["verdict"].tolist() == ["DIFFERS"] * 12


def test_the_appendix_has_the_papers_trends_and_the_converged_soil(reproduce):
    code, table, _ = reproduce("appendix-b")
    assert code == 0 and table["verdict"].value_counts().to_dict()["agrees"] == 12
    e = table.query("quantity == 'e'").set_index(["a", "tau", "t", "species"]).to_xarray()
    assert (e["computed"].sel(a=0.1).diff("tau") > 0).all()
    assert (e["computed"].sel(tau=0.6).diff("a") < 0).all()
    converged = e["converged"].sel(a=0.1, tau=0.6, species="contaminant")
    np.testing.assert_allclose(converged, [0.028, 0.0049, 0.0026], rtol=0.03)


def test_a_missing_value_differs():
    computed = printed_table("table-2")[["t", "species", "quantity"]].assign(computed=np.nan)
    assert set(judge(CASES["table-2"], computed, None)["verdict"]) == {"DIFFERS"}


def test_every_table_and_figure_of_the_paper_has_a_case():
    counts = [len(printed_table(f"table-{number}")) for number in range(1, 10)]
    assert counts == [16, 12, 24, 12, 16, 16, 16, 24, 12]
    figures = [f for case in CASES.values() for f in case.figures if not f.converged]
    assert [n for f in figures for n in range(f.first, f.last + 1)] == list(range(1, 34))


def test_only_the_soil_section_waits_to_be_asked_for():
    assert set(CASES) - {case.name for case in choose_cases([], False)} == {"table-8"}
    assert len(everything := choose_cases([], True)) == 10 and everything[-1].name == "table-8"


@pytest.mark.parametrize(
    ("name", "folder", "message"),
    [
        ("table2", "new", "did you mean 'table-2'"),
        ("table-2", ".", "is not from cgst reproduce"),
        ("table-2", "index.html", "cannot use the folder"),
    ],
)
def test_bad_input_changes_nothing(tmp_path, name, folder, message):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(InputError, match=message):
        cli.main(["reproduce", name, "-o", str(tmp_path / folder)], standalone_mode=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_earlier_reproduction_is_replaced(reproduce):
    assert [reproduce("table-2")[0] for _ in range(2)] == [0, 0]
