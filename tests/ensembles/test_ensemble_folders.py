"""Writing, growing and replacing an ensemble, and telling a whole one from any other."""

import json
import shutil
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import cgst
from cgst.cli import cli
from cgst_schemas.ensemble import MANIFEST, folder_bytes, member_path, members_present
from cgst_schemas.errors import DamagedFileError, NewerFormatError
from cgst_schemas.runfile import RunFile
from cgst_simulate.ensemble import running
from cgst_simulate.recording.destination import sole_writer
from ensembles.small_ensembles import COLUMN, assert_same_bits, assert_same_states, contents


def simulate(folder, changes=None, **options):
    return cgst.simulate(COLUMN, folder, changes, **{"workers": 1, **options})


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def attributes(folder, name):
    values = []
    for member in members_present(folder):
        with RunFile(member_path(folder, member)) as file:
            values.append(file.attributes.get(name))
    return values


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("original"), members=3)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "ensemble")


@pytest.fixture
def info(capsys):
    def run(*arguments):
        cli.main(["info", *map(str, arguments)], standalone_mode=False)
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({}, "record_interval"),
        ({"time.step": 0.001}, "record_every"),
        ({"transport.scheme": "grw", "time.step": 0.004, "flow.velocity": [15.0]}, "record_every"),
        ({"transport.walkers": "random", "flow.variance": 0.0}, "record_every"),
    ],
)
def test_members_share_the_limit_and_keep_their_states(tmp_path, changes, key):
    few = simulate(tmp_path / "few", changes, members=2)
    with pytest.warns(cgst.CgstWarning) as caught:
        many = simulate(tmp_path / "many", changes | {"record.max_size": "800 kB"}, members=5)
    assert sum("merged" in str(each.message) for each in caught) == 1
    assert 400e3 < folder_bytes(many) <= 800e3
    (spacing,) = set(attributes(many, key))
    assert spacing
    for member in range(2):
        assert_same_states(member_path(few, member), member_path(many, member))
    assert_same_states(cgst.simulate(COLUMN, tmp_path / "one.h5", changes), member_path(many, 0))
    last = [contents(member_path(many, member))["occupation"][-1] for member in range(5)]
    assert len(np.unique(last, axis=0)) == 5


def test_soils_take_their_own_steps_and_are_averaged(tmp_path):
    changes = {"lattice.spacing": 0.05, "time.end": 0.5, "analysis": {}}
    changes |= {"record.max_size": "1 MB"}
    folder = cgst.simulate("soil-1d", tmp_path / "e", changes, members=2)
    assert folder_bytes(folder) <= 1e6
    with cgst.open(folder) as ensemble:
        found = ensemble.averages()
    assert (found["coverage"] == 1).all()
    assert found["concentration_deviation"].max() > 0


def test_a_resume_adds_members_and_time(folder, tmp_path):
    before = snapshot(folder)
    simulate(folder, resume=True)
    assert snapshot(folder) == before
    simulate(folder, {"time.end": 0.7}, members=4, resume=True)
    assert_same_bits(folder, simulate(tmp_path / "at-once", {"time.end": 0.7}, members=4))
    with cgst.open(folder) as ensemble:
        assert ensemble.errors(t=0.6, tau=0.1)["members"].tolist() == [4]


def test_a_resume_keeps_the_spacing_and_says_that_it_passes_the_limit(tmp_path):
    small = {"record.max_size": "300 kB"}
    folder = simulate(tmp_path / "e", small, members=2)
    with pytest.warns(cgst.CgstWarning, match="past the 300 kB"):
        simulate(folder, small, members=4, resume=True)
    (spacing,) = set(attributes(folder, "record_interval"))
    assert spacing


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"members": 3}, "never overwritten"),
        ({}, {"workers": None}, "holds an ensemble; add --members"),
        ({}, {"members": 2, "resume": True}, "members is 2, but was 3"),
        ({"time.end": 0.4}, {"resume": True}, "time.end is 0.4, but was 0.5"),
        ({"flow.seed": 1}, {"resume": True}, "flow.seed is 1, but was 0"),
        ({"record.every": 5}, {"resume": True}, "record.every is 5, but was not set"),
        ({}, {"members": 3, "resume": True, "force": True}, "choose one"),
        ({"time.step": 1.0}, {"members": 3, "force": True}, "time.step is 1"),
    ],
)
def test_a_refusal_changes_nothing(folder, changes, options, message):
    before = snapshot(folder)
    with pytest.raises(cgst.InputError, match=message):
        simulate(folder, changes, **options)
    assert snapshot(folder) == before
    assert len(list(folder.iterdir())) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"members": 0}, "whole number from 1"),
        ({"members": 2.5}, "whole number from 1"),
        ({"members": 10**6}, "limit of 100,000"),
        ({"members": 90_000}, "for each of 90,000 members, the fewest records"),
        ({"members": 2, "workers": 0}, "workers is 0"),
        ({"workers": 2}, "add --members"),
        ({"members": 2, "scheduler": "tcp://127.0.0.1:1"}, "give one"),
        ({"members": 2, "workers": None, "scheduler": ""}, "give an address"),
    ],
)
def test_bad_arguments_leave_no_folder(tmp_path, options, message):
    with pytest.raises(cgst.InputError, match=message):
        simulate(tmp_path / "e", **options)
    assert not list(tmp_path.iterdir())


def test_the_room_for_all_members_is_checked_first(original, tmp_path, monkeypatch):
    free = SimpleNamespace(free=1e6 + 2 * folder_bytes(original))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: free)
    with pytest.raises(cgst.InputError, match="its disk has"):
        simulate(tmp_path / "e", members=9)
    assert not list(tmp_path.iterdir())


def test_a_second_writer_is_refused(folder):
    with sole_writer(folder / MANIFEST), pytest.raises(cgst.InputError, match="another process"):
        simulate(folder, members=4, resume=True)


def test_a_dry_run_writes_nothing(tmp_path, capsys):
    line = ["simulate", "aquifer-1d", "--members", "100", "--dry-run", "-o", str(tmp_path / "e")]
    cli.main(line, standalone_mode=False)
    facts = dict(line.split(":") for line in capsys.readouterr().out.splitlines())
    assert int(facts["Members"]) == 100
    assert 900 < float(facts["All files"].split()[1]) <= 1000
    assert not list(tmp_path.iterdir())


def test_a_scenario_without_chance_gets_a_warning(tmp_path):
    with pytest.warns(cgst.CgstWarning, match="nothing in the scenario is random"):
        simulate(tmp_path / "same", {"flow.variance": 0.0}, members=2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        simulate(tmp_path / "varied", members=2)


def test_members_warnings_are_gathered(tmp_path):
    with pytest.warns(cgst.CgstWarning, match="member 0 and 3 more: .*Peclet") as caught:
        simulate(tmp_path / "e", {"transport.diffusion": 0.003}, members=4)
    assert len(caught) == 1


def test_a_failed_member_is_named_and_costs_no_other(tmp_path, info):
    # Where diffusion is added to match the speed, a faster member needs a shorter step.
    changes = {"transport.diffusion": 0.001, "time.step": 0.009}
    with pytest.raises(cgst.RunError, match=r"of 8 members failed .* time.step is 0.009") as raised:
        simulate(folder := tmp_path / "e", changes, members=8)
    failed = sorted(set(range(8)) - set(members_present(folder)))
    assert 0 < len(failed) < 8
    assert f"member {failed[0]}:" in str(raised.value)
    assert f"member {failed[-1]}: time.step" in info(folder)
    with cgst.open(folder) as ensemble, pytest.warns(cgst.CgstWarning, match="may bias"):
        assert set(ensemble.errors()["members"]) == {8 - len(failed)}


def test_force_keeps_the_old_ensemble_until_the_new_one_is_whole(folder, tmp_path, monkeypatch):
    (folder / "notes.txt").write_text("mine")
    before, run_case = snapshot(folder), running.run_case

    def stop_at_the_second(case, *arguments, **options):
        if case.member == 1:
            raise KeyboardInterrupt
        run_case(case, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(running, "run_case", stop_at_the_second)
        with pytest.raises(KeyboardInterrupt, match="is unchanged"):
            simulate(folder, {"flow.seed": 5}, members=2, force=True)
    assert snapshot(folder) == before
    simulate(folder, {"flow.seed": 5}, resume=True)
    assert_same_bits(folder, simulate(tmp_path / "new", {"flow.seed": 5}, members=2))
    assert {path.name for path in folder.iterdir()} == set(before) - {"member-00002.h5"}


def test_a_missing_member_is_told_and_made_again(folder, original, info):
    member_path(folder, 0).unlink()
    assert "not begun    1 (0)" in info(folder)
    with cgst.open(folder) as ensemble, pytest.warns(cgst.CgstWarning, match="only 2 of its 3"):
        ensemble.errors()
    assert_same_bits(simulate(folder, resume=True), original)


def test_members_short_of_the_end_are_left_out(folder, original, info):
    simulate(folder, {"time.end": 0.7}, resume=True)
    shutil.copy(member_path(original, 1), folder)
    assert "unfinished   1 (1)" in info(folder)
    with cgst.open(folder) as ensemble, pytest.warns(cgst.CgstWarning, match="without 1;"):
        ensemble.errors()


@pytest.mark.parametrize("fault", ["another scenario", "holds member 0", "truncated"])
def test_a_mixed_or_damaged_folder_never_passes(folder, tmp_path, info, fault):
    path = member_path(folder, 1)
    if fault == "another scenario":
        shutil.copy(member_path(simulate(tmp_path / "other", {"flow.seed": 1}, members=2), 1), path)
    elif fault == "truncated":
        path.write_bytes(path.read_bytes()[:9000])
    else:
        shutil.copy(member_path(folder, 0), path)
    before = path.read_bytes()
    with cgst.open(folder) as ensemble, pytest.raises(cgst.InputError, match=fault):
        ensemble.errors()
    with pytest.raises(cgst.InputError, match=fault):
        info(folder)
    with pytest.raises(cgst.RunError, match=r"failed \(1\)"):
        simulate(folder, resume=True)
    assert path.read_bytes() == before


def test_verify_finds_a_flipped_byte(folder, info):
    with RunFile(path := member_path(folder, 2)) as file:
        place = file.dataset("jumps").id.get_chunk_info(0).byte_offset
    damaged = bytearray(path.read_bytes())
    damaged[place + 100] ^= 1
    path.write_bytes(damaged)
    assert "status       finished" in info(folder)
    with pytest.raises(cgst.InputError, match=r"member 2: .*checksum"):
        info(folder, "--verify")


def test_a_bad_manifest_gets_its_own_message(folder):
    path = folder / MANIFEST
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.raises(NewerFormatError):
        cgst.open(folder)
    path.write_text(path.read_text()[:50])
    with pytest.raises(DamagedFileError):
        cgst.open(folder)
    path.unlink()
    with pytest.raises(cgst.InputError, match="not an ensemble"):
        cgst.open(folder)
