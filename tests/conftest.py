import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Other people's files, which lie beside the checkout and are not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data files are not here")
    return folder


@pytest.fixture
def command(tmp_path):
    """Run `cgst` as a real process in the test's folder."""

    def run(*arguments):
        line = [sys.executable, "-m", "cgst", *map(str, arguments)]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=500)

    return run


@pytest.fixture(scope="session")
def bundled_run(tmp_path_factory):
    """The run file of a bundled scenario, simulated once. Do not change it."""
    import cgst

    folder = tmp_path_factory.mktemp("bundled")

    def path_of(name):
        path = folder / f"{name}.h5"
        return path if path.exists() else cgst.simulate(name, path)

    yield path_of
    for path in folder.iterdir():
        path.unlink()
