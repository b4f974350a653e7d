"""From the tallies of a batch of records to the rows of the run file."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.layout import BUDGET_TERMS
from cgst_simulate.walk.boundaries import Boundaries, Kind
from cgst_simulate.walk.grid import Grid
from cgst_simulate.walk.protocol import Rows


@dataclass(frozen=True)
class Batch:
    """What some records did. Arrays lead with the record; `site` is a grid index."""

    last: Floats  # (record, species, site)
    negative: Floats | None  # likewise: what was dropped, or None for nothing
    edited: Floats  # (record, edit)
    # The jump groups with these group and source indices, as (record, species, index).
    groups_at: Callable[[Integers, Integers], Floats]
    reacted: Floats  # (record, species)


class _Scatter:
    """Sums the columns of a table that share a place, always in the same order."""

    def __init__(self, columns: Integers, places: Integers) -> None:
        order = np.argsort(places, kind="stable")
        self._columns = columns[order]
        self._places, self._starts = np.unique(places[order], return_index=True)

    def add(self, values: Floats, totals: Floats) -> None:
        if len(self._places):
            summed = np.add.reduceat(values.take(self._columns, axis=-1), self._starts, axis=-1)
            totals[..., self._places] += summed


class Ledger:
    def __init__(self, grid: Grid, offsets: Integers, boundaries: Boundaries, species: int) -> None:
        self._grid = grid
        group, source, site, enters = _crossings(grid, offsets)
        self._crossings = group, source
        table = boundaries.table
        edits = np.flatnonzero(table["kind"] <= Kind.COPY)
        # The real sites that exchange walkers with the outside.
        self._sites = np.union1d(site, table["site"][edits])
        places = np.searchsorted(self._sites, site)
        self._entering = _Scatter(np.flatnonzero(enters), places[enters])
        self._leaving = _Scatter(np.flatnonzero(~enters), places[~enters])
        places = np.searchsorted(self._sites, table["site"][edits])
        places += table["species"][edits] * len(self._sites)
        self._edits = _Scatter(edits, places)
        self._held = np.zeros((species, len(self._sites)), dtype=bool)
        self._held.flat[places[table["kind"][edits] == Kind.REGION]] = True

    def states(self, walkers: Floats, box: tuple[slice, ...]) -> Rows:
        occupation = np.array(self._grid.crop(walkers, box), order="C")
        return {"occupation": occupation, "stored": self._grid.total(walkers)}

    def rows(self, batch: Batch, box: tuple[slice, ...], datasets: frozenset[str]) -> Rows:
        records = len(batch.last)
        crossed = batch.groups_at(*self._crossings)
        added, left = np.zeros((2, records, *self._held.shape))
        self._edits.add(batch.edited, added.reshape(records, -1))
        self._entering.add(crossed, added)
        self._leaving.add(crossed, left)
        net = added - left
        at_sides = np.where(self._held, 0, net)
        terms = {
            "inflow": np.maximum(at_sides, 0).sum(axis=-1),
            "outflow": np.minimum(at_sides, 0).sum(axis=-1),
            "held": np.where(self._held, net, 0).sum(axis=-1),
            "reaction": batch.reacted,
            "dropped": np.zeros_like(batch.reacted),
        }
        if batch.negative is not None:
            terms["dropped"] -= self._grid.total(batch.negative)
        rows = self.states(batch.last, box)
        rows["budget"] = np.stack([terms[term] for term in BUDGET_TERMS], axis=-1)
        if "source" in datasets:
            source = np.zeros(batch.last.shape) if batch.negative is None else 0 - batch.negative
            source[..., self._sites] += added
            rows["source"] = self._grid.crop(source, box)
        return rows


def _crossings(grid: Grid, offsets: Integers) -> list[np.ndarray]:
    """Each jump across a side: its group and source, its real site, and whether it enters."""
    outside = np.flatnonzero(~grid.inside[grid.body]) + grid.margin
    parts = []
    for group, offset in enumerate(offsets):
        entering = outside[grid.real[outside + offset]]
        leaving = outside[grid.real[outside - offset]] - offset
        for source, site, enters in (
            (entering, entering + offset, True),
            (leaving, leaving, False),
        ):
            parts.append((np.full(len(site), group), source, site, np.full(len(site), enters)))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
