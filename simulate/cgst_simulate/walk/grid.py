"""The lattice as the kernels see it: one flat array, with ghost sites around the real ones."""

import math
from functools import cached_property, reduce

import numpy as np

from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.lattice import Lattice

# Sites in a cache line, and a multiple of the sites that any processor takes at once.
CACHE_LINE, WIDTH = 8, 32
# Rows this long lose little by being filled up to whole lanes.
LONG_ROW = 512


def rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, since a load across two lines takes twice as long."""
    spare = np.zeros(math.prod(shape) + CACHE_LINE)
    start = -spare.ctypes.data // 8 % CACHE_LINE
    return spare[start : start + math.prod(shape)].reshape(shape)


def in_box(values: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
    """A box of the last axes."""
    return values[(slice(None),) * (values.ndim - len(box)) + box]


class Grid:
    """A jump is one offset for all sites. The two ends of a periodic axis are one real site."""

    def __init__(
        self,
        lattice: Lattice,
        periodic: tuple[bool, ...],
        reach: tuple[int, ...],
        row_multiple: int = CACHE_LINE,
    ) -> None:
        self.lattice, self.periodic, self.reach = lattice, periodic, reach
        self.real_shape = tuple(n - wraps for n, wraps in zip(lattice.shape, periodic, strict=True))
        shape = [n + 2 * depth for n, depth in zip(self.real_shape, reach, strict=True)]
        shape[-1] = rounded_up(shape[-1], WIDTH if shape[-1] >= LONG_ROW else row_multiple)
        if lattice.ndim == 3:
            shape[1] = rounded_up(shape[1], WIDTH // CACHE_LINE)
        self.slab = math.prod(shape[1:])
        self.slabs_per_lane_run = WIDTH // math.gcd(self.slab, WIDTH)
        shape[0] = rounded_up(shape[0], self.slabs_per_lane_run)
        self.shape = tuple(shape)
        self.strides = np.array([math.prod(shape[d + 1 :]) for d in range(lattice.ndim)])
        self.margin = rounded_up(int(self.strides @ reach), CACHE_LINE)
        self.body = slice(self.margin, self.margin + math.prod(shape))
        # An odd number of cache lines keeps the rows of a table out of each other's cache sets.
        self.size = ((self.body.stop + self.margin) // CACHE_LINE | 1) * CACHE_LINE

    def positions(self, dimension: int) -> Integers:
        """The lattice index of each layer along an axis; those of ghosts lie outside it."""
        return np.arange(self.shape[dimension]) - self.reach[dimension]

    def nearest(self, dimension: int) -> Integers:
        """The real layer that each layer takes its properties from."""
        positions, count = self.positions(dimension), self.real_shape[dimension]
        return positions % count if self.periodic[dimension] else positions.clip(0, count - 1)

    def view(self, flat: np.ndarray) -> np.ndarray:
        return flat[..., self.body].reshape(*flat.shape[:-1], *self.shape)

    def flatten(self, values: np.ndarray, margin: float = 0) -> np.ndarray:
        flat = aligned_zeros(self.size) if values.dtype == float else np.empty(self.size, bool)
        flat[: self.body.start] = flat[self.body.stop :] = margin
        self.view(flat)[...] = values
        return flat

    def spread(self, values: Floats) -> Floats:
        """A quantity per volume, from the lattice's shape to the grid's."""
        for dimension, wraps in enumerate(self.periodic):
            ends = values.take([0, -1], dimension).mean(dimension, keepdims=True) if wraps else 0
            values = values.take(self.nearest(dimension), dimension)
            if wraps:
                np.copyto(values, ends, where=self.along(dimension, self.nearest(dimension) == 0))
        return values

    def along(self, dimension: int, values: np.ndarray) -> np.ndarray:
        return self.lattice.along(dimension, values)

    def outer(self, per_axis: list[np.ndarray]) -> np.ndarray:
        return reduce(np.multiply.outer, per_axis)

    def cell_shares(self, dimension: int) -> Floats:
        """Each layer's width in spacings. Ghosts and a periodic axis's seam are whole cells."""
        positions, last = self.positions(dimension), self.real_shape[dimension] - 1
        at_end = (positions == 0) | (positions == last)
        return np.where(at_end & (not self.periodic[dimension]), 0.5, 1.0)

    @property
    def volume(self) -> Floats:
        axes = enumerate(self.lattice.axes)
        return self.outer([self.cell_shares(d) * axis.spacing for d, axis in axes])

    @cached_property
    def real(self) -> Flags:
        return self.flatten(self.outer([self._real_along(d) for d in range(self.lattice.ndim)]))

    @cached_property
    def inside(self) -> Flags:
        """Real sites, and the ghosts that mirror them across a periodic side."""
        layers = [
            self._real_along(d, self.reach[d] * wraps) for d, wraps in enumerate(self.periodic)
        ]
        return self.flatten(self.outer(layers))

    def _real_along(self, dimension: int, beyond: int = 0) -> Flags:
        positions = self.positions(dimension)
        return (positions >= -beyond) & (positions < self.real_shape[dimension] + beyond)

    def sites(self, box: tuple[slice, ...]) -> Integers:
        """The flat index of each lattice site in a box."""
        layers = (
            np.arange(sites)[part] for sites, part in zip(self.lattice.shape, box, strict=True)
        )
        return self.index_of(np.ix_(*layers))

    def index_of(self, positions: tuple[np.ndarray, ...]) -> Integers:
        """The flat index of these positions along the axes, wrapped on periodic ones."""
        index = np.asarray(self.margin)
        for dimension, along in enumerate(positions):
            along = along % self.real_shape[dimension] if self.periodic[dimension] else along
            index = index + (along + self.reach[dimension]) * self.strides[dimension]
        return index

    def crop(self, flat: Floats, box: tuple[slice, ...], shared: float = 0.5) -> Floats:
        """The lattice's sites in a box. Each end of a periodic axis gets `shared` of its value."""
        values, ndim = self.view(flat), self.lattice.ndim
        plain = tuple(
            slice(None) if wraps else slice(part.start + depth, part.stop + depth)
            for part, depth, wraps in zip(box, self.reach, self.periodic, strict=True)
        )
        values = in_box(values, plain)
        for dimension in np.flatnonzero(self.periodic).tolist():
            layers = np.arange(box[dimension].start, box[dimension].stop)
            layers %= self.real_shape[dimension]
            values = values.take(layers + self.reach[dimension], dimension - ndim)
            values *= self.along(dimension, np.where(layers == 0, shared, 1))
        return values

    def total(self, flat: Floats) -> Floats:
        """The sum over real sites, axis by axis, so that its bits do not depend on other rows."""
        real = [slice(g, g + n) for g, n in zip(self.reach, self.real_shape, strict=True)]
        values = in_box(self.view(flat), tuple(real))
        for _ in real:
            values = values.sum(axis=-1)
        return values
