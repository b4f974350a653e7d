"""Tables 4 and 8: e and epsilon of the contaminant, then of oxygen, at three times."""

import os

import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

import cgst

TABLE_4 = [
    [0.5054, 0.9895, 0.1127, 0.5867],
    [0.3420, 0.6950, 0.2392, 0.6057],
    [0.3136, 0.7702, 0.3745, 0.6576],
]
CENTRED = [
    [0.3466, 0.8041, 0.0675, 0.1389],
    [0.1198, 0.1636, 0.0536, 0.3479],
    [0.0654, 0.0880, 0.0280, 0.0462],
]
DECENTRED = [
    [0.6080, 0.7670, 0.1320, 0.5471],
    [0.1426, 0.1737, 0.0776, 0.1354],
    [0.0862, 0.1062, 0.0440, 0.2204],
]


def table(path, **windows):
    with cgst.open(path) as run:
        return run.errors(**windows)[["e", "epsilon"]].to_numpy().reshape(3, 4)


def test_table_4(bundled_run):
    np.testing.assert_allclose(table(bundled_run("soil-1d-published")), TABLE_4, rtol=0, atol=2e-4)


def test_the_published_column_is_far_from_a_solution(bundled_run):
    run, converged = (xr.load_dataset(bundled_run(n)) for n in ("soil-1d-published", "soil-1d"))
    assert (run.steps[-1], run.time[-1]) == (666, pytest.approx(6.60023, abs=5e-6))
    highest = (run.occupation / run.cell_volume).sel(species="contaminant").max() / 1e24
    assert 24 * highest == pytest.approx(5, abs=0.05)
    heads = [each["head"].interp(time=[2, 4, 6]) for each in (run, converged)]
    assert abs(heads[0] - heads[1]).max() == pytest.approx(0.57, abs=0.01)


def test_the_column_ends_with_the_authors_heads(bundled_run, shared_data):
    theirs = loadmat(shared_data / "authors" / "1D_T132.mat", variable_names=("p", "t"))
    with xr.open_dataset(bundled_run("soil-1d-published")) as run:
        assert run.time[-1] == pytest.approx(theirs["t"].item(), abs=1e-9)
        np.testing.assert_allclose(run["head"][-1], theirs["p"].ravel(), rtol=0, atol=1e-9)


@pytest.mark.skipif(not os.environ.get("CGST_SLOW_TESTS"), reason="slow; set CGST_SLOW_TESTS=1")
def test_table_8(bundled_run):
    path = bundled_run("soil-2d-published")
    np.testing.assert_allclose(table(path), CENTRED, rtol=0, atol=2e-4)
    np.testing.assert_allclose(table(path, x=1.7375), DECENTRED, rtol=0, atol=2e-4)
