"""Lists of centres and scales, as the command line, a scenario and Python give them."""

import numpy as np
from numpy.typing import ArrayLike

from cgst_schemas import limits
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError


def parse_values(given: ArrayLike, name: str) -> Floats:
    """A number, a sequence, or a text: "0.1", "0.1,0.5" or "start:stop:count"."""
    try:
        if _holds_times(np.ravel(given)):
            raise InputError(f"{name} is {given!r}; give plain numbers, in the model's own units")
        if isinstance(given, str):
            values = np.concatenate([_parse_part(part, name) for part in given.split(",")])
        else:
            values = np.atleast_1d(np.asarray(given, dtype=float))
    except InputError:
        raise
    except (TypeError, ValueError):
        values = np.array([])
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(
            f"{name} is {given!r}, but must be finite numbers; "
            "give one, a list like 0.1,0.5 or a range start:stop:count"
        )
    return values


def _holds_times(values: np.ndarray) -> bool:
    """NumPy would turn 24 hours into 24, and a date into days since 1970."""
    items = values if values.dtype == object else values[:1]
    return any(isinstance(item, np.datetime64 | np.timedelta64) for item in items)


def _parse_part(text: str, name: str) -> Floats:
    if ":" not in text:
        return np.array([float(text)])
    start, stop, count = text.split(":")
    limits.require_within(int(count), limits.WINDOWS, f"values in {name}", "ask for fewer")
    if int(count) < 1 or not np.isfinite([float(start), float(stop)]).all():
        raise ValueError(text)
    return np.linspace(float(start), float(stop), int(count))
