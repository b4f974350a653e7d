"""Installed outside the checkout, from a wheel and from a git URL, the demo runs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = ("cgst", "schemas", "simulate", "analyze", "data")
PACKAGES = [ROOT / "cgst", *(ROOT / folder / f"cgst_{folder}" for folder in FOLDERS[1:])]
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")

# Runs the installed command, and then says where its modules came from.
TRACED = """
import atexit, runpy, sys

@atexit.register
def tell():
    files = [module.__file__ for name, module in sys.modules.items() if name.startswith("cgst")]
    with open("imported.txt", "w") as stream:
        print(*files, sep="\\n", file=stream)

del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def call(*line, **options):
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def wheel(folder):
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT)
    (path,) = folder.glob("cgst-*-py3-none-any.whl")
    return path


def git_url(folder):
    """A new repository of the present files, so that uncommitted work is tested too."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    settings = ("user.name=test", "user.email=test@example.invalid", "commit.gpgsign=false")
    git = ("git", *(word for setting in settings for word in ("-c", setting)))
    for arguments in (("init",), ("add", "."), ("commit", "-m", "The present files")):
        call(*git, *arguments, cwd=folder)
    return f"git+{folder.as_uri()}"


def files_in(package):
    paths = (path for path in package.rglob("*") if path.is_file())
    return {path.relative_to(package) for path in paths if "__pycache__" not in path.parts}


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_installed_demo_runs(tmp_path, monkeypatch, source):
    # Inside a git hook, these would point git at the checkout.
    for name in [name for name in os.environ if name.startswith("GIT_")]:
        monkeypatch.delenv(name)
    target = tmp_path / "installed"
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", target, source(tmp_path / "source"))
    for package in PACKAGES:
        assert files_in(target / package.name) == files_in(package)

    # With -S, Python sees these libraries, but not the .pth file that leads to the checkout.
    libraries = [path for path in sys.path if path.endswith(("site-packages", "dist-packages"))]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(target), *libraries]))
    demo = tmp_path / "cgst-demo"
    try:
        call(sys.executable, "-S", "-c", TRACED, target / "bin" / "cgst", "demo", cwd=tmp_path)
    finally:
        (demo / "run.h5").unlink(missing_ok=True)

    imported = [Path(line) for line in (tmp_path / "imported.txt").read_text().splitlines()]
    assert [path for path in imported if not path.is_relative_to(target)] == []
    assert {path.relative_to(target).parts[0] for path in imported} == {p.name for p in PACKAGES}
    errors = pd.read_csv(demo / "errors.csv")
    assert len(errors.groupby(["a", "tau"])) == 9
    assert errors.e.between(0, 1, inclusive="neither").all()
    assert (demo / "profiles.png").read_bytes().startswith(b"\x89PNG")
