"""Scenarios as users save and mistype them."""

import tomllib

import numpy as np
import pytest

from cgst_schemas.errors import InputError
from cgst_schemas.scenario.loading import load_case, parse_override

TEXT = """title = "Säule"
[lattice]
x = [0.0, 1.0]
spacing = 0.25
[time]
end = 1.5
[flow]
kind = "uniform"
[species.benzene]
initial = 0.5
[[regions]]
concentration = { benzene = 1.0 }
hold = true
"""


@pytest.fixture
def load(tmp_path):
    def saved(text=TEXT, overrides=(), encoding="utf-8"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return load_case(tmp_path / "s.toml", dict(map(parse_override, overrides)))

    return saved


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files_give_the_same_scenario(load, encoding):
    text = TEXT.replace("\n", "\r\n").replace("end = ", "end =\u00a0")
    assert load(text, encoding=encoding).scenario == load().scenario
    assert load().scenario.title == "Säule"


def test_files_lie_relative_to_the_scenario(load, tmp_path):
    (tmp_path / "fields").mkdir()
    np.save(tmp_path / "fields/c.npy", np.arange(5))
    case = load(TEXT.replace("0.5", r"{ file = 'fields\c.npy' }"))
    assert case.field(case.scenario.species["benzene"].initial).tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("end =", "End =", "'time.End'; did you mean 'end'"),
        ("[time]\n", "", r"'lattice.end'; it belongs under \[time\]"),
        ('kind = "uniform"', "variance = 1", 'needs kind = "kraichnan"'),
        ('"uniform"', '"Unifrom"', "did you mean 'uniform'"),
        ('"uniform"', "uniform", "line 8.*put text in quotes"),
        ('"uniform"', "“uniform”", "straight quotes"),
        ("1.5", "1,5", "line 6.*decimal point"),
        ("1.5", '"1.5"', "time.end is '1.5'.*remove the quotes"),
        ("1.5", "nan", "time.end is nan.*finite"),
        ("1.5", "-1", "greater than 0"),
        pytest.param("1.5", "9" * 5000, "too long", id="digits"),
        ("1.5", "1.5\nstart_date = 2024", "must be a date"),
        ("1.5", "1.5\nend = 2", "once"),
        ("end = 1.5", "", "needs time.end"),
        ("0.25", ".25", "digit on both sides"),
        ("0.25", "0.3", "try 0.3333"),
        ("0.25", "1e-12", "limit of 200,000,000"),
        ("[0.0, 1.0]", "[1.0, 0.0]", "swap"),
        ("true", "True", "lower case"),
        ("true", "[", "close each bracket"),
        ("true", "true\n[[reactions]]", "reactions.0.kind is missing"),
        ("true", 'true\n[record]\ncompression = "zip"', "record.compression is 'zip'.*'gzip'"),
        ("[[regions]]", "[regions]", r"\[\[regions\]\]"),
        ("[species.benzene]", "[species]", r"\[species.tracer\]"),
        ("0.5", r'{ file = "C:\data\c.npy" }', "part folders with /"),
        ("0.5", r'{ file = "new\table.csv" }', "part folders with /"),
        ("benzene = 1.0", "Benzene = 1.0", "did you mean 'benzene'"),
        ("benzene = 1.0", "benzene = [0, 1]", "list of pairs"),
        ("benzene = 1.0", "benzene = [[0, -1]]", "0 or more"),
        ("benzene = 1.0", 'benzene = "1.0"', "remove the quotes"),
        pytest.param(TEXT, "\n", "is empty", id="empty"),
    ],
)
def test_a_slip_gets_one_line_that_names_it(load, right, wrong, message):
    with pytest.raises(InputError, match=message) as caught:
        load(TEXT.replace(right, wrong))
    assert "\n" not in str(caught.value)


def test_overrides_as_a_shell_passes_them(load):
    overrides = ["time.end=.5", "title=two words", "regions[0].hold=False", "flow.velocity=[2]"]
    scenario = load(overrides=overrides).scenario
    assert (scenario.time.end, scenario.title) == (0.5, "two words")
    assert (scenario.regions[0].hold, scenario.flow.velocity) == (False, [2])


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("time.end", "KEY=VALUE"),
        ("time.end=2,5", "decimal point"),
        ("time.end=1\nx=2", "not a TOML value"),
        ("time.end.x=1", "set time.end as a whole"),
        ("regions.1.hold=false", "list of 1"),
        (".=1", "name a key"),
    ],
)
def test_a_faulty_override_is_refused(load, override, message):
    with pytest.raises(InputError, match=message):
        load(overrides=[override])


def test_removing_a_missing_key_adds_nothing():
    case = load_case(tomllib.loads(TEXT), {"species.typo.decay": None})
    assert list(case.scenario.species) == ["benzene"]


def test_python_values_are_taken_and_left_unchanged():
    table = {"lattice": {"x": (0, 1), "spacing": np.float32(0.5)}, "species": {"a": {}}}
    case = load_case(table, {"time.end": np.int64(2), "time.start_date": np.datetime64("2024-03")})
    assert (case.lattice.shape, case.scenario.time.start_date.month) == ((3,), 3)
    assert "time" not in table
