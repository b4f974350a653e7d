"""The paper's printed e and epsilon, for the first species and then the second, by time."""

import numpy as np
import pytest
from scipy.io import loadmat

import cgst


def errors(run, **windows):
    return run.errors(**windows)[["e", "epsilon"]].to_numpy().reshape(-1, 4)


def test_table_2(tmp_path):
    with cgst.open(
        cgst.simulate("bimolecular-1d", tmp_path / "run.h5", {"record.every": 99})
    ) as run:
        computed = errors(run)
    printed = np.tile([[2.44e-9, 7.54e-9], [1.81e-9, 3.99e-9], [7.54e-10, 2.53e-9]], 2)
    last_digit = 10 ** (np.floor(np.log10(printed)) - 2)
    assert (np.abs(computed - printed) <= 2 * last_digit).all()


@pytest.fixture(scope="module")
def aquifer(tmp_path_factory):
    path = tmp_path_factory.mktemp("aquifer") / "run.h5"
    with cgst.open(cgst.simulate("aquifer-1d", path, {"time.end": 1.4})) as run:
        yield run
    path.unlink()


def test_table_3(aquifer):
    printed = [[0.1018, 0.1888, 0.0848, 0.2110], [0.0277, 0.3186, 0.0323, 0.1605]]
    np.testing.assert_allclose(errors(aquifer)[:2], printed, rtol=0, atol=2e-4)
    # The row printed as t = 1 is the result at t = 0.9.
    printed = [[0.0207, 0.3143, 0.0510, 0.1515]]
    np.testing.assert_allclose(errors(aquifer, t=0.9), printed, rtol=0, atol=2e-4)


def test_the_same_run_gives_the_authors_profiles_at_another_scale(aquifer, shared_data):
    stored = loadmat(shared_data / "authors/CG_aquifer.mat")
    h = 1e-4 * 1.5625e-4
    windows = [(0.2 - h, 0.2 - h), (0.6 - h, 0.2 + h), (1 - h, 0.2 - h)]
    for row, (t, tau) in enumerate(windows):
        found = aquifer.averages(a=0.05, t=t, tau=tau, x=stored["mx"][0] - 0.0025).squeeze()
        for name, key, sites in (("contaminant", "mc1", 40), ("oxygen", "mc2", 361)):
            for quantity, suffix in (("density", ""), ("volume_density", "v")):
                profile = stored[key + suffix][row] * 0.0025 * sites / 1e24
                ours = found[quantity].sel(species=name)
                np.testing.assert_allclose(ours, profile, rtol=0, atol=1e-5 * profile.max())


def test_table_9(tmp_path):
    path = cgst.simulate("aquifer-2d-published", tmp_path / "run.h5", {"record.every": 400})
    printed = [
        [0.0423, 0.1841, 0.0544, 0.6610],
        [0.0010, 0.9984, 0.0802, 0.2101],
        [0.0035, 0.0035, 0.0040, 0.0410],
    ]
    with cgst.open(path) as run:
        np.testing.assert_allclose(errors(run), printed, rtol=0, atol=2e-4)


@pytest.mark.parametrize("spacing", [5e-3, 2.5e-3])
@pytest.mark.parametrize("scheme", ["bgrw", "grw"])
@pytest.mark.parametrize("ndim", [1, 2])
def test_tables_1_and_5_to_7(tmp_path, ndim, scheme, spacing):
    step = spacing if scheme == "grw" else spacing**2 / (4e-4 * ndim)
    changes = {"lattice.spacing": spacing, "time.step": step, "transport.scheme": scheme}
    changes |= {"record.every": 50} | ({"record.region.y": [0.45, 0.55]} if ndim == 2 else {})
    with cgst.open(cgst.simulate(f"verify-{ndim}d", tmp_path / "run.h5", changes)) as run:
        table = run.coefficients()
    assert len(table) == 27
    nominal = {"u_x": 1, "u_y": 0, "D_xx": 1e-4, "D_yy": 1e-4, "D_xy": 0, "D_yx": 0}
    for name in nominal if ndim == 2 else ("u_x", "D_xx"):
        scale = 1e-4 if name[0] == "D" else 1
        np.testing.assert_allclose(table[name], nominal[name], rtol=0, atol=1e-10 * scale)
