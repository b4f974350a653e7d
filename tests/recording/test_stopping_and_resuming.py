"""Real processes that are interrupted, killed, starved of disk, or raced."""

import multiprocessing
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from collections import namedtuple
from unittest.mock import Mock

import pytest

import cgst
from cgst import CgstWarning, InputError, RunError
from cgst_schemas.layout import Status
from cgst_schemas.runfile import RunFile
from cgst_simulate import resuming
from cgst_simulate.recording import destination
from simulated import MONOD, assert_same_bits, contents, plume, simulate_in_small_chunks, simulated

# 500 records.
SLOW = plume(
    (15, 9),
    time={"end": 50.0},
    transport={"walkers": "random", "walkers_per_unit": 1e7},
    boundaries={"x_min": {"concentration": {"oxygen": 1.0, "fuel": 0.5}}},
    record={"every": 5},
)
LONG = ["aquifer-1d", "--set", "time.end=3000", "--set", "record.every=1000"]
LONG += ["--set", "record.max_size='2 GB'"]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def grown(path):
    return path.exists() and path.stat().st_size > 1e6


def records_in(path):
    if not path.exists():
        return -1
    with RunFile(path) as run:
        return run.progress.records


@pytest.fixture
def started(tmp_path):
    """Start `cgst simulate`, and return once the named file has records."""
    processes = []

    def start(*arguments, watch="run.h5"):
        line = [sys.executable, "-m", "cgst", "simulate", *arguments, "-o", "run.h5"]
        processes.append(subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True))
        path = tmp_path / watch
        wait_until(lambda: processes[-1].poll() is not None or (grown(path) and records_in(path)))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_twenty_kills_lose_nothing(tmp_path):
    reference = simulated(SLOW, threads=1)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["cgst.simulating"])
    moments, unfinished = random.Random(2023), []
    for trial in range(10):
        path = tmp_path / f"{trial}.h5"
        # The second kill hits a resumed run, which may still be copying its records.
        for watched in (path, destination.draft_of(path)):
            before, wanted = records_in(path), moments.randrange(300) * (trial > 1)
            process = context.Process(target=simulate_in_small_chunks, args=(SLOW, path))
            process.start()
            wait_until(lambda: watched.exists() or not process.is_alive())  # noqa: B023
            wait_until(lambda: records_in(path) >= wanted or not process.is_alive())  # noqa: B023
            time.sleep(moments.uniform(0, 0.05) * (trial > 0))
            process.kill()
            process.join()
            with RunFile(path) as run:
                run.verify()
                records = run.progress.records
                assert records >= before
                assert (run.read("jumps") == reference["jumps"][:records]).all()
                assert (run.read("occupation") == reference["occupation"][: records + 1]).all()
                if run.progress.status == Status.UNFINISHED:
                    unfinished.append(records)
        assert_same_bits(reference, contents(cgst.simulate(SLOW, path, resume=True)))
        path.unlink()
    assert len(unfinished) >= 15 and len(set(unfinished)) >= 5
    assert not list(tmp_path.iterdir())


def test_a_run_killed_before_its_first_record_says_so(tmp_path, command):
    line = [sys.executable, "-m", "cgst", "simulate", "aquifer-1d", "-o", "run.h5"]
    with subprocess.Popen(
        [*line, "--set", "time.end=1e5", "--set", "analysis={}", "--set", "record.every=100000000"],
        cwd=tmp_path,
    ) as process:
        wait_until((tmp_path / "run.h5").exists)
        process.kill()
    info, analysis = command("info", "run.h5", "--verify"), command("analyze", "run.h5")
    assert info.returncode == 0 and "unfinished" in info.stdout
    assert "unfinished" in analysis.stderr and "Traceback" not in analysis.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_closed_file(tmp_path, started, number):
    process = started(*LONG)
    process.send_signal(number)
    message = process.communicate()[1]
    assert process.returncode == 130
    assert "--resume continues it" in message and "Traceback" not in message
    with RunFile(tmp_path / "run.h5") as run:
        assert run.progress.status == Status.INTERRUPTED
        assert run.verify()
    assert len(contents(tmp_path / "run.h5")["time"]) == run.progress.records + 1


def test_a_live_run_reads_and_keeps_other_writers_out(tmp_path, started, command):
    process = started(*LONG)
    for flag in ("--force", "--resume"):
        with pytest.raises(InputError, match="being written by another process"):
            cgst.simulate("aquifer-1d", tmp_path / "run.h5", **{flag[2:]: True})
    for _ in range(2):
        with pytest.warns(CgstWarning, match="unfinished"), cgst.open(tmp_path / "run.h5") as run:
            assert len(run.errors(t=0.1)) == 2
        assert "unfinished" in command("info", "run.h5").stdout
        process.kill()
        process.wait()


def test_force_keeps_the_old_file_until_the_new_one_is_good(tmp_path, started):
    path = cgst.simulate(plume(), tmp_path / "run.h5")
    old = path.read_bytes()
    process = started(*LONG, "--force", watch="run.h5.partial")
    process.terminate()
    assert "run.h5 is unchanged" in process.communicate()[1]
    runaway = {
        "kind": "mass_action",
        "rate": 50,
        "orders": {"fuel": 3},
        "stoichiometry": {"fuel": 1},
    }
    with pytest.raises(RunError, match="is unchanged"):
        cgst.simulate(plume(reactions=[runaway]), path, force=True)
    assert path.read_bytes() == old
    assert contents(cgst.simulate(plume(title="new"), path, force=True))["title"] == b"new"
    assert list(tmp_path.iterdir()) == [path]


def test_a_resume_finishes_an_interrupted_replacement(tmp_path, monkeypatch):
    path = cgst.simulate(plume(), tmp_path / "run.h5")
    whole, draft = simulated(SLOW), tmp_path / "run.h5.partial"
    cgst.simulate(SLOW, draft, {"time.end": 20})
    with pytest.raises(InputError, match="a resumed run may change only"):
        cgst.simulate(SLOW, path, {"transport.seed": 5}, resume=True)
    monkeypatch.setattr(resuming, "restore_walk", restoring := Mock(wraps=resuming.restore_walk))
    assert_same_bits(whole, contents(cgst.simulate(SLOW, path, resume=True)))
    assert restoring.call_count == 1
    assert list(tmp_path.iterdir()) == [path]


def test_force_never_replaces_an_input(tmp_path):
    (series := tmp_path / "inlet.txt").write_text("time,value\n0,1\n1,2\n")
    scenario = plume(boundaries={"x_min": {"concentration": {"fuel": str(series)}}})
    with pytest.raises(InputError, match=r"inlet\.txt is an input"):
        cgst.simulate(scenario, series, force=True)
    assert series.read_text().startswith("time")


def test_a_lattice_past_the_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 250, "SC_PAGE_SIZE": 4000}.get)
    with pytest.raises(InputError, match=r"10,201 sites need at least .* has 1 MB"):
        cgst.simulate(plume((101, 101)), tmp_path / "run.h5")


def test_a_run_that_will_not_fit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(5e7))
    with pytest.raises(InputError, match="needs 229 MB, but its disk has 50 MB free"):
        cgst.simulate("aquifer-1d", tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


def test_a_disk_that_fills_stops_the_run_which_then_resumes(tmp_path):
    line = [sys.executable, "-m", "cgst", "simulate", "aquifer-1d", "-o", "run.h5"]
    done = subprocess.run(
        [*line, "--set", "time.end=0.5"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (80_000_000,) * 2),
    )
    assert done.returncode == 1 and "the disk is full" in done.stderr.splitlines()[-1]
    assert 0 < records_in(tmp_path / "run.h5") < 3200
    resumed = cgst.simulate("aquifer-1d", tmp_path / "run.h5", {"time.end": 0.5}, resume=True)
    assert_same_bits(simulated("aquifer-1d", {"time.end": 0.5}), contents(resumed))
    resumed.unlink()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("transport.diffusion", 0.05),
        ("reactions.0.half_saturation.fuel", 0.3),
        ("record.every", 2),
        ("time.end", 0.2),
    ],
)
def test_a_resume_refuses_other_changes_by_name(tmp_path, key, value):
    path = cgst.simulate(plume(), tmp_path / "run.h5")
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"^{key} is {value}, but was"):
        cgst.simulate(plume(), path, {key: value}, resume=True)
    cgst.simulate(plume(), path, resume=True)
    assert path.read_bytes() == before


def test_a_resume_refuses_a_changed_input_file(tmp_path):
    (series := tmp_path / "inlet.csv").write_text("time,value\n0,1\n1,2\n")
    scenario = plume(boundaries={"x_min": {"concentration": {"fuel": str(series)}}})
    path = cgst.simulate(scenario, tmp_path / "run.h5")
    series.write_text("time,value\n0,1\n1,3\n")
    with pytest.raises(InputError, match=r"inlet\.csv has changed"):
        cgst.simulate(scenario, path, {"time.end": 1}, resume=True)


def test_an_extended_run_keeps_its_first_spacing(tmp_path):
    scenario = plume((201,), time={"end": 10.0}, record={"max_size": "1 MB"}, reactions=[MONOD])
    first = contents(cgst.simulate(scenario, tmp_path / "run.h5"))
    later = contents(cgst.simulate(scenario, tmp_path / "run.h5", {"time.end": 30}, resume=True))
    assert later["record_every"] == first["record_every"] > 1
    assert later["steps"][-1] == 1500
