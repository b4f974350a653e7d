"""The coefficients and the terms of the balance, along the windows."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from cgst_analyze.coefficients import nominal_coefficients
from cgst_analyze.figures import style
from cgst_analyze.figures.curves import curves_of
from cgst_analyze.results import Results

TERMS: dict[str, dict[str, Any]] = {
    "storage": {"color": style.COLOURS[0]},
    "divergence": {"color": style.COLOURS[1], "ls": "--"},
    "reaction": {"color": style.COLOURS[2]},
    "source": {"color": style.COLOURS[3], "ls": "-."},
    "residual": {"color": "black", "ls": ":"},
}


def draw_coefficients(
    results: Results, path: str | Path, title: str = "", scenario: Mapping[str, Any] | None = None
) -> None:
    """For each species and axis: the mean position, u, D, and D's relative error."""
    curves, units = curves_of(results, most_groups=1), results.units
    heading, group = curves.groups[0]
    rows = list(itertools.product(curves.species, reversed(results.axes)))
    heading = ", ".join(filter(None, [title, heading]))
    # Trajectories give no D.
    width = 4 if any(name.startswith("D_") for name in results.columns) else 2
    with style.drawing(path, len(rows), width, heading, panel=(3.4, 2.6)) as (figure, panels):
        for row, ((species, name), axis) in zip(panels, rows, strict=True):
            nominal = nominal_coefficients(scenario, name) if scenario else {}
            columns = (f"mean_{axis}", f"u_{axis}", f"D_{axis}{axis}")
            for panel, column in zip(row, columns, strict=False):
                for curve in group:
                    values = curves.values(column, species, curve)
                    panel.plot(curves.positions, values, color=curve.colour, marker=curves.marker)
                if column in nominal:
                    panel.axhline(nominal[column], color=style.GREY, ls="--", lw=1)
                _show_as_level(panel)
                panel.set_ylabel(style.label(column, units))
            if diffusion := nominal.get(columns[2]):
                for curve in group:
                    error = curves.values(columns[2], species, curve) / diffusion - 1
                    row[3].plot(curves.positions, error, color=curve.colour, marker=curves.marker)
                row[3].set_ylabel(f"relative error of {columns[2]}")
            elif width == 4:
                row[3].set_visible(False)
            for panel in row:
                panel.set(title=style.plain(name), xlabel=style.label(curves.along, units))
        style.legend(figure, curves.colours() | ({"nominal": {"ls": "--"}} if scenario else {}))


def _show_as_level(panel: Axes) -> None:
    """Keep rounding noise around a constant from filling the panel."""
    low, high = panel.get_ylim()
    middle = (low + high) / 2
    if high - low < 0.02 * abs(middle):
        panel.set_ylim(middle - 0.01 * abs(middle), middle + 0.01 * abs(middle))


def draw_balance(results: Results, path: str | Path, title: str = "") -> None:
    """For each species: the terms at each time or place, and then the effectiveness factor."""
    curves, units = curves_of(results, most_groups=1, most_curves=3), results.units
    heading, group = curves.groups[0]
    heading = ", ".join(filter(None, [title, heading]))
    reacting = bool(results.columns["rate_law"].any())
    shape = (len(curves.species), len(group) + reacting)
    with style.drawing(path, *shape, heading, panel=(3.6, 2.8)) as (figure, panels):
        for row, (species, name) in zip(panels, curves.species, strict=True):
            for panel, curve in zip(row, group, strict=False):
                for term, look in TERMS.items():
                    values = curves.values(term, species, curve)
                    panel.plot(curves.positions, values, marker=curves.marker, **look)
                panel.set_title(style.plain(f"{name}, {curve.label}"))
                panel.set_ylabel(style.label("rate", units))
                if reacting:
                    factor = curves.values("effectiveness", species, curve)
                    look = {"color": curve.colour, "marker": curves.marker, "label": curve.label}
                    row[-1].plot(curves.positions, factor, **look)
            if reacting:
                row[-1].set(title=style.plain(name), ylabel="effectiveness factor")
                row[-1].legend(fontsize="small")
                _show_as_level(row[-1])
            for panel in row:
                panel.set_xlabel(style.label(curves.along, units))
        style.legend(figure, TERMS)
