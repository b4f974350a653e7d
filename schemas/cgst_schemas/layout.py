"""The run file's datasets. docs/file-format.md describes them."""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Integers

FORMAT_NAME = "cgst-run"
FORMAT_VERSION = 1

# Walkers that a record's operations added; all are signed, so they sum to the change in `stored`.
BUDGET_TERMS = ("inflow", "outflow", "held", "reaction", "dropped")
# Water volumes. The first two are signed likewise; runoff never entered.
WATER_TERMS = ("inflow", "outflow", "runoff")
SOLVERS = ("flow", "transport")

# Stands for the lattice's own axes among z, y and x.
SITES = "sites"


@dataclass(frozen=True)
class Dataset:
    dimensions: tuple[str, ...]
    # {length}, {time} and {volume} stand for the scenario's units.
    units: str
    meaning: str


GROWING = {
    "time": Dataset(("time",), "{time}", "record edges"),
    "steps": Dataset(("time",), "1", "steps taken up to each record edge"),
    "occupation": Dataset(("time", "species", SITES), "walkers", "walkers at each site"),
    "stored": Dataset(("time", "species"), "walkers", "walkers on the whole lattice"),
    "head": Dataset(("time", SITES), "{length}", "pressure head"),
    "water_content": Dataset(("time", SITES), "1", "volumetric water content"),
    "water_stored": Dataset(("time",), "{volume}", "water on the whole lattice"),
    "record": Dataset(("record",), "1", "record number"),
    "jumps": Dataset(("record", "species", "group", SITES), "walkers", "jump groups, by source"),
    "reaction": Dataset(("record", "species", SITES), "walkers", "made by reactions and decay"),
    "source": Dataset(
        ("record", "species", SITES), "walkers", "added by boundaries, held regions and dropping"
    ),
    "budget": Dataset(("record", "species", "term"), "walkers", "added to the whole lattice"),
    "occupation_sum": Dataset(
        ("record", "species", SITES), "walkers {time}", "sum of dt times each step's end state"
    ),
    "occupation_trapezoid": Dataset(
        ("record", "species", SITES), "walkers {time}", "sum of dt times each step's mean state"
    ),
    "water_content_sum": Dataset(("record", SITES), "{time}", "as occupation_sum"),
    "water_content_trapezoid": Dataset(("record", SITES), "{time}", "as occupation_trapezoid"),
    "water_flux_sum": Dataset(("record", "axis", SITES), "{length}", "time integral of q"),
    "speed_sum": Dataset(("record", SITES), "{length}", "time integral of |q|"),
    "speed_concentration_sum": Dataset(
        ("record", "species", SITES), "{length} {concentration}", "time integral of |q| c"
    ),
    "water_budget": Dataset(("record", "water_term"), "{volume}", "water across the boundaries"),
    "iterations": Dataset(("record", "solver"), "1", "iterations of the solvers"),
}

CONSTANT = {
    "cell_volume": Dataset((SITES,), "{volume}", "volume that each site owns"),
    "retardation": Dataset(("species",), "1", "retardation factor"),
    "displacement": Dataset(("group", "axis"), "sites", "move of each jump group"),
    "shift": Dataset(("group", "axis"), "sites", "advective part of the move"),
    "porosity": Dataset((SITES,), "1", "water content of a steady flow"),
    "water_flux": Dataset(("axis", SITES), "{length}/{time}", "Darcy flux of a steady flow"),
    "conductivity": Dataset((SITES,), "{length}/{time}", "saturated hydraulic conductivity"),
    "steady_head": Dataset((SITES,), "{length}", "hydraulic head of a darcy flow"),
}


class Status(IntEnum):
    UNFINISHED = 0  # still being written, or killed
    FINISHED = 1
    INTERRUPTED = 2
    FAILED = 3


class Progress(NamedTuple):
    """The one dataset that is rewritten in place, always after the data that it vouches for."""

    records: int
    status: Status
    checkpoint_slot: int
    checkpoint_records: int

    def pack(self) -> Integers:
        words = np.array(self, dtype="<i8")
        return np.append(words, zlib.crc32(words.tobytes()))

    @classmethod
    def unpack(cls, words: Integers) -> "Progress | None":
        """None if the words fail their checksum."""
        if words.shape != (5,) or zlib.crc32(words[:-1].astype("<i8").tobytes()) != words[-1]:
            return None
        records, status, slot, checkpoint_records = (int(word) for word in words[:-1])
        return cls(records, Status(status), slot, checkpoint_records)
