"""Imports point one way: from cgst to the two stages, and from those to the schemas."""

import ast
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import cgst

PACKAGES = {"cgst", "cgst_schemas", "cgst_simulate", "cgst_analyze", "cgst_data"}
COMPILER = {"numba", "llvmlite"}
MAY_IMPORT = {
    "cgst_schemas": set(),
    "cgst_data": set(),
    "cgst_simulate": {"cgst_schemas", *COMPILER},
    "cgst_analyze": {"cgst_schemas"},
}


def imported_by(source):
    """The top-level packages, also of imports inside functions and by name."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names.append(node.module)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names.append(ast.unparse(node.args[0]).removeprefix("f").strip("'"))
    return {name.partition(".")[0] for name in names}


def test_every_form_of_import_is_seen():
    source = (
        "import a.x, b\nfrom . import own\ndef f():\n from c.y import z\n import_module(f'd.{z}')"
    )
    assert imported_by(source) == {"a", "b", "c", "d"}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_what_it_may(package):
    forbidden = (PACKAGES | COMPILER) - MAY_IMPORT[package] - {package}
    files = list(Path(find_spec(package).origin).parent.rglob("*.py"))
    found = {str(path): imported_by(path.read_text("utf-8")) & forbidden for path in files}
    assert files
    assert {path: names for path, names in found.items() if names} == {}


ANALYSE = """
import sys
from cgst.cli import main

for line in sys.argv[1:]:
    try:
        main(line.split())
    except SystemExit as ending:
        assert not ending.code, line
print(*sys.modules)
"""


def test_analysing_a_run_loads_no_simulator(tmp_path):
    scenario = {
        "lattice": {"x": [0.0, 1.0], "spacing": 0.05},
        "time": {"end": 1.0},
        "transport": {"diffusion": 0.01},
        "species": {"tracer": {"initial": 1.0}},
    }
    cgst.simulate(scenario, tmp_path / "run.h5")
    (tmp_path / "samples.csv").write_text("name,x,t\nwell,0.5,0.5\n")
    lines = ["info run.h5 --verify", "sample run.h5 samples.csv", "analyze run.h5 --plot p.svg"]
    lines += [f"analyze run.h5 --table {name} -o {name}.nc" for name in ("balance", "coefficients")]
    done = subprocess.run(
        [sys.executable, "-c", ANALYSE, *lines], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "cgst_analyze" in loaded
    assert not loaded & {"cgst_simulate", *COMPILER}
