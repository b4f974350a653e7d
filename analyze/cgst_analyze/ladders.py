"""Sweeps over half-widths that cgst chooses itself, around the windows that were asked for."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np

from cgst_analyze.windows import DEFAULT_A, Request, Windows
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import CgstWarning

# Unless the user names a rule. Under "sites", a tau that is no whole number of steps changes the
# density by itself, which would pass for a difference between the averages.
SWEEP_RULE = "overlap"
# Round numbers, about evenly spaced on a logarithmic axis.
COARSE = (1, 1.5, 2, 3, 5, 7)
FINE = (1, 1.1, 1.25, 1.4, 1.6, 1.8, 2, 2.2, 2.5, 2.8, 3.2, 3.6, 4, 4.5, 5, 5.6, 6.3, 7.1, 8, 9)


def ladder(low: float, high: float, through: float, series: Sequence[float] = COARSE) -> Floats:
    """Round numbers from `low` to `high`, with `through` in place of any that is close to it."""
    decades = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    rungs = np.array([float(f"{digits}e{decade}") for decade in decades for digits in series])
    apart = np.abs(np.log10(rungs / through)) > 0.3 / len(series)
    return np.union1d(rungs[(rungs >= low) & (rungs <= high * (1 + 1e-12)) & apart], [through])


def half_widths_around(windows: Windows) -> Floats:
    """Values of a: those of a sweep, or else some on either side of the single one."""
    a = windows.scales["a"]
    if windows.shape[0] > 1 or len(windows.scales) > len(windows.centres):
        return np.sort(a)
    if a[0] > 0:
        return ladder(a[0] / 4, a[0] * 4, a[0])
    usual = DEFAULT_A * max(np.ptp(centres) for centres in windows.centres.values())
    return np.append(0.0, ladder(usual / 4, usual * 4, usual) if usual else [])


def same_centres(windows: Windows, rule: str | None, **changes: Any) -> Request:
    """A request for these windows but for their tau, with some changes."""
    kept = {**windows.scales, **windows.centres, "t": windows.t, "species": windows.species}
    return cast(Request, kept | {"rule": rule or SWEEP_RULE} | changes)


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
