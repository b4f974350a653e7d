"""Bundled scenarios, example files and the paper's printed numbers."""

from pathlib import Path

FOLDER = Path(__file__).parent


def bundled_scenarios() -> dict[str, Path]:
    """The TOML file of each bundled scenario, by name."""
    return dict(sorted((path.stem, path) for path in (FOLDER / "scenarios").glob("*.toml")))
