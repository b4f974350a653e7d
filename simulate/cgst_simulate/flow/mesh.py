"""The lattice as finite volumes: sites in a flat row, and the faces between and around them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.lattice import Lattice
from cgst_simulate.flow.flow_boundaries import Patch
from cgst_simulate.flow.water import WaterFlux


class Mesh(NamedTuple):
    """Face (d, i) joins site i to site i + strides[d]. Its area is 0 where the lattice ends."""

    volume: Floats
    area: Floats
    strides: Integers
    spacing: Floats
    # The gradient of the elevation along each axis.
    gravity: Floats


def build_mesh(lattice: Lattice) -> Mesh:
    volume = lattice.cell_volume
    area = np.array([volume / lattice.along(d, axis.widths) for d, axis in enumerate(lattice.axes)])
    for dimension, faces in enumerate(area):
        faces.swapaxes(0, dimension)[-1] = 0
    return Mesh(
        volume.ravel(),
        area.reshape(lattice.ndim, -1),
        np.array([math.prod(lattice.shape[d + 1 :]) for d in range(lattice.ndim)], dtype=np.int64),
        np.array([axis.spacing for axis in lattice.axes]),
        np.array([float(name == "z") for name in lattice.names]),
    )


def net_inflow(mesh: Mesh, flux: Floats) -> Floats:
    """The volume per time that each site gains through the faces between sites."""
    discharge = mesh.area * flux
    gain = -discharge.sum(axis=0)
    for through, stride in zip(discharge, mesh.strides, strict=True):
        gain[stride:] += through[:-stride]
    return gain


class Openings:
    """The boundary faces of all patches in one row. A corner site has one on each of its sides."""

    def __init__(self, lattice: Lattice, patches: Sequence[Patch]) -> None:
        self.lattice, self.patches = lattice, patches
        self.sites = np.concatenate([np.empty(0, np.int64), *(p.sites for p in patches)])
        self.area = np.concatenate([np.empty(0), *(p.area for p in patches)])
        self.patch = np.repeat(np.arange(len(patches)), [p.sites.size for p in patches])
        self.is_head = self.per_face([p.kind == "head" for p in patches], bool)
        on_side = np.concatenate([np.empty(0, np.int64), *(p.on_side for p in patches)])
        self._sides = []
        for side, (dimension, end) in lattice.sides.items():
            if (members := np.flatnonzero(self.per_face([p.side == side for p in patches]))).size:
                shape = lattice.shape[:dimension] + lattice.shape[dimension + 1 :]
                self._sides.append((side, dimension, end, shape, members, on_side[members]))

    def per_face(self, per_patch: Sequence[float] | Floats, dtype: type = float) -> np.ndarray:
        return np.asarray(per_patch, dtype=dtype)[self.patch]

    def per_site(self, per_face: Floats) -> Floats:
        """The sum over each site's openings."""
        return np.bincount(self.sites, per_face, self.lattice.size).astype(float, copy=False)

    def shares(self, weights: Floats) -> Floats:
        """Each opening's share of its site's weight, or 0 where the site has none."""
        total = self.per_site(weights)[self.sites]
        return weights / np.where(total == 0, 1, total)

    def water_flux(self, between: Floats, inflow: Floats, vapour: Flags | None = None) -> WaterFlux:
        """Join the flux between sites with the flux into the lattice at each opening."""
        shape, faces, evaporating = self.lattice.shape, [], {}
        for dimension, flux in enumerate(between):
            padded = np.zeros([sites + (d == dimension) for d, sites in enumerate(shape)])
            padded.swapaxes(0, dimension)[1:-1] = flux.reshape(shape).swapaxes(0, dimension)[:-1]
            faces.append(padded)
        for side, dimension, end, side_shape, members, on_side in self._sides:
            values = np.zeros(side_shape)
            values.flat[on_side] = -inflow[members] if end else inflow[members]
            faces[dimension][(slice(None),) * dimension + (end,)] = values
            if vapour is not None and vapour[members].any():
                evaporating[side] = np.zeros(side_shape, dtype=bool)
                evaporating[side].flat[on_side] = vapour[members]
        return WaterFlux.from_faces(tuple(faces), evaporating)
