"""A kill can cut a write short at the end of a page. Here such files are made on purpose."""

import itertools
import random
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest

import cgst
from cgst_schemas.errors import DamagedFileError
from cgst_schemas.runfile import RunFile
from cgst_schemas.torn_blocks import PAGE_BYTES, mended, with_checksum
from cgst_simulate import stepping
from cgst_simulate.recording import plan, writer
from simulated import SOIL, contents, plume


def snapshots(scenario, path, monkeypatch, chunk_bytes=1, steps=40):
    """The file's bytes after each commit while it is open."""
    taken, commit = [], writer.RunWriter.commit

    def commit_and_copy(self, *status):
        commit(self, *status)
        taken.append(path.read_bytes())

    monkeypatch.setattr(writer.RunWriter, "commit", commit_and_copy)
    monkeypatch.setattr(writer, "SECONDS_BETWEEN_COMMITS", 0)
    monkeypatch.setattr(plan, "CHUNK_BYTES", chunk_bytes)
    monkeypatch.setattr(stepping, "MOST_STEPS_PER_CALL", steps)
    cgst.simulate(scenario, path, threads=1)
    return taken[:-1]


def block_at(data, start):
    """The sound block of metadata that starts there. Its length is found by HDF5's layouts."""
    if data[start : start + 4] == b"OHDR":
        flags = data[start + 5]
        at = start + 6 + 16 * (flags >> 5 & 1) + 4 * (flags >> 4 & 1)
        width = 1 << (flags & 3)
        return data[start : at + width + int.from_bytes(data[at : at + width], "little") + 4]
    for length in (22 + count * width for count in 2 ** np.arange(4, 11) for width in (14, 15)):
        block = data[start : start + length]
        if sum_of(block[:-4]) == block[-4:]:
            return block
    raise AssertionError(f"no block at {start}")


def sum_of(body):
    return with_checksum(body)[-4:]


def starts(data, signature):
    return [found.start() for found in re.finditer(signature, data)]


def test_the_checksum_is_lookup3():
    # From the self-test that Jenkins published with it.
    assert sum_of(b"Four score and seven years ago") == 0x17770551.to_bytes(4, "little")


@pytest.mark.parametrize(
    "scenario",
    [plume(), plume((5, 4, 3), record={"compression": True}), SOIL | {"units": {"time": "d" * 90}}],
)
def test_headers_and_the_count_are_rewritten_within_one_page(scenario, tmp_path, monkeypatch):
    first, *_, last = snapshots(scenario, tmp_path / "run.h5", monkeypatch, steps=3)
    with h5py.File(tmp_path / "run.h5") as file:
        spans = [(file["run/progress"].id.get_offset(), 40)]
        growing = [each for each in file.values() if getattr(each, "maxshape", [0])[0] is None]
        for start in (h5py.h5o.get_info(each.id).addr for each in growing):
            spans.append((start, len(block_at(last, start))))
    heads = starts(last, b"EAHD\0\1"), starts(last, b"EAIB\0\1")
    assert [len(each) for each in heads] == [len(growing)] * 2
    spans += [(start, 72) for start in heads[0]] + [(start, 330) for start in heads[1]]
    assert all(start % 512 + length <= 512 for start, length in spans)
    # A header can also go on elsewhere, but those parts never change.
    for start in starts(first, b"OCHK"):
        assert first[start : start + 512] == last[start : start + 512]


@pytest.mark.parametrize("compression", [False, True])
def test_a_torn_index_loses_no_counted_record(compression, tmp_path, monkeypatch):
    scenario = plume((5,), time={"end": 8.0}, record={"compression": compression})
    taken = snapshots(scenario, tmp_path / "run.h5", monkeypatch)
    whole, path, tears = contents(tmp_path / "run.h5"), tmp_path / "torn.h5", 0
    for old, new in itertools.pairwise(taken):
        for start in starts(old, b"EADB\0\1"):
            cut = start - start % PAGE_BYTES + PAGE_BYTES
            if cut - start > 1000 or cut >= start + len(block_at(old, start)) or tears == 3:
                continue
            if old[start:cut] == new[start:cut]:
                continue
            tears += 1
            path.write_bytes(old[:start] + new[start:cut] + old[cut:] + new[len(old) :])
            with RunFile(path) as run:
                assert run.verify() and (records := run.progress.records)
                for name in ("jumps", "source", "budget", "reaction"):
                    assert (run.read(name) == whole[name][:records]).all()
    assert tears
    resumed = contents(cgst.simulate(scenario, path, resume=True))
    assert (resumed["occupation"] == whole["occupation"]).all()


@pytest.fixture(scope="module")
def growing_index(tmp_path_factory):
    """One dataset of tiny chunks at the given counts of them, as HDF5 wrote it."""
    path, copies = tmp_path_factory.mktemp("index") / "chunks.h5", {}
    with h5py.File(path, "w", libver=("v110", "v110")) as file:
        values = file.create_dataset("v", (0,), "u1", maxshape=(None,), chunks=(1,), shuffle=True)
        file.swmr_mode = True
        for count in (30, 33, 8_300, 8_400, 70_000, 73_000, 131_100, 131_700, 136_500):
            start = len(values)
            values.resize((count,))
            for first in range(start, count, 1000):
                values[first : min(first + 1000, count)] = 1
            file.flush()
            copies[count] = path.read_bytes()
    return copies


@pytest.mark.parametrize(
    ("before", "after", "signature", "skipped", "length"),
    [
        (30, 33, b"EADB", 0, 22 + 32 * 14),
        (8_300, 8_400, b"EADB", 0, 22 + 512 * 14),
        (70_000, 73_000, b"EASB", 0, 22 + 64 * 8),
        # Past 131,060 chunks, data blocks come in parts.
        (131_100, 131_700, b"EADB", 22, 4 + 1024 * 14),
        (131_700, 136_500, b"EASB", 0, 22 + 64 * 9),
    ],
)
def test_each_kind_of_block_is_mended_wherever_it_is_cut(
    growing_index, before, after, signature, skipped, length
):
    old, new = growing_index[before], growing_index[after]
    if skipped:
        # HDF5 never writes the prefix of a block in parts, so ask its list where it is.
        at = starts(old, b"EASB\0\1")[-1] + 18 + 64
        start = int.from_bytes(old[at : at + 8], "little") + skipped
    else:
        start = starts(old, signature + b"\0\1")[-1]
    old, new = old[start : start + length], new[start : start + length]
    assert old != new and all(sum_of(block[:-4]) == block[-4:] for block in (old, new))
    changed = np.flatnonzero(np.frombuffer(old, "u1") != np.frombuffer(new, "u1"))
    for cut in (changed[0] + 1, changed[len(changed) // 2], length - 4, length - 3, length - 1):
        torn, address = new[:cut] + old[cut:], 8 * PAGE_BYTES - int(cut)
        assert mended(torn, address) == (new if cut > length - 4 else old)
    flipped = bytearray(new[: length - 4] + old[length - 4 :])
    flipped[8] ^= 0x10
    assert mended(bytes(flipped), 8 * PAGE_BYTES - length + 4) is None


def everything(path):
    with RunFile(path) as run:
        run.verify()
        return [run.read(name).tobytes() for name in ("occupation", "jumps", "time")]


def test_damage_to_a_killed_file_is_refused_and_never_waited_on(tmp_path, monkeypatch):
    killed = snapshots(plume((5,)), tmp_path / "run.h5", monkeypatch, steps=9)[-1]
    (path := tmp_path / "killed.h5").write_bytes(killed)
    sound = everything(path)
    with h5py.File(tmp_path / "run.h5") as file:
        header = h5py.h5o.get_info(file["occupation"].id).addr
    blocks = [header, *(starts(killed, each)[0] for each in (b"EAHD", b"EAIB", b"EADB"))]
    for position in (start + 20 for start in blocks):
        path.write_bytes(killed[:position] + bytes([killed[position] ^ 1]) + killed[position + 1 :])
        with pytest.raises(DamagedFileError, match="checksum"):
            everything(path)
    for position in random.Random(3).sample(range(len(killed)), 8):
        path.write_bytes(killed[:position] + bytes([killed[position] ^ 1]) + killed[position + 1 :])
        try:
            assert everything(path) == sound
        except DamagedFileError:
            continue


def test_the_lost_end_of_a_killed_file_is_not_read_as_zeros(tmp_path, monkeypatch):
    killed = snapshots(plume((5,)), tmp_path / "run.h5", monkeypatch, 400, steps=9)[-1]
    (path := tmp_path / "killed.h5").write_bytes(killed)
    with RunFile(path) as run:
        jumps, last = run.dataset("jumps"), run.progress.records - 1
        chunk = jumps.id.get_chunk_info_by_coord((last - last % jumps.chunks[0], 0, 0, 0))
    path.write_bytes(killed[: chunk.byte_offset])
    with pytest.raises(DamagedFileError, match="truncated"), RunFile(path) as run:
        run.read("jumps", slice(last, None))


def test_a_second_try_at_a_live_header_keeps_the_first_count(tmp_path, monkeypatch):
    first, *_, last = snapshots(plume((5,)), tmp_path / "run.h5", monkeypatch, steps=9)
    (path := tmp_path / "live.h5").write_bytes(first)
    before, check = everything(path), RunFile._refuse_outside_data

    def meet_the_writer(self, name):
        if name == "time" and path.read_bytes() == first:
            path.write_bytes(last)
            raise OSError("incorrect metadata checksum")
        check(self, name)

    monkeypatch.setattr(RunFile, "_refuse_outside_data", meet_the_writer)
    assert everything(path) == before
    assert path.read_bytes() == last


def test_python_exits_cleanly_with_a_killed_file_still_open(tmp_path, monkeypatch):
    killed = snapshots(plume((5,)), tmp_path / "run.h5", monkeypatch, steps=9)[-1]
    (tmp_path / "killed.h5").write_bytes(killed)
    script = """
import threading
from cgst_schemas.runfile import RunFile
hold = lambda run: threading.Event().wait()
threading.Thread(target=hold, args=[RunFile("killed.h5")], daemon=True).start()
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
