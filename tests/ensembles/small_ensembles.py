"""A quick random column, and ways to look at ensembles and at the processes that write them."""

import time

import numpy as np

from cgst_schemas import layout
from cgst_schemas.ensemble import member_path, members_present
from cgst_schemas.runfile import RunFile

# Its step is automatic, and so differs between members.
COLUMN = {
    "lattice": {"x": [0.0, 1.0], "spacing": 0.02},
    "time": {"end": 0.5},
    "flow": {"kind": "kraichnan", "velocity": [1.0], "variance": 0.2, "correlation_length": 0.1},
    "transport": {"diffusion": 0.03},
    "species": {"tracer": {"decay": 0.5}},
    "boundaries": {"x_min": {"kind": "held", "concentration": {"tracer": 1.0}}},
}
# Never steady, so a slip at any step shows in the last state. Members can be caught midway.
RING = """
lattice = { x = [0.0, 1.0], spacing = 0.02 }
time = { end = 50.0, step = 0.002 }
flow = { kind = "kraichnan", velocity = [1.0], variance = 0.1, correlation_length = 0.1 }
transport = { diffusion = 0.03, walkers = "random", walkers_per_unit = 1e4 }
species = { tracer = { initial = 1.0 } }
boundaries = { x_min = "periodic", x_max = "periodic" }
record = { every = 1000 }
"""


def contents(path):
    with RunFile(path) as file:
        return {name: file.read(name) for name in layout.GROWING if name in file}


def assert_same_bits(one, other):
    assert members_present(one) == members_present(other) != []
    for member in members_present(one):
        ours, theirs = (contents(member_path(folder, member)) for folder in (one, other))
        assert ours.keys() == theirs.keys()
        for name in ours:
            assert ours[name].tobytes() == theirs[name].tobytes(), (member, name)


def assert_same_states(one, other, at_least=3):
    """At the steps that both files record."""
    ours, theirs = contents(one), contents(other)
    shared, here, there = np.intersect1d(ours["steps"], theirs["steps"], return_indices=True)
    assert len(shared) >= at_least
    np.testing.assert_array_equal(ours["occupation"][here], theirs["occupation"][there])


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def members_open_in(process):
    """The members that a psutil process is writing."""
    import psutil

    try:
        return [file.path for file in process.open_files() if file.path.endswith(".h5")]
    except psutil.NoSuchProcess:  # a short-lived child of an import
        return []


def is_gone(process):
    import psutil

    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
