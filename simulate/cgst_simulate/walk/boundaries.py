"""Boundaries and regions: the state at the start, and the edits that follow every step."""

from collections.abc import Iterator
from enum import IntEnum
from functools import cached_property

import numpy as np

from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.case import Case
from cgst_schemas.scenario.values import SeriesValue
from cgst_schemas.series import TimeSeries
from cgst_simulate.flow.water import WaterFlux
from cgst_simulate.walk.grid import Grid
from cgst_simulate.walk.kernels.arrays import Edits


class Kind(IntEnum):
    """What an edit does. Within a band they run in this order."""

    INFLOW = 0  # adds what the entering water carries
    SIDE = 1  # holds a site of a side
    REGION = 2  # holds a site of a region
    COPY = 3
    SUPPLY = 4  # gives a ghost outside an inlet the concentration of the coming step
    GHOST = 5  # gives a ghost the concentration of a real site


# A held site's concentration is `level` times the column's value. `face` numbers the inlets' faces.
_EDIT = np.dtype(
    [(name, np.int64) for name in ("kind", "species", "site", "origin", "column", "face")]
    + [("level", float)]
)


def periodic_axes(case: Case) -> tuple[bool, ...]:
    sides = case.scenario.boundaries
    return tuple(sides.on(f"{name}_min").kind == "periodic" for name in case.lattice.names)


def side_box(case: Case, side: str, depth: int = 0) -> tuple[slice, ...]:
    """The layer of sites at this depth from a side."""
    lattice = case.lattice
    dimension, end = lattice.sides[side]
    layer = lattice.shape[dimension] - 1 - depth if end else depth
    return tuple(
        slice(layer, layer + 1) if d == dimension else slice(None) for d in range(lattice.ndim)
    )


def _holds(case: Case, name: str) -> tuple[Integers, list[tuple[Kind, SeriesValue | None]]]:
    """Which hold of a species acts on each site, or -1. One without a value keeps the first."""
    scenario = case.scenario
    holds: list[tuple[Kind, SeriesValue | None]] = []
    of_sides, of_regions = np.full((2, *case.lattice.shape), -1, dtype=np.int32)
    for side in case.lattice.sides if scenario.species[name].mobile else ():
        if (boundary := scenario.boundaries.on(side)).kind == "held":
            of_sides[side_box(case, side)] = len(holds)
            holds.append((Kind.SIDE, boundary.concentration.get(name)))
    for region in scenario.regions:
        if name in region.concentration:
            of_regions[case.lattice.box(region.bounds)] = len(holds) if region.hold else -1
            holds.append((Kind.REGION, region.concentration[name]))
    return np.maximum(of_sides, of_regions), holds


def initial_concentration(case: Case, name: str) -> Floats:
    concentration = case.field(case.scenario.species[name].initial).astype(float)
    for region in case.scenario.regions:
        if name in region.concentration:
            value = case.series(region.concentration[name]).at(0.0)
            concentration[case.lattice.box(region.bounds)] = value
    return concentration


def highest_concentrations(case: Case) -> Floats:
    """The most of each species that the scenario names."""
    scenario = case.scenario
    tables = [region.concentration for region in scenario.regions]
    tables += [scenario.boundaries.on(side).concentration for side in case.lattice.sides]
    highest = []
    for name, species in scenario.species.items():
        peaks = [case.series(table[name]).values.max() for table in tables if name in table]
        highest.append(max([case.field(species.initial).max(), *peaks]))
    return np.array(highest, dtype=float)


def overwritten_sites(case: Case) -> Flags:
    """Where every mobile species is held or copied, so that a step cannot be unstable."""
    everywhere = np.ones(case.lattice.shape, dtype=bool)
    for name, species in case.scenario.species.items():
        if species.mobile:
            everywhere &= _holds(case, name)[0] >= 0
    for side in case.lattice.sides:
        if case.scenario.boundaries.on(side).kind == "copy":
            everywhere[side_box(case, side)] = True
    return everywhere


def wall_remarks(case: Case, flux: WaterFlux) -> list[str]:
    fastest = max(float(np.abs(component).max()) for component in flux.faces)
    crossed = [
        side
        for side, (dimension, end) in case.lattice.sides.items()
        if case.scenario.boundaries.on(side).kind == "wall"
        and np.any(
            (np.abs(flux.faces[dimension].take(end, dimension)) > 1e-9 * fastest)
            & ~np.asarray(flux.evaporating.get(side, False))
        )
    ]
    return [
        f"water crosses boundaries.{side}, but no solute crosses a wall; use inflow if it should"
        for side in crossed
    ]


def idle_inlet_remarks(case: Case, flux: WaterFlux) -> list[str]:
    """Of a steady flow."""
    return [
        f"no water enters through boundaries.{side}, so its concentration has no effect; name "
        'the side where it does, or use kind = "held" to let solute diffuse in'
        for side, (dimension, end) in case.lattice.sides.items()
        if (boundary := case.scenario.boundaries.on(side)).kind == "inflow"
        and case.scenario.transport.scheme != "grw"
        and any(boundary.concentration.values())
        and not np.any(flux.faces[dimension].take(end, dimension) * (-1 if end else 1) > 0)
    ]


class Boundaries:
    """The edits of one grid. With `ghosts_jump`, as in `grw`, ghosts beyond the sides emit too."""

    def __init__(self, case: Case, grid: Grid, bands: Integers, ghosts_jump: bool) -> None:
        self._case, self._grid, self._ghosts_jump = case, grid, ghosts_jump
        scenario = case.scenario
        self._kinds = {side: scenario.boundaries.on(side).kind for side in case.lattice.sides}
        self._inlets = [side for side, kind in self._kinds.items() if kind == "inflow"]
        self._columns = [(Kind.SIDE, case.series(1.0))]
        parts = [part for name in scenario.species for part in self._edits_of(name)]
        table = np.concatenate([np.empty(0, _EDIT), *parts])
        band = np.searchsorted(bands, table["site"], side="right") - 1
        order = np.lexsort((table["kind"], band))
        self._starts = np.searchsorted(band[order], np.arange(len(bands))).astype(np.uint64)
        self.table = {name: table[name][order] for name in _EDIT.names or ()}
        self._retardation = np.array([each.retardation for each in scenario.species.values()])

    def edits(self, capacity: Floats, flux: WaterFlux, step: float) -> Edits:
        """`capacity` is the walkers at each site for R c = 1."""
        table = self.table
        adds, copies = table["kind"] == Kind.INFLOW, np.isin(table["kind"], (Kind.COPY, Kind.GHOST))
        keep = np.where(adds | copies, capacity[table["site"]] / capacity[table["origin"]], 0)
        weight = table["level"] * capacity[table["site"]] * self._retardation[table["species"]]
        if adds.any():
            walkers = self._case.scenario.transport.walkers_per_unit * step
            weight[adds] = walkers * self._entering_water(flux)[table["face"][adds]]
        names = ("species", "site", "origin", "column")
        species, site, origin, column = (table[name].view(np.uint64) for name in names)
        return Edits(self._starts, species, site, origin, column, keep, weight)

    def values(self, edges: Floats, following: float) -> Floats:
        """(step, column) for the steps between these edges, and one more that ends `following`."""
        values = np.empty((len(edges) - 1, len(self._columns)))
        for column, (kind, series) in enumerate(self._columns):
            if len(series.times) == 1:
                values[:, column] = series.values[0]
            elif kind == Kind.INFLOW:
                values[:, column] = series.means(edges)
            elif kind == Kind.SUPPLY:
                values[:, column] = series.means(np.append(edges[1:], following))
            else:
                values[:, column] = series.at(edges[1:])
        return values

    def prepare(self, walkers: Floats, edits: Edits, step: float, kinds: tuple[Kind, ...]) -> None:
        """Apply the edits of these kinds to the state at time 0."""
        values = self.values(np.array([-step, 0.0]), step)[0]
        chosen = np.isin(self.table["kind"], kinds)
        new = edits.keep * walkers[edits.species, edits.origin]
        new += edits.weight * values[edits.column]
        walkers[edits.species[chosen], edits.site[chosen]] = new[chosen]

    def _entering_water(self, flux: WaterFlux) -> Floats:
        """Volume per time through each face of each inlet."""
        lattice, parts = self._case.lattice, []
        for side in self._inlets:
            dimension, end = lattice.sides[side]
            normal = (flux.sites if flux.advects_from_sites else flux.faces)[dimension]
            inward = np.maximum(normal.take(end, dimension) * (-1 if end else 1), 0)
            parts.append(np.ravel(inward * self._areas[dimension]))
        return np.concatenate(parts)

    @cached_property
    def _areas(self) -> list[Floats]:
        volume = self._case.lattice.cell_volume
        return [
            volume.take(0, d) / axis.widths[0] for d, axis in enumerate(self._case.lattice.axes)
        ]

    def _column(self, kind: Kind, series: TimeSeries) -> int:
        self._columns.append((kind, series))
        return len(self._columns) - 1

    def _edits_of(self, name: str) -> Iterator[np.ndarray]:
        case, grid = self._case, self._grid
        species = list(case.scenario.species).index(name)

        def rows(kind: Kind, sites: Integers, **fields: np.ndarray | float) -> np.ndarray:
            part = np.zeros(len(sites), _EDIT)
            given = {"kind": kind, "species": species, "site": sites, "origin": sites} | fields
            for field, value in given.items():
                part[field] = value
            return part

        taken = np.zeros(grid.size, dtype=bool)
        holder, holds = _holds(case, name)
        held = np.nonzero(holder >= 0)
        held_sites, held_by = grid.index_of(held), holder[held]
        for number, (kind, value) in reversed(list(enumerate(holds))):
            # The two ends of a periodic axis are one site, which the later hold takes.
            mine = np.flatnonzero((held_by == number) & ~taken[held_sites])
            sites, first = np.unique(held_sites[mine], return_index=True)
            taken[sites] = True
            if value is None:
                yield rows(kind, sites, level=initial_concentration(case, name)[held][mine[first]])
            elif len(sites):
                yield rows(kind, sites, level=1, column=self._column(kind, case.series(value)))
        if not case.scenario.species[name].mobile:
            return

        origin = np.arange(grid.size)
        for side in (side for side, kind in self._kinds.items() if kind == "copy"):
            edge, inner = (grid.sites(side_box(case, side, depth)) for depth in (0, 1))
            origin[edge] = np.where(taken[edge], edge, origin[inner])
        copied = np.flatnonzero(origin != np.arange(grid.size))
        taken[copied] = True
        yield rows(Kind.COPY, copied, origin=origin[copied])

        ghosts, origins = self._ghosts
        supplied, face = np.zeros(len(ghosts), dtype=bool), 0
        for side in self._inlets:
            sites = grid.sites(side_box(case, side)).ravel()
            value = case.scenario.boundaries.on(side).concentration.get(name)
            if self._ghosts_jump:
                beyond = self._beyond(side, ghosts) & ~supplied
                supplied |= beyond
                column = self._column(Kind.SUPPLY, case.series(value or 0.0))
                yield rows(Kind.SUPPLY, ghosts[beyond], level=1, column=column)
            elif value:
                free, column = ~taken[sites], self._column(Kind.INFLOW, case.series(value))
                faces = face + np.flatnonzero(free)
                yield rows(Kind.INFLOW, sites[free], column=column, face=faces)
            face += len(sites)
        yield rows(Kind.GHOST, ghosts[~supplied], origin=origins[~supplied])

    @cached_property
    def _ghosts(self) -> tuple[Integers, Integers]:
        """The ghosts that emit, and the real site that each resembles."""
        grid, dimensions = self._grid, range(self._case.lattice.ndim)
        emitting = grid.inside
        if self._ghosts_jump:
            near = [grid.positions(d) < grid.real_shape[d] + grid.reach[d] for d in dimensions]
            emitting = grid.flatten(grid.outer(near))
        ghosts = np.flatnonzero(emitting & ~grid.real)
        layers = np.unravel_index(ghosts - grid.margin, grid.shape)
        moves = [(grid.nearest(d) - grid.positions(d))[layers[d]] for d in dimensions]
        return ghosts, ghosts + grid.strides @ np.array(moves)

    def _beyond(self, side: str, ghosts: Integers) -> Flags:
        dimension, end = self._case.lattice.sides[side]
        layer = np.unravel_index(ghosts - self._grid.margin, self._grid.shape)[dimension]
        position = self._grid.positions(dimension)[layer]
        return position >= self._grid.real_shape[dimension] if end else position < 0
