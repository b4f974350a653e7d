"""Tables of samples as users write them, on a field whose averages are known: c = t + 100 x."""

import datetime as dt
import io
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import cgst
from cgst_analyze.samples import compare
from cgst_analyze.samples.figures import draw_samples


def model(species=("a",), **axes):
    axes = {"t": np.arange(0.0, 401, 20), "x": np.arange(10.0)} | axes
    zero = xr.DataArray(np.zeros([len(v) for v in axes.values()]), axes)
    field = zero + zero.t + 100 * zero.x
    return cgst.open(xr.Dataset({name: field * (k + 1) for k, name in enumerate(species)}))


@pytest.fixture
def saved(tmp_path):
    def save(text, name="samples.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def test_centres_and_bounds_may_share_a_table(saved):
    text = "x,a,x_min,x_max,t,tau,t_start,t_end\n2,1,,,30,10,,\n,,1,5,,,10,70\n3,,,,70,,10,70\n"
    result = model().sample(saved(text))
    assert result.concentration.tolist() == pytest.approx([230, 340, 340])
    assert result.volume_concentration.tolist() == pytest.approx([230, 340, 370])
    assert result.residual.isna().all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_european_export_gives_the_clean_result(saved, encoding):
    text = (
        "Messstellen Süd;;;;\r\n\r\nWell;X (m);Date;Tau [d];Result\r\n"
        "Süd 1;2,0;31.01.2024;0,5;231,5\r\n\r\n007;3;01.02.2024;0,5;<0,25\r\n;;;;\r\n"
    )
    result = model().sample(saved(text, encoding=encoding), start_date="2024-01-01", time_unit="d")
    assert result["Well"].tolist() == ["Süd 1", "007"]
    assert result.model_t.tolist() == [30, 31]
    assert result.residual.tolist() == pytest.approx([1.5, 0.25 - 331])


def test_a_workbook_with_notes_dates_and_times_of_day(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in (["Lab report"], [], ["Name", "x", "Date", "Time", "Observed"]):
        sheet.append(row)
    sheet.append([7, 2, dt.datetime(2024, 1, 2), dt.time(6, 30), 230.125])
    sheet.append(["NA", 1, dt.datetime(2024, 1, 3), dt.time(0, 0), "ND"])
    book.save(tmp_path / "lab.xlsx")
    result = model().sample(tmp_path / "lab.xlsx", start_date=dt.date(2024, 1, 1), time_unit="h")
    assert result["Name"].tolist() == ["7", "NA"]
    assert result.concentration.tolist() == pytest.approx([230.5, 148])
    assert result.observed_kind.tolist() == ["measured", "non-detect"]
    assert result.residual[0] == pytest.approx(-0.375)


def test_a_temperature_is_not_taken_for_the_time(saved):
    assert model().sample(saved("X,T (°C),Day\n0,12,30\n")).concentration.item() == 30
    assert model().sample(saved("X,T\n0,12\n")).concentration.item() == 12


def test_wells_give_what_a_sample_lacks(saved):
    wells = saved("Brunnen,Ost,a\nB1,2,1\nB2,5,1\nunused,,\n", "wells.csv")
    samples = saved("Brunnen,Tag,x\nb2,10,\nB1,20,\nB1,30,7\n")
    columns = {"name": "Brunnen", "t": "tag"}
    with pytest.raises(cgst.InputError, match="needs x"):
        model().sample(samples, wells=wells, columns=columns)
    samples = saved("Brunnen,Tag,Ost\nb2,10,\nB1,20,\nB1,30,7\n")
    result = model().sample(samples, wells=wells, columns=columns | {"x": "Ost"})
    assert result.concentration.tolist() == pytest.approx([510, 220, 730])
    with pytest.raises(cgst.InputError, match=r"'B11'.*not in .*did you mean 'B1'"):
        model().sample(saved("Brunnen,Tag\nB11,1\n"), wells=wells, columns=columns | {"x": "Ost"})


REPORTED = ["<0.25", "ND<10", "ND", "", "-9999", "0", "4", ">9"]
LAB = "name,x,t,observed\n" + "".join(f"w,0,2,{cell}\n" for cell in REPORTED)


def test_non_detects_gaps_and_zero_stay_distinct(saved):
    result = model().sample(saved(LAB))
    assert result.observed.tolist() == REPORTED
    kinds = ["non-detect"] * 3 + ["missing"] * 2 + ["measured"] * 2 + ["above range"]
    assert result.observed_kind.tolist() == kinds
    np.testing.assert_array_equal(result.observed_value, [np.nan] * 5 + [0, 4, np.nan])
    np.testing.assert_array_equal(result.observed_limit, [0.25, 10] + [np.nan] * 5 + [9])
    for words in ("values (2)", "non-detects (2)", "limit (1)", "range (1)", "gaps (2)"):
        assert words in result.attrs["counting"]


@pytest.mark.parametrize(
    ("rule", "below", "above"),
    [
        ("censored", [-1.75, 0, math.nan], 7),
        ("half", [-1.875, 3, math.nan], 7),
        ("limit", [-1.75, 8, math.nan], 7),
        ("zero", [-2, -2, -2], 7),
        ("exclude", [math.nan] * 3, math.nan),
    ],
)
def test_each_rule_for_non_detects(saved, rule, below, above):
    result = model().sample(saved(LAB), non_detects=rule)
    expected = np.array([*below, math.nan, math.nan, -2, 2, above])
    np.testing.assert_allclose(result.residual, expected)
    misfit = result.attrs["misfit"][0]
    assert misfit["n"] == np.isfinite(expected).sum()
    assert misfit["bias"] == pytest.approx(np.nanmean(expected))


@pytest.mark.parametrize("cell", ["< 0.5", "≤0.5", "nd(0.5)", "0.5 U", "BDL<5e-1", "<0.5U"])
def test_spellings_of_a_non_detect(cell):
    result = model().sample(pd.DataFrame({"x": 0, "t": 1, "observed": [cell]}))
    assert (result.observed_kind[0], result.observed_limit[0]) == ("non-detect", 0.5)


def test_a_flag_beside_the_value_marks_a_non_detect(saved):
    result = model().sample(saved("x,t,result,flag\n0,1,500,U\n0,1,2000,J\n"), scale=1e-3)
    assert result.observed_kind.tolist() == ["non-detect", "measured"]
    assert result.residual.tolist() == pytest.approx([-0.5, 1])


def test_the_misfit_of_both_averages_by_hand():
    # The periods give 10, 20, 30; the instants at their ends give 20, 40, 60.
    table = pd.DataFrame({"t": [20, 40, 60], "observed": [11, 18, 34]}, index=[5, 5, 2])
    result = model().sample(table.assign(x=0, t_start=0, t_end=table.t))
    assert result.index.tolist() == [5, 5, 2]
    misfit = pd.DataFrame(result.attrs["misfit"]).set_index("average")[["bias", "rmse", "nse"]]
    assert misfit.loc["cgst"].tolist() == pytest.approx([1, 7**0.5, 1 - 21 / 278])
    assert misfit.loc["volume"].tolist() == pytest.approx([-19, (1241 / 3) ** 0.5, 1 - 1241 / 278])


def test_species_by_column_by_option_by_heading_or_all(saved):
    run, place = model(("a1", "b1")), {"x": 0, "t": 10}
    with pytest.warns(cgst.CgstWarning, match="1 rows of 'pH'"):
        listed = run.sample(pd.DataFrame({**place, "species": ["B1", "pH", "a1"]}))
    assert listed.concentration.tolist() == pytest.approx([20, math.nan, 10], nan_ok=True)
    assert run.sample(pd.DataFrame([place]), species="b1").concentration.tolist() == [20]
    assert run.sample(saved("x,t,b1 (mg/l)\n0,10,23\n")).residual.tolist() == [3]
    with pytest.warns(cgst.CgstWarning, match="rows of 'b-1' are left"):
        run.sample(pd.DataFrame({**place, "species": ["b1", "b-1"]}), species="b1")
    both = run.sample(pd.DataFrame([place]))
    assert both[["species", "concentration"]].to_numpy().tolist() == [["a1", 10], ["b1", 20]]
    with pytest.raises(cgst.InputError, match="which of a1, b1"):
        run.sample(pd.DataFrame([place]).assign(observed=1))


def test_cobalt_is_not_taken_for_carbon_monoxide(saved):
    run = model(("Co", "CO"))
    rows = pd.DataFrame({"x": 0, "t": 10, "species": ["Co", "CO"], "observed": [11, 23]})
    residuals = run.sample(rows, species="CO").residual
    assert residuals.tolist() == pytest.approx([math.nan, 3], nan_ok=True)
    wide = saved("x,t,Co,CO\n0,10,11,23\n")
    assert [run.sample(wide, species=name).residual.item() for name in ("Co", "CO")] == [1, 3]


def test_a_name_may_start_with_a_tilde(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved("x,t\n1,5\n", "~$samples.csv")
    assert model().sample("~$samples.csv").concentration.item() == 105


def test_a_result_can_be_sampled_again_without_losing_a_column():
    once = model().sample(pd.DataFrame({"x": [1], "t": 5, "concentration": 3}))
    twice = model().sample(once)
    assert twice.columns.is_unique
    assert (twice.given_concentration.item(), twice.concentration.item()) == (3, 105)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("name,t\nw,1", {}, "needs a column x.*--column x=HEADING"),
        ("name,x,t\nw,1,1\nv,1,", {}, r"'v' \(.*line 3\) needs t"),
        ("x,t,tau\n1,1,-1", {}, "line 2 has tau = -1"),
        ("x_min,x_max,t\n3,1,1", {}, "x_min = 3 past x_max = 1"),
        ("x_min,x_max,t\n3,,1", {}, "only one of x_min and x_max"),
        ("x,t\n1,1\n1e300,1", {}, "line 3 reaches past the limit"),
        ("x,t\ninf,1", {}, "finite"),
        ("x,t,observed\n1,1,high", {}, "line 2: observed is 'high'"),
        ("x,t,species\n1,1,toluene", {}, "'toluene', which .* lacks"),
        ("x,X,t\n1,2,1", {"columns": {"x": "X "}}, "2 columns"),
        ("x,t\n1,2024-01-05", {}, "--start-date"),
        ("x,t\n1,2024-01-05", {"start_date": "2024-01-01"}, "--time-unit"),
        ("x,t\n1,01/02/2024", {"start_date": "2024-01-01"}, "day or the month.*--date-order"),
        ("x,t\n1,1", {"start_date": "1.1.24"}, "write it as 2024-01-31"),
        ("x,t\n1,1", {"columns": {"obsreved": "t"}}, "did you mean 'observed'"),
        ("x,t\n1,1", {"columns": {"observed": "NO3"}}, "no column 'NO3'"),
        ("x,t\n1,1", {"weighting": "flow"}, "weighting 'flow' is unknown"),
        ("x,t\n1,1", {"well": "w.csv"}, "did you mean 'wells'"),
        ("x,t\n1,1", {"tau": math.nan}, "tau is nan"),
        ("x,t\n", {}, "no rows"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(saved, text, options, message):
    with pytest.raises(cgst.InputError, match=message) as caught:
        model().sample(saved(text), **options)
    assert "\n" not in str(caught.value)


def test_the_figure_draws_names_as_text(tmp_path):
    table = pd.DataFrame({"name": "$\\bad$", "x": 1, "t": [50, 90], "observed": ["150", "<5"]})
    source = model().source
    for given in (source, None):
        draw_samples(compare(source, table, tau=10), tmp_path / "fit.svg", given)
        drawn = (tmp_path / "fit.svg").read_text()
        assert all(text in drawn for text in ("\\bad", "non-detect", "RMSE", "observed a"))


def test_the_command_keeps_names_as_text_and_never_overwrites_its_input(tmp_path, saved, command):
    field = xr.DataArray([[0.0, 0], [48, 48]], {"t": [0.0, 2], "x": [0.0, 1]}, name="c")
    field.t.attrs["units"] = "days since 2024-01-01"
    field.to_netcdf(tmp_path / "model.nc", engine="h5netcdf")
    text = "name,x,date,tau,observed\n" + "".join(
        f"{name},0,2024-01-02,3,25\n" for name in ("007", "NA", "=1+1")
    )
    start = ("sample", "model.nc", saved(text), "--time-unit", "h")
    done = command(*start, "-o", "out.xlsx", "--misfit", "misfit.csv")
    assert done.returncode == 0, done.stderr
    assert "rmse" in done.stdout and "Measured values (3)" in done.stdout
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"][1:]
    assert [(c.value, c.data_type) for c in cells] == [("007", "s"), ("NA", "s"), ("=1+1", "s")]
    assert pd.read_csv(tmp_path / "misfit.csv").bias.tolist() == pytest.approx([1, 1])
    piped = pd.read_csv(io.StringIO(command(*start, "-o", "-").stdout))
    assert piped.model_t.tolist() == [24] * 3
    refused = command(*start, "-o", "samples.csv")
    assert (refused.returncode, (tmp_path / "samples.csv").read_text()) == (2, text)


def test_gwsdat_tables_need_only_their_wells(shared_data):
    folder, axis = shared_data / "measured/gwsdat", np.arange(0.0, 200, 20)
    run = model(("benzene", "toluene"), t=np.array([0.0, 4e4]), x=axis, y=axis)
    tables = (folder / "BasicExample_WellData.csv", folder / "BasicExample_WellCoords.csv")
    raw = pd.read_csv(tables[0], dtype=str)
    result = run.sample(tables[0], wells=tables[1])
    assert result.Result.tolist() == raw.Result.tolist()
    assert (result.observed_kind == "non-detect").tolist() == raw.Result.str.contains("ND").tolist()
    assert result.concentration.notna().sum() == 2 * 137
    assert result.concentration[0] == pytest.approx(37560 + 100 * 100)
    dated = run.sample(tables[0], wells=tables[1], start_date="2002-10-01", time_unit="d")
    assert dated.model_t[0] == 30


def test_a_lysimeter_record_with_a_title_and_gaps(shared_data):
    path = shared_data / "measured/rietholzbach/bromide_breakthrough.csv"
    result = model().sample(path, columns={"observed": "Br"}, wells=pd.DataFrame({"x": [0]}))
    raw = pd.read_csv(path, sep=";", skiprows=1)
    np.testing.assert_allclose(result.residual, raw.Br - raw.day, atol=1e-12)


def test_a_column_experiment_without_a_header(shared_data):
    path = shared_data / "measured/appelo1998/ex5_obs.txt"
    run, outlet = model(t=np.array([-100.0, 2000])), pd.DataFrame({"x": [0]})
    result = run.sample(path, columns={"t": "1", "observed": "2"}, wells=outlet)
    raw = np.loadtxt(path)
    np.testing.assert_allclose(result.concentration, raw[:, 0], atol=1e-12)
    np.testing.assert_array_equal(result.observed_kind == "missing", raw[:, 1] == -9999)
