"""The balance of each window, every term from its own record, and the effectiveness factor."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cgst_analyze.groups import GroupSums
from cgst_analyze.results import Results, ratio
from cgst_analyze.source import Source
from cgst_analyze.streaming import field_means, integrals
from cgst_analyze.windows import Windows
from cgst_schemas.arrays import Floats


def balance(source: Source, windows: Windows) -> Results:
    """storage + divergence = reaction + source + residual, in amount per bulk volume and time."""
    sums = GroupSums(source, windows, "balance")
    run, placed = sums.source, sums.placed
    made = {n: run.amounts(n, placed.species) for n in ("reaction", "source") if n in run.file}
    held = run.conserved(placed.species)
    for tile, jumps in sums.tiles():
        spans = placed.spans[tile.windows].lasting()
        (ends,) = field_means(run, [held], spans.ends(), tile.box)
        before, after = np.split(ends, 2)
        sums.add("storage", tile, (after - before) / placed.per_window(spans.duration))
        sums.add("leaving", tile, jumps.sum(axis=2))
        for group, move in enumerate(sums.moves):
            sums.add("arriving", tile, jumps[:, :, group], move)
        for name, series in made.items():
            sums.add(name, tile, sums.means(series, spans, tile))

    scale = sums.per_bulk_volume() / run.walkers_per_unit
    storage, leaving, arriving, reaction, added = (
        sums[name] * scale for name in ("storage", "leaving", "arriving", "reaction", "source")
    )
    density, rate_law = _upscaled(sums)
    columns = {
        "storage": storage,
        "divergence": leaving - arriving,
        "reaction": reaction,
        "source": added,
        "residual": storage + (leaving - arriving) - reaction - added,
        "rate_law": rate_law,
        "effectiveness": ratio(reaction, rate_law),
        "density": density,
        "throughput": np.abs(leaving) + np.abs(arriving) + np.abs(reaction) + np.abs(added),
        "coverage": sums.coverage(),
    }
    return Results(windows, columns, source.units)


def _upscaled(sums: GroupSums) -> tuple[Floats, Floats]:
    """The density, and the rate that the scenario's laws give at the averaged concentrations."""
    run, placed = sums.source, sums.placed
    fields = run.fields(["amount", "dissolved", "water"])
    amount, dissolved, water = integrals(run, fields, placed.spans, placed.scales)
    concentrations = dict(zip(run.species, np.moveaxis(ratio(dissolved, water), 2, 0), strict=True))
    scenario = run.scenario
    laws = [
        (law["stoichiometry"], rate_of(law, concentrations))
        for law in scenario.get("reactions", [])
    ]
    rates = []
    for name in sums.windows.species:
        own = scenario["species"][name]
        rate = -own.get("decay", 0.0) * own.get("retardation", 1.0) * concentrations[name]
        rates.append(sum((yields.get(name, 0.0) * speed for yields, speed in laws), rate))
    wanted = [run.species.index(name) for name in sums.windows.species]
    scale = sums.per_bulk_volume()
    return amount[:, :, wanted] * scale, np.stack(rates, axis=2) * water * scale


def rate_of(reaction: Mapping[str, Any], concentrations: Mapping[str, Floats]) -> Floats:
    """A scenario's reaction, per volume of water. A negative concentration counts as 0."""
    c = {name: np.maximum(values, 0.0) for name, values in concentrations.items()}
    rate = np.full_like(next(iter(c.values())), reaction["rate"])
    for name, order in reaction.get("orders", {}).items():
        rate *= c[name] ** order
    for name, half in reaction.get("half_saturation", {}).items():
        rate *= c[name] / (half + c[name])
    for name, half in reaction.get("inhibition", {}).items():
        rate *= half / (half + c[name])
    return rate * c[reaction["biomass"]] if reaction.get("biomass") else rate
