"""Breakthrough curves with their observations, and observed against simulated values."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cgst_analyze.figures.style import COLOURS, GREY, drawing, label, legend, plain, values_text
from cgst_analyze.samples.comparison import Comparison
from cgst_analyze.samples.observations import ABOVE_RANGE, MEASURED, NON_DETECT
from cgst_analyze.samples.supports import Supports
from cgst_analyze.samples.values import Simulated, simulated
from cgst_analyze.source import Source
from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.errors import CgstWarning, warn

_MOST_CURVES = 12
_MOST_SPECIES = 4
_CURVE_POINTS = 200
# Observations that span more than this ratio are compared on logarithmic axes.
_WIDE_RANGE = 1e3
_AVERAGES: dict[str, tuple[str, dict[str, Any]]] = {
    "cgst": ("CGST average", {"color": COLOURS[0], "marker": "s"}),
    "volume": ("volume average", {"color": COLOURS[1], "marker": "x"}),
}
_BAND: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.25, "linewidth": 8}
_LINES = {"cgst": "-", "volume": "--"}
_OBSERVED: dict[str, tuple[str, dict[str, Any]]] = {
    MEASURED: ("observed", {"marker": "o"}),
    NON_DETECT: ("non-detect, at its limit or 0", {"marker": "v", "markerfacecolor": "none"}),
    ABOVE_RANGE: ("above range", {"marker": "^", "markerfacecolor": "none"}),
}


def draw_samples(
    comparison: Comparison,
    path: str | Path,
    source: Source | None = None,
    band: tuple[str, Floats, Floats] | None = None,
) -> None:
    """With the `source`, the curves span its whole time; otherwise they join the samples.

    An ensemble's `band` is a label, and a lower and an upper value for each sample.
    """
    samples, supports = comparison.samples, comparison.samples.supports
    wells = _wells(supports)
    compared = np.unique(supports.species[comparison.counted()])[:_MOST_SPECIES]
    curves = _curves(source, comparison, wells) if source else None
    count = len(wells) + len(compared)
    columns = min(math.ceil(math.sqrt(count)), 4)
    title = f"Samples weighted by {comparison.simulated.weighting}"
    title = f"{source.title}: {title.lower()}" if source and source.title else title
    with drawing(path, math.ceil(count / columns), columns, title) as (figure, panels):
        for index, rows in enumerate(wells):
            panel = panels.flat[index]
            for name, values in comparison.averages.items():
                look = _AVERAGES[name][1]
                line = "none" if curves else _LINES[name]
                panel.plot(supports.instant[rows], values[rows], linestyle=line, **look)
            if curves:
                times, found = curves
                lines = zip(_LINES, (found.concentration, found.volume_concentration), strict=True)
                for name, values in lines:
                    curve, colour = (
                        values.reshape(len(wells), -1)[index],
                        _AVERAGES[name][1]["color"],
                    )
                    panel.plot(times, curve, _LINES[name], color=colour, linewidth=1.2)
            if band:
                panel.vlines(supports.instant[rows], band[1][rows], band[2][rows], **_BAND)
            _draw_observations(panel, comparison, rows)
            start = samples.calendar and samples.calendar.start
            panel.set_xlabel(
                label("t", samples.units, f"t since {start:%Y-%m-%d}" if start else "t")
            )
            species = samples.species[supports.species[rows[0]]]
            panel.set_ylabel(label("concentration", samples.units, species))
            panel.set_title(plain(_title(supports, rows[0])))
        for panel, species_index in zip(panels.flat[len(wells) :], compared, strict=False):
            _draw_scatter(panel, comparison, species_index)
        for panel in panels.flat[count:]:
            panel.set_visible(False)
        entries = {text: {**look, "linestyle": _LINES[n]} for n, (text, look) in _AVERAGES.items()}
        for kind, (text, look) in _OBSERVED.items():
            if samples.observations and (samples.observations.kinds == kind).any():
                entries[text] = {**look, "color": "black", "linestyle": "none"}
        legend(figure, entries | ({band[0]: _BAND} if band else {}))


def _wells(supports: Supports) -> list[Integers]:
    """The rows of each box and species, in the order of time. Those with most rows are kept."""
    rows = np.flatnonzero(supports.species >= 0)
    keys = np.column_stack([supports.species, *supports.bounds.values()])[rows]
    _, first, well_of, counts = np.unique(keys, True, True, True, axis=0)
    kept = np.lexsort((first, -counts))[:_MOST_CURVES]
    if len(kept) < len(counts):
        warn(
            f"the figure has curves for {len(kept)} of {len(counts):,} places and species, those "
            "with the most samples; give fewer rows, or --species, to choose"
        )
    groups = (rows[well_of == well] for well in kept[np.argsort(first[kept])])
    return [group[np.argsort(supports.instant[group])] for group in groups]


def _curves(
    source: Source, comparison: Comparison, wells: list[Integers]
) -> tuple[Floats, Simulated]:
    """Each well sampled all through the run, for its median length of time."""
    supports = comparison.samples.supports
    times = np.linspace(*source.timeline.bounds, _CURVE_POINTS)
    rows = np.repeat([group[0] for group in wells], len(times))
    tau = np.repeat([np.median(np.diff(supports.period[g])) / 2 for g in wells], len(times))
    instant = np.tile(times, len(wells))
    dense = replace(
        supports,
        bounds={name: bounds[rows] for name, bounds in supports.bounds.items()},
        period=np.column_stack([instant - tau, instant + tau]),
        instant=instant,
        species=supports.species[rows],
        names=[supports.names[row] for row in rows],
        lines=[supports.lines[row] for row in rows],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CgstWarning)  # The curves' ends are always cut short.
        return times, simulated(source, dense, comparison.simulated.weighting, skip_outside=True)


def _title(supports: Supports, row: int) -> str:
    bounded = {name: ends[row] for name, ends in supports.bounds.items()}
    place = values_text({n: ends.mean() for n, ends in bounded.items() if np.isfinite(ends[0])})
    return f"{supports.names[row]} ({place})" if supports.names[row] else place


def _draw_observations(panel: Axes, comparison: Comparison, rows: Integers) -> None:
    supports, observations = comparison.samples.supports, comparison.samples.observations
    for kind, (_, look) in _OBSERVED.items() if observations else ():
        assert observations
        mine = rows[observations.kinds[rows] == kind]
        values = (observations.values if kind == MEASURED else observations.limits)[mine]
        # A non-detect without a limit is drawn at 0.
        values = np.nan_to_num(values)
        panel.hlines(values, *supports.period[mine].T, color=GREY, linewidth=0.8)
        panel.plot(supports.instant[mine], values, color="black", linestyle="none", **look)


def _draw_scatter(panel: Axes, comparison: Comparison, species: int) -> None:
    samples = comparison.samples
    assert samples.observations
    mine = comparison.counted() & (samples.supports.species == species)
    found = samples.observations[mine]
    observed = np.nan_to_num(np.where(found.kinds == MEASURED, found.values, found.limits))
    shown = np.array([observed, *(values[mine] for values in comparison.averages.values())])
    for (_, look), values in zip(_AVERAGES.values(), shown[1:], strict=True):
        for kind, (_, own) in _OBSERVED.items():
            chosen, marks = found.kinds == kind, look if kind == MEASURED else look | own
            panel.plot(values[chosen], observed[chosen], linestyle="none", **marks)
    if observed.min() > 0 and observed.max() > _WIDE_RANGE * observed.min():
        # Linear near 0, so that a model's tail of 1e-30 does not take up the panel.
        for scale in (panel.set_xscale, panel.set_yscale):
            scale("symlog", linthresh=10 ** math.floor(math.log10(observed.min())))
    ends = [shown.min(), shown.max()]
    panel.plot(ends, ends, color=GREY, linewidth=0.8, zorder=0)
    name, misfit = samples.species[species], comparison.misfit()
    scores = (
        f"{_AVERAGES[row['average']][0]}: RMSE {row['rmse']:.3g}, NSE {row['nse']:.3g}"
        for row in misfit[misfit["species"] == name].to_dict("records")
    )
    panel.set_title("\n".join(scores))
    panel.set_xlabel(label("concentration", samples.units, f"simulated {name}"))
    panel.set_ylabel(label("concentration", samples.units, f"observed {name}"))
