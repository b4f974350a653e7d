"""e and epsilon against each half-width of a sweep."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from cgst_analyze.averages import errors
from cgst_analyze.figures import style
from cgst_analyze.figures.curves import time_text
from cgst_analyze.results import Results


def draw_sweep(averaged: Results, path: str | Path, quantity: str, title: str = "") -> None:
    """A row for each species. Colours are times; dashes, the other scales."""
    results, windows = errors(averaged, quantity), averaged.windows
    sizes = {**windows.scales, "tau": windows.tau[:1] if windows.paired else windows.tau}
    swept = [name for name, values in sizes.items() if len(values) > 1]
    shape = (*map(len, sizes.values()), len(windows.t), len(windows.species))
    times = style.at_most(range(len(windows.t)), len(style.COLOURS), "times")
    species = style.at_most(list(enumerate(windows.species)), 4, "species")
    columns = list(itertools.product(("e", "epsilon"), swept))
    with style.drawing(path, len(species), len(columns), title, (3.6, 3.0)) as (figure, panels):
        for row, (index, name) in zip(panels, species, strict=True):
            for panel, (measure, along) in zip(row, columns, strict=True):
                values = results.columns[measure].reshape(shape)[..., index]
                order = np.argsort(sizes[along])
                others = _others(sizes, swept, along)
                for (text, place), dashes in zip(others.items(), style.DASHES, strict=False):
                    for time, colour in zip(times, style.COLOURS, strict=False):
                        curve = values[(*place, time)][order]
                        panel.plot(sizes[along][order], curve, ls=dashes, color=colour, marker=".")
                    if text:
                        panel.plot([], [], ls=dashes, color=style.GREY, label=text)
                if len(swept) > 1:
                    panel.legend(fontsize="small")
                positive = values[values > 0]
                if positive.size and positive.max() > 100 * positive.min():
                    panel.set_yscale("log", nonpositive="mask")
                panel.set_title(style.plain(name))
                panel.set(
                    xlabel=style.label(along, results.units), ylabel=f"{measure} of the {quantity}"
                )
        pairs = zip(times, style.COLOURS, strict=False)
        style.legend(
            figure, {time_text(results, time): {"color": colour} for time, colour in pairs}
        )


def _others(sizes: dict[str, Any], swept: list[str], along: str) -> dict[str, list[Any]]:
    """The smallest, middle and largest of the other half-widths, with their labels."""
    chosen = {}
    for share in (0.0, 0.5, 1.0):
        place = {
            name: np.argsort(values)[round(share * (len(values) - 1))]
            for name, values in sizes.items()
        }
        text = style.values_text(
            {name: sizes[name][place[name]] for name in swept if name != along}
        )
        chosen[text] = [slice(None) if name == along else at for name, at in place.items()]
    return chosen
