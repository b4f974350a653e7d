import h5py
import pytest

import cgst
from analysis.small_runs import random_history, write_run


@pytest.mark.parametrize(
    "kind", ["external link", "soft link", "virtual dataset", "external storage"]
)
@pytest.mark.parametrize("name", ["extra", "run/extra"])
def test_a_run_that_could_pull_in_other_files_is_refused(tmp_path, kind, name):
    path = write_run(tmp_path / "run.h5", random_history(0, (5,)))
    other = str(tmp_path / "other.h5")
    with h5py.File(path, "r+") as file:
        if kind == "virtual dataset":
            layout = h5py.VirtualLayout((5,), float)
            layout[:] = h5py.VirtualSource(other, "v", (5,))
            file.create_virtual_dataset(name, layout)
        elif kind == "external storage":
            file.create_dataset(name, (5,), float, external=other)
        else:
            file[name] = h5py.SoftLink("/x") if "soft" in kind else h5py.ExternalLink(other, "v")
    with pytest.raises(cgst.InputError, match=f"{name} .*{kind}"):
        cgst.open(path)
