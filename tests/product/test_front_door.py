"""What a newcomer meets first: the help, the tutorial, bundled scenarios, the usual mistakes."""

import json
import re
import shlex
import signal
import tomllib
from pathlib import Path

import click
import pytest
from jsonschema import Draft202012Validator

import cgst
from cgst.cli import COMMANDS, cli, main
from cgst_data import bundled_scenarios

COLUMN = """
lattice = { x = [0.0, 1.0], spacing = 0.1 }
time = { end = 1.0 }
transport = { diffusion = 0.01 }
species = { tracer = { initial = 1.0 } }
"""


@pytest.fixture
def output_of(tmp_path, monkeypatch, capsys):
    """Run a command in this process, which must succeed."""
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main(list(arguments))
        printed = capsys.readouterr()
        assert not ending.value.code, printed.err
        return printed.out

    yield run
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def validator(output_of):
    schema = json.loads(output_of("scenarios", "--schema"))
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def as_json(text):
    """As an editor hands TOML to a validator, with dates as text."""
    return json.loads(json.dumps(tomllib.loads(text), default=str))


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_the_help_has_examples_that_parse(output_of, name):
    _, _, rest = output_of(*name.split(), "--help").partition("Example:\n")
    examples = rest.partition("\n\n")[0].splitlines()
    assert examples
    for example in examples:
        program, command, *arguments = shlex.split(example.partition(" > ")[0])
        assert (program, command) == ("cgst", name or command)
        cli.get_command(click.Context(cli), command).make_context(command, arguments)


def words_and_numbers(text):
    return [float(word) if re.fullmatch(r"[\d.]+", word) else word for word in text.split()]


def test_the_tutorial_shows_what_its_commands_print(output_of):
    page = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text("utf-8")
    Path("plume.toml").write_text(re.search(r'"plume.toml"\n([^`]*)', page)[1])
    run = cgst.simulate("plume.toml", "plume.h5")
    examples = re.findall(r"^\$ cgst (.*)\n([^$`]+)", page, re.MULTILINE)
    assert len(examples) >= 3
    for line, shown in examples:
        expected = [
            word if isinstance(word, str) else pytest.approx(word, rel=5e-3)
            for word in words_and_numbers(shown)
        ]
        assert words_and_numbers(output_of(*line.split())) == expected, line
    run.unlink()


def test_a_comma_parts_species_unless_it_is_in_a_name(output_of):
    changes = {"species": {"a": {}, "b": {}, "1,1-DCE": {}}}
    with cgst.open(cgst.simulate(tomllib.loads(COLUMN), "run.h5", changes)) as run:
        assert run.averages(species="b, a").species.values.tolist() == ["b", "a"]
        assert run.averages(species="1,1-DCE").species.values.tolist() == ["1,1-DCE"]


def test_scenarios_are_listed_with_their_titles(output_of):
    listed = dict(line.split(maxsplit=1) for line in output_of("scenarios").splitlines())
    assert list(listed) == list(bundled_scenarios())
    assert {"bimolecular-1d", "aquifer-1d", "aquifer-2d", "aquifer-2d-published"} <= set(listed)
    assert listed["lysimeter"] == tomllib.loads(output_of("scenarios", "lysimeter"))["title"]


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_printed_scenario_stands_alone_and_fits_the_schema(output_of, validator, name):
    text = output_of("scenarios", name)
    validator.validate(as_json(text))
    Path("mine.toml").write_text(text, encoding="utf-8")
    plan = output_of("simulate", "mine.toml", "--dry-run")
    assert all(label in plan for label in ("Steps:", "Peclet number:", "File size:"))
    assert [path.name for path in Path().iterdir()] == ["mine.toml"]


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("aquifer-1d", "[transport]", "[transprot]"),
        ("aquifer-1d", "diffusion =", "difusion ="),
        ("aquifer-1d", "diffusion = 0.01", "diffusion = -0.01"),
        ("aquifer-1d", "variance =", "varience ="),
        ("aquifer-1d", "initial =", "inital ="),
        ("aquifer-1d", "hold =", "held ="),
        ("aquifer-1d", '"copy"', '"cpy"'),
        ("aquifer-1d", "half_saturation =", "halfsaturation ="),
        ("lysimeter", "theta_r =", "thetar ="),
    ],
)
def test_the_schema_rejects_a_slip(output_of, validator, name, right, wrong):
    text = output_of("scenarios", name)
    assert right in text
    assert not validator.is_valid(as_json(text.replace(right, wrong)))


@pytest.mark.parametrize(
    ("line", "value", "rule", "way_out"),
    [
        ("--force --set transport.difusion=1", "difusion", "unknown key", "mean 'diffusion'"),
        ("--force --set transport.diffusion=-1", "is -1", "equal to 0", "change it"),
        # The limit is h^2 / (2 D).
        ("--force --set time.step=0.6", "is 0.6", "past 0.5 ", "lower it"),
        ("", "run.h5 exists", "never overwritten", "--force"),
        ("--force --set species.Tracer.decay=1", "'Tracer'", "there is no", "write 'tracer'"),
        ("--force --set transport.dispersivity=[1,0.1]", "[1, 0.1]", "a number", "one value"),
        ("--force -o column.toml", "column.toml", "a run is HDF5", ".h5"),
        ("simulate run.h5 -o new.h5", "run.h5", "a scenario is TOML", "cgst analyze"),
        ("analyze column.toml", "column.toml", "is a scenario", "cgst simulate"),
        ("analyze run.h5 --t 7 --tau 0.1 -o table.csv", "t = 7", "t = 0 to 1", "move it"),
    ],
)
def test_bad_input_gives_one_line_and_changes_no_file(
    command, tmp_path, line, value, rule, way_out
):
    (tmp_path / "column.toml").write_text(COLUMN)
    (tmp_path / "table.csv").write_text("an earlier result")
    cgst.simulate(tmp_path / "column.toml", tmp_path / "run.h5")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    if not line.startswith(("analyze", "simulate")):
        line = f"simulate column.toml -o run.h5 {line}"
    done = command(*line.split())
    assert (done.returncode, done.stdout) == (2, "")
    (message,) = done.stderr.splitlines()
    assert [part for part in ("error: ", value, rule, way_out) if part not in message] == []
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
