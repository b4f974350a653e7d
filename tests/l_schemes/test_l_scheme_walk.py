"""The paper's transport iteration, through the run file."""

import itertools

import numpy as np
import pytest
import xarray as xr

import cgst
from cgst_schemas.errors import CgstWarning, InputError, RunError
from cgst_schemas.scenario.loading import load_case
from cgst_simulate.building import build_walk
from cgst_simulate.flow import l_scheme
from cgst_simulate.flow.l_scheme import LSchemeSolver
from cgst_simulate.flow.newton import NewtonSolver
from cgst_simulate.planes import team
from cgst_simulate.planes.plane import PlaneGrid
from cgst_simulate.walk.l_scheme import LSchemeWalk
from l_schemes.plain_schemes import SECTION, PlainWalk, plain_flow, published

NEWTON = {"flow.solver": "newton"} | {
    f"flow.{key}": None for key in ("stabilization", "step_factor", "tolerance")
}
LAYERS = {"flow.layers": [{"x": [0.4, 1.1], "z": [1.0, 2.6], "n": 1.6, "theta_s": 0.35}]}
EVERYTHING = SECTION | {
    "transport.peclet": "limit",
    "transport.diffusion": 0.002,
    "transport.dispersivity": 0.02,
    "transport.velocity_factor": 1.5,
    "transport.tolerance": 1e-13,
    "species.contaminant": {"initial": 0.001, "retardation": 2.0, "decay": 0.3},
    "species.oxygen.initial": 0.01,
    "species.biomass": {"mobile": False},
    "reactions.0.stoichiometry.biomass": 0.2,
    "regions.0.z": [2.0, 2.5],
    "boundaries.x_min": "wall",
    "boundaries.x_max": {"kind": "held", "concentration": {"contaminant": 0.002}},
    "boundaries.z_min": "inflow",
    "boundaries.z_max": {"kind": "inflow", "concentration": {"oxygen": 0.02}},
}


@pytest.fixture
def simulate(tmp_path):
    numbers = itertools.count()

    def run(settings, name="soil-2d-published"):
        return xr.load_dataset(cgst.simulate(name, tmp_path / f"{next(numbers)}.h5", set=settings))

    return run


def concentration(run):
    return (run.occupation / run.cell_volume / run.walkers_per_unit).values


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.mark.parametrize("layers", [{}, LAYERS])
def test_a_coarse_published_section_follows_the_plain_iterations(simulate, layers):
    settings = SECTION | layers | {"flow.stabilization": 2.0, "time.end": 1.3}
    run, case = simulate(settings), load_case(published("soil-2d-published"), settings)
    walk, flow, c = (
        PlainWalk(case, run.water_content.values[0]),
        plain_flow(case),
        concentration(run),
    )
    whole_cell, before = float(run.cell_volume.max()) * run.walkers_per_unit, 0.0
    for record in range(run.sizes["record"]):
        time, _, theta, flux, flow_iterations = next(flow)
        groups, iterations = walk.step(time - before, theta, flux)
        assert run.time.values[record + 1] == pytest.approx(time, rel=1e-9)
        assert run.iterations.values[record].tolist() == [flow_iterations, iterations]
        assert_close(c[record + 1], walk.c, 1e-8)
        assert_close(run.jumps.values[record], whole_cell * groups, 1e-8)
        before = time
    # Without layers, the comparison covers negative concentrations too.
    assert layers or c.min() < 0


def test_every_option_follows_the_plain_iteration_within_newtons_steps(simulate):
    settings = (
        EVERYTHING | NEWTON | {"time.end": 1.3, "time.step": 0.02, "transport.tolerance": 1e-4}
    )
    run, case = simulate(settings), load_case(published("soil-2d-published"), settings)
    solver, times, c = NewtonSolver(case), run.time.values, concentration(run)
    walk, flow_steps = PlainWalk(case, solver.now.water_content), 0
    for record, dt in enumerate(np.diff(times)):
        if times[record] == solver.now.time:
            flow, flow_steps = solver.step(), flow_steps + 1
        outer = {s: flow.flux.faces[d].take(end, d) for s, (d, end) in case.lattice.sides.items()}
        theta = run.water_content.values[record + 1]
        groups, _ = walk.step(dt, theta, flow.flux.sites, outer, flow.end.water_content)
        assert_close(c[record + 1], walk.c, 1e-11)
        assert_close(run.jumps.values[record], 1e24 * 0.025 * groups, 1e-11)
    assert flow_steps < run.sizes["record"]
    assert c.min() >= 0


@pytest.mark.parametrize(
    "settings", [EVERYTHING, EVERYTHING | NEWTON, SECTION | {"transport.tolerance": 1e-15}]
)
def test_a_converged_iteration_balances_every_site_and_its_budget(simulate, settings):
    run = simulate(settings | {"record.every": 7})
    amount = (run.occupation * run.water_content * run.retardation).values
    jumps = np.pad(run.jumps.values, [(0, 0)] * 3 + [(1, 1)] * 2)
    gain = (run.reaction + run.source - run.jumps.sum("group")).values
    for group, (along_x, along_z) in enumerate(run.displacement.values):
        gain += np.roll(jumps[:, :, group], (along_z, along_x), (-2, -1))[..., 1:-1, 1:-1]
    assert_close(gain, np.diff(amount, axis=0), 1e-8)
    assert_close(run.stored, amount.sum(axis=(2, 3)), 1e-13)
    assert_close(run.budget.sum("term"), run.stored.diff("time"), 1e-8)


def test_merged_records_of_a_region_hold_the_sums_of_the_steps(simulate):
    settings = EVERYTHING | {"transport.tolerance": 1e-5}
    steps = simulate(settings)
    merged = simulate(settings | {"record.every": 9, "record.region": {"z": [1.5, 3.0]}})
    steps, edges = steps.sel(z=merged.z), merged.steps.values.astype(int)
    dt = np.diff(steps.time).reshape(-1, 1, 1, 1)
    occupation, theta = steps.occupation.values, steps.water_content.values
    c, speed = concentration(steps), np.linalg.norm(steps.water_flux_sum, axis=1)
    expected = {
        "occupation_sum": dt * occupation[1:],
        "occupation_trapezoid": dt * (occupation[1:] + occupation[:-1]) / 2,
        "water_content_sum": dt[:, 0] * theta[1:],
        "water_content_trapezoid": dt[:, 0] * (theta[1:] + theta[:-1]) / 2,
        "speed_sum": speed,
        "speed_concentration_sum": speed[:, None] * (c[1:] + c[:-1]) / 2,
    }
    for name in ("jumps", "reaction", "source", "water_flux_sum", "water_budget", "iterations"):
        expected[name] = steps[name].values
    for name, per_step in expected.items():
        assert_close(merged[name], np.add.reduceat(per_step, edges[:-1]), 1e-12)
    assert np.array_equal(merged.occupation, occupation[edges])


def test_converged_the_iterations_agree_with_newton_and_the_ordinary_walk(simulate):
    column = {"lattice.spacing": 0.05, "flow.soil.ks": 0.0496, "time.end": 3.0, "analysis": None}
    column |= {"flow.stabilization": 0.5, "flow.tolerance": 1e-9, "record.every": 10_000}
    ordinary = {"transport": {"bulk_diffusion": 0.004}, "boundaries.z_max": "copy"}
    iterated = {"transport": ordinary["transport"] | {"scheme": "bgrw-l", "tolerance": 1e-10}}
    choices = (iterated, iterated | NEWTON | {"time.step": 0.01}, ordinary, ordinary | NEWTON)
    runs = [simulate(column | keys, "soil-1d-published") for keys in choices]
    ends = [concentration(run)[-1] for run in runs]
    ends[2:] = [c / run.water_content.values[-1] for c, run in zip(ends[2:], runs[2:], strict=True)]
    for run, c in zip(runs[:3], ends, strict=False):
        assert_close(run["head"][-1], runs[3]["head"][-1], 0.02)
        assert_close(c[0], ends[3][0], 0.03)
        assert_close(c[1], ends[3][1], 0.03)
        assert_close(run.water_budget.sum(), run.water_stored.diff("time").sum(), 1e-4)


def test_the_positive_integrator_survives_a_stiff_reaction(simulate):
    stiff = {
        "reactions.0.rate": 1e9,
        "transport.integrator": "positive",
        "transport.tolerance": 1e-9,
    }
    run = simulate(EVERYTHING | stiff | {"species.contaminant.decay": 0.0})
    made = run.budget.sel(term="reaction").sum("record").values
    assert concentration(run).min() >= 0
    assert made / made[0] == pytest.approx([1, 0.1, -0.04], rel=1e-12)


def test_a_fractional_order_in_still_water_follows_its_closed_form(simulate):
    law = {"kind": "mass_action", "rate": 0.5, "orders": {"a": 1.5}, "stoichiometry": {"a": -1.0}}
    still = {
        "species": {"a": {"initial": 4.0}},
        "reactions": [law],
        "regions": [],
        "analysis": None,
    }
    still |= {"flow.boundaries": {}, "lattice.spacing": 0.5, "boundaries": {}, "time.step": 0.002}
    still |= {"transport": {"scheme": "bgrw-l", "tolerance": 1e-9}, "time.end": 1.0}
    run = simulate(still | {"record.every": 100}, "soil-1d-published")
    exact = (0.5 + 0.25 * run.time.values) ** -2
    np.testing.assert_allclose(concentration(run)[:, 0].T, np.tile(exact, (7, 1)), rtol=2e-3)


def test_a_pulse_at_an_inlet_brings_its_exact_amount(simulate):
    pulse = [[0.0, 0.0], [0.33, 0.0], [0.33, 2.0], [0.77, 2.0], [0.77, 0.0]]
    settings = NEWTON | {"flow.boundaries.z_max": {"kind": "flux", "value": 0.001}, "regions": []}
    settings |= {"boundaries.z_max": {"concentration": {"contaminant": pulse}}, "reactions": []}
    settings |= {"lattice.spacing": 0.1, "transport.velocity_factor": 1.0, "time.end": 1.0}
    run = simulate(settings | {"analysis": None, "transport.tolerance": 1e-13}, "soil-1d-published")
    whole_cells = 0.1 * concentration(run)[-1, 0] @ run.water_content.values[-1]
    assert whole_cells == pytest.approx(0.001 * 2.0 * 0.44, rel=1e-6)


def test_held_regions_that_touch_keep_their_own_values(simulate):
    regions = [
        {"x": x, "z": [1.0, 1.2], "concentration": {"oxygen": value}, "hold": True}
        for x, value in (([0.5, 0.75], 0.1), ([1.0, 1.25], 0.3))
    ]
    c = concentration(simulate(SECTION | {"regions": regions, "time.end": 0.2}))
    assert c[-1, 1, 11, 2:6] == pytest.approx([0.1, 0.1, 0.3, 0.3], rel=1e-14)


def test_rain_either_enters_or_runs_off(simulate):
    settings = NEWTON | {"flow.boundaries.z_max": {"kind": "flux", "value": 2.0}, "time.end": 0.2}
    settings |= {"lattice.spacing": 0.1, "transport.velocity_factor": 1.0, "analysis": None}
    run = simulate(settings | {"flow.boundaries.z_min": "no_flow"}, "soil-1d-published")
    entered, _, runoff = run.water_budget.sum("record").values
    assert runoff > entered > 0
    assert entered + runoff == pytest.approx(2.0 * run.time.values[-1], rel=1e-6)


def test_steps_with_negative_groups_are_short_enough_to_damp_waves(simulate):
    settings = {"lattice.spacing": 0.1, "transport.stabilization": 1.0, "analysis": None}
    settings |= {"transport.velocity_factor": 100.0, "transport.bulk_diffusion": 0.0}
    run = simulate(
        settings
        | NEWTON
        | {
            "flow.soil.theta_r": 0.0,
            "flow.soil.alpha": 3.0,
            "flow.initial_head": {"bottom": -8.0, "top": -0.05},
            "flow.boundaries": {},
            "time.end": 0.2,
            "transport.peclet": "ignore",
        },
        "soil-1d-published",
    )
    courant = 100 * np.abs(run.water_flux_sum).max(("axis", "z")).values / 0.1
    share = courant**2 / run.water_content.min("z").values[1:]
    assert 0.5 < share.max() <= 1.001


@pytest.mark.parametrize("solver", [LSchemeSolver, NewtonSolver])
def test_bits_survive_a_restore_at_any_step_and_short_calls(monkeypatch, solver):
    settings = EVERYTHING | {"transport.tolerance": 1e-4, "time.step": 0.03}
    case = load_case(
        published("soil-2d-published"), settings | NEWTON if solver is NewtonSolver else settings
    )
    whole = LSchemeWalk(case, solver(case))
    expected = whole.record(np.full(12, 17))
    monkeypatch.setattr(PlaneGrid, "iterations_in", lambda *_: 1)
    walk = LSchemeWalk(case, solver(case))
    for record in range(12):
        if record % 2:
            walk.upcoming(3)
        state, walk = walk.state(), LSchemeWalk(case, solver(case))
        walk.restore(state)
        walk.advance(5)
        for name, rows in walk.record(np.array([12])).items():
            assert np.array_equal(rows[0], expected[name][record]), name


@pytest.fixture
def small_bands(monkeypatch):
    """Even a small section is then shared out, and stays so on a busy machine."""
    monkeypatch.setattr(team, "SITES_PER_BAND", 1)
    monkeypatch.setattr(team, "SITES_PER_THREAD", 1)
    monkeypatch.setattr(team, "LEAST_OF_A_CORE", 0)


@pytest.mark.parametrize(
    "settings",
    [
        SECTION | {"record.jumps": True},
        SECTION | {"transport.peclet": "limit", "transport.bulk_diffusion": 1e-5} | LAYERS,
        EVERYTHING | {"transport.tolerance": 1e-4, "time.step": 0.03},
        EVERYTHING | NEWTON | {"transport.tolerance": 1e-4, "time.step": 0.03},
    ],
)
def test_threads_change_no_bit(monkeypatch, small_bands, settings):
    case = load_case(published("soil-2d-published"), settings)
    one, two, three = (build_walk(case, threads) for threads in (1, 2, 3))
    counts = np.array([3, 20])
    one.record(counts), two.record(counts)
    three.restore(two.state())
    expected = one.record(counts)
    monkeypatch.setattr(PlaneGrid, "iterations_in", lambda *_: 23)
    for walk in (two, three):
        assert all(np.array_equal(rows, expected[n]) for n, rows in walk.record(counts).items())
        assert np.array_equal(walk.state(), one.state())


@pytest.mark.parametrize("solutes", [{}, {"species": {}, "regions": [], "reactions": []}])
def test_a_run_on_two_threads_shares_its_rows(tmp_path, monkeypatch, solutes):
    rows, timed = set(), team.Team._timed

    def watched(self, kernel, share, *arguments):
        rows.add((share.low, share.high))
        return timed(self, kernel, share, *arguments)

    monkeypatch.setattr(team.Team, "_timed", watched)
    monkeypatch.setattr(l_scheme, "_SECONDS_ALONE", 0)
    changes = {"lattice.spacing": 0.02, "time.end": 0.05, "analysis": {}} | solutes
    cgst.simulate("soil-2d-published", tmp_path / "run.h5", changes, threads=2)
    assert rows == {(0, 75), (75, 151)}


def test_a_loose_iteration_and_water_through_a_wall_are_reported(simulate):
    walls = {"boundaries.z_max": "wall", "boundaries.x_min": "wall"}
    with pytest.warns(CgstWarning) as caught:
        simulate(SECTION | walls | {"transport.tolerance": 0.01, "flow.tolerance": 0.01})
    text = "\n".join(str(warning.message) for warning in caught)
    assert "the water balance is off by" in text
    assert "the budget of contaminant is off by" in text
    assert "water crosses boundaries.z_max" in text
    assert "x_min" not in text


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"transport.walkers": "random"}, InputError, 'use walkers = "mean"'),
        ({"boundaries.x_min": "periodic", "boundaries.x_max": "periodic"}, InputError, "periodic"),
        ({"transport.stabilization": 0.3}, InputError, "must exceed theta_s = 0.396"),
        (
            NEWTON | {"lattice.y": [0, 1], "lattice.spacing": 0.5, "flow.soil.ks": 1},
            InputError,
            "not three",
        ),
        ({"transport.peclet": "refuse"}, RunError, r"at t = \S+ the local Peclet number is"),
        (
            {"species.oxygen.decay": 1e200},
            RunError,
            r"at t = \S+ a concentration blew up .* at x = ",
        ),
    ],
)
def test_what_the_scheme_cannot_do_is_said(simulate, settings, error, message):
    with pytest.raises(error, match=message):
        simulate(SECTION | settings)
