"""Particles that move along straight segments between their recorded points."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cgst_analyze.source import Axis, Field, FieldName, Grid, Source, Timeline
from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.errors import InputError

# Simulators write 1e30 where they have no value.
_LARGEST = 1e29


@dataclass(frozen=True, eq=False)
class Points:
    """Records in any order. Those of one particle at one time follow each other as given."""

    particle: Integers
    t: Floats
    position: Mapping[str, Floats]  # along any of x, y, z
    mass: Floats | None = None
    species: Integers | None = None  # indices into the source's names


@dataclass(frozen=True, eq=False)
class Segments:
    """Segment k joins the points `first[k]` and `second[k]`. Mass too is linear along it."""

    points: Points
    first: Integers
    second: Integers
    # Whether it is the particle's last, which also holds the instant at its end.
    final: Flags

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, which: slice | Flags | Integers) -> "Segments":
        return Segments(self.points, self.first[which], self.second[which], self.final[which])

    def ends(self, name: str) -> tuple[Floats, Floats]:
        """Of t, x, y or z."""
        values = self.points.t if name == "t" else self.points.position[name]
        return values[self.first], values[self.second]

    def masses(self) -> tuple[Floats, Floats]:
        if (mass := self.points.mass) is None:
            return np.ones(len(self)), np.ones(len(self))
        return mass[self.first], mass[self.second]

    def of_species(self, index: int) -> "Segments":
        species = self.points.species
        return self if species is None else self[species[self.first] == index]

    def near(self, box: Mapping[str, tuple[float, float]]) -> "Segments":
        """Those that may enter a box, found without passing over the rest."""
        axis, ordered, lowest, highest_so_far = self._ordered
        low, high = box.get(axis, (-np.inf, np.inf))
        return ordered[np.searchsorted(highest_so_far, low) : np.searchsorted(lowest, high)]

    @cached_property
    def _ordered(self) -> tuple[str, "Segments", Floats, Floats]:
        position = self.points.position
        axis = max(position, key=lambda name: np.ptp(position[name]))
        ordered = self[np.argsort(np.minimum(*self.ends(axis)))]
        ends = ordered.ends(axis)
        return axis, ordered, np.minimum(*ends), np.maximum.accumulate(np.maximum(*ends))


class Trajectories(Source):
    """The grid is one cell around all points, without the axes along which they never differ."""

    def __init__(
        self,
        name: str,
        points: Points,
        species: tuple[str, ...] = ("particles",),
        porosity: float = 1.0,
    ) -> None:
        if not len(points.t):
            raise InputError(f"{name} holds no particle positions; check that any were released")
        for label, values in {"t": points.t, **points.position, "mass": points.mass}.items():
            if values is not None and (largest := np.abs(values).max()) > _LARGEST:
                raise InputError(
                    f"{name}: {label} reaches {largest:g}, past the limit of {_LARGEST:g}; "
                    "remove the rows that hold a marker for missing data"
                )
        self.name, self.species, self.porosity = name, species, porosity
        self.segments = _join(points)
        self._axes = [
            Axis(axis, np.array([points.position[axis].min(), points.position[axis].max()]))
            for axis in "zyx"
            if axis in points.position
        ]
        self._keep_axes(())
        # Other programs add up their time steps, so that 101 may be stored as 100.99999999.
        last_times = points.t[self.segments.second[self.segments.final]]
        times = np.unique(np.append(last_times, points.t.min()))
        # Seconds since 1970 are large beside the time that they span, and get less slack.
        spanned = np.ptp(times) / (np.abs(times).max() or 1.0)
        self.timeline = Timeline(times, precision=float(np.clip(1e-7 * spanned, 2e-15, 1e-9)))

    def along(self, named: Collection[str]) -> "Trajectories":
        """The same particles, keeping the named axes even if no position differs along them."""
        view = copy.copy(self)
        view._keep_axes(named)
        return view

    def _keep_axes(self, named: Collection[str]) -> None:
        kept = [axis for axis in self._axes if axis.name in named or np.ptp(axis.edges) > 0]
        self.grid = Grid(tuple(kept or self._axes))
        self.block = (1, *self.grid.shape)

    def fields(self, names: Sequence[FieldName], species: slice = slice(None)) -> list[Field]:
        raise InputError(
            f"{self.name} holds trajectories, not fields on cells; ask for the errors, averages or "
            "coefficients, weighted by volume"
        )


def _join(points: Points) -> Segments:
    order = np.argsort(points.particle, kind="stable")
    same = np.diff(points.particle[order]) == 0
    if (np.diff(points.t[order])[same] < 0).any():
        order = np.lexsort((points.t, points.particle))
    moves = np.append(same & (np.diff(points.t[order]) > 0), False)
    last = np.append(~same, True)
    # A last point that no segment leads to still exists for an instant.
    starts = np.flatnonzero(moves | (last & ~np.append(False, moves[:-1])))
    stops = starts + moves[starts]
    return Segments(points, order[starts], order[stops], last[stops])
