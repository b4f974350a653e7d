"""Mean position, velocity, flux and the intrinsic diffusion tensor, from the jump groups."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cgst_analyze.groups import GroupSums
from cgst_analyze.results import Results, ratio
from cgst_analyze.source import Source
from cgst_analyze.streaming import Tile
from cgst_analyze.windows import Windows
from cgst_schemas.arrays import Floats


def coefficients(source: Source, windows: Windows) -> Results:
    """u = <xi>/<1> and D = -<x xi>/<1>, with x from the window's centre; missing where <1> = 0."""
    sums = GroupSums(source, windows, "coefficients")
    for tile, jumps in sums.tiles():
        occupation = sums.means(sums.occupation, sums.placed.spans[tile.windows], tile)
        sums.add("walkers", tile, occupation)
        for axis in range(len(tile.box)):
            sums.add(("position", axis), tile, occupation, moment=(axis, None))
        _add_motion(sums, tile, jumps)
        _add_diffusion(sums, tile, jumps)

    walkers, names = sums["walkers"], source.grid.names
    axes = list(enumerate(names))[::-1]
    scale = sums.per_bulk_volume() / sums.source.walkers_per_unit
    columns = {}
    for axis, name in axes:
        centres = np.stack([boxes.axes[axis].centres for boxes in sums.placed.scales])
        centres = centres.reshape(len(centres), 1, 1, *[-1 if n == name else 1 for n in names])
        columns[f"mean_{name}"] = centres + ratio(sums["position", axis], walkers)
    for axis, name in axes:
        columns[f"u_{name}"] = ratio(sums["leaving", axis], walkers)
    for axis, name in axes:
        columns[f"flux_{name}"] = (sums["leaving", axis] + sums["arriving", axis]) / 2 * scale
    for (row, first), (column, second) in itertools.product(axes, axes):
        columns[f"D_{first}{second}"] = ratio(sums["diffusion", row, column], walkers)
    columns |= {"density": walkers * scale, "coverage": sums.coverage()}
    return Results(windows, columns, source.units)


def _add_motion(sums: GroupSums, tile: Tile, jumps: Floats) -> None:
    distances = sums.moves * sums.spacings
    for axis in range(len(tile.box)):
        sums.add(
            ("leaving", axis),
            tile,
            np.tensordot(sums.moves[:, axis], jumps, (0, 2)) * sums.spacings[axis],
        )
        for group in np.flatnonzero(distances[:, axis]):
            moved = jumps[:, :, group] * distances[group, axis]
            sums.add(("arriving", axis), tile, moved, sums.moves[group])


def _add_diffusion(sums: GroupSums, tile: Tile, jumps: Floats) -> None:
    """The unbiased part of each group, counted at its destination, with x at mid-jump."""
    hops = sums.moves - sums.shifts
    keys = [(*shift, *hop) for shift, hop in zip(sums.shifts, hops, strict=True)]
    for group, (shift, hop) in enumerate(zip(sums.shifts, hops, strict=True)):
        if not hop.any() or (*shift, *-hop) not in keys:
            continue
        unbiased = (jumps[:, :, group] + jumps[:, :, keys.index((*shift, *-hop))]) / 2
        distance = hop * sums.spacings
        for row, column in itertools.product(range(len(hop)), np.flatnonzero(hop).tolist()):
            values, lever = unbiased * -distance[column], -distance[row] / 2
            sums.add(("diffusion", row, column), tile, values, sums.moves[group], (row, lever))


def nominal_coefficients(scenario: Mapping[str, Any], species: str) -> dict[str, float]:
    """The scenario's own u and D for a species, where they are the same everywhere."""
    flow, transport = scenario.get("flow", {}), scenario.get("transport", {})
    axes = [name for name in "xyz" if name in scenario["lattice"]]
    own = scenario["species"][species]
    mobility = own.get("mobile", True) / own.get("retardation", 1.0)

    def per_axis(value: Any) -> Floats:
        return np.broadcast_to(np.asarray(value, dtype=float), len(axes))

    nominal, speed = {}, np.nan
    if flow.get("kind", "uniform") in ("uniform", "kraichnan"):
        velocity = per_axis(flow.get("velocity", 0.0))
        nominal = {f"u_{name}": u * mobility for name, u in zip(axes, velocity, strict=True)}
        speed = float(np.linalg.norm(velocity))
    porosity = flow.get("porosity") if isinstance(flow.get("porosity"), int | float) else np.nan
    diffusion = per_axis(transport.get("diffusion", 0.0))
    if dispersivity := transport.get("dispersivity"):
        diffusion = diffusion + dispersivity * speed
    if (bulk := per_axis(transport.get("bulk_diffusion", 0.0))).any():
        diffusion = diffusion + bulk / porosity
    for (first, value), second in itertools.product(zip(axes, diffusion, strict=True), axes):
        nominal[f"D_{first}{second}"] = value * mobility if first == second else 0.0
    return {name: float(value) for name, value in nominal.items() if np.isfinite(value)}


def summary(results: Results, scenario: Mapping[str, Any]) -> pd.DataFrame:
    """Each coefficient's mean and deviation beside its nominal value.

    As in the paper, the deviation is that of a sample: over the centres, of the mean over time.
    """
    names = [name for name in results.columns if name.startswith(("u_", "D_"))]
    windows, frame = results.windows, results.frame()
    keys = [*windows.scales, "tau", "species"]
    if windows.paired:
        frame["tau"] = windows.tau.max()
    by_centre = frame.groupby([*keys, *results.axes], sort=False)[names].mean()
    rows = []
    for key, part in by_centre.groupby(keys, sort=False):
        labels = dict(zip(keys, key, strict=True))
        nominal = nominal_coefficients(scenario, str(labels["species"])) if scenario else {}
        rows += [
            labels
            | {"coefficient": name, "mean": part[name].mean(), "deviation": part[name].std()}
            | {"nominal": nominal.get(name, np.nan)}
            for name in names
        ]
    return pd.DataFrame(rows)
