"""The soil's curves as functions of Newton's unknown, and moves of that unknown which are safe.

The unknown is the head, but for one case. Where n < 2, K falls from ks with an infinite slope, on
which Newton's method cycles and a mean of two sites lets the head zigzag. Such a soil has a thin
`band` of heads below 0, which shrinks with the spacing. Inside it the unknown is linear in
|head|^(n - 1), as K is, and a face takes the rise of K across the band from its upstream site.
"""

import math
from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Flags, Floats
from cgst_simulate.compiling import kernel
from cgst_simulate.flow.soil import SoilField

# Rows of the array that `evaluate` fills. Each slope is with respect to the unknown.
HEAD, HEAD_SLOPE, SATURATION, SATURATION_SLOPE, RELATIVE_K, RELATIVE_K_SLOPE = range(6)
ROWS = 6
# Past this alpha * suction, a Gardner soil dries as 1 / suction, so that nothing underflows.
GARDNER_TAIL = 60.0


class Curves(NamedTuple):
    """The soil of each site, in a flat row."""

    theta_r: Floats
    theta_range: Floats
    alpha: Floats
    n: Floats
    ks: Floats
    gardner: Flags
    # The suction at the band's dry edge, and K / ks there; 0 and 1 where there is no band.
    band: Floats
    edge_k: Floats


def build_curves(soil: SoilField, spacing: float) -> Curves:
    alpha, n = soil.alpha.ravel(), soil.n.ravel()
    # About where ln K changes by 1 over a head of one spacing.
    power = np.minimum(n - 1, 0.99)
    edge = np.minimum(np.minimum(4 * power * alpha * spacing, 1) ** (1 / (1 - power)), 0.1)
    edge = np.where(n < 2, np.maximum(edge, 1e-6), 0)
    saturation = (1 + edge**n) ** (1 / n - 1)
    edge_k = np.sqrt(saturation) * (1 - edge ** (n - 1) * saturation) ** 2
    theta_r, theta_range = soil.theta_r.ravel(), (soil.theta_s - soil.theta_r).ravel()
    ks, gardner = soil.ks.ravel(), soil.gardner.ravel()
    return Curves(theta_r, theta_range, alpha, n, ks, gardner, edge / alpha, edge_k)


@kernel
def _unknown(head: float, band: float, n: float) -> float:
    if head >= 0 or band == 0:
        return head
    if head > -band:
        return -band / (n - 1) * (-head / band) ** (n - 1)
    return head + band - band / (n - 1)


@kernel
def unknowns(head: Floats, band: Floats, n: Floats) -> Floats:
    result = np.empty_like(head)
    for i in range(head.size):
        result[i] = _unknown(head[i], band[i], n[i])
    return result


@kernel
def _gardner(head: float, alpha: float) -> tuple[float, float, float, float, float, float]:
    if -alpha * head < GARDNER_TAIL:
        saturation = math.exp(alpha * head)
        slope = alpha * saturation
    else:
        saturation = math.exp(-GARDNER_TAIL) * GARDNER_TAIL / (-alpha * head)
        slope = -saturation / head
    return head, 1.0, saturation, slope, saturation, slope


@kernel
def _van_genuchten(
    unknown: float, alpha: float, n: float, band: float
) -> tuple[float, float, float, float, float, float]:
    power, m = n - 1, 1 - 1 / n
    # `rate` is the slope of ln suction.
    if -unknown * power < band:
        log_suction = math.log(alpha * band) + math.log(-unknown * power / band) / power
        head, rate = -math.exp(log_suction) / alpha, 1 / (power * unknown)
    else:
        head = unknown - band + band / power
        log_suction, rate = math.log(-alpha * head), 1 / head
    lower_power = math.exp(power * log_suction)
    full_power = -alpha * head * lower_power
    saturation = math.exp(-m * math.log(1 + full_power))
    empty = lower_power * saturation
    # 1 - empty cancels in dry soil.
    filled = 1 - empty if full_power < 1e3 else -math.expm1(-m * math.log1p(1 / full_power))
    common, root = -power * rate / (1 + full_power), math.sqrt(saturation)
    k_slope = common * root * filled * (filled * full_power / 2 + 2 * empty)
    slope = common * saturation * full_power
    return head, head * rate, saturation, slope, root * filled * filled, k_slope


@kernel
def evaluate(curves: Curves, unknown: Floats) -> Floats:
    """Head, saturation and K / ks at each site, and their slopes."""
    result = np.empty((ROWS, unknown.size))
    alpha, n, band, gardner = curves.alpha, curves.n, curves.band, curves.gardner
    for i in range(unknown.size):
        if alpha[i] * unknown[i] > -1e-30:
            values = (unknown[i], 1.0, 1.0, 0.0, 1.0, 0.0)
        elif gardner[i]:
            values = _gardner(unknown[i], alpha[i])
        else:
            values = _van_genuchten(unknown[i], alpha[i], n[i], band[i])
        for row in range(ROWS):
            result[row, i] = values[row]
    return result


@kernel
def _suction(saturation: float, n: float, gardner: bool) -> float:
    """The inverse of the retention curve, times alpha."""
    if not gardner:
        return (saturation ** (n / (1 - n)) - 1) ** (1 / n)
    tail = math.exp(-GARDNER_TAIL)
    return -math.log(saturation) if saturation > tail else GARDNER_TAIL * tail / saturation


@kernel
def moved(
    curves: Curves, unknown: Floats, values: Floats, change: Floats, low: Floats, high: Floats
) -> Floats:
    """The unknown after a change, cut short wherever the tangent that gave the change misleads."""
    result = np.empty_like(unknown)
    for i in range(unknown.size):
        old, alpha, n, band = unknown[i], curves.alpha[i], curves.n[i], curves.band[i]
        new = old + change[i]
        saturation, gain = values[SATURATION, i], values[SATURATION_SLOPE, i] * change[i]
        if gain > 0.01 * saturation:
            # Dry soil stores almost nothing per head, so follow the saturation instead.
            suction = _suction(min(saturation + gain, 1.0), n, curves.gardner[i])
            new = min(new, _unknown(-suction / alpha, band, n))
        if new < old:
            # Saturated soil stores nothing, so its tangent would drain it without bound.
            first = 0.1 * band / (n - 1) if band > 0 and old >= 0 else 0.05 / alpha
            new = max(new, 4 * min(old, 0.0) - first)
        elif old < 0 < new and band > 0:
            new = 0.0
        else:
            new = min(new, 4 * max(old, 0.0) + 1 / alpha)
        if (old - low[i]) * (new - low[i]) < 0 or low[i] == high[i]:
            new = low[i]
        result[i] = min(new, high[i])
    return result
