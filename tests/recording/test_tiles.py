import h5py
import numpy as np

import cgst
from cgst_schemas.runfile import RunFile
from simulated import plume


def test_a_well_where_four_tiles_meet_needs_a_tenth_of_the_occupations(tmp_path, monkeypatch):
    path = cgst.simulate(plume((101, 201), record={"every": 3}), tmp_path / "run.h5")
    with h5py.File(path) as file:
        stored, tile = file["occupation"].size, file["occupation"].chunks[2:]
    touched, read = [], RunFile.read

    def counted(self, name, *index):
        values = read(self, name, *index)
        if name.startswith("occupation"):
            sides = [
                (-(-part.stop // side) - part.start // side) * side
                for part, side in zip(index[2:], tile, strict=True)
            ]
            touched.append(np.prod([*values.shape[:2], *sides]))
        return values

    monkeypatch.setattr(RunFile, "read", counted)
    y, x = 0.3 * np.array(tile)
    with cgst.open(path) as run:
        run.averages(x=x, y=y, a=0.3, tau=0.06, t=[0.06, 0.18, 0.3, 0.42, 0.54])
    assert 0 < sum(touched) <= 0.1 * stored
