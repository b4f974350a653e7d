"""Real worker processes, local and under a Dask scheduler on loopback, and their deaths."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import tomllib
from contextlib import ExitStack, contextmanager
from functools import partial

import psutil
import pytest

import cgst
from cgst.simulating import find_case
from cgst_schemas.ensemble import member_path, members_present
from cgst_schemas.layout import Status
from cgst_schemas.runfile import RunFile
from cgst_schemas.workers import cluster, open_pool
from cgst_simulate.ensemble import running
from cgst_simulate.interrupts import Interrupts
from cgst_simulate.recording.destination import sole_writer
from ensembles.small_ensembles import RING, assert_same_bits, is_gone, members_open_in, wait_for

MEMBERS = 4
ENDLESS = ("--set", "time.end=1e5", "--set", "record.every=20000")


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    (path := tmp_path_factory.mktemp("ring") / "ring.toml").write_text(RING)
    return path


@pytest.fixture(scope="module")
def alone(scenario):
    return cgst.simulate(scenario, scenario.parent / "alone", members=MEMBERS, workers=1)


@contextmanager
def started(*arguments, **options):
    """Python, in a process group of its own as under a shell."""
    line = [sys.executable, *map(str, arguments)]
    with psutil.Popen(line, process_group=0, text=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def writing_child(*parents):
    children = (child for parent in parents for child in parent.children())
    return next(filter(members_open_in, children), None)


def statuses(folder):
    found = []
    for member in members_present(folder):
        with RunFile(member_path(folder, member)) as file:
            file.verify()
            found.append(file.progress.status)
    return found


def test_a_script_without_a_guard_survives_a_killed_worker(scenario, alone, tmp_path):
    script = tmp_path / "script.py"
    call = f"cgst.simulate({str(scenario)!r}, 'e', members={MEMBERS}, workers=2)"
    script.write_text(f"import cgst\nprint('begun')\n{call}\n")
    (folder := tmp_path / "e").mkdir()
    with started(script, cwd=tmp_path, stdout=subprocess.PIPE) as parent:
        # The parent waits at its first member, so that the worker is sure to get some.
        with sole_writer(member_path(folder, 0)):
            wait_for(lambda: writing_child(parent)).kill()
            wait_for(member_path(folder, 2).exists)
        assert parent.communicate(timeout=200)[0] == "begun\n"
        assert parent.returncode == 0
    assert_same_bits(folder, alone)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_parent_leaves_valid_files_and_no_worker(scenario, tmp_path, number):
    line = ("-m", "cgst", "simulate", scenario, "-o", tmp_path, "--members", 3, "--workers", 2)
    with started(*line, *ENDLESS, stderr=subprocess.PIPE) as parent:
        child = wait_for(lambda: writing_child(parent))
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if number == signal.SIGINT else os.kill)(parent.pid, number)
        said = parent.communicate(timeout=60)[1]
    wait_for(lambda: is_gone(child), 60)
    assert "Traceback" not in said
    assert len(found := statuses(tmp_path)) == 2
    assert Status.FINISHED not in found
    if number != signal.SIGKILL:
        assert parent.returncode == 130
        assert "--resume continues it" in said
        assert found[0] == Status.INTERRUPTED
    with pytest.raises(cgst.InputError, match="none of its 3 members"):
        cgst.open(tmp_path)


def test_a_killed_ensemble_resumes_to_the_same_bits(scenario, alone, tmp_path):
    line = ("-m", "cgst", "simulate", scenario, "-o", tmp_path, "--members", MEMBERS)
    with started(*line, "--workers", 1, stderr=subprocess.DEVNULL) as parent:
        wait_for(member_path(tmp_path, 2).exists)
        parent.kill()
    with cgst.open(tmp_path) as ensemble, pytest.warns(cgst.CgstWarning, match="unfinished"):
        ensemble.errors()
    assert_same_bits(cgst.simulate(scenario, tmp_path, resume=True, workers=1), alone)


def test_a_member_that_runs_twice_waits_for_itself(alone):
    case, before = find_case(tomllib.loads(RING)), member_path(alone, 1).read_bytes()
    outcomes = []
    second = threading.Thread(
        target=lambda: outcomes.append(running._run_member(case, alone, 1, member=1))
    )
    with sole_writer(member_path(alone, 1)):
        second.start()
        second.join(0.5)
        assert second.is_alive()
    second.join()
    assert outcomes == [None]
    assert member_path(alone, 1).read_bytes() == before


class InterruptedWhenFreed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def interrupted_while_closing(member):
    with Interrupts() as interrupts, interrupts.deferred():
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("job", [interrupted_while_closing, lambda _: not InterruptedWhenFreed()])
def test_an_interrupt_at_an_awkward_moment_still_stops_the_rest(job):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with open_pool(1, None) as pool, pytest.raises(KeyboardInterrupt):
            next(pool.map(job, range(2)))
    finally:
        signal.signal(signal.SIGINT, previous)


def die_at_one(flag, parent, member):
    """The parent stays at its member until the worker has done the last."""
    if os.getpid() == parent:
        wait_for(flag.exists)
    elif member == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    elif member == 3:
        flag.touch()
    return member * 10


def test_a_member_that_kills_every_worker_fails_alone(tmp_path):
    from ensembles.test_ensemble_processes import die_at_one

    with open_pool(2, None) as pool:
        outcomes = list(pool.map(partial(die_at_one, tmp_path / "flag", os.getpid()), range(4)))
    assert [outcome.value for outcome in outcomes] == [0, None, 20, 30]
    assert "signal 9" in str(outcomes[1].error)


@contextmanager
def dask_cluster(folder):
    """The address, and two worker processes."""
    file, quiet = folder / "scheduler.json", {"stderr": subprocess.DEVNULL, "cwd": folder}
    shared = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    shared += ("--scheduler-file", file)
    worker = ("-m", "distributed.cli.dask_worker", "--nthreads", 1, "--no-nanny", *shared)
    with ExitStack() as stack:
        scheduler = ("-m", "distributed.cli.dask_scheduler", "--port", 0, *shared)
        stack.enter_context(started(*scheduler, **quiet))
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        workers = [
            stack.enter_context(started(*worker, "--local-directory", folder, **quiet))
            for _ in range(2)
        ]
        yield json.loads(file.read_text())["address"], workers


def test_a_cluster_gives_the_same_bits_also_when_a_worker_is_killed(
    scenario, alone, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    line = ("-m", "cgst", "simulate", scenario, "--members", MEMBERS, "--scheduler")
    with cgst.open(alone, workers=1) as ensemble:
        expected = ensemble.averages(threshold=1.0)
    with dask_cluster(tmp_path) as (address, workers):
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=200)
        whole = cgst.simulate(scenario, tmp_path / "whole", members=MEMBERS, scheduler=address)
        assert all(worker.children() for worker in workers)
        assert_same_bits(whole, alone)
        with cgst.open(whole, scheduler=str(tmp_path / "scheduler.json")) as ensemble:
            assert ensemble.averages(threshold=1.0).identical(expected)
            monkeypatch.setattr(cluster, "LARGE_JOB_BYTES", 0)
            assert ensemble.averages(threshold=1.0).identical(expected)

        with started(*line, address, "-o", tmp_path / "killed") as client:
            child = wait_for(lambda: writing_child(*workers))
            # Stopped first, so that it cannot close its file: the whole node is lost.
            child.suspend()
            workers.remove(victim := child.parent())
            victim.kill()
            child.kill()
            assert client.wait(200) == 0
        assert_same_bits(tmp_path / "killed", alone)

        with started(*line, address, "-o", tmp_path / "stopped", *ENDLESS) as client:
            child = wait_for(lambda: writing_child(*workers))
            client.send_signal(signal.SIGINT)
            assert client.wait(60) == 130
        wait_for(lambda: is_gone(child), 60)
        assert statuses(tmp_path / "stopped")[0] != Status.FINISHED


def test_a_scheduler_that_does_not_answer_is_named(scenario, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf, pytest.raises(cgst.InputError, match="no Dask scheduler answers"):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        cgst.simulate(scenario, tmp_path / "e", members=2, scheduler=address)
    assert not list(tmp_path.iterdir())
