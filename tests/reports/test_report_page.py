"""The report's contents, for each kind of source."""

import html
import json
import re

import click
import numpy as np
import pandas as pd
import pytest

import cgst
from cgst.cli import cli
from foreign_files import Grid, write_modflow6
from waves import wave, wave_error

COLUMN = {
    "lattice": {"x": [0.0, 1.0], "spacing": 0.02},
    "time": {"end": 0.5},
    "flow": {"kind": "kraichnan", "velocity": [1.0], "variance": 0.1, "correlation_length": 0.1},
    "transport": {"diffusion": 0.005},
    "species": {"tracer": {"initial": 0.0}},
    "boundaries": {"x_min": {"kind": "held", "concentration": {"tracer": 1.0}}},
}


def read(page):
    text = page.read_text(encoding="utf-8")
    data = re.search(r'<script type="application/json">(.*?)</script>', text, re.DOTALL)[1]
    return text, json.loads(data, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def at_start(data, column):
    return data["species"][0][column][data["start"]["a"]][data["start"]["tau"]]


def test_a_run_gives_one_page_with_everything(command, tmp_path):
    run = cgst.simulate(COLUMN, tmp_path / "run.h5")
    windows = ["--a", 0.05, "--tau", 0.1, "--t", "0.05,0.3"]
    result = command("analyze", "run.h5", *windows, "--table", "balance", "--report", "r.html")
    assert result.returncode == 0, result.stderr
    assert "storage" in result.stdout and result.stderr.count("reach beyond") == 1
    text, data = read(tmp_path / "r.html")
    for part in ("Mass budget", "transport.diffusion", 'id="balance"', 'id="errors"', "tau_e"):
        assert part in text
    warnings = text[text.index('id="warnings"') : text.index('id="profiles"')]
    assert "Peclet" in warnings and "reach beyond" in warnings
    addresses = re.findall(r'(?:src|href)="([^"]{0,22})', text)
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert addresses.count("data:image/png;base64,") == 4
    with cgst.open(run) as opened:
        errors = opened.errors(a=0.05, tau=0.1, t=[0.05, 0.3])
    np.testing.assert_allclose(at_start(data, "e"), errors["e"], rtol=1e-3)


def test_an_ensemble_shows_its_means(tmp_path):
    folder = cgst.simulate(COLUMN, tmp_path / "members", members=3)
    windows = {"a": 0.05, "tau": 0.1, "t": 0.3}
    with cgst.open(folder) as ensemble:
        text, data = read(ensemble.report(tmp_path / "r.html", table="averages", **windows))
        with ensemble.member(0) as member:
            own, mean = member.errors(**windows)["e"], ensemble.errors(**windows)["e"]
    assert at_start(data, "e") == pytest.approx(mean, rel=1e-3)
    assert at_start(data, "e") != pytest.approx(own, rel=1e-2)
    assert "concentration_q95" in text and "Mass budget (the members" in text


def test_a_turned_modflow_grid_is_drawn_along_one_line(tmp_path):
    grid = Grid(np.ones(12), np.ones(8), origin=(5e5, 4e6), rotation=30.0)
    times = np.arange(1.0, 10.0)
    fields = np.broadcast_to(times[:, None, None, None] ** 2, (9, *grid.shape))
    with cgst.open(write_modflow6(tmp_path, times, fields, grid)) as run:
        _, data = read(run.report(tmp_path / "r.html", a=1, t=5, tau=1))
    # Straight lines through 16, 25 and 36 have the mean 25.5.
    assert at_start(data, "e") == pytest.approx([0.5 / 25.5], rel=1e-3)
    assert re.fullmatch(r"[xy] = \d+(\.\d+)?", data["where"])


def test_a_warning_on_opening_reaches_the_page(tmp_path):
    path = write_modflow6(tmp_path, [1.0, 2.0], np.ones((2, 1, 1, 6)))
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.warns(cgst.CgstWarning) as raised:
        cli.main(
            ["analyze", str(path), "--report", str(tmp_path / "r.html")], standalone_mode=False
        )
    (warning,) = (str(each.message) for each in raised if path.name in str(each.message))
    assert warning in html.unescape(read(tmp_path / "r.html")[0])


def test_one_well_gives_a_breakthrough_curve(tmp_path):
    run = cgst.open(wave())
    _, data = read(run.report(tmp_path / "r.html", a=2, x=10, tau=0.5, t="-1:1:9"))
    assert data["across"] == "t" and len(data["positions"]) == 9
    assert at_start(data, "e") == pytest.approx([wave_error(0.5)], rel=1e-3)


def test_trajectories_have_a_report(tmp_path):
    # One particle is inside 5 ± 1 for a quarter of 5 ± 4, and at the instant 5.
    track = pd.DataFrame({"id": 1, "t": [0.0, 10.0], "x": [0.0, 10.0]})
    page = cgst.open(track).report(tmp_path / "r.html", a=1, x=5, t=5, tau=4)
    assert at_start(read(page)[1], "e") == pytest.approx([3])


def test_a_single_time_has_no_scale_map(tmp_path):
    text, data = read(cgst.open(wave(times=[1.0])).report(tmp_path / "r.html"))
    assert "There is no map" in text and data["tau"] == ["tau = 0"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--report", "report.pdf"], "end it with one of .html"),
        (["--report", "absent/report.html"], "does not exist"),
        (["--report", "report.html", "--tolerance", "-1"], "positive number"),
        (["--table", "averages", "--tolerance", "0.1"], "use --table scales"),
    ],
)
def test_bad_options_write_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    wave(times=[0, 1]).to_netcdf(tmp_path / "wave.nc", engine="h5netcdf")
    with pytest.raises((cgst.InputError, click.UsageError), match=message):
        cli.main(["analyze", "wave.nc", *arguments], standalone_mode=False)
    assert [path.name for path in tmp_path.iterdir()] == ["wave.nc"]
