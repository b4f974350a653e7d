import random

import h5py
import numpy as np
import pytest

import cgst
from cgst import InputError
from cgst_schemas.errors import DamagedFileError, NewerFormatError, NotARunFileError
from cgst_schemas.runfile import RunFile
from simulated import plume


@pytest.fixture
def path(tmp_path):
    return cgst.simulate(plume((9, 5)), tmp_path / "run.h5")


def flip(path, position):
    data = bytearray(path.read_bytes())
    data[position] ^= 0x10
    path.write_bytes(data)


def everything(path):
    with RunFile(path) as run:
        run.verify()
        numbers = ("occupation", "jumps", "source", "budget", "time", "x", "cell_volume")
        return [run.read(name).tobytes() for name in numbers], run.attributes, run.progress


def test_a_flipped_byte_in_a_chunk_is_named(path, command):
    with h5py.File(path) as file:
        position = file["reaction"].id.get_chunk_info(1).byte_offset + 100
    flip(path, position)
    done = command("info", path, "--verify")
    assert done.returncode == 2
    assert "damaged in reaction (a chunk fails its checksum)" in done.stderr


def test_no_flipped_byte_changes_a_value_unseen(path):
    sound, size, refused = everything(path), path.stat().st_size, 0
    positions = random.Random(1)
    for position in [*positions.sample(range(size), 20), *positions.sample(range(20_000), 40)]:
        flip(path, position)
        try:
            assert everything(path) == sound
        except InputError:
            refused += 1
        flip(path, position)
    assert refused > 20


@pytest.mark.parametrize("kept", [20, 3000, -1])
def test_a_truncated_file(path, kept):
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(DamagedFileError, match="is truncated"):
        cgst.open(path)


def test_some_other_hdf5_file(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["values"] = np.arange(3)
    with pytest.raises(NotARunFileError, match="not a cgst run"):
        RunFile(tmp_path / "other.h5")
    with pytest.raises(NotARunFileError):
        cgst.simulate(plume(), tmp_path / "other.h5", resume=True)


def test_a_newer_format(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(NewerFormatError, match=r"version 2.*upgrade cgst"):
        cgst.open(path)


@pytest.mark.parametrize("kind", ["external link", "external storage", "virtual dataset"])
def test_data_from_other_files_are_refused(path, kind):
    with h5py.File(path, "r+") as file:
        shape = file["occupation"].shape
        del file["occupation"]
        if kind == "external link":
            file["occupation"] = h5py.ExternalLink("other.h5", "/values")
        elif kind == "external storage":
            file.create_dataset("occupation", shape, float, external=[("other.bin", 0, 10**6)])
        else:
            virtual = h5py.VirtualLayout(shape, float)
            virtual[:] = h5py.VirtualSource("other.h5", "values", shape)
            file.create_virtual_dataset("occupation", virtual)
    with pytest.raises(InputError, match=kind):
        cgst.open(path)
