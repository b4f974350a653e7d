import numpy as np
import pytest
from adepy.uniform import finite3, seminf1, seminf3

from simulated import concentration, simulated


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize(("scheme", "amplitude"), [("bgrw", 1), ("grw", 1), ("grw", 3)])
@pytest.mark.parametrize("axes", ["x", "xy", "xyz"])
def test_a_cosine_between_walls_converges_at_second_order(tmp_path, axes, scheme, amplitude):
    diffusion, errors = [0.04, 0.02, 0.01][: len(axes)], []
    for cells in (10, 20, 40):
        wave = np.prod(np.meshgrid(*[np.cos(np.linspace(0, np.pi, cells + 1))] * len(axes)), axis=0)
        np.save(tmp_path / "start.npy", 1 + wave)
        scenario = {
            "lattice": {axis: [0.0, 1.0] for axis in axes} | {"spacing": 1 / cells},
            "time": {"end": 0.4, "step": 1 / cells**2},
            "transport": {"scheme": scheme, "diffusion": diffusion, "amplitude": amplitude},
            "species": {"tracer": {"initial": {"file": tmp_path / "start.npy"}}},
            "boundaries": {f"{axis}_{end}": "wall" for axis in axes for end in ("min", "max")},
            "record": {"every": 10_000, "jumps": False},
        }
        exact = 1 + wave * np.exp(-(np.pi**2) * sum(diffusion) * 0.4)
        errors.append(np.abs(concentration(simulated(scenario))[-1, 0] - exact).max())
    np.testing.assert_allclose(orders(errors), 2, atol=0.1)


def column(cells, inlet, length):
    return {
        "lattice": {"z": [0.0, length], "spacing": length / cells},
        "time": {"end": 1.2, "step": 2 * (length / cells) ** 2},
        "flow": {"velocity": [1.0], "porosity": 0.3},
        "transport": {"diffusion": 0.02, "dispersivity": 0.08},
        "species": {"tracer": {"retardation": 1.5, "decay": 0.4}},
        "boundaries": {"z_min": {"kind": inlet, "concentration": {"tracer": 1.0}}},
        "record": {"every": 100_000},
    }


@pytest.mark.parametrize(("inlet", "length"), [("inflow", 1.0), ("held", 4.0)])
def test_a_column_converges_at_second_order(inlet, length):
    errors = []
    for cells_per_unit in (20, 40, 80):
        run = simulated(column(int(cells_per_unit * length), inlet, length))
        problem = (1.0, run["z"], run["time"][-1], 1.0, 0.08)
        medium = {"Dm": 0.02, "lamb": 0.4, "R": 1.5}
        exact = finite3(*problem, 1.0, **medium) if length == 1 else seminf1(*problem, **medium)
        errors.append(np.abs(concentration(run)[-1, 0] - exact).max())
    np.testing.assert_allclose(orders(errors), 2, atol=0.1)


def test_a_wave_travels_around_a_periodic_plane(tmp_path):
    errors = []
    for cells in (20, 40, 80):
        y, x = np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2, indexing="ij")
        np.save(tmp_path / "start.npy", 1 + np.sin(2 * np.pi * (x + y)))
        scenario = {
            "lattice": {"x": [0.0, 1.0], "y": [0.0, 1.0], "spacing": 1 / cells},
            "time": {"end": 0.5, "step": 1 / cells**2},
            "flow": {"velocity": [0.6, -0.2]},
            "transport": {"diffusion": 0.02},
            "species": {"tracer": {"initial": {"file": tmp_path / "start.npy"}}},
            "boundaries": dict.fromkeys(("x_min", "x_max", "y_min", "y_max"), "periodic"),
            "record": {"every": 10_000},
        }
        exact = 1 + np.sin(2 * np.pi * (x + y - 0.2)) * np.exp(-8 * np.pi**2 * 0.02 * 0.5)
        errors.append(np.abs(concentration(simulated(scenario))[-1, 0] - exact).max())
    np.testing.assert_allclose(orders(errors), 2, atol=0.1)


def test_layers_of_porosity_conduct_in_series(tmp_path):
    np.save(tmp_path / "porosity.npy", np.where(np.arange(10) < 5, 0.1, 0.4))
    scenario = {
        "lattice": {"x": [0.0, 0.9], "spacing": 0.1},
        "time": {"end": 5.0},
        "flow": {"porosity": {"file": tmp_path / "porosity.npy"}},
        "transport": {"diffusion": 1.0},
        "species": {"tracer": {}},
        "boundaries": {
            "x_min": {"kind": "held", "concentration": {"tracer": 1.0}},
            "x_max": "held",
        },
        "record": {"every": 10_000},
    }
    run = simulated(scenario)
    exact = np.interp(run["x"], [0, 0.45, 0.9], [1, 0.2, 0])
    np.testing.assert_allclose(concentration(run)[-1, 0], exact, atol=1e-12)


def test_the_modflow_column_is_matched_within_its_own_error(shared_data):
    from flopy.utils import HeadFile

    with HeadFile(shared_data / "mf6/moc3d_p01a/trans.ucn", text="CONCENTRATION") as file:
        modflow = file.get_data(totim=min(file.get_times(), key=lambda t: abs(t - 60))).ravel()
    scenario = {
        "lattice": {"x": [0.0, 12.2], "spacing": 0.05},
        "time": {"end": 60.0, "step": 0.04},
        "flow": {"velocity": [0.1], "porosity": 0.1},
        "transport": {"dispersivity": 0.1},
        "species": {"tracer": {}},
        "boundaries": {"x_min": {"concentration": {"tracer": 1.0}}},
        "record": {"every": 10_000},
    }
    run = simulated(scenario)
    ours, centres = concentration(run)[-1, 0, 1::2], run["x"][1::2]
    exact = seminf3(1.0, centres, 60.0, 0.1, 0.1)
    own_error = np.abs(modflow - exact).max()
    assert np.abs(ours - exact).max() < own_error / 2
    assert np.abs(ours - modflow).max() < 1.5 * own_error
