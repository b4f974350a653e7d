"""e and epsilon as colours over the (a, tau) plane."""

import itertools
import math
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm

from cgst_analyze.figures import style
from cgst_analyze.scale_map import ScaleMap
from cgst_analyze.sweeping import MEASURES
from cgst_schemas.arrays import Floats

_MOST_DECADES = 5
_LIMIT = {"color": style.COLOURS[1], "linewidth": 2.2}


def draw_scale_map(scales: ScaleMap, path: str | Path, tolerance: float) -> None:
    """A row for each species and measure, a column for each time, a cell for each a and tau."""
    results, windows = scales.results, scales.results.windows
    times = style.at_most(range(len(windows.t)), 5, "times")
    species = style.at_most(list(enumerate(windows.species)), 3, "species")
    rows = list(itertools.product(species, MEASURES))
    swept = [name for name, values in windows.scales.items() if len(values) > 1] or ["a"]
    sizes = [", ".join(f"{each[name]:.3g}" for name in swept) for each in windows.each_scale()]
    across, up = (np.arange(count + 1) - 0.5 for count in (len(sizes), len(windows.tau)))
    colours = matplotlib.colormaps[style.AMOUNTS].with_extremes(bad="#e6e6e6")
    with style.drawing(path, len(rows), len(times), scales.title, (3.3, 2.4)) as (figure, panels):
        for row, ((index, name), measure) in zip(panels, rows, strict=True):
            values = scales.values(measure)[..., index]
            failing = scales.failing(measure, tolerance)[..., index]
            low, high = _colour_range(values)
            norm = LogNorm(low, high)
            for panel, time in zip(row, times, strict=True):
                shown = np.maximum(values[:, :, time].T, low / 2)
                mesh = panel.pcolormesh(across, up, shown, cmap=colours, norm=norm, rasterized=True)
                fails = failing[:, :, time]
                limit = np.where(fails.any(axis=1), fails.argmax(axis=1) - 0.5, np.nan)
                panel.plot(across.repeat(2)[1:-1], limit.repeat(2), clip_on=False, **_LIMIT)
                _name_cells(panel.xaxis, sizes, 5)
                _name_cells(panel.yaxis, [f"{tau:.3g}" for tau in windows.tau], 7)
                panel.set_title(style.plain(f"{name}, t = {windows.t[time]:.5g}"))
                panel.set_xlabel(style.label("a", results.units, ", ".join(swept)))
            row[0].set_ylabel(style.label("tau", results.units))
            bar = figure.colorbar(mesh, ax=row[-1], extend="min")
            bar.set_label(f"{measure} of the {results.quantity}")
        entries: dict = {f"within {tolerance:g} under this line": _LIMIT}
        style.legend(figure, entries | {"no value": {"color": "#e6e6e6", "linewidth": 8}})


def _colour_range(values: Floats) -> tuple[float, float]:
    positive = values[values > 0]
    high = float(positive.max()) if positive.size else 1.0
    return float(np.clip(positive.min(initial=high), high / 10**_MOST_DECADES, high / 10)), high


def _name_cells(axis: Axis, names: list[str], most: int) -> None:
    places = range(len(names) - 1, -1, -math.ceil(len(names) / most))
    axis.set_ticks(list(places), [names[place] for place in places])
