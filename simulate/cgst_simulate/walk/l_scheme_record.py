"""The datasets of the paper's transport iteration, added up over the steps of a record.

Walkers count c, so the quantity that the groups, reactions and sources change is theta R times
the occupation. `stored` is its total.
"""

from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case
from cgst_simulate.compiling import lean_kernel
from cgst_simulate.flow.water import SoilState
from cgst_simulate.walk import l_scheme_kernels
from cgst_simulate.walk.grid import Grid, aligned_zeros
from cgst_simulate.walk.kernels import lanes
from cgst_simulate.walk.kernels.lanes import (
    WIDTH,
    add_to,
    any_negative,
    at_least,
    at_most,
    load,
    power,
)
from cgst_simulate.walk.l_scheme_kernels import Boundary, Medium, Reactions, Scheme, Work, spreads
from cgst_simulate.walk.l_scheme_rates import Faces
from cgst_simulate.walk.l_scheme_setup import Conditions
from cgst_simulate.walk.protocol import Rows

KERNEL_CALLEES = (l_scheme_kernels, lanes)

_SUM, _ENDS, _CARRIED, _DROPPED = range(4)
_SPEED, _ACROSS, _ALONG = range(2, 5)


class Sums(NamedTuple):
    """Over the open record, in units of concentration and without R.

    A trapezoid sum is the plain sum plus `_ENDS`, the sum over states of half the change of dt
    there. So it costs nothing while steps are even.
    """

    # (one of the four names above, species, site), and (one of five, site).
    solutes: Floats
    water: Floats
    # (species, group, site); it has no groups if jumps are not recorded.
    jumps: Floats
    extents: Floats
    # (left or entered, species, outer face).
    crossed: Floats
    edits: Floats
    # The step that `_ENDS` has reached.
    last_dt: Floats


class Recorder:
    """`c` is (species, site) on the grid."""

    def __init__(
        self, case: Case, grid: Grid, faces: Faces, conditions: Conditions, reactions: Reactions
    ) -> None:
        self._lattice, self._grid = case.lattice, grid
        self._faces, self._conditions = faces, conditions
        species = case.scenario.species.values()
        self._retardation = np.array([each.retardation for each in species]).reshape(-1, 1)
        self._mobile = np.array([each.mobile for each in species]).reshape(-1, 1)
        self._stabilization = case.scenario.transport.stabilization
        self._volume = self._padded(case.lattice.cell_volume)
        self._walkers = case.scenario.transport.walkers_per_unit * self._volume
        self._whole_cell = self._walkers.max() * (self._volume > 0)
        self._changes = np.zeros((len(species), len(reactions.rates)))
        for law, (*_, start, stop) in enumerate(reactions.starts):
            self._changes[reactions.species[start:stop], law] = reactions.values[start:stop]
        self.box = case.lattice.box({})
        self.sums = Sums(
            aligned_zeros(4, len(species), grid.size),
            aligned_zeros(5, grid.size),
            aligned_zeros(len(species), 4 if case.scenario.record.jumps else 0, grid.size),
            aligned_zeros(len(reactions.rates), grid.size),
            np.zeros((2, len(species), faces.site.size)),
            np.zeros(conditions.boundary.edited_site.size),
            np.zeros(1),
        )
        self.water_budget, self.iterations = [0.0, 0.0, 0.0], [0, 0]

    def amount(self, c: Floats, soil: SoilState) -> Floats:
        return self._retardation * self._padded(soil.water_content) * c

    def stored(self, amount: Floats) -> Floats:
        return (amount * self._walkers).sum(axis=1)

    def state(self, c: Floats, soil: SoilState) -> Rows:
        """One entry of each dataset along `time`."""
        return {
            "occupation": self._cut(c * self._walkers),
            "stored": self.stored(self.amount(c, soil)),
            "head": soil.head[self.box],
            "water_content": soil.water_content[self.box],
            "water_stored": np.array((self._padded(soil.water_content) * self._volume).sum()),
        }

    def close(self, c: Floats, soil: SoilState, gain: Floats) -> Rows:
        """One entry of each dataset along `record`, in which the `amount` rose by `gain`."""
        solutes, water, half_step = self.sums.solutes, self.sums.water, self.sums.last_dt[0] / 2
        trapezoid = solutes[_SUM] + solutes[_ENDS] - half_step * c
        wetness = self._cut(water[_SUM] + water[_ENDS]) - half_step * soil.water_content[self.box]
        rows = self._exchanges(gain) | {
            "occupation_sum": self._cut(solutes[_SUM] * self._walkers),
            "occupation_trapezoid": self._cut(trapezoid * self._walkers),
            "speed_concentration_sum": self._cut(solutes[_CARRIED]),
            "water_content_sum": self._cut(water[_SUM]),
            "water_content_trapezoid": wetness,
            "speed_sum": self._cut(water[_SPEED]),
            "water_flux_sum": self._cut(water[[_ALONG, _ACROSS][: self._lattice.ndim]]),
            "water_budget": np.array(self.water_budget),
            "iterations": np.array(self.iterations, dtype=float),
        }
        for array in self.sums:
            array.fill(0.0)
        self.water_budget, self.iterations = [0.0, 0.0, 0.0], [0, 0]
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
        dropped = self._whole_cell * scale * sums.solutes[_DROPPED]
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

    def _padded(self, values: Floats) -> Floats:
        flat = np.zeros(self._grid.size)
        self._grid.view(flat)[(*(slice(1, sites + 1) for sites in values.shape),)] = values
        return flat

    def _cut(self, flat: Floats) -> Floats:
        return self._grid.crop(flat, self.box).copy()


@lean_kernel
def _add_ends(sums: Sums, scheme: Scheme, dt: float, old_theta: Floats, old: Floats) -> None:
    # Even steps differ by the rounding of the clock.
    if abs(dt - sums.last_dt[0]) <= 1e-9 * dt:
        return
    weight, sums.last_dt[0] = (dt - sums.last_dt[0]) / 2, dt
    for site in range(scheme.start, scheme.stop, WIDTH):
        add_to(sums.water, (_ENDS, site), weight * load(old_theta, (site,)))
        for s in range(len(old)):
            add_to(sums.solutes, (_ENDS, s, site), weight * load(old, (s, site)))


@lean_kernel
def _add_jumps(sums: Sums, scheme: Scheme, medium: Medium, dt: float, jumping: Floats) -> None:
    for s in range(len(jumping)):
        for axis in range(0 if scheme.rows > 1 else 1, 2):
            for site in range(scheme.start, scheme.stop, WIDTH):
                below, above = spreads(medium, axis, site, 1 if axis else scheme.pitch)
                drift = medium.drift[axis] * load(medium.flux, (axis, site))
                present = dt * at_least(load(jumping, (s, site)), 0.0)
                add_to(sums.jumps, (s, 2 * axis, site), (below - drift) * present)
                add_to(sums.jumps, (s, 2 * axis + 1, site), (above + drift) * present)


@lean_kernel
def add_step(
    sums: Sums,
    scheme: Scheme,
    medium: Medium,
    boundary: Boundary,
    work: Work,
    given: Floats,
    dt: float,
    thetas: tuple[Floats, Floats],
    old: Floats,
    jumping: Floats,
    new: Floats,
) -> None:
    """`jumping` is what the step's last iteration began with."""
    solutes, water, flux = sums.solutes, sums.water, medium.flux
    for site in range(scheme.start, scheme.stop, WIDTH):
        across, along = load(flux, (0, site)), load(flux, (1, site))
        way = dt * power(across * across + along * along, 0.5)
        add_to(water, (_SUM, site), dt * load(thetas[1], (site,)))
        add_to(water, (_SPEED, site), way)
        add_to(water, (_ACROSS, site), dt * across)
        add_to(water, (_ALONG, site), dt * along)
        for law in range(len(sums.extents)):
            add_to(sums.extents, (law, site), load(work.extents, (law, site)))
        for s in range(len(new)):
            c = load(new, (s, site))
            add_to(solutes, (_SUM, s, site), dt * c)
            add_to(solutes, (_CARRIED, s, site), 0.5 * way * (load(old, (s, site)) + c))
            before = load(jumping, (s, site))
            if any_negative(before):
                add_to(solutes, (_DROPPED, s, site), 0.0 - at_most(before, 0.0))
    _add_ends(sums, scheme, dt, thetas[0], old)
    if sums.jumps.shape[1]:
        _add_jumps(sums, scheme, medium, dt, jumping)
    for s in range(len(new)):
        for face in range(boundary.site.size):
            present = max(jumping[s, boundary.site[face]], 0.0)
            sums.crossed[0, s, face] += dt * boundary.leaving[face] * present
            if boundary.entering[face] > 0:
                offered = given[boundary.column[s, face]]
                sums.crossed[1, s, face] += dt * boundary.entering[face] * offered
    for edit in range(work.edits.size):
        sums.edits[edit] += work.edits[edit]
