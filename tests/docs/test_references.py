"""The reference pages list what the product has, and nothing else."""

import inspect
import re
import tomllib
from pathlib import Path

import click
import pytest

import cgst
from cgst.cli import COMMANDS, cli
from cgst_schemas import limits
from cgst_schemas.scenario.model import Scenario

ROOT = Path(__file__).resolve().parents[2]
SCHEMA = Scenario.model_json_schema()
MODELS = {"Scenario": SCHEMA, **SCHEMA["$defs"]}
# The headings of docs/scenarios.md, and the tables of the model that each describes.
HEADINGS = {
    "Top level": ["Scenario"],
    "[units]": ["Units"],
    "[lattice]": ["LatticeSection"],
    "[time]": ["Time"],
    "[flow]": ["UniformFlow", "FileFlow", "DarcyFlow", "KraichnanFlow", "RichardsFlow"],
    "Random fields": ["RandomConductivity"],
    "Richards flow": ["RichardsFlow", "HeadProfile"],
    "[flow.soil] and [[flow.layers]]": ["Soil", "Layer"],
    "[flow.boundaries]": ["FlowBoundaries", "FlowBoundary"],
    "[transport]": ["Transport"],
    "[species.NAME]": ["Species"],
    "[[regions]]": ["Region"],
    "[boundaries]": ["Boundaries", "Boundary"],
    "[[reactions]]": ["Monod", "MassAction"],
    "[record]": ["Record", "Box"],
    "[analysis]": ["Analysis", "TimeWindow"],
    "Files": ["FieldFile", "SeriesFile"],
}
# Keys that are described under another heading than their table's.
ELSEWHERE = {
    "KraichnanFlow": "Random fields",
    "RichardsFlow": "Richards flow",
    "Box": "[[regions]]",
}


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def sections(page):
    parts = re.split(r"^##+ (.*)\n", text_of(f"docs/{page}"), flags=re.MULTILINE)
    return {h.replace("`", ""): text for h, text in zip(parts[1::2], parts[2::2], strict=True)}


def rows(text):
    """The later cells of each table row, by each piece of code in its first cell."""
    lines = [re.split(r"(?<!\\)\|", line)[1:-1] for line in text.splitlines() if line[:2] == "| "]
    return {
        name: [cell.strip() for cell in rest]
        for first, *rest in lines
        for name in re.findall(r"`([^`]+)`", first)
    }


def choices(key):
    forms = [key, *key.get("anyOf", [])]
    return [word for form in forms for word in form.get("enum", [form.get("const")]) if word]


def test_every_table_of_a_scenario_has_a_heading():
    assert {model for models in HEADINGS.values() for model in models} == set(MODELS)


@pytest.mark.parametrize("model", MODELS)
def test_every_key_is_listed_with_its_default_and_choices(model):
    page = sections("scenarios.md")
    own = next(heading for heading, models in HEADINGS.items() if model in models)
    listed = rows(page[ELSEWHERE.get(model, own)]) | rows(page[own])
    for name, key in MODELS[model]["properties"].items():
        default, meaning = listed[name]
        assert meaning
        if isinstance(key.get("default"), str | int | float):
            assert tomllib.loads("value = " + default.strip("`"))["value"] == key["default"], name
        for word in choices(key):
            assert re.search(rf'`"?{word}"?`', default + meaning), (name, word)


@pytest.mark.parametrize("heading", HEADINGS)
def test_no_listed_key_is_gone(heading):
    keys = {key for model in HEADINGS[heading] for key in MODELS[model]["properties"]}
    assert set(rows(sections("scenarios.md")[heading])) <= keys


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_lists_exactly_its_options(name):
    page = sections("commands.md")
    (text,) = (text for heading, text in page.items() if heading.split()[:2] == ["cgst", name])
    text += "".join(page[f"O{rest}"] for rest in re.findall(r"\[o(ptions for [^]]+)\]", text))
    listed = {code.split()[0]: cells[0] for code, cells in rows(text).items()}
    command = cli.get_command(click.Context(cli), name)
    options = [each for each in command.params if isinstance(each, click.Option)]
    assert set(listed) == {flag for option in options for flag in option.opts}
    for option in options:
        for word in getattr(option.type, "choices", ()):
            assert f"`{word}`" in listed[option.opts[0]]


def test_the_python_page_matches_the_package():
    page = sections("api.md")
    assert [name for name in cgst.__all__ if f"`cgst.{name}`" not in text_of("docs/api.md")] == []
    assert set(rows(page["cgst.simulate"])) == set(inspect.signature(cgst.simulate).parameters)
    for kind in (cgst.Run, cgst.Ensemble):
        for code in rows(page[f"cgst.{kind.__name__}"]):
            name, *arguments = re.findall(r"(?<![*\w])\w+", code)
            member = getattr(kind, name)
            assert not arguments or set(arguments) <= set(inspect.signature(member).parameters)


def test_every_limit_is_listed_with_its_value():
    listed = re.findall(r"\| ([\d,]+) \| `(\w+)` \|", text_of("docs/limits.md"))
    values = {name: value for name, value in vars(limits).items() if name.isupper()}
    assert {name: int(value.replace(",", "")) for value, name in listed} == values


def test_the_architecture_names_files_that_exist():
    paths = re.findall(r"`([\w.]+/[\w./]*)`", text_of("docs/architecture.md"))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_links_to_every_page():
    pages = sorted(path.name for path in (ROOT / "docs").glob("*.md"))
    assert [page for page in pages if f"](docs/{page})" not in text_of("README.md")] == []


def test_one_version_everywhere():
    version = tomllib.loads(text_of("pyproject.toml"))["project"]["version"]
    assert cgst.__version__ == version
    assert f"\nversion: {version}\n" in text_of("CITATION.cff")
    assert f"cgst-{version}-py3" in text_of("README.md")
