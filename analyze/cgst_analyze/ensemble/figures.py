"""An ensemble's means with bands between quantiles, or as maps beside their deviation."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cgst_analyze.ensemble.statistics import Levels, probability_name, quantile_name
from cgst_analyze.ensemble.tables import EnsembleTable
from cgst_analyze.figures import draw_table, style
from cgst_analyze.figures.curves import curves_of, each_size, time_text
from cgst_analyze.figures.profiles import MAP_CENTRES
from cgst_analyze.results import Results
from cgst_schemas.arrays import Floats

BAND = {"alpha": 0.22, "linewidth": 0}


def draw_ensemble(
    table: EnsembleTable, path: str | Path, title: str, scenario: Mapping[str, Any]
) -> None:
    means, count = table.means, table.statistics.members
    title = ": ".join(filter(None, [title, f"mean of {count:,} members"]))
    windows = means.per_window.windows
    swept = windows.shape[0] > 1 or (len(windows.tau) > 1 and not windows.paired)
    if means.name in ("coefficients", "balance") or (means.name == "errors" and swept):
        draw_table(means, path, title, scenario)
        return
    columns = {**means.per_window.columns, **table.statistics.columns()}
    results = replace(means.per_window, columns=columns)
    is_map = sum(len(centres) >= MAP_CENTRES for centres in windows.centres.values()) >= 2
    (_draw_maps if is_map else _draw_bands)(results, means.quantity, table.levels, path, title)


def band_of(
    columns: Mapping[str, Floats], name: str, quantiles: tuple[float, ...]
) -> tuple[str, Floats, Floats]:
    """A label and two edges: the outer quantiles, or else a deviation on each side of the mean."""
    if len(quantiles) < 2:
        mean, deviation = columns[name], columns[f"{name}_deviation"]
        return "± 1 deviation", mean - deviation, mean + deviation
    low, high = quantiles[0], quantiles[-1]
    edges = (columns[quantile_name(name, share)] for share in (low, high))
    return f"{100 * low:g} to {100 * high:g} % of members", next(edges), next(edges)


def _draw_bands(
    results: Results, quantity: str, levels: Levels, path: str | Path, title: str
) -> None:
    """Under each row of means comes a row of probabilities for each threshold."""
    band, low, high = band_of(results.columns, quantity, levels.quantiles)
    results = replace(results, columns={**results.columns, "low": low, "high": high})
    thresholds = [None, *style.at_most(levels.thresholds, 3, "thresholds")]
    curves = curves_of(results, most_groups=4 if len(thresholds) == 1 else 2)
    rows, at = list(itertools.product(curves.groups, thresholds)), curves.positions
    with style.drawing(path, len(rows), len(curves.species), title) as (figure, panels):
        for row, ((heading, group), threshold) in zip(panels, rows, strict=True):
            shown = [quantity, f"volume_{quantity}"]
            label = style.label(quantity, results.units)
            if threshold is not None:
                shown = [probability_name(name, threshold) for name in shown]
                label = f"probability of {quantity} > {threshold:g}"
            for panel, (species, name) in zip(row, curves.species, strict=True):
                for curve in group:
                    look = {"color": curve.colour}
                    for column, dashes, marker in zip(shown, ("-", "--"), "ox", strict=True):
                        values = curves.values(column, species, curve)
                        panel.plot(at, values, ls=dashes, marker=curves.marker and marker, **look)
                    if threshold is None:
                        edges = [curves.values(edge, species, curve) for edge in ("low", "high")]
                        panel.fill_between(at, *edges, **look, **BAND)
                        if len(at) == 1:
                            panel.vlines(at, *edges, **look, **BAND | {"linewidth": 8})
                if threshold is not None:
                    panel.set_ylim(-0.03, 1.03)
                panel.set_title(style.plain(f"{name}: {heading}"))
                panel.set(xlabel=style.label(curves.along, results.units), ylabel=label)
        kinds: dict[str, Any] = {"CGST average": {"ls": "-"}, "volume average": {"ls": "--"}}
        style.legend(figure, curves.colours() | kinds | {band: BAND | {"linewidth": 8}})


def _draw_maps(
    results: Results, quantity: str, levels: Levels, path: str | Path, title: str
) -> None:
    """Of the space-time average, on the plane through the middle of a third axis."""
    windows, centres = results.windows, results.windows.centres
    flattest = sorted(centres, key=lambda name: len(centres[name]))[:-2]
    up, across = (name for name in centres if name not in flattest)
    cut = {name: style.at_most(range(len(centres[name])), 1, "planes")[0] for name in flattest}
    plane: list[Any] = [cut.get(name, slice(None)) for name in centres]
    order = np.ix_(np.argsort(centres[up]), np.argsort(centres[across]))
    scale, first, sizes = style.at_most(list(each_size(results)), 1, "scales")[0]
    place = style.values_text({name: centres[name][at] for name, at in cut.items()})

    amount = style.label(quantity, results.units)
    maps: dict[str, tuple[str, str, dict[str, float]]] = {
        "mean": (quantity, amount, {}),
        "deviation": (f"{quantity}_deviation", amount, {}),
    }
    for threshold in style.at_most(levels.thresholds, 2, "thresholds"):
        column = probability_name(quantity, threshold)
        maps[f"above {threshold:g}"] = (column, "probability", {"vmin": 0, "vmax": 1})
    if not levels.thresholds and levels.quantiles:
        share = levels.quantiles[-1]
        maps[f"{100 * share:g} % quantile"] = (quantile_name(quantity, share), amount, {})

    species = style.at_most(list(enumerate(windows.species)), 3, "species")
    times = style.at_most(range(len(windows.t)), 6 // len(species), "times")
    heading = ", ".join(filter(None, [title, sizes, place]))
    with style.drawing(path, len(species) * len(times), len(maps), heading, (4.0, 2.7)) as drawn:
        figure, panels = drawn
        cells = itertools.product(species, times, maps.items())
        for panel, ((index, name), time, (kind, about)) in zip(panels.flat, cells, strict=True):
            column, label, limits = about
            values = results.columns[column][(scale, first + time, index, *plane)][order]
            sides = (np.sort(centres[axis]) for axis in (across, up))
            mesh = panel.pcolormesh(*sides, values, cmap=style.AMOUNTS, rasterized=True, **limits)
            style.colour_bar(figure, mesh, panel, label)
            panel.set_title(style.plain(f"{name}, {time_text(results, time)}: {kind}"))
            panel.set_xlabel(style.label(across, results.units))
            panel.set_ylabel(style.label(up, results.units))
