"""The paper's flow solver, and its soil tables."""

import numpy as np
import pytest

from cgst_schemas.errors import InputError, RunError
from cgst_schemas.scenario.loading import load_case
from cgst_simulate.flow import l_scheme
from cgst_simulate.flow.l_scheme import LSchemeSolver
from cgst_simulate.flow.soil import SoilField
from cgst_simulate.planes.plane import PlaneGrid
from l_schemes.plain_schemes import SECTION, plain_flow, published

GARDNER = {"model": "gardner", "theta_r": 0.1, "theta_s": 0.4, "alpha": 2.0, "ks": 0.5}


def soil(lattice, boundaries, initial_head=-0.5, **flow):
    flow = {"kind": "richards", "solver": "grw", "soil": GARDNER, "stabilization": 1.0} | flow
    flow |= {"initial_head": initial_head, "boundaries": boundaries}
    return load_case({"lattice": lattice, "time": {"end": 1.0}, "flow": flow})


def run_to(solver, time):
    while (step := solver.step()).end.time < time:
        pass
    return step


def head(value):
    return {"kind": "head", "value": value}


def test_a_section_follows_the_plain_iteration():
    case = load_case(published("soil-2d-published"), SECTION)
    solver, plain = LSchemeSolver(case), plain_flow(case)
    for _ in range(40):
        step, (time, heads, theta, flux, iterations) = solver.step(), next(plain)
        assert (step.end.time, step.iterations) == (pytest.approx(time, rel=1e-9), iterations)
        np.testing.assert_allclose(step.end.head, heads, atol=1e-9)
        np.testing.assert_allclose(step.end.water_content, theta, atol=1e-10)
        np.testing.assert_allclose(step.flux.sites, flux, atol=1e-9)
    assert time > 2


def test_ghosts_hold_no_water_for_solutes_to_react_in():
    solver = LSchemeSolver(load_case(published("soil-2d-published"), SECTION))
    run_to(solver, 0.2)
    assert not solver.flow.water.contents[:, ~solver.in_hand.grid.real].any()


def test_steady_infiltration_in_a_gardner_column_matches_theory():
    case = soil({"z": [0.0, 1.0], "spacing": 0.05}, {"z_min": head(0.0), "z_max": head(-0.2)})
    step, z = run_to(LSchemeSolver(case), 5), np.linspace(0, 1, 21)
    share = (np.exp(-0.4) - np.exp(-2)) / (1 - np.exp(-2))
    exact = np.log(share + (1 - share) * np.exp(-2 * z)) / 2
    np.testing.assert_allclose(step.end.head, exact, atol=5e-4)
    np.testing.assert_allclose(step.flux.faces[0], -0.5 * share, rtol=2e-3)


@pytest.mark.parametrize("across", [{}, {"x": [0.0, 0.5]}])
def test_free_drainage_under_a_steady_head_gives_a_unit_gradient(across):
    sides = {"z_min": "free_drainage", "z_max": head(-0.3)}
    case = soil({"z": [0.0, 1.0], "spacing": 0.1} | across, sides, tolerance=1e-9)
    step = run_to(LSchemeSolver(case), 8)
    np.testing.assert_allclose(step.end.head, -0.3, atol=1e-5)
    np.testing.assert_allclose(step.flux.faces[0], -0.5 * np.exp(-0.6), rtol=1e-4)


@pytest.mark.parametrize(
    ("lattice", "start"),
    [({"z": [0.0, 1.0], "y": [0.0, 1.0]}, {"bottom": 0.2, "top": -0.8}), ({"x": [0.0, 1.0]}, -0.5)],
)
def test_closed_still_water_stays_still(lattice, start):
    solver = LSchemeSolver(soil(lattice | {"spacing": 0.125}, {}, start))
    first, step = solver.now, run_to(solver, 0.5)
    np.testing.assert_allclose(step.end.head, first.head, atol=1e-13)
    assert max(np.abs(flux).max() for flux in (*step.flux.faces, *step.flux.sites)) < 1e-12
    assert solver.remarks() == []


def test_a_converged_iteration_balances_every_cell_and_a_loose_one_warns():
    lattice = {"x": [0.0, 1.0], "z": [0.0, 1.0], "spacing": [0.125, 0.1]}
    sides = {"x_min": head(-0.2), "x_max": head(-0.5), "z_min": head(-0.5), "z_max": head(-0.3)}
    solver = LSchemeSolver(case := soil(lattice, sides, tolerance=1e-12))
    step = run_to(solver, 0.1)
    rise = (step.end.water_content - step.start.water_content) / (step.end.time - step.start.time)
    for dimension, (axis, flux) in enumerate(zip(case.lattice.axes, step.flux.faces, strict=True)):
        rise += np.diff(flux, axis=dimension) / case.lattice.along(dimension, axis.widths)
    assert np.abs(rise).max() < 1e-8
    assert solver.remarks() == []

    loose = LSchemeSolver(soil(lattice, sides, tolerance=1e-2))
    run_to(loose, 0.1)
    assert "the water balance is off by" in loose.remarks()[0]


def test_bits_survive_a_restore_and_any_division_of_the_iterations(monkeypatch):
    case = load_case(published("soil-2d-published"), SECTION)
    first = LSchemeSolver(case)
    kept = run_to(first, 0.5)
    copy = kept.end.head.copy()
    second = LSchemeSolver(case)
    second.restore(first.state())
    expected = run_to(first, 2).flux.sites
    monkeypatch.setattr(PlaneGrid, "iterations_in", lambda *_: 1)
    assert np.array_equal(run_to(second, 2).flux.sites, expected)
    assert np.array_equal(first.state(), second.state())
    assert np.array_equal(kept.end.head, copy)


@pytest.mark.parametrize(
    ("start", "keys", "message"),
    [
        (-0.5, {"stabilization": 0.01}, r"at t = \S+ the head .* iterations, most at z = "),
        (-0.5, {"soil": GARDNER | {"alpha": 1e4}}, "at t = 0 the step .* is inf long"),
    ],
)
def test_an_iteration_that_fails_says_when_and_where(start, keys, message):
    case = soil({"z": [0.0, 1.0], "spacing": 0.1}, {"z_max": head(-0.2)}, start, **keys)
    with pytest.raises(RunError, match=message):
        run_to(LSchemeSolver(case), 1)


def test_flux_boundaries_and_three_dimensions_are_refused():
    with pytest.raises(InputError, match=r'z_max is a flux.*use solver = "newton"'):
        LSchemeSolver(soil({"z": [0, 1], "spacing": 0.5}, {"z_max": {"kind": "flux", "value": 1}}))
    with pytest.raises(InputError, match="one or two dimensions"):
        LSchemeSolver(soil({"x": [0, 1], "y": [0, 1], "z": [0, 1], "spacing": 0.5}, {}))


@pytest.mark.parametrize("shuffled", [False, True])
def test_tables_follow_the_formulas_in_any_units(monkeypatch, shuffled):
    """Sorted heads take the path for runs of sites, and shuffled ones that for single sites."""
    soils = np.array([(0.423, 2.06, 0), (0.008, 1.09, 0), (1.45e4, 2.68, 0), (3, 8, 0), (2, 2, 1)])
    suction = np.concatenate([np.geomspace(1e-7, 1e4, 20_001), np.linspace(0, -5, 100)])
    if shuffled:
        np.random.default_rng(0).shuffle(suction)
    alpha, n, gardner = np.repeat(soils, suction.size, axis=0).T
    suction, ones = np.tile(suction, len(soils)), np.ones_like(n)
    field = SoilField(0.05 * ones, 0.4 * ones, alpha, n, 3 * ones, gardner > 0)
    monkeypatch.setattr(l_scheme, "soil_field", lambda *_: field)
    monkeypatch.setattr(l_scheme, "initial_head", lambda *_: -suction / alpha)
    solver = LSchemeSolver(soil({"x": [0, n.size - 1], "spacing": 1}, {}))
    theta, k = solver.now.water_content, solver.in_hand.grid.field(solver.flow.conductivity)

    power, m = np.maximum(suction, 0) ** n, 1 - 1 / n
    share = (1 + power) ** (-m / 2) * (1 - (power / (1 + power)) ** m) ** 2
    share = np.where(gardner, np.exp(-np.maximum(suction, 0)), share)
    np.testing.assert_allclose(theta, field.water_content(-suction / alpha), rtol=0, atol=1e-11)
    np.testing.assert_allclose(k, 3 * share, rtol=1e-10, atol=1e-15)
