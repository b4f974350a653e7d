"""Figures. Matplotlib is imported only when one is drawn."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cgst_analyze.outputs import check_output
from cgst_analyze.results import Results

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")


def check_figure_path(path: str | Path, inputs: Iterable[str | Path] = ()) -> Path:
    """Call it before long work. `inputs` are files that must not be overwritten."""
    return check_output(path, FORMATS, inputs)


def draw_table(
    table: str,
    results: Results,
    path: str | Path,
    quantity: str = "concentration",
    title: str = "",
    scenario: Mapping[str, Any] | None = None,
) -> None:
    """The figure that goes with a table. For "errors", give the averages that they come from."""
    from cgst_analyze.figures import profiles, sweeps, terms

    windows = results.windows
    swept = windows.shape[0] > 1 or (len(windows.tau) > 1 and not windows.paired)
    if table == "coefficients":
        terms.draw_coefficients(results, path, title, scenario)
    elif table == "balance":
        terms.draw_balance(results, path, title)
    elif table == "errors" and swept:
        sweeps.draw_sweep(results, path, quantity, title)
    else:
        profiles.draw_averages(results, path, quantity, title)
