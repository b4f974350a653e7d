"""The kinds of figure in the paper. Windows that are not given come from the scenario."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes

from cgst.opening import Run
from cgst_analyze.figures import style
from cgst_analyze.figures.fields import draw_fields

_MARKERS = {"ls": "", "marker": "o", "markersize": 3.5, "markerfacecolor": "none"}
_LINE = {"ls": "-", "linewidth": 1.2}
_HALF_TOTAL = {"ls": "", "marker": "s", "markersize": 3, "markevery": 3, "color": style.GREY}
_MOST_MARKERS = 60


@dataclass(frozen=True, eq=False)
class Profiles:
    """CGST averages as markers, and lines for the volume averages or the values at the sites."""

    fine_grained: bool = False
    half_total: bool = False
    request: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, run: Run, path: Path, title: str) -> None:
        averages = run.averages(**self.request).squeeze()
        (axis,) = (str(name) for name in averages.dims if name not in ("t", "species"))
        # The paper's moving average is the mean over a window's sites and steps.
        quantity = run.source.defaults.get("quantity", "concentration")
        quantity = "concentration" if self.fine_grained else quantity
        marked, lines = averages[quantity], averages[f"volume_{quantity}"]
        kinds: dict[str, Any] = {"CGST average": _MARKERS, "volume average": _LINE}
        if self.fine_grained:
            sites: dict[str, Any] = {each.name: each.centres for each in run.source.grid.axes}
            lines = run.averages(a=0, tau=0, t=averages["t"], **sites)[quantity].squeeze()
            kinds = {"moving average": _MARKERS, "fine-grained": _LINE}
        every = -(-marked.sizes[axis] // _MOST_MARKERS)
        marked = marked.isel({axis: slice(None, None, every)})
        with style.drawing(path, 1, len(run.species), title) as (figure, panels):
            for panel, name in zip(panels.flat, run.species, strict=True):
                _each_time(panel, lines.sel(species=name), _LINE)
                times = _each_time(panel, marked.sel(species=name), _MARKERS)
                if self.half_total:
                    panel.plot(marked[axis], marked.mean("species").isel(t=-1), **_HALF_TOTAL)
                    kinds["half the total"] = _HALF_TOTAL
                labels = (style.label(each, run.source.units) for each in (axis, quantity))
                panel.set(title=name, xlabel=next(labels), ylabel=next(labels))
            style.legend(figure, times | kinds)


@dataclass(frozen=True)
class Fields:
    """Head, water content, flux and concentrations at the sites."""

    times: Sequence[float]

    def __call__(self, run: Run, path: Path, title: str) -> None:
        draw_fields(run.source, path, self.times)


@dataclass(frozen=True, eq=False)
class Sweeps:
    """A measure against each half-width in turn: a row for each, and a column for each species."""

    measure: str
    requests: Mapping[str, Mapping[str, Any]]

    def __call__(self, run: Run, path: Path, title: str) -> None:
        units = run.source.units
        with style.drawing(path, len(self.requests), len(run.species), title) as (figure, panels):
            for row, (along, request) in zip(panels, self.requests.items(), strict=True):
                values = run.results("errors", **request).dataset()[self.measure].squeeze()
                held = {name: float(values[name]) for name in ("a", "tau") if name != along}
                for panel, name in zip(row, run.species, strict=True):
                    times = _each_time(panel, values.sel(species=name), _LINE | {"marker": "o"})
                    panel.set(title=f"{name}, {style.values_text(held)}", ylabel=self.measure)
                    panel.set(xlabel=style.label(along, units), ylim=(0, None))
            style.legend(figure, times)


def uniform_density(run: Run, path: Path, title: str) -> None:
    """The density of a uniform field, beside the share of a window that its sites stand for."""
    density = run.averages()["density"].squeeze()
    a, spacing = float(density["a"]), run.source.scenario["lattice"]["spacing"]
    share = (2 * round(a / spacing) - 1) * spacing / (2 * a)
    with style.drawing(path, 1, 1, title) as (figure, panels):
        panel = panels.item()
        panel.axhline(share, color=style.GREY, linewidth=1)
        times = _each_time(panel, density, _MARKERS, growing=True)
        panel.set(xlabel="x", ylabel="density", ylim=(share - 0.002, share + 0.002))
        style.legend(figure, times | {"N_a dx / 2a": _LINE})


def positions_and_diffusion(run: Run, path: Path, title: str) -> None:
    """Each window's mean position, and the relative error of its D."""
    values = run.results("coefficients").dataset().squeeze()
    error = np.abs(values["D_xx"] / run.source.scenario["transport"]["diffusion"] - 1)
    shown: Any = {"mean position": values["mean_x"], "relative error of D": error}
    with style.drawing(path, 1, 2, title) as (figure, panels):
        for panel, (name, curves) in zip(panels.flat, shown.items(), strict=True):
            times = _each_time(panel, curves, _MARKERS, growing=True)
            panel.set(xlabel="x", ylabel=name)
        style.legend(figure, times)


def _each_time(
    panel: Axes, values: xarray.DataArray, look: Mapping[str, Any], growing: bool = False
) -> dict[str, Any]:
    """A curve for each t, and their legend entries. Growing markers show curves that coincide."""
    entries = {}
    for index, colour in zip(range(values.sizes["t"]), itertools.cycle(style.COLOURS)):
        curve = values.isel(t=index)
        size = {"markersize": 3 + 3.5 * index} if growing else {}
        panel.plot(curve[curve.dims[0]], curve, color=colour, **{**look, **size})
        entries[f"t = {float(curve['t']):.4g}"] = {"color": colour}
    return entries
