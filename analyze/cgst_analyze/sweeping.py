"""Sweeps over half-widths that cgst chooses itself, around the windows that were asked for."""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

import numpy as np

from cgst_analyze.source import Source
from cgst_analyze.spans import spans_of
from cgst_analyze.subject import Subject
from cgst_analyze.weights import Rule
from cgst_analyze.windows import Request, Windows, default_a
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import CgstWarning, InputError

MEASURES = ("e", "epsilon")
_WINDOWS_AT_ONCE = 4_000_000
# Unless the user names a rule. Under "sites", a tau that is no whole number of steps changes the
# density by itself, which would pass for a difference between the averages.
SWEEP_RULE: Rule = "overlap"
# Round numbers, about evenly spaced on a logarithmic axis.
COARSE = (1, 1.5, 2, 3, 5, 7)
FINE = (1, 1.1, 1.25, 1.4, 1.6, 1.8, 2, 2.2, 2.5, 2.8, 3.2, 3.6, 4, 4.5, 5, 5.6, 6.3, 7.1, 8, 9)


def ladder(low: float, high: float, through: float, series: Sequence[float] = COARSE) -> Floats:
    """Round numbers from `low` to `high`, with `through` in place of any that is close to it."""
    decades = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    rungs = np.array([float(f"{digits}e{decade}") for decade in decades for digits in series])
    apart = np.abs(np.log10(rungs / through)) > 0.3 / len(series)
    return np.union1d(rungs[(rungs >= low) & (rungs <= high * (1 + 1e-12)) & apart], [through])


def half_widths_around(subject: Subject, windows: Windows) -> Floats:
    """Values of a: those of a sweep, or else some on either side of the single one."""
    a = windows.scales["a"]
    if windows.shape[0] > 1 or len(windows.scales) > len(windows.centres):
        return np.sort(a)
    if a[0] == 0:
        usual = default_a(subject.source.grid)
        return np.append(0.0, ladder(usual / 4, usual * 4, usual))
    around = ladder(a[0] / 4, a[0] * 4, a[0])
    start = subject.source.timeline.bounds[0]
    smallest = same_centres(windows, None, a=around[0], t=start, tau=0.0)
    try:
        with collected_warnings():
            subject.table("errors", None, **smallest)
    except InputError:
        # A centre lies outside the data, which a smaller box no longer reaches.
        return around[around >= a[0]]
    return around


def same_centres(windows: Windows, rule: str | None, **changes: Any) -> Request:
    """A request for these windows but for their tau, with some changes."""
    kept = {**windows.scales, **windows.centres, "t": windows.t, "species": windows.species}
    return cast(Request, kept | {"rule": rule or SWEEP_RULE} | changes)


def with_data(source: Source, t: Floats, tau: Floats, rule: Rule) -> Floats:
    """The values of tau whose window holds something at every t."""
    spans = spans_of(source.timeline, np.tile(t, len(tau)), np.repeat(tau, len(t)), rule)
    return tau[(spans.coverage > 0).reshape(len(tau), -1).all(axis=1)]


def sweep_errors(subject: Subject, quantity: str, windows: Windows) -> dict[str, Floats]:
    """e, epsilon and the least coverage, as (scale, tau, t, species), in bounded memory."""
    shape = (windows.shape[0], len(windows.tau), len(windows.t), len(windows.species))
    columns = {name: np.empty(shape) for name in (*MEASURES, "coverage")}
    room = max(_WINDOWS_AT_ONCE * windows.shape[1] // math.prod(windows.shape), 1)
    # Windows around one t share their records, so they go together.
    for durations, times in itertools.product(
        _parts(shape[1], room), _parts(shape[2], max(room // shape[1], 1))
    ):
        part = replace(windows, tau=windows.tau[durations], t=windows.t[times])
        with collected_warnings():
            request = same_centres(part, part.rule, tau=part.tau)
            table = subject.table("errors", quantity, **request)
        coverage = table.per_window.columns["coverage"]
        least = coverage.min(axis=tuple(range(3, coverage.ndim)))
        for name, values in {**table.results.columns, "coverage": least}.items():
            target = columns[name][:, durations, times]
            target[:] = values.reshape(target.shape)
    return columns


def _parts(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back cgst's warnings. Afterwards the list has each of their texts once."""
    texts: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def collect(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if not issubclass(category, CgstWarning):
                show(message, category, *where)
            elif str(message) not in texts:
                texts.append(str(message))

        warnings.simplefilter("always", CgstWarning)
        warnings.showwarning = collect  # type: ignore[assignment]
        yield texts
