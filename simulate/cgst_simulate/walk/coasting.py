"""Coasting for walks that announce their steps from Python."""

import time
from typing import Protocol

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_simulate.walk.protocol import SECONDS_PER_CALL


class _Announcing(Protocol):
    def upcoming(self, most: int) -> Floats: ...

    def advance(self, steps: int) -> None: ...


def coast_singly(walk: _Announcing, now: float, edge: float, most: int) -> Floats:
    """A walk that announces several steps at once gains nothing, and takes none."""
    deadline, ends = time.perf_counter() + SECONDS_PER_CALL, list[float]()
    while len(ends) < most and time.perf_counter() < deadline:
        after, *others = walk.upcoming(2).tolist()
        if others or after + (after - now) >= edge:
            break
        walk.advance(1)
        ends.append(now := after)
    return np.array(ends)
