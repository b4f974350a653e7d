"""The paper's ensemble of 100 aquifers."""

import io
import shutil

import numpy as np
import pandas as pd
from scipy.io import loadmat

import cgst


def test_table_3_comes_from_under_a_gigabyte(command, tmp_path):
    simulated = command("simulate", "aquifer-1d", "--members", 100, "-o", "ensemble")
    assert simulated.returncode == 0, simulated.stderr
    assert simulated.stderr.count("warning:") == 1
    sizes = [path.stat().st_size for path in (tmp_path / "ensemble").iterdir()]
    analysed = command("analyze", "ensemble", "-o", "-")
    shutil.rmtree(tmp_path / "ensemble")
    assert len(sizes) == 101
    assert sum(sizes) < 1e9
    assert analysed.stderr == ""
    table = pd.read_csv(io.StringIO(analysed.stdout))
    printed = [
        [0.0969, 0.1718, 0.0607, 0.5275],
        [0.0284, 0.3098, 0.0347, 0.1809],
        [0.0161, 0.2768, 0.1775, 0.1365],
    ]
    found = table[["e", "epsilon"]].to_numpy().reshape(3, 4)
    np.testing.assert_allclose(found, printed, rtol=0, atol=2e-4)


def test_the_means_are_the_authors_stored_profiles(tmp_path, shared_data):
    stored = loadmat(shared_data / "authors/CG_aquifer_ens.mat")
    h = 1e-4 * 1.5625e-4
    windows = [(0.2 - h, 0.2 - h), (0.6 - h, 0.2 + h), (1 - h, 0.2 - h)]
    changes = {"time.end": 1.2, "record.every": 4000, "analysis.t": None, "analysis.tau": None}
    changes["analysis.windows"] = [{"t": t, "tau": tau} for t, tau in windows]
    changes["record.jumps"] = False
    folder = cgst.simulate("aquifer-1d", tmp_path / "e", changes, members=100, workers=1)
    with cgst.open(folder, workers=1) as ensemble:
        found = ensemble.averages(a=0.05, x=stored["mx"][0] - 0.0025).squeeze()
    # The authors' outlet copies its neighbour before the reaction, and ours after it. Windows near
    # it may therefore differ by up to one step's reaction.
    near_outlet = stored["mx"][0] > 0.85
    for name, key, sites, rate in (("contaminant", "mc1", 40, 5), ("oxygen", "mc2", 361, 0.5)):
        for quantity, suffix in (("density", ""), ("volume_density", "v")):
            profiles = stored[key + suffix] / 100 * 0.0025 * sites / 1e24
            difference = np.abs(found[quantity].sel(species=name).values - profiles)
            assert (difference[:, ~near_outlet].max(axis=1) < 1e-6 * profiles.max(axis=1)).all()
            assert difference[:, near_outlet].max() < rate * 1.5625e-4
