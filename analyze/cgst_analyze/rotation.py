"""Grids that are turned on the map. Centres are map coordinates; a box follows the grid's axes."""

import copy
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cgst_analyze.averages import averages, warn_if_partial
from cgst_analyze.results import Results
from cgst_analyze.source import Axis, Grid, Source
from cgst_analyze.windows import Request, Windows, choose_windows, half_width_along
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import CgstWarning, InputError

# Windows averaged in one pass over the file.
_PASS_WINDOWS = 1 << 20


@dataclass(frozen=True, eq=False)
class RotatedGrid(Grid):
    """The axes y and x describe the grid before it is turned anticlockwise about `origin`."""

    origin: tuple[float, float] = (0.0, 0.0)
    degrees: float = 0.0

    def from_map(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Map coordinates as positions along the axes x and y."""
        return self._turned(x, y, -self.degrees)

    def on_map(self) -> Grid:
        """An upright grid with as many cells, which just holds this one."""
        *others, along_y, along_x = self.axes
        x, y = self._turned(*np.meshgrid(along_x.bounds, along_y.bounds), self.degrees)
        upright = (
            Axis(axis.name, np.linspace(corners.min(), corners.max(), axis.size + 1))
            for axis, corners in ((along_y, y), (along_x, x))
        )
        return Grid((*others, *upright))

    def _turned(self, x: Floats, y: Floats, degrees: float) -> tuple[Floats, Floats]:
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        east, north = x - self.origin[0], y - self.origin[1]
        return self.origin[0] + cos * east - sin * north, self.origin[1] + sin * east + cos * north


def rotated_averages(source: Source, request: Request, quantities: Sequence[str]) -> Results:
    """Windows off the grid are missing, since centres that cover it on the map must overshoot."""
    grid = source.grid
    assert isinstance(grid, RotatedGrid)
    upright = copy.copy(source)
    upright.grid = grid.on_map()
    windows = choose_windows(upright, **request)
    on_map = np.meshgrid(windows.centres["x"], windows.centres["y"])
    x, y = (along.ravel() for along in grid.from_map(*on_map))
    shape = (*windows.shape[:-2], len(x))
    columns = {
        name: np.full(shape, np.nan)
        for quantity in quantities
        for name in (quantity, f"volume_{quantity}")
    }
    columns["coverage"] = np.zeros(shape)
    most = max(1, math.isqrt(_PASS_WINDOWS // math.prod(shape[1:-1])))
    for index, scale in enumerate(windows.each_scale()):
        reach = [half_width_along(name, scale) for name in "yx"]
        inside = np.flatnonzero(
            _touches(grid.axes[-2], y, reach[0]) & _touches(grid.axes[-1], x, reach[1])
        )
        if not len(inside):
            raise InputError(_outside(source.name, grid, windows))
        one_scale = replace(windows, scales={key: np.array([a]) for key, a in scale.items()})
        for at in range(0, len(inside), most):
            points = inside[at : at + most]
            crossed = replace(
                one_scale, centres={**windows.centres, "y": y[points], "x": x[points]}
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CgstWarning)  # they would count every crossing
                found = averages(source, crossed, quantities)
            for name, values in found.columns.items():
                columns[name][index][..., points] = np.diagonal(values[0], axis1=-2, axis2=-1)
    warn_if_partial(columns["coverage"])
    return Results(windows, {n: v.reshape(windows.shape) for n, v in columns.items()}, source.units)


def _touches(axis: Axis, centres: Floats, half_width: float) -> np.ndarray:
    low, high = axis.bounds
    # Turning a position rounds it, so a window that only grazes the grid counts as outside.
    margin = half_width - 1e-14 * max(abs(low), abs(high)) if half_width else 0.0
    return (centres >= low - margin) & (centres <= high + margin)


def _outside(name: str, grid: RotatedGrid, windows: Windows) -> str:
    (south, north), (west, east) = (axis.bounds for axis in grid.on_map().axes[-2:])
    x, y = windows.centres["x"][0], windows.centres["y"][0]
    return (
        f"the window at x = {x:.10g}, y = {y:.10g} lies outside {name}, "
        f"whose grid is turned by {grid.degrees:g} degrees within x = {west:.10g} "
        f"to {east:.10g} and y = {south:.10g} to {north:.10g}; give map coordinates on the grid"
    )
