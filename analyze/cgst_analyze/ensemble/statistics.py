"""Statistics of arrays that arrive one member at a time. Memory does not grow with their number.

A value that is missing (NaN) in a member does not count for that element.
"""

import shutil
import tempfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cgst_analyze.results import ratio
from cgst_schemas import limits
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError
from cgst_schemas.ranges import parse_values
from cgst_schemas.sizes import bytes_in_words

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
# Of all members' values, so many are sorted at once.
BLOCK_VALUES = 250_000


@dataclass(frozen=True)
class Levels:
    """The quantiles and the thresholds that are asked for."""

    quantiles: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()

    @classmethod
    def parse(cls, quantiles: ArrayLike | None, threshold: ArrayLike | None) -> "Levels":
        """None gives the default quantiles, and an empty sequence none."""
        shares = _ascending(DEFAULT_QUANTILES if quantiles is None else quantiles, "quantiles")
        for share in shares:
            if not 0 <= share <= 1:
                raise InputError(
                    f"the quantile {share:g} must lie between 0 and 1; give 0.95 for 95 %"
                )
        return cls(shares, _ascending(() if threshold is None else threshold, "threshold"))


def _ascending(given: ArrayLike, name: str) -> tuple[float, ...]:
    if isinstance(given, list | tuple) and not given:
        return ()
    values = np.unique(parse_values(given, name))
    limits.require_within(len(values), limits.LEVELS, f"values of {name}", "ask for fewer")
    return tuple((values + 0.0).tolist())


def quantile_name(column: str, share: float) -> str:
    return f"{column}_q{100 * share:02.15g}"


def probability_name(column: str, threshold: float) -> str:
    return f"probability_{column}_above_{repr(threshold).removesuffix('.0')}"


@dataclass(frozen=True, eq=False)
class Statistics:
    means: dict[str, Floats]
    # By the column that they describe, and then by their own name.
    spreads: dict[str, dict[str, Floats]]
    # For each element, the members in which the first column has a value.
    counts: np.ndarray
    members: int

    def columns(self, described: Collection[str] | None = None) -> dict[str, Floats]:
        """All but the means."""
        chosen = [v for name, v in self.spreads.items() if described is None or name in described]
        columns = {name: values for spread in chosen for name, values in spread.items()}
        return columns | {"members": self.counts}


def reduce_members(
    members: Iterable[Mapping[str, Floats]], levels: Levels, expected: int
) -> Statistics:
    """`expected` is the most members that may come. `coverage` gets only a mean."""
    tallies: dict[str, _Tally] = {}
    spills: dict[str, _Spill] = {}
    count = 0
    with ExitStack() as stack:
        for columns in members:
            if not count:
                described = [name for name in columns if name != "coverage"]
                tallies = {name: _Tally(v.shape, levels.thresholds) for name, v in columns.items()}
                if levels.quantiles:
                    _require_room(8 * expected * sum(columns[name].size for name in described))
                    spills = {name: stack.enter_context(closing(_Spill())) for name in described}
            for name, values in columns.items():
                tallies[name].add(values)
                if name in spills:
                    spills[name].add(values)
            count += 1
        spreads = {n: _spread(n, tallies[n], spills.get(n), levels) for n in described}
    means = {name: np.where(each.count > 0, each.mean, np.nan) for name, each in tallies.items()}
    return Statistics(means, spreads, tallies[described[0]].count, count)


def _spread(
    name: str, tally: "_Tally", spill: "_Spill | None", levels: Levels
) -> dict[str, Floats]:
    deviation = tally.scale * np.sqrt(ratio(tally.squares, np.maximum(tally.count - 1.0, 0.0)))
    spread = {
        f"{name}_deviation": deviation,
        f"{name}_standard_error": ratio(deviation, np.sqrt(tally.count, dtype=float)),
    }
    if spill:
        for share, values in zip(levels.quantiles, spill.quantiles(levels.quantiles), strict=True):
            spread[quantile_name(name, share)] = values.reshape(deviation.shape)
    for threshold, above in tally.above.items():
        spread[probability_name(name, threshold)] = ratio(above, tally.count.astype(float))
    return spread


class _Tally:
    """Welford's running mean and squared differences.

    The squares are in units of `scale`, the largest difference so far, since those of a plume's
    tail would underflow.
    """

    def __init__(self, shape: tuple[int, ...], thresholds: Sequence[float]) -> None:
        self.count = np.zeros(shape, dtype=np.int64)
        self.mean, self.squares, self.scale = np.zeros((3, *shape))
        self.above = {threshold: np.zeros(shape) for threshold in thresholds}

    def add(self, values: Floats) -> None:
        known = ~np.isnan(values)
        change = np.where(known, values - self.mean, 0.0)
        distance = np.where(self.count > 0, np.abs(change), 0.0)
        self.count += known
        count = np.maximum(self.count, 1)
        self.mean += change / count
        scale = np.maximum(self.scale, distance)
        unit = np.where(scale > 0, scale, 1.0)
        self.squares *= (self.scale / unit) ** 2
        self.squares += (distance / unit) ** 2 * (1 - 1 / count)
        self.scale = scale
        for threshold, above in self.above.items():
            above += values > threshold


class _Spill:
    """Every member's values in a nameless temporary file, so that quantiles are exact."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="cgst-")  # noqa: SIM115
        self._members = self._size = 0

    def close(self) -> None:
        self._file.close()

    def add(self, values: Floats) -> None:
        self._file.write(np.ascontiguousarray(values, dtype=float).data)
        self._members, self._size = self._members + 1, values.size

    def quantiles(self, shares: Sequence[float]) -> Floats:
        result = np.full((len(shares), self._size), np.nan)
        width = max(BLOCK_VALUES // self._members, 1)
        for start in range(0, self._size, width):
            block = np.empty((self._members, min(width, self._size - start)))
            for member, row in enumerate(block):
                self._file.seek(8 * (member * self._size + start))
                self._file.readinto(row.data)
            # NaN sorts last. np.nanquantile would loop over the elements in Python.
            block.sort(axis=0)
            counts = np.count_nonzero(~np.isnan(block), axis=0)
            for count in np.unique(counts[counts > 0]):
                alike = np.flatnonzero(counts == count)
                result[:, start + alike] = np.quantile(block[:count, alike], shares, axis=0)
        return result


def _require_room(size: float) -> None:
    folder = tempfile.gettempdir()
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"the quantiles need {bytes_in_words(size)} in {folder}, which has "
            f"{bytes_in_words(free)} free; set TMPDIR to a larger disk, or ask for fewer windows"
        )
