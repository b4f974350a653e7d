"""How walkers move in a given flow: the step, and the probability of each jump."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_simulate.chemistry import Chemistry
from cgst_simulate.flow.water import SteadyFlow
from cgst_simulate.walk.biased import LOST_DISPERSION, BiasedJumps
from cgst_simulate.walk.boundaries import (
    idle_inlet_remarks,
    overwritten_sites,
    periodic_axes,
    wall_remarks,
)
from cgst_simulate.walk.grid import Grid, aligned_zeros
from cgst_simulate.walk.protocol import JumpGroups
from cgst_simulate.walk.unbiased import UnbiasedJumps

# The automatic step keeps every site's probability of leaving within this.
MOST_LEAVING = 2 / 3
# A given step that loses more than this share of the dispersion gets a warning.
NOTABLE_LOSS = 0.1
# Where nothing moves, the automatic step lets reactions use this share of a species.
REACTING_PER_STEP = 0.002
# An automatic step that leaves fewer steps than this gets a warning.
FEWEST_STEPS = 10
# Probabilities are multiples of this, so that they add up to 1 exactly and mass cannot drift.
QUANTUM = 2.0**-52


@dataclass(frozen=True)
class Movement:
    grid: Grid
    groups: JumpGroups
    step: float
    probabilities: Floats  # (class, group, site)
    peclet: float
    remarks: list[str]


def retardation_classes(case: Case) -> tuple[list[float], Integers]:
    """The retardations of mobile species, ascending, and each species' place among them."""
    species = case.scenario.species.values()
    classes = sorted({each.retardation for each in species if each.mobile})
    places = [classes.index(each.retardation) if each.mobile else -1 for each in species]
    return classes or [1.0], np.array(places, dtype=np.int64)


def first_neighbour_grid(case: Case) -> Grid:
    return Grid(case.lattice, periodic_axes(case), (1,) * case.lattice.ndim)


def steady_movement(case: Case, flow: SteadyFlow, chemistry: Chemistry) -> Movement:
    scheme = _unbiased if case.scenario.transport.scheme == "grw" else _biased
    movement = scheme(case, flow, chemistry)
    remarks = [*flow.remarks, *movement.remarks, *idle_inlet_remarks(case, flow.flux)]
    time = case.scenario.time
    if time.step is None and movement.step * FEWEST_STEPS > time.end:
        remarks.append(
            f"the automatic step, {movement.step:.3g}, is too long to resolve a run to "
            f"t = {time.end:g}; check the units of the flow, or set time.step = "
            f"{time.end / 100:.2g}"
        )
    return replace(movement, remarks=remarks)


def _biased(case: Case, flow: SteadyFlow, chemistry: Chemistry) -> Movement:
    retardations, _ = retardation_classes(case)
    jumps = BiasedJumps(case, flow.porosity, flow.flux)
    stable = retardations[0] * jumps.longest_stable(flow.porosity, overwritten_sites(case))
    accurate = retardations[0] * jumps.longest_accurate()
    automatic = min(MOST_LEAVING * stable, accurate)
    step = _step(case, chemistry, stable, chemistry.resolving(automatic))
    grid = first_neighbour_grid(case)
    remarks = jumps.peclet.remarks(case.scenario.transport.peclet) + wall_remarks(case, flow.flux)
    mobile = any(species.mobile for species in case.scenario.species.values())
    has_negative_groups = case.scenario.transport.peclet == "ignore" and jumps.peclet.share
    if (
        mobile
        and not has_negative_groups
        and (lost := LOST_DISPERSION * step / accurate) > NOTABLE_LOSS
    ):
        remarks.append(
            f"a time.step of {step:g} loses up to {100 * lost:.3g} % of the dispersion; leave it "
            f"out, or use {accurate:.2g} or less to keep that near {100 * LOST_DISPERSION:g} %"
        )
    return Movement(
        grid,
        JumpGroups.first_neighbours(case.lattice.ndim),
        step,
        biased_probabilities(case, grid, jumps, flow.porosity, step),
        jumps.peclet.largest,
        remarks,
    )


def biased_probabilities(
    case: Case, grid: Grid, jumps: BiasedJumps, theta: Floats, step: float
) -> Floats:
    transport = case.scenario.transport
    if transport.walkers != "mean" and transport.peclet == "ignore" and jumps.peclet.share:
        raise InputError(
            f"the local Peclet number reaches {jumps.peclet.largest:.3g}, and past 2 groups are "
            f'negative, which {transport.walkers} walkers cannot be; set transport.peclet = "limit"'
        )
    retardations, _ = retardation_classes(case)
    probabilities = aligned_zeros(len(retardations), len(jumps.rates), grid.size)
    duration = grid.view(grid.inside) * (step / grid.spread(theta))
    for group, rate in enumerate(jumps.rates):
        # A half cell jumps along its axis with exactly twice the probability of a whole one.
        quantum = QUANTUM / grid.along(group // 2, grid.cell_shares(group // 2))
        chance = grid.spread(rate) * duration
        for row, retardation in zip(probabilities, retardations, strict=True):
            rounded = np.rint(chance / (retardation * quantum)) * quantum
            grid.view(row[group])[...] = rounded if jumps.peclet.share else np.maximum(rounded, 0)
    return probabilities


def _unbiased(case: Case, flow: SteadyFlow, chemistry: Chemistry) -> Movement:
    retardations, _ = retardation_classes(case)
    jumps = UnbiasedJumps(case, flow)
    stable = retardations[0] * jumps.longest_stable()
    automatic = case.scenario.time.step or jumps.whole_shift_step(
        MOST_LEAVING * stable, retardations
    )
    step = _step(case, chemistry, stable, automatic)
    grid = Grid(case.lattice, periodic_axes(case), jumps.reach(step, retardations[0]))
    groups, tables = jumps.probabilities(grid, step, retardations)
    probabilities = aligned_zeros(len(tables), len(groups.shift), grid.size)
    for row, table in zip(probabilities, tables, strict=True):
        while table:
            group, chance = table.popitem()
            grid.view(row[group])[...] = chance
    remarks = wall_remarks(case, flow.flux)
    if (error := jumps.shift_error(step, retardations)) > 1e-9:
        remarks.append(
            f"rounding the shift to whole sites changes the velocity by {100 * error:.3g} %; use "
            "a step in which walkers cross a whole number of sites, with a larger "
            'transport.amplitude if that is unstable, or scheme = "bgrw"'
        )
    return Movement(grid, groups, step, probabilities, jumps.peclet, remarks)


def _step(case: Case, chemistry: Chemistry, stable: float, automatic: float) -> float:
    given = case.scenario.time.step
    if not any(species.mobile for species in case.scenario.species.values()):
        stable = automatic = math.inf
    if given is not None and given > stable * (1 + 1e-12):
        raise InputError(
            f"time.step is {given:g}, but past {stable:.6g} a site would lose more walkers than "
            "it holds; lower it, or leave it out for an automatic step"
        )
    if given is None and math.isinf(automatic):
        if not chemistry.fastest:
            raise InputError(
                "nothing in the scenario moves or is used up, so it sets no step; give "
                "flow.velocity, transport.diffusion or time.step"
            )
        return REACTING_PER_STEP / chemistry.fastest
    return given or automatic
