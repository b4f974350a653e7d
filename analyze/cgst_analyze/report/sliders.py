"""The sweep that a page's two sliders move through, as plain data for sliders.js."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cgst_analyze.exports import printable
from cgst_analyze.figures import style
from cgst_analyze.results import unit_of
from cgst_analyze.spans import spans_of
from cgst_analyze.subject import Subject
from cgst_analyze.sweeping import (
    SWEEP_RULE,
    collected_warnings,
    half_widths_around,
    ladder,
    same_centres,
    sweep_errors,
    with_data,
)
from cgst_analyze.tables import Table
from cgst_analyze.windows import DEFAULT_TAU, Windows
from cgst_schemas.arrays import Floats

# These bound the size of a page.
MOST_STOPS, MOST_SPECIES, MOST_POINTS = 16, 4, 401
# Curves are stored as whole numbers up to this one, over the range of their panel.
LEVELS = 9999


def slider_data(subject: Subject, table: Table, rule: str | None = None) -> dict[str, Any]:
    """Profiles for scales around those of a table of errors or averages, at the same centres."""
    source, asked = subject.source, table.per_window.windows
    along, fixed = _transect(table)
    windows = _sweep(subject, asked if rule else replace(asked, rule=SWEEP_RULE), along)
    errors = sweep_errors(subject, table.quantity, windows)
    positions = windows.t if along == "t" else _spread(np.sort(windows.centres[along]), MOST_POINTS)
    line = {**fixed, along: positions, "tau": windows.tau}
    with collected_warnings():
        swept = subject.table("errors", table.quantity, **same_centres(windows, rule, **line))
    units = source.units

    def curves(column: str) -> Floats:
        """As (species, scale, tau, curve, point)."""
        values = np.moveaxis(swept.per_window.columns[column], 2, 0)
        return values.reshape(*values.shape[:2], len(windows.tau), -1, len(positions))

    def differences(measure: str) -> Floats:
        """As (species, scale, tau, curve)."""
        values = np.moveaxis(errors[measure], 3, 0)
        return np.fmax.reduce(values, axis=-1, keepdims=True) if along == "t" else values

    species = zip(
        windows.species,
        curves(table.quantity),
        curves(f"volume_{table.quantity}")[:, :, 0],
        differences("e"),
        differences("epsilon"),
        strict=True,
    )
    times = ["largest over t"] if along == "t" else [f"t = {t:.5g}" for t in windows.t]
    spans = spans_of(source.timeline, *windows.each_time(), windows.rule)
    scales = windows.each_scale()
    return {
        "rule": windows.rule,
        "where": style.values_text(dict(reversed(fixed.items()))),
        "across": _labelled(along, unit_of(along, units)),
        "up": _labelled(table.quantity, unit_of(table.quantity, units)),
        "positions": positions.tolist(),
        "levels": LEVELS,
        "a": [_scale_text(scale, len(windows.centres), units.length) for scale in scales],
        "tau": [f"tau = {tau:.4g} {units.time}".rstrip() for tau in windows.tau],
        "start": {
            "a": int(np.argmin([abs(scale["a"] - asked.scales["a"][0]) for scale in scales])),
            "tau": int(np.abs(windows.tau - asked.tau[0]).argmin()),
        },
        "curves": [{"name": n, "colour": c} for n, c in zip(times, style.COLOURS, strict=False)],
        "species": [_panel(*each) for each in species],
        "coverage": _rounded(errors["coverage"].min(axis=(2, 3))),
        "approximate": spans.approximate.reshape(len(windows.tau), -1).any(axis=1).tolist(),
    }


def _transect(table: Table) -> tuple[str, dict[str, float]]:
    """The axis with the most centres, and the line along it on which the averages differ most."""
    windows, columns = table.per_window.windows, table.per_window.columns
    along = max(windows.centres, key=lambda name: len(windows.centres[name]))
    if len(windows.t) > len(windows.centres[along]):
        along = "t"
    gap = np.nan_to_num(np.abs(columns[table.quantity] - columns[f"volume_{table.quantity}"]))
    # Among equals, a centre with data.
    gap = gap.max(axis=(0, 1, 2)) - (columns["coverage"].max(axis=(0, 1, 2)) == 0)
    worst = np.unravel_index(gap.argmax(), gap.shape)
    pairs = zip(windows.centres.items(), worst, strict=True)
    return along, {name: centres[at] for (name, centres), at in pairs if name != along}


def _sweep(subject: Subject, asked: Windows, along: str) -> Windows:
    source = subject.source
    first, last = source.timeline.bounds
    tau = np.unique(asked.tau[:1] if asked.paired else asked.tau)
    usual = tau[0] or DEFAULT_TAU * (last - first)
    if len(tau) == 1 and usual:
        tau = ladder(usual / 10, usual * 3, usual)
    scales = {**asked.scales, "a": half_widths_around(subject, asked)}
    swept = sum(len(values) > 1 for values in scales.values())
    stops = int(MOST_STOPS ** (1 / max(swept, 1)))
    times = np.unique(asked.t)
    if along == "t":
        times = _spread(times, MOST_POINTS)
    else:
        times = np.array(style.at_most(times.tolist(), len(style.COLOURS), "times"))
    return replace(
        asked,
        scales={name: _spread(np.sort(values), stops) for name, values in scales.items()},
        tau=with_data(source, times, np.union1d([0.0], _spread(tau, MOST_STOPS)), asked.rule),
        t=times,
        paired=False,
        species=tuple(style.at_most(asked.species, MOST_SPECIES, "species")),
    )


def _spread(values: np.ndarray, most: int) -> np.ndarray:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def _panel(
    name: str, average: Floats, volume: Floats, e: Floats, epsilon: Floats
) -> dict[str, Any]:
    """One range serves the whole sweep, so that the axes stand still while a slider moves."""
    known = np.concatenate([values[np.isfinite(values)] for values in (average, volume)])
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
    # Rounding noise on a uniform field is not worth a whole axis.
    if high - low <= 1e-9 * abs(high):
        low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2

    def levels(values: Floats) -> list[Any]:
        scaled = np.rint((values - low) / (high - low) * LEVELS)
        return np.where(np.isfinite(scaled), scaled, -1).astype(int).tolist()

    return {
        "name": printable(name),
        "range": [low, high],
        "average": levels(average),
        "volume": levels(volume),
        "e": _rounded(e),
        "epsilon": _rounded(epsilon),
    }


def _rounded(values: Floats) -> Any:
    """Nested lists with four digits, and None for what is missing."""
    if values.ndim > 1:
        return [_rounded(part) for part in values]
    return [float(f"{value:.4g}") if math.isfinite(value) else None for value in values]


def _scale_text(scale: dict[str, float], axes: int, unit: str) -> str:
    used = {name: size for name, size in scale.items() if name != "a" or len(scale) <= axes}
    return ", ".join(f"{name} = {size:.4g} {unit}".rstrip() for name, size in used.items())


def _labelled(name: str, unit: str) -> str:
    return printable(f"{name} ({unit})" if unit else name)
