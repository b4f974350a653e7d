"""The implicit solver on its own: curves, Jacobian, conservation, steps and restarts."""

import numpy as np
import pytest

from cgst_schemas.scenario.loading import load_case
from cgst_simulate.flow import retention
from cgst_simulate.flow.linear import sparse_matrix
from cgst_simulate.flow.mesh import build_mesh
from cgst_simulate.flow.newton import NewtonSolver
from cgst_simulate.flow.soil import soil_field
from cgst_simulate.flow.water_balance import Conditions, balance
from soils.soil_problems import CLAY, HEAVY_CLAY, LOAM, SAND, column, flux, head, solve

GARDNER = {"model": "gardner", "theta_r": 0.05, "theta_s": 0.4, "alpha": 0.05, "ks": 20.0}
STORM = [[0.0, 5.0], [0.1, 5.0], [0.1, 200.0], [0.15, 200.0], [0.15, -1.0]]


def section(axes=("x",)):
    """Rain on part of the surface, over lenses of other soils, with every kind of boundary."""
    lenses = [CLAY | {"z": [-12, -8], axes[0]: [0, 8]}, GARDNER | {"z": [-16, -14]}]
    top = flux(STORM, **{axes[0]: [0, 6]})
    scenario = column(LOAM, -50.0, top, depth=20.0, spacing=2.0, end=0.2, layers=lenses)
    scenario["lattice"] |= {axis: [0.0, 12.0 if axis == axes[0] else 4.0] for axis in axes}
    scenario["flow"]["boundaries"] |= {
        f"{axes[0]}_max": head([[0, -50], [0.2, -10]], z=[-20, -16]),
        f"{axes[0]}_min": flux(-0.5),
    }
    return scenario


def curves_of(scenario):
    case = load_case(scenario)
    mesh = build_mesh(case.lattice)
    return mesh, retention.build_curves(soil_field(case, case.scenario.flow), mesh.spacing[0])


@pytest.mark.parametrize("soil", [SAND, LOAM, HEAVY_CLAY], ids=["sand", "loam", "clay"])
def test_curves_are_van_genuchten_and_mualem(soil):
    _, curves = curves_of(column(soil, 0.0, "no_flow"))
    heads = -np.logspace(-2, 2.5, 101)
    values = retention.evaluate(curves, retention.unknowns(heads, curves.band, curves.n))
    m = 1 - 1 / soil["n"]
    saturation = (1 + (-soil["alpha"] * heads) ** soil["n"]) ** -m
    relative = saturation**0.5 * (1 - (1 - saturation ** (1 / m)) ** m) ** 2
    np.testing.assert_allclose(values[retention.HEAD], heads, rtol=1e-12)
    np.testing.assert_allclose(values[retention.SATURATION], saturation, rtol=1e-12)
    np.testing.assert_allclose(values[retention.RELATIVE_K], relative, rtol=1e-9)


def test_jacobian_matches_differences_of_the_residual():
    mesh, curves = curves_of(section())
    size, random = mesh.volume.size, np.random.default_rng(1)
    unknown = random.choice([-1, -1, -1, 1], size) * 10 ** random.uniform(-2, 2, size)
    none, unbounded = np.zeros(size), np.full(size, np.inf)
    step = Conditions(0.01, 0.7, none + 0.5, none, none + 0.3, -unbounded, unbounded, none)

    def at(point):
        return balance(mesh, curves, step, point, retention.evaluate(curves, point))

    nudges = np.diag(1e-5 * np.abs(unknown))
    slopes = [(at(unknown + d).residual - at(unknown - d).residual) / (2 * d.sum()) for d in nudges]
    matrix = sparse_matrix(at(unknown).jacobian, mesh.strides).toarray()
    np.testing.assert_allclose(matrix, np.transpose(slopes), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("axes", [("x",), ("x", "y")], ids=["2-D", "3-D"])
def test_faces_carry_each_sites_change_of_water_content(axes):
    assert solve(section(axes)).imbalance() < 1e-7


def test_a_section_that_is_uniform_across_equals_its_column():
    scenario = column(LOAM, -50.0, flux(STORM), depth=20.0, end=0.2)
    line = solve(scenario).at(0.2)
    plane = solve(scenario, {"lattice.x": [0.0, 6.0], "lattice.spacing": [3.0, 1.0]}).at(0.2)
    np.testing.assert_allclose(plane, np.tile(line[:, None], 3), rtol=1e-3)


@pytest.mark.parametrize("scenario", [column(CLAY, -50.0, flux(STORM), end=0.2), section()])
def test_a_restored_solver_goes_on_with_the_same_bits(scenario):
    case = load_case(scenario)
    solver, states = NewtonSolver(case), []
    while solver.now.time < 0.2:
        states.append(solver.state())
        last = solver.step()
    for pause in (0, len(states) // 3, len(states) - 5):
        resumed = NewtonSolver(case)
        resumed.restore(states[pause])
        for state in states[pause:]:
            np.testing.assert_array_equal(resumed.state(), state)
            step = resumed.step()
        np.testing.assert_array_equal(step.flux.faces[0], last.flux.faces[0])
        np.testing.assert_array_equal(step.end.head, last.end.head)


def test_steps_land_on_changes_and_ignore_the_end():
    scenario = column(LOAM, -50.0, flux(STORM), depth=20.0, end=0.2)
    short, long = ([s.end.time for s in solve(scenario, {"time.end": t}).steps] for t in (0.2, 9))
    assert {0.1, 0.15} <= set(short)
    assert short == long[: len(short)]


def test_heads_between_step_ends_converge_with_the_step_error():
    scenario = column(LOAM, -50.0, flux([[0, 0], [1, 10], [2, 0]]), depth=50.0, end=2.0)
    loose, usual, tight = (solve(scenario, {"flow.step_error": e}) for e in (2e-3, None, 2e-6))
    times = np.linspace(0.05, 2, 40)
    gaps = [max(np.abs(s.at(t) / tight.at(t) - 1).max() for t in times) for s in (loose, usual)]
    assert gaps[1] < min(0.01, gaps[0] / 4)


def test_without_z_the_front_moves_as_the_root_of_time():
    flow = {"kind": "richards", "soil": LOAM, "initial_head": -200.0}
    flow["boundaries"] = {"x_min": head(0.0)}
    run = solve({"lattice": {"x": [0, 40], "spacing": 0.2}, "time": {"end": 0.16}, "flow": flow})
    start, volume = run.at(0, "water_content"), run.lattice.cell_volume
    early, late = ((run.at(t, "water_content") - start) @ volume for t in (0.04, 0.16))
    assert late / early == pytest.approx(2, rel=0.01)


def test_only_water_that_leaves_as_vapour_is_marked():
    scenario = column(LOAM, -20.0, flux([[1, 1.0], [1, -0.1]]), flux(-0.1), end=2.0)
    steps = solve(scenario).steps
    assert all(set(s.flux.evaporating) == ({"z_max"} if s.end.time > 1 else set()) for s in steps)
    swapped = {
        "flow.boundaries.z_max.evaporation": False,
        "flow.boundaries.z_min.evaporation": True,
    }
    assert set(solve(scenario, swapped).steps[-1].flux.evaporating) == {"z_min"}


def test_soil_drier_than_the_lowest_head_neither_evaporates_nor_draws_water_in():
    steps = solve(column(LOAM, -500.0, flux(-1.0, lowest_head=-100.0))).steps
    assert all(step.flux.faces[0][-1] == 0 for step in steps)


def test_a_seepage_face_drips_only_when_saturated():
    run = solve(column(LOAM, -50.0, flux(5.0), flux(0.0, ponding_head=0.0), depth=30.0, end=5.0))
    assert all(step.flux.faces[0][0] == 0 for step in run.steps if step.end.head[0] < 0)
    assert run.steps[-1].end.head[0] == 0
    assert run.steps[-1].flux.faces[0][0] == pytest.approx(-5, rel=1e-4)


def test_a_flux_from_below_raises_the_water_table_instead_of_ponding():
    run = solve(column(LOAM, {"bottom": 20, "top": -80}, "no_flow", flux(1.0)))
    assert run.at(1.0)[0] > 20
    assert all(step.flux.faces[0][0] == 1 and step.runoff == 0 for step in run.steps)


@pytest.mark.parametrize("ponding", [0.0, 2.0])
def test_a_closed_column_fills_to_rest_and_sheds_the_rain(ponding):
    run = solve(column(LOAM, -20.0, flux(10.0, ponding_head=ponding), "no_flow", depth=20.0))
    np.testing.assert_allclose(run.at(1.0), ponding + np.arange(20, -1, -1), atol=1e-5)
    assert run.steps[-1].runoff == pytest.approx(10)


@pytest.mark.parametrize("soil", [SAND, HEAVY_CLAY, GARDNER], ids=["sand", "clay", "gardner"])
def test_a_saturated_column_drains_with_no_head_boundary(soil):
    run = solve(column(soil, 10.0, "no_flow", spacing=2.0))
    assert run.at(1.0).max() < 0
    assert run.imbalance() < 1e-7


def test_a_saturated_layered_column_opens_under_sudden_suction():
    clay = {"z": [-75, -50], "theta_r": 0.0, "alpha": 0.03, "n": 1.05, "ks": 20.0}
    silt = LOAM | {"alpha": 0.02, "n": 1.41, "ks": 10.8}
    run = solve(column(silt, {"bottom": 100, "top": 0}, head(-1e3), "no_flow", layers=[clay]))
    assert 0 < run.at(1.0)[0] < 100
    assert run.imbalance() < 1e-7


def test_steady_infiltration_into_a_gardner_soil_has_its_closed_form():
    run = solve(column(GARDNER, -1e4, flux(4.0), head(0.0), end=200.0))
    share = 4.0 / GARDNER["ks"]
    exact = np.log(share + (1 - share) * np.exp(-0.05 * np.arange(101))) / 0.05
    np.testing.assert_allclose(run.at(200.0), exact, atol=1e-4)
