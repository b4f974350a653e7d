"""What the run loop asks of a walk."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cgst_schemas.arrays import Floats, Integers

# Rows for the run file's datasets, by dataset name, with the time or record axis first and only
# the stored sites. cgst_schemas.layout gives the names and shapes.
Rows = dict[str, Floats]
# About how long a walk may go on before it returns to the run loop.
SECONDS_PER_CALL = 0.3


@dataclass(frozen=True)
class JumpGroups:
    """Each group's move in sites, as (group, axis) in array order, and its advective part."""

    displacement: Integers
    shift: Integers

    @classmethod
    def first_neighbours(cls, ndim: int) -> "JumpGroups":
        """Down and then up each axis, in array order."""
        displacement = np.kron(np.eye(ndim, dtype=np.int64), [[-1], [1]]).astype(np.int64)
        return cls(displacement, np.zeros_like(displacement))

    @property
    def reach(self) -> tuple[int, ...]:
        """The longest move along each axis."""
        return tuple(int(sites) for sites in np.abs(self.displacement).max(axis=0, initial=0))


class Walk(Protocol):
    """Takes steps, and adds up what they do into one open record at a time."""

    groups: JumpGroups
    # A rough cost of one step. The run loop asks for a fraction of a second of steps at a time.
    seconds_per_step: float

    @property
    def step(self) -> float | None:
        """The length of every step, or None where steps are uneven."""

    @property
    def peclet(self) -> float:
        """The largest local Peclet number so far."""

    def constants(self) -> Rows:
        """The datasets without a time or record axis that the flow provides, on all sites."""

    def store(self, box: tuple[slice, ...], datasets: frozenset[str]) -> None:
        """Say which sites and datasets the rows must hold. Called once, before any step."""

    def upcoming(self, most: int) -> Floats:
        """The end times of the next steps: at least one and at most `most`."""

    def advance(self, steps: int) -> None:
        """Add upcoming steps to the open record."""

    def coast(self, now: float, edge: float, most: int) -> Floats:
        """Add up to `most` steps to the open record, for a fraction of a second; return their ends.

        None comes within its own length of the time `edge`. This spares uneven steps from being
        announced one by one, which can take a good part of their time.
        """

    def record(self, counts: Integers) -> Rows:
        """For each count take that many upcoming steps, then close the record.

        Only the first count may be 0, when the open record has steps already. Datasets along
        `time` hold the state at each record's end. Bits do not depend on how steps are batched.
        """

    def snapshot(self) -> Rows:
        """One row of each dataset along `time`, for the present state."""

    def state(self) -> Floats:
        """Between records: all that later steps depend on, as a new vector of fixed length."""

    def restore(self, state: Floats) -> None: ...

    def remarks(self) -> list[str]:
        """Warnings about the set-up and the steps so far."""
