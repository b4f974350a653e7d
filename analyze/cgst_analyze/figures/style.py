"""The look that all figures share. Text is drawn as it is, and never read as mathematics."""

import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cgst_analyze.exports import printable
from cgst_analyze.figures import check_figure_path
from cgst_analyze.outputs import replacing
from cgst_analyze.results import unit_of
from cgst_analyze.source import Units
from cgst_schemas.errors import warn

Item = TypeVar("Item")

# Okabe and Ito's colours, which survive colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#444444"
DASHES = ("-", "--", ":", "-.")
AMOUNTS, DIFFERENCES = "viridis", "RdBu_r"
PANEL_INCHES = (4.2, 3.0)
# Relative differences below this come from rounding, or from a solver's tolerance.
NOISE = 1e-10

_SETTINGS: dict[Any, Any] = {
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.titlesize": 12,
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "savefig.dpi": 130,
    "text.usetex": False,
}


@contextmanager
def drawing(
    path: str | Path,
    rows: int,
    columns: int,
    title: str = "",
    panel: tuple[float, float] = PANEL_INCHES,
) -> Iterator[tuple[Figure, np.ndarray]]:
    """Yield a figure and its (rows, columns) panels, and then save it."""
    path = check_figure_path(path)
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        size = (max(panel[0] * columns, 6.0), panel[1] * rows + 1.0)
        figure = Figure(figsize=size, layout="constrained")
        if title:
            figure.suptitle(plain(title, width=int(9 * size[0])))
        panels = figure.subplots(rows, columns, squeeze=False)
        for each in panels.flat:
            each.locator_params(axis="x", nbins=5)
        yield figure, panels
        with replacing(path) as draft:
            figure.savefig(draft)


def plain(text: str, width: int = 48) -> str:
    """Users' text, wrapped, and safe from being typeset."""
    return textwrap.fill(printable(text), width, max_lines=3).replace("$", r"\$")


def label(column: str, units: Units, name: str | None = None) -> str:
    """An axis label: a column's name, or the given one, with the column's unit."""
    unit, name = unit_of(column, units), name or column
    return plain(f"{name} ({unit})" if unit else name)


def values_text(values: Mapping[str, float]) -> str:
    return ", ".join(
        f"{name} = {value:.{7 if name in 'txyz' else 3}g}" for name, value in values.items()
    )


def legend(figure: Figure, entries: Mapping[str, Mapping[str, Any]]) -> None:
    """One legend below all panels, from labels and the looks of their lines."""
    handles = [Line2D([], [], **{"color": GREY, **look}) for look in entries.values()]
    columns = min(len(entries), max(int(figure.get_figwidth() / 1.55), 1))
    figure.legend(handles, list(entries), loc="outside lower center", ncols=columns)


def visible_range(values: np.ndarray) -> tuple[float, float]:
    """The limits of a scale, wide enough that rounding noise does not look like structure."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.any() else (0.0, 1.0)
    margin = 0.05 * abs(high) if high - low <= NOISE * abs(high) else 0.0
    return low - margin, high + margin


def colour_bar(figure: Figure, mesh: Any, panel: Any, label: str) -> None:
    bar = figure.colorbar(mesh, ax=panel, label=label)
    # The common exponent then runs away from the panel's title.
    bar.ax.yaxis.set_offset_position("left")


def at_most(items: Sequence[Item], most: int, what: str) -> list[Item]:
    """Some of the items, evenly spread, with a warning if any are left out."""
    if len(items) <= most:
        return list(items)
    warn(f"the figure shows {most} of {len(items):,} {what}; ask for fewer to choose which")
    places = np.linspace(0, len(items) - 1, most) if most > 1 else np.array([len(items) // 2])
    return [items[place] for place in places.round().astype(int)]
