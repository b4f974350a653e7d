"""The flow step in hand, as the kernels of the paper's two iterations see it.

Axis 0 is across the rows and axis 1 along them. A line has no flux on axis 0.
"""

from typing import Any, NamedTuple

import numpy as np

from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.lattice import Lattice
from cgst_simulate.flow.water import FlowStep, SoilState
from cgst_simulate.planes.plane import PlaneGrid
from cgst_simulate.walk.grid import aligned_zeros

# A NumPy record, whose fields a kernel can change.
Record = Any
# A row of the heads that placing a step leaves alone.
SPARE_HEAD = 1


def new_record(floats: str, integers: str) -> Record:
    """Zeros, with these names."""
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.zeros(1, np.dtype((np.record, np.dtype(fields, align=True))))[0]


class Water(NamedTuple):
    # (row, site): the clock says which rows hold the step's start and end.
    heads: Floats
    contents: Floats
    # (axis, site).
    flux: Floats
    # The flux along its axis through each outer face, side after side, and whether it is liquid.
    outer: Floats
    liquid: Flags


def side_sizes(lattice: Lattice) -> dict[str, int]:
    return {side: lattice.size // lattice.shape[d] for side, (d, _) in lattice.sides.items()}


class PlaneStep:
    """In `clock`, `across` and `along` are the largest sizes of the flux. The water content at the
    start is in the row other than `end_content`. A kernel pauses when it has used up the
    `allowance` of iterations, so that Python hears an interrupt."""

    _NUMBERS = ("start", "end", "runoff", "across", "along")

    def __init__(self, grid: PlaneGrid, soil: SoilState | None = None) -> None:
        self.grid, faces = grid, sum(side_sizes(grid.lattice).values())
        fields = (aligned_zeros(rows, grid.size) for rows in (4, 2, 2))
        self.water = Water._make((*fields, np.zeros(faces), np.ones(faces, dtype=bool)))
        self.clock = new_record(
            " ".join(self._NUMBERS), "allowance iterations start_head end_head end_content"
        )
        if soil:
            self.place(soil, soil)

    def soil(self, share: float = 1.0) -> SoilState:
        """After this share of the step."""
        clock, (heads, contents) = self.clock, map(self.grid.field, self.water[:2])
        first = clock.start, heads[clock.start_head], contents[1 - clock.end_content]
        last = clock.end, heads[clock.end_head], contents[clock.end_content]
        if share == 1:
            return SoilState(float(last[0]), last[1].copy(), last[2].copy())
        time, head, theta = ((1 - share) * a + share * b for a, b in zip(first, last, strict=True))
        return SoilState(float(time), head, theta)

    def site_flux(self) -> Floats:
        """A view, by the lattice's axes."""
        return self.grid.field(self.water.flux[-self.grid.lattice.ndim :])

    def take_over(self, step: FlowStep) -> None:
        """The step of another solver."""
        lattice, flux, clock = self.grid.lattice, step.flux, self.clock
        self.place(step.start, step.end)
        self.site_flux()[...] = flux.sites
        clock.across, clock.along = np.abs(self.grid.field(self.water.flux)).reshape(2, -1).max(1)
        clock.iterations, clock.runoff = step.iterations, step.runoff
        ends, sides = lattice.sides.values(), side_sizes(lattice).items()
        self.water.outer[:] = np.hstack([flux.faces[d].take(end, d) for d, end in ends])
        vapour = [np.resize(flux.evaporating.get(side, False), size) for side, size in sides]
        self.water.liquid[:] = ~np.hstack(vapour)

    def state(self) -> Floats:
        soils = [(soil.head, soil.water_content) for soil in (self.soil(0.0), self.soil())]
        numbers = [self.clock[name] for name in (*self._NUMBERS, "iterations")]
        parts = (numbers, soils, self.site_flux(), self.water.outer, self.water.liquid)
        return np.concatenate([np.ravel(part) for part in parts])

    def restore(self, state: Floats) -> None:
        numbers, soils = np.empty(6), np.empty((2, 2, *self.grid.lattice.shape))
        unpack(state, numbers, soils, self.site_flux(), *self.water[3:])
        self.place(SoilState(numbers[0], *soils[0]), SoilState(numbers[1], *soils[1]))
        for name, number in zip((*self._NUMBERS, "iterations"), numbers, strict=True):
            self.clock[name] = number

    def place(self, start: SoilState, end: SoilState) -> None:
        clock = self.clock
        clock.start, clock.end = start.time, end.time
        clock.start_head, clock.end_head, clock.end_content = 2, 0, 0
        heads, contents = (self.grid.field(table) for table in self.water[:2])
        heads[2], heads[0] = start.head, end.head
        contents[1], contents[0] = start.water_content, end.water_content


def unpack(state: Floats, *arrays: np.ndarray) -> Floats:
    """Fill the arrays from the front of a state, and return the rest."""
    for array in arrays:
        array[...], state = state[: array.size].reshape(array.shape), state[array.size :]
    return state
