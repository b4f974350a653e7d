"""The regular lattice. Sites lie on both ends of an axis, and end sites own half a cell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from cgst_schemas.arrays import Floats

# A site this share of a spacing outside a closed box still counts as inside.
ROUNDING = 1e-6


@dataclass(frozen=True)
class Axis:
    name: str
    start: float
    stop: float
    sites: int

    @property
    def spacing(self) -> float:
        return (self.stop - self.start) / (self.sites - 1)

    @property
    def coordinates(self) -> Floats:
        return np.linspace(self.start, self.stop, self.sites)

    @property
    def widths(self) -> Floats:
        widths = np.full(self.sites, self.spacing)
        widths[[0, -1]] /= 2
        return widths

    def between(self, low: float, high: float) -> slice:
        """The sites of the closed interval; the slice may be empty."""
        first = np.ceil((low - self.start) / self.spacing - ROUNDING)
        last = np.floor((high - self.start) / self.spacing + ROUNDING)
        start = int(np.clip(first, 0, self.sites))
        return slice(start, int(np.clip(last + 1, start, self.sites)))


@dataclass(frozen=True)
class Lattice:
    """`axes` are in array order (z, y, x); scenarios list per-axis values the other way round."""

    axes: tuple[Axis, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.sites for axis in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def sides(self) -> dict[str, tuple[int, int]]:
        """Each side's array axis and its index along that axis, as in {"x_max": (1, -1)}."""
        return {
            f"{axis.name}_{end}": (dimension, index)
            for dimension, axis in enumerate(self.axes)
            for end, index in (("min", 0), ("max", -1))
        }

    @property
    def cell_volume(self) -> Floats:
        return reduce(np.multiply.outer, [axis.widths for axis in self.axes])

    def along(self, dimension: int, values: np.ndarray) -> np.ndarray:
        """Values along one array axis, shaped to broadcast over the lattice."""
        return values.reshape([-1 if d == dimension else 1 for d in range(self.ndim)])

    def per_axis(self, value: float | Sequence[float]) -> tuple[float, ...]:
        """A scenario's number, or its list in x, y, z order, in array order."""
        return tuple(reversed(value)) if isinstance(value, Sequence) else (value,) * self.ndim

    def box(self, bounds: Mapping[str, Sequence[float]]) -> tuple[slice, ...]:
        """The sites of a closed box. An axis without bounds is taken whole."""
        return tuple(
            axis.between(*bounds.get(axis.name, (axis.start, axis.stop))) for axis in self.axes
        )

    def place(self, index: Sequence[int | np.integer]) -> str:
        """A site's coordinates, for a message."""
        pairs = reversed(list(zip(self.axes, index, strict=True)))
        return ", ".join(f"{axis.name} = {axis.start + i * axis.spacing:.6g}" for axis, i in pairs)
