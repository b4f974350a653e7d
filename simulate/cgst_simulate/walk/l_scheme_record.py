"""The datasets of the paper's transport iteration, added up over the steps of a record.

Walkers count c, so the quantity that the groups, reactions and sources change is theta R times
the occupation. `stored` is its total.
"""

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case
from cgst_simulate.flow.plane_step import new_record
from cgst_simulate.flow.water import SoilState
from cgst_simulate.planes.plane import PlaneGrid
from cgst_simulate.walk.grid import aligned_zeros
from cgst_simulate.walk.l_scheme_arrays import (
    ACROSS,
    ALONG,
    CARRIED,
    DROPPED,
    ENDS,
    SPEED,
    SUM,
    Faces,
    Sums,
)
from cgst_simulate.walk.l_scheme_setup import Conditions, laws_on_c
from cgst_simulate.walk.protocol import Rows


class Recorder:
    """`c` is (species, site) on the grid."""

    def __init__(self, case: Case, grid: PlaneGrid, faces: Faces, conditions: Conditions) -> None:
        self._lattice, self._grid = case.lattice, grid
        self._faces, self._conditions = faces, conditions
        species = case.scenario.species.values()
        self._retardation = np.array([each.retardation for each in species]).reshape(-1, 1)
        self._mobile = np.array([each.mobile for each in species]).reshape(-1, 1)
        self._stabilization = case.scenario.transport.stabilization
        self._volume = self._grid.padded(case.lattice.cell_volume)
        self._walkers = case.scenario.transport.walkers_per_unit * self._volume
        self._whole_cell = self._walkers.max() * (self._volume > 0)
        laws = laws_on_c(case.scenario)
        self._changes = np.zeros((len(species), len(laws)))
        for column, law in enumerate(laws):
            for changed, change in law.stoichiometry:
                self._changes[changed, column] = change
        self.box = case.lattice.box({})
        self.sums = Sums(
            aligned_zeros(4, len(species), grid.size),
            aligned_zeros(5, grid.size),
            aligned_zeros(len(species), 4 if case.scenario.record.jumps else 0, grid.size),
            aligned_zeros(len(laws), grid.size),
            np.zeros((2, len(species), faces.site.size)),
            np.zeros((2, faces.site.size)),
            np.zeros(conditions.boundary.edited_site.size),
        )
        self.totals = new_record("last_dt runoff", "flow_iterations iterations")

    def amount(self, c: Floats, soil: SoilState) -> Floats:
        return self._retardation * self._grid.padded(soil.water_content) * c

    def stored(self, amount: Floats) -> Floats:
        return (amount * self._walkers).sum(axis=1)

    def state(self, c: Floats, soil: SoilState) -> Rows:
        """One entry of each dataset along `time`."""
        return {
            "occupation": self._cut(c * self._walkers),
            "stored": self.stored(self.amount(c, soil)),
            "head": soil.head[self.box],
            "water_content": soil.water_content[self.box],
            "water_stored": np.array((self._grid.padded(soil.water_content) * self._volume).sum()),
        }

    def close(self, c: Floats, soil: SoilState, gain: Floats) -> Rows:
        """One entry of each dataset along `record`, in which the `amount` rose by `gain`."""
        solutes, water, totals = self.sums.solutes, self.sums.water, self.totals
        half_step, crossed = totals.last_dt / 2, self.sums.water_crossed * self._faces.area
        trapezoid = solutes[SUM] + solutes[ENDS] - half_step * c
        wetness = self._cut(water[SUM] + water[ENDS]) - half_step * soil.water_content[self.box]
        rows = self._exchanges(gain) | {
            "occupation_sum": self._cut(solutes[SUM] * self._walkers),
            "occupation_trapezoid": self._cut(trapezoid * self._walkers),
            "speed_concentration_sum": self._cut(solutes[CARRIED]),
            "water_content_sum": self._cut(water[SUM]),
            "water_content_trapezoid": wetness,
            "speed_sum": self._cut(water[SPEED]),
            "water_flux_sum": self._cut(water[[ALONG, ACROSS][: self._lattice.ndim]]),
            "water_budget": np.append(crossed.sum(axis=1), totals.runoff),
            "iterations": np.array([totals.flow_iterations, totals.iterations], dtype=float),
        }
        for array in self.sums:
            array.fill(0.0)
        for name in totals.dtype.names:
            totals[name] = 0
        return rows

    def _exchanges(self, gain: Floats) -> Rows:
        sums, faces, boundary = self.sums, self._faces, self._conditions.boundary
        scale = self._stabilization * self._retardation
        reaction = scale * np.einsum("sl,li->si", self._changes, sums.extents)
        source, lost = np.zeros_like(gain), np.zeros_like(gain)
        left, entered = sums.crossed * self._mobile
        np.add.at(source, (boundary.edited_species, boundary.edited_site), sums.edits)
        source *= scale
        np.add.at(source.T, faces.site, entered.T)
        np.add.at(lost.T, faces.site, left.T)
        # The iteration takes end sites for whole cells; the part beyond the boundary is a source.
        source = self._whole_cell * source + (self._whole_cell - self._walkers) * (reaction - gain)
        reaction *= self._walkers
        dropped = self._whole_cell * scale * np.abs(sums.solutes[DROPPED])
        net = source - self._whole_cell * lost
        free = np.where(self._conditions.held, 0.0, net)
        terms = (np.maximum(free, 0), np.minimum(free, 0), net - free, reaction, dropped)
        rows = {
            "reaction": self._cut(reaction),
            "source": self._cut(source + dropped),
            "budget": np.stack([term.sum(axis=1) for term in terms], axis=1),
        }
        if sums.jumps.shape[1]:
            jumps = sums.jumps * self._mobile[..., None]
            jumps[:, faces.group, faces.site] = left
            rows["jumps"] = self._cut(self._whole_cell * jumps[:, -2 * self._lattice.ndim :])
        return rows

    def _cut(self, flat: Floats) -> Floats:
        return self._grid.crop(flat, self.box).copy()
