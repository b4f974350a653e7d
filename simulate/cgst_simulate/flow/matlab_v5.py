"""The two random generators of MATLAB 5, which drew the paper's fields.

Words have 32 bits and are kept in int64. Both streams start afresh at each call, and skipping
costs a few nanoseconds a draw.
"""

import math

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate.compiling import kernel

_WORD = 2**32 - 1
_TAIL = 2.776994

# The strip edges of Marsaglia and Tsang (1984).
# fmt: off
_EDGES = np.array([
    0.3409450, 0.4573146, 0.5397793, 0.6062427, 0.6631691, 0.7136975, 0.7596125, 0.8020356,
    0.8417227, 0.8792102, 0.9148948, 0.9490791, 0.9820005, 1.0138492, 1.0447810, 1.0749254,
    1.1043917, 1.1332738, 1.1616530, 1.1896010, 1.2171815, 1.2444516, 1.2714635, 1.2982650,
    1.3249008, 1.3514125, 1.3778399, 1.4042211, 1.4305929, 1.4569915, 1.4834527, 1.5100122,
    1.5367061, 1.5635712, 1.5906454, 1.6179680, 1.6455802, 1.6735255, 1.7018503, 1.7306045,
    1.7598422, 1.7896223, 1.8200099, 1.8510770, 1.8829044, 1.9155831, 1.9492166, 1.9839239,
    2.0198431, 2.0571356, 2.0959930, 2.1366450, 2.1793713, 2.2245175, 2.2725186, 2.3239338,
    2.3795008, 2.4402218, 2.5075117, 2.5834658, 2.6713916, 2.7769942, 2.7769942, 2.7769942,
    2.7769942,
])
# fmt: on


def uniforms(seed: int, count: int, skip: int = 0) -> Floats:
    """What `rand` gives after `rand('state', seed)` and `skip` earlier draws."""
    stored, masks = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64)
    _subtract_with_borrow(seed or 2**31, skip, np.zeros(32, dtype=np.int64), stored, masks)
    return ((stored / 2.0**53).view(np.int64) ^ masks).view(np.float64)


def normals(seed: int, count: int, skip: int = 0) -> Floats:
    """What `randn` gives after `randn('state', seed)` and `skip` earlier draws."""
    values = np.empty(count)
    # A xorshift never leaves 0, so that seed stands for Marsaglia's own starting word.
    _fill_normals(np.array([362436069, seed or 521288629], dtype=np.int64), skip, values)
    return values


@kernel
def _xorshift(word: int) -> int:
    word ^= (word << 13) & _WORD
    word ^= word >> 17
    return word ^ ((word << 5) & _WORD)


@kernel
def _subtract_with_borrow(
    seed: int, skip: int, table: Integers, stored: Integers, masks: Integers
) -> None:
    word = seed
    for entry in range(32):
        for _ in range(53):
            word = _xorshift(word)
            table[entry] = (table[entry] << 1) | ((word >> 19) & 1)
    word, borrow = seed, 0
    for draw in range(skip + stored.size):
        value = table[(draw + 20) & 31] - table[(draw + 5) & 31] - borrow
        borrow = 1 if value < 0 else 0
        table[draw & 31] = value & (2**53 - 1)
        low, word = word, _xorshift(word)
        if draw >= skip:
            stored[draw - skip] = table[draw & 31]
            masks[draw - skip] = ((word & (2**20 - 1)) << 32) | low


@kernel
def _signed_word(words: Integers) -> int:
    words[0] = (69069 * words[0] + 1234567) & _WORD
    words[1] = _xorshift(words[1])
    return ((words[0] + words[1] + 2**31) & _WORD) - 2**31


@kernel
def _uniform(words: Integers) -> float:
    return _signed_word(words) / 2.0**32 + 0.5


@kernel
def _outside_strip(words: Integers, value: float, inner: float, outer: float) -> float:
    across, height = (abs(value) - inner) / (outer - inner), _uniform(words)
    cap = math.copysign(0.4878992 * (1 - across), value)
    if across + height > 1.301198:
        return cap
    if across + height <= 0.9689279:
        return value
    if height > 12.67706 - 12.37586 * math.exp(-cap * cap / 2):
        return cap
    if math.exp(-outer * outer / 2) + 0.01958303 * height / outer <= math.exp(-value * value / 2):
        return value
    while True:
        beyond = math.log(_uniform(words)) / _TAIL
        if -2 * math.log(_uniform(words)) > beyond * beyond:
            return math.copysign(_TAIL - beyond, value)


@kernel
def _fill_normals(words: Integers, skip: int, values: Floats) -> None:
    for draw in range(skip + values.size):
        word = _signed_word(words)
        inner, outer = _EDGES[word & 63], _EDGES[(word & 63) + 1]
        value = outer * word / 2.0**31
        if abs(value) > inner:
            value = _outside_strip(words, value, inner, outer)
        if draw >= skip:
            values[draw - skip] = value
