"""A boundary value in time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cgst_schemas.arrays import Floats


@dataclass(frozen=True)
class TimeSeries:
    """Points joined by straight lines, level beyond both ends. A repeated time makes a jump."""

    times: Floats
    values: Floats

    def at(self, time: ArrayLike, *, before: bool = False) -> Floats:
        """The value at `time`. At a jump it is the later one, unless `before` is set."""
        time = np.asarray(time, dtype=float)
        following = np.searchsorted(self.times, time, side="left" if before else "right")
        left = np.maximum(following - 1, 0)
        right = np.minimum(following, len(self.times) - 1)
        span = self.times[right] - self.times[left]
        share = np.where(span > 0, (time - self.times[left]) / np.where(span > 0, span, 1), 0)
        return self.values[left] + share * (self.values[right] - self.values[left])

    def means(self, edges: Floats) -> Floats:
        """The exact mean between each two consecutive `edges`."""
        inner = slice(*np.searchsorted(self.times, [edges[0], edges[-1]]))
        knots = np.union1d(edges, self.times[inner])
        levels = (self.at(knots[:-1]) + self.at(knots[1:], before=True)) / 2
        interval = np.searchsorted(edges, knots[:-1], side="right") - 1
        shares = np.diff(knots) / np.diff(edges)[interval]
        return np.bincount(interval, levels * shares, minlength=len(edges) - 1).astype(float)
