"""Figures. Matplotlib is imported only when one is drawn."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cgst_analyze.outputs import check_output
from cgst_analyze.tables import Table

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")


def check_figure_path(path: str | Path, inputs: Iterable[str | Path] = ()) -> Path:
    """Call it before long work. `inputs` are files that must not be overwritten."""
    return check_output(path, FORMATS, inputs)


def draw_table(
    table: Table, path: str | Path, title: str = "", scenario: Mapping[str, Any] | None = None
) -> None:
    """The figure that goes with a table. A scenario adds the nominal coefficients."""
    from cgst_analyze.figures import profiles, sweeps, terms

    results, quantity = table.per_window, table.quantity
    windows = results.windows
    swept = windows.shape[0] > 1 or (len(windows.tau) > 1 and not windows.paired)
    if table.name == "coefficients":
        terms.draw_coefficients(results, path, title, scenario)
    elif table.name == "balance":
        terms.draw_balance(results, path, title)
    elif table.name == "errors" and swept:
        sweeps.draw_sweep(results, path, quantity, title)
    else:
        profiles.draw_averages(results, path, quantity, title)
