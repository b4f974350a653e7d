"""From a case to its flow and its walk. Each kind's module is imported only if it is used."""

import os

from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_schemas.scenario.flow import KraichnanFlow
from cgst_schemas.scenario.soil import DarcyFlow, RichardsFlow
from cgst_schemas.sizes import bytes_in_words
from cgst_simulate.chemistry import Chemistry
from cgst_simulate.flow.given import given_flow
from cgst_simulate.flow.water import FlowSolver, SteadyFlow
from cgst_simulate.walk.boundaries import highest_concentrations
from cgst_simulate.walk.mean_soil_walk import MeanSoilWalk
from cgst_simulate.walk.mean_walk import MeanWalk
from cgst_simulate.walk.movement import steady_movement
from cgst_simulate.walk.protocol import Walk
from cgst_simulate.walk.soil_walk import SoilWalk
from cgst_simulate.walk.split_walk import CountedWalk
from cgst_simulate.walk.water_walk import WaterWalk


def build_walk(case: Case, threads: int = 1) -> Walk:
    scenario = case.scenario
    _require_memory(case)
    if isinstance(scenario.flow, RichardsFlow):
        return _soil_walk(case, _flow_solver(case, scenario.flow, threads), threads)
    flow = _steady_flow(case)
    chemistry = Chemistry(scenario, highest_concentrations(case))
    walk = MeanWalk if scenario.transport.walkers == "mean" else CountedWalk
    return walk(case, flow, steady_movement(case, flow, chemistry), chemistry, threads)


def _require_memory(case: Case) -> None:
    """Refuse before the system has to kill the process. Most runs need more than this counts."""
    lattice = case.lattice
    needed = 8 * lattice.size * (6 * len(case.scenario.species) + 4 * lattice.ndim + 4)
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > installed:
        raise InputError(
            f"{lattice.size:,} sites need at least {bytes_in_words(needed)} of memory, but this "
            f"machine has {bytes_in_words(installed)}; raise lattice.spacing"
        )


def _steady_flow(case: Case) -> SteadyFlow:
    if isinstance(case.scenario.flow, KraichnanFlow):
        from cgst_simulate.flow.random_field import kraichnan_flow

        return kraichnan_flow(case)
    if isinstance(case.scenario.flow, DarcyFlow):
        from cgst_simulate.flow.darcy import darcy_flow

        return darcy_flow(case)
    return given_flow(case)


def _flow_solver(case: Case, flow: RichardsFlow, threads: int) -> FlowSolver:
    if flow.solver == "grw":
        from cgst_simulate.flow.l_scheme import LSchemeSolver

        return LSchemeSolver(case, threads)
    from cgst_simulate.flow.newton import NewtonSolver

    return NewtonSolver(case)


def _soil_walk(case: Case, solver: FlowSolver, threads: int) -> Walk:
    if not case.scenario.species:
        return WaterWalk(case, solver)
    if case.scenario.transport.scheme == "bgrw-l":
        from cgst_simulate.walk.l_scheme import LSchemeWalk

        return LSchemeWalk(case, solver, threads)
    walk = MeanSoilWalk if case.scenario.transport.walkers == "mean" else SoilWalk
    return walk(case, solver, Chemistry(case.scenario, highest_concentrations(case)), threads)
