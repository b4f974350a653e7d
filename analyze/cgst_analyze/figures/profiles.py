"""The space-time average against the volume average, as curves or as maps."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from cgst_analyze.figures import style
from cgst_analyze.figures.curves import curves_of, each_size, time_text
from cgst_analyze.results import Results

# With fewer centres along the second axis, each one gets its own profile.
MAP_CENTRES = 5


def draw_averages(results: Results, path: str | Path, quantity: str, title: str = "") -> None:
    if sum(len(centres) >= MAP_CENTRES for centres in results.windows.centres.values()) >= 2:
        _draw_maps(results, path, quantity, title)
        return
    curves = curves_of(results, most_groups=4)
    with style.drawing(path, len(curves.groups), len(curves.species), title) as (figure, panels):
        for row, (heading, group) in zip(panels, curves.groups, strict=True):
            for panel, (species, name) in zip(row, curves.species, strict=True):
                for curve, (column, dashes) in itertools.product(
                    group, ((quantity, "-"), (f"volume_{quantity}", "--"))
                ):
                    values = curves.values(column, species, curve)
                    marker = curves.marker and ("o" if dashes == "-" else "x")
                    panel.plot(
                        curves.positions, values, ls=dashes, color=curve.colour, marker=marker
                    )
                panel.set_title(style.plain(f"{name}: {heading}"))
                panel.set_xlabel(style.label(curves.along, results.units))
                panel.set_ylabel(style.label(quantity, results.units))
        kinds = {"CGST average": {"ls": "-"}, "volume average": {"ls": "--"}}
        style.legend(figure, curves.colours() | kinds)


def _draw_maps(results: Results, path: str | Path, quantity: str, title: str) -> None:
    windows, units = results.windows, results.units
    widest = sorted(windows.centres, key=lambda name: len(windows.centres[name]))[-2:]
    up, across = (name for name in windows.centres if name in widest)
    plane: list[Any] = [
        slice(None) if name in widest else style.at_most(range(len(centres)), 1, "planes")[0]
        for name, centres in windows.centres.items()
    ]
    cut = {
        n: c[at]
        for (n, c), at in zip(windows.centres.items(), plane, strict=True)
        if n not in widest
    }
    scale, first, sizes = style.at_most(list(each_size(results)), 1, "scales")[0]
    species = style.at_most(list(enumerate(windows.species)), 3, "species")
    rows = list(
        itertools.product(species, style.at_most(range(len(windows.t)), 6 // len(species), "times"))
    )
    order = [np.argsort(windows.centres[name]) for name in (up, across)]
    vertical, horizontal = (np.sort(windows.centres[name]) for name in (up, across))
    heading = ", ".join(filter(None, [title, sizes, style.values_text(cut)]))
    with style.drawing(path, len(rows), 3, heading, panel=(4.0, 2.7)) as (figure, panels):
        for row, ((index, name), time) in zip(panels, rows, strict=True):
            average, volume = (
                results.columns[column][(scale, first + time, index, *plane)][np.ix_(*order)]
                for column in (quantity, f"volume_{quantity}")
            )
            low, high = style.visible_range(np.array([average, volume]))
            shared = {"cmap": style.AMOUNTS, "vmin": low, "vmax": high}
            difference = volume - average
            largest = max(np.abs(np.nan_to_num(difference)).max(), style.NOISE * (high - low))
            maps = {
                "CGST average": (average, shared),
                "volume average": (volume, shared),
                "volume less CGST": (
                    difference,
                    {"cmap": style.DIFFERENCES, "vmin": -largest, "vmax": largest},
                ),
            }
            for panel, (kind, (values, look)) in zip(row, maps.items(), strict=True):
                mesh = panel.pcolormesh(horizontal, vertical, values, rasterized=True, **look)
                style.colour_bar(figure, mesh, panel, style.label(quantity, units))
                panel.set_title(style.plain(f"{name}, {time_text(results, time)}: {kind}"))
                panel.set(xlabel=style.label(across, units), ylabel=style.label(up, units))
