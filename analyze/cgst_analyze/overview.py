"""What a source holds, how its run ended, and its budgets."""

import json
import math

import numpy as np
import pandas as pd

from cgst_analyze.particles.trajectories import Trajectories
from cgst_analyze.readers.run import RunSource
from cgst_analyze.results import ratio
from cgst_analyze.source import Source
from cgst_schemas import layout
from cgst_schemas.arrays import Floats
from cgst_schemas.layout import Status
from cgst_schemas.runfile import RunFile

_ROWS_AT_ONCE = 1 << 14
_ENDINGS = {
    Status.FINISHED: "finished",
    Status.UNFINISHED: "unfinished: still running, or killed; `cgst simulate --resume` goes on",
    Status.INTERRUPTED: "interrupted; `cgst simulate --resume` goes on",
    Status.FAILED: "failed",
}


def facts(source: Source) -> list[tuple[str, str]]:
    """Pairs of a label and a line of text."""
    units, (first, last) = source.units, source.timeline.bounds
    lines = [("file", source.name), ("title", source.title)]
    for axis in reversed(source.grid.axes):
        extent = f"{axis.bounds[0]:.10g} to {axis.bounds[1]:.10g} {units.length}".rstrip()
        count, kind = axis.cells.stop - axis.cells.start, "cells" if axis.sites is None else "sites"
        lines.append((axis.name, f"{extent}, {count:,} {kind}" if axis.size > 1 else extent))
    duration = f"{first:.10g} to {last:.10g} {units.time}".rstrip()
    if isinstance(source, Trajectories):
        points = source.segments.points
        count = len(np.unique(points.particle))
        lines += [("time", duration), ("particles", f"{count:,}, with {len(points.t):,} positions")]
    else:
        lines.append(("time", f"{duration}, {len(source.timeline.times):,} stored states"))
    lines.append(("time 0", source.start_date.isoformat(" ") if source.start_date else ""))
    lines.append(("species", ", ".join(source.species) or "none"))
    if isinstance(source, RunSource):
        lines += _run_facts(source)
    return [(label, text) for label, text in lines if text]


def _run_facts(run: RunSource) -> list[tuple[str, str]]:
    file, log = run.file, run.file.log()
    steps, records = int(file.read("steps", slice(-1, None))[0]), file.progress.records
    step = f" of {run.timeline.step:.6g}" if run.timeline.step else ", uneven"
    merging = "every step is recorded" if steps == records else "steps are merged"
    lattice = " x ".join(f"{axis['lattice_sites']:,}" for axis in reversed(run.axis_attributes))
    whole = all(axis["recorded"] == [0, axis["lattice_sites"]] for axis in run.axis_attributes)
    transport = run.scenario.get("transport", {})
    walk = f"{transport.get('scheme', 'bgrw')}, {transport.get('walkers', 'mean')} walkers"
    megabytes = file.path.stat().st_size / 1e6
    software = json.loads(file.attributes.get("software", "{}"))
    lines = [
        ("region", "" if whole else f"only the sites above are recorded, of {lattice}"),
        ("flow", run.scenario.get("flow", {}).get("kind", "uniform")),
    ]
    if run.species:
        lines.append(
            ("walk", f"{walk}, Peclet number {file.attributes['peclet']:.3g} at the start")
        )
        lines.append(
            ("jump groups", str(file.shape("jumps")[2]) if "jumps" in file else "not recorded")
        )
    lines += [("steps", f"{steps:,}{step}"), ("records", f"{records:,}; {merging}")]
    if "iterations" in file:
        counts = zip(_total(file, "iterations"), layout.SOLVERS, strict=True)
        lines.append(
            ("iterations", ", ".join(f"{n:,.0f} of {solver}" for n, solver in counts if n))
        )
    return [
        *lines,
        (
            "size",
            f"{megabytes:,.2f} MB, format version {file.attributes['format_version']}",
        ),
        ("software", ", ".join(f"{name} {version}" for name, version in software.items())),
        ("status", _ENDINGS[file.progress.status]),
        ("error", log.get("error") or ""),
        *(("warning", text) for text in log.get("warnings", [])),
    ]


def budgets(source: Source) -> dict[str, pd.DataFrame]:
    """Those that the source has, by their headings."""
    if not isinstance(source, RunSource):
        return {}
    tables = {"Mass budget": mass_budget(source), "Water budget": water_budget(source)}
    return {heading: table for heading, table in tables.items() if table is not None}


def mass_budget(run: RunSource) -> pd.DataFrame | None:
    """Amounts on the whole lattice, for each species."""
    if not run.species:
        return None
    terms = _total(run.file, "budget") / run.walkers_per_unit
    ends = _ends(run.file, "stored") / run.walkers_per_unit
    table = _budget(ends, dict(zip(layout.BUDGET_TERMS, terms.T, strict=True)))
    table.insert(0, "species", list(run.species))
    return table


def water_budget(run: RunSource) -> pd.DataFrame | None:
    """Volumes on the whole lattice. Runoff never entered, so it is no part of the balance."""
    if "water_budget" not in run.file:
        return None
    terms = dict(zip(layout.WATER_TERMS, _total(run.file, "water_budget")[:, None], strict=True))
    runoff = terms.pop("runoff")
    return _budget(_ends(run.file, "water_stored")[:, None], terms).assign(runoff=runoff)


def _budget(ends: Floats, terms: dict[str, Floats]) -> pd.DataFrame:
    """`error` is the change that the terms leave unexplained, over the largest of all these."""
    entries = np.array([ends[0], *terms.values(), -ends[1]])
    unexplained = np.array(
        [-math.fsum(column) if np.isfinite(column).all() else np.nan for column in entries.T]
    )
    error = np.where(unexplained == 0, 0.0, ratio(unexplained, np.abs(entries).max(axis=0)))
    return pd.DataFrame({"initial": ends[0], **terms, "final": ends[1], "error": error})


def _ends(file: RunFile, name: str) -> Floats:
    return np.concatenate([file.read(name, slice(0, 1)), file.read(name, slice(-1, None))])


def _total(file: RunFile, name: str) -> Floats:
    rows, *shape = file.shape(name)
    total = np.zeros(shape)
    for start in range(0, rows, _ROWS_AT_ONCE):
        part = file.read(name, slice(start, start + _ROWS_AT_ONCE))
        # NumPy sums pairwise only along contiguous memory.
        total += np.ascontiguousarray(np.moveaxis(part, 0, -1)).sum(axis=-1)
    return total
