"""Files that earlier releases wrote. Never write them again; add files for each new format.

Each holds its scenario. `tracer` is 2 everywhere and always, and the immobile `solid` starts at 1
and decays at the rate 0.5.
"""

from pathlib import Path

import numpy as np
import pytest

import cgst
from cgst_schemas.layout import FORMAT_VERSION

FOLDER = Path(__file__).parent


def test_every_format_has_files():
    versions = {int(path.name.partition("-")[0]) for path in FOLDER.glob("*.h5")}
    assert versions == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.h5")), ids=lambda path: path.stem)
def test_a_released_file_opens_whole(path, command):
    done = command("info", path, "--verify")
    assert done.returncode == 0 and "finished" in done.stdout, done.stderr
    with cgst.open(path) as run:
        averages, balance = run.averages(), run.balance()
    tracer, solid = (averages.sel(species=name) for name in ("tracer", "solid"))
    np.testing.assert_allclose(tracer.concentration, 2, rtol=1e-6)
    assert float(np.abs(balance.residual).max()) < 1e-12
    if "aquifer" in path.stem:
        np.testing.assert_allclose(solid.volume_concentration, np.exp(-0.5 * 0.4), rtol=1e-12)


def test_the_aquifer_gives_back_its_coefficients():
    with cgst.open(FOLDER / "1-aquifer.h5") as run:
        found = run.coefficients(species="tracer")
    for name, value in {"u_x": 0.2, "u_y": -0.1, "D_xx": 0.02, "D_yy": 0.02}.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-10)
