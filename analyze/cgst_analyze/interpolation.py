"""The state inside a merged record, from its two ends and its mean.

The curve keeps the record's integral and never turns negative between non-negative ends: it is the
quadratic with Bernstein coefficients (n0, 3 m - n0 - n1, n1) where the middle one is non-negative,
and n0 (1 - s)^p + n1 s^p with p = (n0 + n1)/m - 1 elsewhere. The two meet at p = 2.
"""

import numpy as np

from cgst_schemas.arrays import Floats

# Over a shorter share of a record, the difference of two powers loses more than the midpoint does.
_SHORT = 1e-6


def mean_inside(first: Floats, last: Floats, mean: Floats, start: Floats, stop: Floats) -> Floats:
    """The curve's mean between two shares of the record; its value, where they are equal."""
    middle = 3 * mean - first - last
    half = (start + stop) / 2

    def quadratic(s: Floats) -> Floats:
        return first * (1 - s) ** 2 + middle * (2 * s * (1 - s)) + last * s**2

    result = (quadratic(start) + 4 * quadratic(half) + quadratic(stop)) / 6
    dips = (middle < 0) & (first >= 0) & (last >= 0) & (mean > 0)
    if dips.any():
        n0, n1, m, s0, s1, s = (
            np.broadcast_to(part, dips.shape)[dips]
            for part in (first, last, mean, start, stop, half)
        )
        power = (n0 + n1) / m
        area = n0 * ((1 - s0) ** power - (1 - s1) ** power) + n1 * (s1**power - s0**power)
        value = n0 * (1 - s) ** (power - 1) + n1 * s ** (power - 1)
        result[dips] = np.divide(area, power * (s1 - s0), out=value, where=s1 - s0 > _SHORT)
    return result
