"""Steady saturated flow against closed forms."""

import numpy as np
import pytest

from cgst_schemas.scenario.loading import load_case
from cgst_simulate.flow import darcy
from soils.soil_problems import flux, head

ACROSS = {"x_min": head(101.0), "x_max": head(100.0)}


def aquifer(lattice, conductivity, boundaries=ACROSS):
    flow = {"kind": "darcy", "conductivity": conductivity, "boundaries": boundaries}
    case = load_case({"lattice": lattice, "time": {"end": 1}, "flow": flow, "species": {"c": {}}})
    return case.lattice, darcy.darcy_flow(case)


def saved(tmp_path, values):
    np.save(tmp_path / "k.npy", values)
    return {"file": tmp_path / "k.npy"}


def random_field(variance, mean=1.0):
    return {"kind": "kraichnan", "mean": mean, "variance": variance, "correlation_length": 1.0}


@pytest.mark.parametrize("axes", ["x", "xy", "xyz"])
def test_a_uniform_aquifer_has_a_straight_head(axes):
    lattice, flow = aquifer({name: [0, 4] for name in axes} | {"spacing": 0.5}, 2.0)
    straight = np.broadcast_to(np.linspace(101, 100, 9), lattice.shape)
    np.testing.assert_allclose(flow.fields["steady_head"], straight, rtol=1e-13)
    np.testing.assert_allclose(flow.flux.faces[-1], 0.5, rtol=1e-11)
    for across in flow.flux.faces[:-1]:
        np.testing.assert_allclose(across, 0, atol=1e-12)


def test_layers_in_series_give_the_harmonic_mean(tmp_path):
    values = np.where(np.arange(11) < 4, 1e-9, 1e-2)
    _, flow = aquifer({"x": [0, 10], "spacing": 1}, saved(tmp_path, values))
    np.testing.assert_allclose(flow.flux.faces[0], 1 / (3.5 / 1e-9 + 6.5 / 1e-2), rtol=1e-10)


def test_layers_in_parallel_each_carry_their_own_flux(tmp_path):
    values = np.tile([[1.0], [9.0], [0.1]], 6)
    _, flow = aquifer({"x": [0, 5], "z": [0, 2], "spacing": 1}, saved(tmp_path, values))
    np.testing.assert_allclose(flow.flux.sites[1], values / 5, rtol=1e-11)
    np.testing.assert_array_equal(flow.fields["conductivity"], values)


def test_a_flux_is_positive_into_the_aquifer():
    _, flow = aquifer({"x": [0, 10], "spacing": 1}, 2.0, {"x_min": head(5), "x_max": flux(0.4)})
    np.testing.assert_allclose(flow.flux.faces[0], -0.4, rtol=1e-12)
    np.testing.assert_allclose(flow.fields["steady_head"], 5 + 0.2 * np.arange(11), rtol=1e-12)


def test_equal_heads_leave_the_water_still():
    _, flow = aquifer({"x": [0, 4], "y": [0, 4], "spacing": 1}, random_field(1), {"y_max": head(3)})
    assert not flow.flux.speed.any()


def test_a_sine_on_one_side_converges_at_second_order():
    errors = []
    for cells in (8, 16):
        x = np.linspace(0, 1, cells + 1)
        sides = dict.fromkeys(("x_min", "x_max", "y_min"), head(0))
        sides["y_max"] = [head(np.sin(np.pi * at), x=[at, at]) for at in x]
        _, flow = aquifer({"x": [0, 1], "y": [0, 1], "spacing": 1 / cells}, 1.0, sides)
        exact = np.outer(np.sinh(np.pi * x), np.sin(np.pi * x)) / np.sinh(np.pi)
        errors.append(np.abs(flow.fields["steady_head"] - exact).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_multigrid_equals_the_factorisation_and_both_conserve_water(axes, monkeypatch):
    box = {name: [0, 3] for name in axes} | {"spacing": 0.25 if "z" in axes else 0.1}
    sides = ACROSS | {"y_max": flux(1e-10, x=[0, 1]), "y_min": head(100.5, x=[2, 3])}
    lattice, direct = aquifer(box, random_field(9, mean=1e-7), sides)
    monkeypatch.setitem(darcy.DIRECT_SITES, len(axes), 0)
    _, iterated = aquifer(box, random_field(9, mean=1e-7), sides)
    largest = direct.flux.speed.max()
    np.testing.assert_allclose(iterated.flux.sites, direct.flux.sites, atol=1e-9 * largest)
    for flow in (direct, iterated):
        divergence = sum(
            np.diff(faces, axis=d) / lattice.along(d, lattice.axes[d].widths)
            for d, faces in enumerate(flow.flux.faces)
        )
        assert np.abs(divergence).max() < 1e-10 * largest
