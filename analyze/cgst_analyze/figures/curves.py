"""Cutting results into curves: along the axis with the most centres, or along time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgst_analyze.figures.style import COLOURS, at_most, values_text
from cgst_analyze.results import Results
from cgst_schemas.arrays import Floats

MOST_SPECIES = 6


@dataclass(frozen=True)
class Curve:
    label: str
    colour: str
    # Into a column of the results, but for the species: (scale, window in time, *centres).
    index: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Curves:
    """A group is one scale and one place on the other axes. Its curves share a panel."""

    results: Results
    along: str
    positions: Floats
    groups: list[tuple[str, list[Curve]]]
    species: list[tuple[int, str]]

    def values(self, column: str, species: int, curve: Curve) -> Floats:
        scale, window, *centres = curve.index
        return self.results.columns[column][(scale, window, species, *centres)]

    @property
    def marker(self) -> str:
        return "o" if len(self.positions) <= 15 else ""

    def colours(self) -> dict[str, dict[str, Any]]:
        """Legend entries."""
        return {curve.label: {"color": curve.colour} for curve in self.groups[0][1] if curve.label}


def curves_of(results: Results, most_groups: int, most_curves: int = len(COLOURS)) -> Curves:
    windows = results.windows
    along = max(windows.centres, key=lambda name: len(windows.centres[name]))
    # A few wells and many times make breakthrough curves.
    if len(windows.t) > len(windows.centres[along]):
        along = "t"
    coordinates = windows.t if along == "t" else windows.centres[along]
    order = np.argsort(coordinates, kind="stable")
    others = [name for name in windows.centres if name != along]
    combinations = itertools.product(*(range(len(windows.centres[name])) for name in others))
    places = [dict(zip(others, each, strict=True)) for each in combinations]

    def text(place: dict[str, int]) -> str:
        return values_text({name: windows.centres[name][i] for name, i in reversed(place.items())})

    def index(scale: int, window: Any, place: dict[str, int]) -> tuple[Any, ...]:
        return (scale, window, *(place.get(name, order) for name in windows.centres))

    groups = []
    if along == "t":
        chosen = at_most(places, most_curves, "places")
        for scale, first, title in at_most(list(each_size(results)), most_groups, "scales"):
            pairs = zip(chosen, COLOURS, strict=False)
            groups.append(
                (title, [Curve(text(p), c, index(scale, first + order, p)) for p, c in pairs])
            )
    else:
        times = at_most(range(len(windows.t)), most_curves, "times")
        every = list(itertools.product(each_size(results), places))
        for (scale, first, title), place in at_most(every, most_groups, "scales and transects"):
            curves = [
                Curve(time_text(results, time), colour, index(scale, first + time, place))
                for time, colour in zip(times, COLOURS, strict=False)
            ]
            groups.append((", ".join(filter(None, [title, text(place)])), curves))
    species = at_most(list(enumerate(windows.species)), MOST_SPECIES, "species")
    return Curves(results, along, coordinates[order], groups, species)


def each_size(results: Results) -> Iterator[tuple[int, int, str]]:
    """For each a and tau: the indices of the scale and of the first window in time, and a title."""
    windows = results.windows
    taus = [{}] if windows.paired else [{"tau": tau} for tau in windows.tau]
    for (scale, sizes), (at, tau) in itertools.product(
        enumerate(windows.each_scale()), enumerate(taus)
    ):
        used = {n: v for n, v in sizes.items() if n != "a" or len(sizes) <= len(windows.centres)}
        yield scale, at * len(windows.t), values_text(used | tau)


def time_text(results: Results, time: int) -> str:
    windows = results.windows
    if windows.paired:
        return f"t = {windows.t[time]:.4g} ± {windows.tau[time]:.3g}"
    return values_text({"t": windows.t[time]})
