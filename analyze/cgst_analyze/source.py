"""What the averaging code knows about a file: cells, times, and fields on them.

A reader of concentrations subclasses `ConcentrationSource`. Whoever averages asks a `Source` for
`fields`, takes time means with `cgst_analyze.streaming`, and weighs with `cgst_analyze.weights`.
"""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.errors import InputError

# One slice for each axis in array order, with explicit start and stop.
Box = tuple[slice, ...]
# Gives (rows, component, *box). The caller does not change the array.
Reader = Callable[[slice, Box], Floats]

# Every average is a ratio of two of these. All are per bulk volume, and 0 where data are invalid.
FieldName = Literal[
    "amount",  # theta R c; over "bulk" it gives the density
    "bulk",  # 1
    "dissolved",  # theta c; over "water" it gives the concentration
    "water",  # theta
    "carried",  # |q| c; over "speed" it gives the flux-weighted concentration
    "speed",  # |q|
    "valid",  # 1, and never scaled by a thickness; it gives the coverage
]


@dataclass(frozen=True, eq=False)
class Axis:
    """Cells along x, y or z. Edges ascend, so a reader flips rows and layers that descend."""

    name: str
    edges: Floats
    # Where the values lie, if not in the middle of their cells.
    sites: Floats | None = None
    # The cells that may be averaged; the rest are a halo.
    recorded: slice | None = None

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @property
    def centres(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2 if self.sites is None else self.sites

    @property
    def cells(self) -> slice:
        return self.recorded or slice(0, self.size)

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.edges[self.cells.start]), float(self.edges[self.cells.stop])


@dataclass(frozen=True, eq=False)
class Grid:
    """`axes` are in array order (z, y, x), and any of the three may be left out."""

    axes: tuple[Axis, ...]
    # Where layers vary by column: (z cells + 1, *other axes), ascending. The z axis's own edges
    # then only have to span the lowest bottom and the highest top.
    layer_edges: Floats | None = None
    # Each cell's extent across the axes that are left out, where it varies: a lone layer's.
    thickness: Floats | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of the stored states. They rise strictly, and a record lies between two of them."""

    times: Floats
    # A time this close to a stored one, as a share of its size, is that time.
    precision: float = 2e-15
    # Only where a record may hold several steps: the steps taken up to each time, and either
    # the length of every step or the end of each.
    steps: Integers | None = None
    step: float | None = None
    step_ends: Floats | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.times[0]), float(self.times[-1])


@dataclass(frozen=True)
class Units:
    """Labels; nothing is converted."""

    length: str = ""
    time: str = ""
    concentration: str = ""


@dataclass(frozen=True, eq=False)
class Series:
    """Stored values that change in time. Fields that share a series have it read once."""

    components: int
    # A row for each time, with the state at that time.
    states: Reader | None = None
    # A row for each record, with its time integral. Without it, states are linear in between.
    # Without states, the integral is shared out evenly over its record.
    integrals: Reader | None = None
    # A row for each merged record: the sum of dt times each step's end state.
    sums: Reader | None = None


@dataclass(frozen=True, eq=False)
class Field:
    """Some components of a series times a steady factor. Either one that is absent counts as 1.

    Values have the shape (species or 1, *box).
    """

    series: Series | None = None
    components: slice | None = None
    factor: Callable[[Box], Floats] | None = None


class Source(ABC):
    """A run file, or another simulator's output."""

    name: str  # for messages; usually the path
    grid: Grid
    timeline: Timeline
    species: tuple[str, ...]
    # (rows, *cells) that are cheapest to read together. Reads start at multiples where they can.
    block: tuple[int, ...]
    title: str = ""
    units: Units = Units()
    start_date: datetime.datetime | None = None  # the date of time 0
    # Defaults for the windows, in the form of a scenario's [analysis] table.
    defaults: Mapping[str, Any] = MappingProxyType({})
    # The resolved scenario, which only a run file has.
    scenario: Mapping[str, Any] = MappingProxyType({})

    @abstractmethod
    def fields(self, names: Sequence[FieldName], species: slice = slice(None)) -> list[Field]:
        """The named fields. Raises InputError for "carried" and "speed" if the flow is unknown."""

    def close(self) -> None:  # noqa: B027
        """Release the files."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ConcentrationSource(Source):
    """A source that holds concentrations at its times."""

    # Whether `speed` is there to be read.
    has_speed: bool = False

    @abstractmethod
    def concentration(self, rows: slice, box: Box) -> Floats:
        """As (rows, species, *box), with NaN where a cell is dry, inactive or missing."""

    def water_content(self, rows: slice, box: Box) -> Floats | float:
        """Porosity times saturation, in any shape that broadcasts to (rows, *box)."""
        return 1.0

    def speed(self, rows: slice, box: Box) -> Floats | float:
        """|q|, or any multiple of it, in any shape that broadcasts to (rows, *box)."""
        raise NotImplementedError

    def fields(self, names: Sequence[FieldName], species: slice = slice(None)) -> list[Field]:
        if not self.has_speed and {"carried", "speed"} & set(names):
            raise InputError(
                f"{self.name} holds no water flux, which weighting by flux needs; "
                "give the flow as well, or weight by volume"
            )
        count = len(self.species[species])
        parts = list(dict.fromkeys(_SAME_AS.get(name, name) for name in names))
        series = Series(
            count * len(parts), states=lambda rows, box: self._stack(parts, species, rows, box)
        )
        thickness = self.grid.thickness
        factor = None if thickness is None else lambda box: thickness[box][None]
        starts = [count * parts.index(_SAME_AS.get(name, name)) for name in names]
        return [
            Field(series, slice(start, start + count), None if name == "valid" else factor)
            for name, start in zip(names, starts, strict=True)
        ]

    def _stack(self, parts: Sequence[str], species: slice, rows: slice, box: Box) -> Floats:
        values = self.concentration(rows, box)[:, species]
        shape = (len(values), *values.shape[2:])
        given = {("water", "dissolved"): self.water_content(rows, box)}
        if {"carried", "speed"} & set(parts):
            given["speed", "carried"] = self.speed(rows, box)
        valid = np.isfinite(values)
        weights: dict[str, Any] = {"valid": 1.0}
        for names, weight in given.items():
            weights |= dict.fromkeys(names, np.broadcast_to(weight, shape)[:, None])
            if not (finite := np.isfinite(weight)).all():
                valid &= np.broadcast_to(finite, shape)[:, None]
        stack = np.empty((len(values), len(parts), *values.shape[1:]))
        for index, part in enumerate(parts):
            if part in ("dissolved", "carried"):
                with np.errstate(invalid="ignore"):
                    np.multiply(weights[part], values, out=stack[:, index], dtype=float)
            else:
                stack[:, index] = weights[part]
        # Several times as fast as multiplying under the mask.
        if not valid.all():
            np.copyto(stack, 0.0, where=~valid[:, None])
        return stack.reshape(len(values), -1, *shape[1:])


# Other simulators' files do not say how much is sorbed.
_SAME_AS: dict[str, str] = {"amount": "dissolved", "bulk": "valid"}
