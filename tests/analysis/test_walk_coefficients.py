import itertools

import h5py
import numpy as np
import pytest

import cgst
from analysis import naive
from cgst_analyze.coefficients import summary

RULES = ["overlap", "sites"]


def uniform_scenario(velocity, diffusion, scheme="bgrw", origin=0.0, **more):
    axes = "xyz"[: len(velocity)]
    return {
        "lattice": {
            **{name: [origin, origin + 1] for name in axes},
            "spacing": [0.05, 0.0625, 0.1][: len(axes)],
        },
        "time": {"end": 0.25, "step": 0.0125},
        "flow": {"velocity": velocity, "porosity": 0.3},
        "transport": {"scheme": scheme, "diffusion": diffusion},
        "species": {"a": {"initial": 2.0}},
        "boundaries": {f"{name}_{end}": "copy" for name in axes for end in ("min", "max")},
        **more,
    }


def cut_windows(axes, origin=0.0):
    """Their edges lie inside cells and inside steps."""
    return {"a": [0.13, 0.171], "tau": 0.047, "t": [0.06, 0.19]} | {
        name: origin + np.array([0.437, 0.52]) for name in axes
    }


UNIFORM = {
    "1-D": ([0.3], [0.02], "bgrw"),
    "2-D": ([0.3, -0.1], [0.02, 0.007], "bgrw"),
    "3-D": ([-0.3, 0.1, 0.2], [0.02, 0.007, 0.03], "bgrw"),
    "1-D grw": ([4.0], [0.02], "grw"),
    "2-D grw": ([4.0, -5.0], [0.02, 0.007], "grw"),
    "3-D grw": ([-4.0, 5.0, 8.0], [0.02, 0.007, 0.03], "grw"),
}


@pytest.mark.parametrize("case", UNIFORM)
def test_uniform_fields_give_back_their_coefficients(tmp_path, case):
    velocity, diffusion, scheme = UNIFORM[case]
    axes = "xyz"[: len(velocity)]
    path = cgst.simulate(uniform_scenario(velocity, diffusion, scheme), tmp_path / "run.h5")
    with cgst.open(path) as run:
        tables = {rule: run.coefficients(rule=rule, **cut_windows(axes)) for rule in RULES}
    for table in tables.values():
        for name, u in zip(axes, velocity, strict=True):
            np.testing.assert_allclose(table[f"u_{name}"], u, rtol=1e-12)
            np.testing.assert_allclose(table[f"flux_{name}"], u * table.density, rtol=1e-12)
        for (row, d), column in itertools.product(zip(axes, diffusion, strict=True), axes):
            np.testing.assert_allclose(
                table[f"D_{row}{column}"], d * (row == column), rtol=0, atol=1e-12 * d
            )
    np.testing.assert_allclose(tables["overlap"].density, 0.6, rtol=1e-12)
    np.testing.assert_allclose(tables["overlap"].mean_x, tables["overlap"].x, rtol=1e-12)
    np.testing.assert_allclose(
        tables["sites"].mean_x, (tables["sites"].x * 20).round() / 20, rtol=1e-12
    )


def test_the_summary_gives_a_retarded_species_its_own_nominal_values(tmp_path):
    scenario = uniform_scenario(
        [0.3, -0.4], [0.02, 0.007], species={"a": {"initial": 1.0, "retardation": 2.0}}
    )
    scenario["transport"] |= {"dispersivity": 0.01, "bulk_diffusion": 0.003}
    with cgst.open(cgst.simulate(scenario, tmp_path / "run.h5")) as run:
        table = summary(run.results("coefficients", **cut_windows("xy")), run.source.scenario)
    expected = [0.15, -0.2, (0.02 + 0.005 + 0.01) / 2, 0, 0, (0.007 + 0.005 + 0.01) / 2] * 2
    assert table["nominal"].tolist() == pytest.approx(expected)
    assert table["mean"].tolist() == pytest.approx(expected, abs=1e-13)
    assert (table["deviation"] < 1e-13).all()


@pytest.mark.parametrize("rule", RULES)
def test_the_bimolecular_case_gives_back_its_coefficients(bundled_run, rule):
    with cgst.open(bundled_run("bimolecular-1d")) as run:
        table = run.coefficients(a=1 / 30, tau=0.1, t=[0.1, 0.5, 1], x="0.1:0.9:17", rule=rule)
    np.testing.assert_allclose(table.u_x, 1, rtol=1e-4)
    np.testing.assert_allclose(table.D_xx, 0.01, rtol=1e-4)


def plume_scenario(origin=0.0):
    region = {
        "x": [origin + 0.29, origin + 0.46],
        "y": [origin + 0.4, origin + 0.6],
        "concentration": {"a": 9.0},
    }
    return uniform_scenario([0.3, -0.1], [0.02, 0.007], origin=origin, regions=[region])


@pytest.mark.parametrize("rule", RULES)
def test_the_origin_of_the_lattice_does_not_matter(tmp_path, rule):
    tables = []
    for origin in (0.0, 1000.0):
        with cgst.open(cgst.simulate(plume_scenario(origin), tmp_path / f"{origin}.h5")) as run:
            tables.append(run.coefficients(rule=rule, **cut_windows("xy", origin)))
    for prefix, size in (("u_", 0.3), ("D_", 0.007)):
        here, there = (table.filter(regex=f"^{prefix}") for table in tables)
        np.testing.assert_allclose(there, here, rtol=0, atol=1e-9 * size)


def test_a_plume_gives_what_a_loop_over_its_groups_gives(tmp_path):
    path = cgst.simulate(plume_scenario(), tmp_path / "run.h5")
    centre, a, t, tau = np.array([0.41, 0.53]), 0.14, 0.1, 0.05
    with cgst.open(path) as run:
        found = run.coefficients(x=centre[0], y=centre[1], a=a, t=t, tau=tau).iloc[0]
    with h5py.File(path) as file:
        x, y, moves = file["x"][:], file["y"][:], file["displacement"][:].tolist()
        jumps = file["jumps"][4:12, 0].sum(axis=0)
        states = naive.state_weights(file["time"][:], t, tau, "overlap")[0]
        occupation = np.tensordot(states, file["occupation"][:, 0], 1)
    h = np.array([0.05, 0.0625])
    share = (
        np.outer(
            *(
                naive.site_lengths(v, c, a, "overlap")[0]
                for v, c in ((y, centre[1]), (x, centre[0]))
            )
        )
        / h.prod()
    )
    drift, flux, tensor = np.zeros(2), np.zeros(2), np.zeros((2, 2))
    for (group, move), j, i in itertools.product(
        enumerate(moves), range(1, len(y) - 1), range(1, len(x) - 1)
    ):
        here, there, hop = share[j, i], share[j + move[1], i + move[0]], move * h
        drift += here * jumps[group, j, i] * hop
        flux += (here + there) / 2 * jumps[group, j, i] * hop
        unbiased = (jumps[group, j, i] + jumps[moves.index([-move[0], -move[1]]), j, i]) / 2
        tensor -= there * unbiased * np.outer(np.array([x[i], y[j]]) + hop / 2 - centre, hop)
    walkers = (share * occupation).sum()
    assert found[["u_x", "u_y"]].tolist() == pytest.approx(drift / walkers, rel=1e-11)
    assert found[["flux_x", "flux_y"]].tolist() == pytest.approx(
        flux / (1e24 * 2 * tau * (2 * a) ** 2), rel=1e-11
    )
    assert found[["D_xx", "D_xy", "D_yx", "D_yy"]].tolist() == pytest.approx(
        tensor.ravel() / walkers, rel=1e-10
    )


def test_a_recorded_region_gives_what_the_whole_lattice_gives(tmp_path):
    request = {"a": 0.1, "x": [0.375, 0.525], "y": 0.5, "t": 0.1, "tau": 0.05}
    tables = []
    for name, record in (("whole", {}), ("region", {"region": {"x": [0.3, 0.6], "y": [0.3, 0.7]}})):
        with cgst.open(
            cgst.simulate(plume_scenario() | {"record": record}, tmp_path / name)
        ) as run:
            tables.append(run.coefficients(**request).drop(columns="species"))
    np.testing.assert_allclose(*tables, rtol=1e-11, atol=1e-15)
