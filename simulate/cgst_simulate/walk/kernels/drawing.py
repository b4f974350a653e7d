"""Random numbers keyed by where they are used, so that no order of work changes them.

A stream is one word. Each function returns the stream after its draws, and then its result.
"""

import math

import numpy as np

from cgst_simulate.compiling import lean_kernel

Stream = np.uint64

# Below this mean, count up from zero; above this variance, the corrected normal law is off by
# less than its reciprocal, which is finer than rejection can test in float64.
SMALL_MEAN = 10.0
LARGE_VARIANCE = 1e9


@lean_kernel
def keyed(stream: Stream, number: int) -> Stream:
    """A new stream for each number, by the SplitMix64 hash of Steele, Lea and Flood (2014)."""
    word = stream + np.uint64(0x9E3779B97F4A7C15) * np.uint64(number + 1)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@lean_kernel
def uniform(stream: Stream) -> tuple[Stream, float]:
    """Strictly between 0 and 1."""
    stream = keyed(stream, 0)
    return stream, (float(stream >> np.uint64(12)) + 0.5) * 2.0**-52


@lean_kernel
def binomial(stream: Stream, trials: float, chance: float) -> tuple[Stream, float]:
    """In bounded expected time, for any whole number of trials that a float holds."""
    rarer = min(chance, 1 - chance)
    if not (0 < trials < math.inf and rarer > 0):
        count = 0.0
    elif trials * rarer < SMALL_MEAN:
        stream, count = _by_inversion(stream, trials, rarer)
    elif trials * rarer * (1 - rarer) < LARGE_VARIANCE:
        stream, count = _by_rejection(stream, trials, rarer)
    else:
        stream, count = _by_normal_law(stream, trials, rarer)
    return stream, trials - count if chance > 0.5 else count


@lean_kernel
def _by_inversion(stream: Stream, trials: float, chance: float) -> tuple[Stream, float]:
    stream, left = uniform(stream)
    mass, count = math.exp(trials * math.log1p(-chance)), 0.0
    while left > mass > 0 and count < trials:
        left -= mass
        mass *= (trials - count) / (count + 1) * chance / (1 - chance)
        count += 1
    return stream, count


@lean_kernel
def _by_rejection(stream: Stream, trials: float, chance: float) -> tuple[Stream, float]:
    """Transformed rejection with a squeeze (BTRS; Hormann, 1993)."""
    deviation = math.sqrt(trials * chance * (1 - chance))
    slope = 1.15 + 2.53 * deviation
    tails = -0.0873 + 0.0248 * slope + 0.01 * chance
    odds, mode = chance / (1 - chance), np.floor((trials + 1) * chance)
    while True:
        stream, across = uniform(stream)
        stream, height = uniform(stream)
        margin = 0.5 - abs(across - 0.5)
        count = np.floor((2 * tails / margin + slope) * (across - 0.5) + trials * chance + 0.5)
        if margin >= 0.07 and height <= 0.92 - 4.2 / slope:
            return stream, count
        if 0 <= count <= trials:
            height *= (2.83 + 5.1 / slope) * deviation / (tails / margin**2 + slope)
            log_ratio = (
                (mode + 0.5) * math.log((mode + 1) / (odds * (trials - mode + 1)))
                + (trials + 1) * math.log1p((count - mode) / (trials - count + 1))
                + (count + 0.5) * math.log(odds * (trials - count + 1) / (count + 1))
                + (_stirling_rest(mode) + _stirling_rest(trials - mode))
                - (_stirling_rest(count) + _stirling_rest(trials - count))
            )
            if math.log(height) <= log_ratio:
                return stream, count


@lean_kernel
def _stirling_rest(count: float) -> float:
    """ln count! less Stirling's formula at count + 1."""
    x = count + 1
    if count < 30:
        return math.lgamma(x) - ((x - 0.5) * math.log(x) - x + 0.5 * math.log(2 * math.pi))
    return (1 / 12 - (1 / 360 - 1 / (1260 * x * x)) / (x * x)) / x


@lean_kernel
def _by_normal_law(stream: Stream, trials: float, chance: float) -> tuple[Stream, float]:
    stream, radius = uniform(stream)
    stream, angle = uniform(stream)
    normal = math.sqrt(-2 * math.log(radius)) * math.cos(2 * math.pi * angle)
    skew = (1 - 2 * chance) * (normal * normal - 1) / 6
    spread = math.sqrt(trials * chance * (1 - chance)) * normal + skew
    return stream, np.floor(trials * chance + (spread + 0.5))
