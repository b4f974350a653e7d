"""A lattice of one or two dimensions as padded rows. A line is one row."""

from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError
from cgst_schemas.lattice import Lattice
from cgst_simulate.walk.grid import Grid, aligned_zeros, in_box
from cgst_simulate.walk.kernels.site_loops import SITES_AT_ONCE

# Of one site in one iteration, and the sites that take as long as an iteration on none.
_UPDATES_PER_SECOND, _SITES_LIKE_A_START = 3e8, 200


class Plane(NamedTuple):
    """The site in a row and column has the index corner + row * pitch + column."""

    corner: int
    pitch: int
    rows: int
    columns: int


def require_plane(lattice: Lattice, key: str, instead: str) -> None:
    if lattice.ndim > 2:
        raise InputError(f"{key} works in one or two dimensions, not three; use {instead}")


class PlaneGrid(Grid):
    """Each row starts with one ghost, and is filled up with more to whole runs of lanes."""

    def __init__(self, lattice: Lattice) -> None:
        super().__init__(lattice, (False,) * lattice.ndim, (1,) * lattice.ndim, SITES_AT_ONCE)
        self._real = tuple(slice(1, sites + 1) for sites in lattice.shape)
        # The index of each lattice site.
        self.index = self.sites(lattice.box({}))
        columns = lattice.shape[-1]
        self.plane = Plane(
            int(self.index.flat[0]), self.shape[-1], lattice.size // columns, columns
        )

    def iterations_in(self, seconds: float) -> int:
        """Roughly, and at least one."""
        return int(seconds * _UPDATES_PER_SECOND / (self.size + _SITES_LIKE_A_START)) + 1

    def field(self, flat: Floats) -> Floats:
        """A view of the lattice's sites."""
        return in_box(self.view(flat), self._real)

    def padded(self, values: Floats) -> Floats:
        """With zeros in the ghosts."""
        flat = aligned_zeros(self.size)
        self.field(flat)[...] = values
        return flat

    def worst_site(self, first: Floats, second: Floats) -> str:
        """Where two iterates differ most, or where the first that is not a number lies."""
        with np.errstate(all="ignore"):
            index = np.argmax(np.abs(self.field(first) - self.field(second)))
        return self.lattice.place(np.unravel_index(index % self.lattice.size, self.lattice.shape))
