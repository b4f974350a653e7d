"""What a run file will hold, decided before the first step."""

import math
from dataclasses import dataclass, replace

from cgst_schemas import layout
from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_schemas.sizes import bytes_in_words
from cgst_simulate.chemistry import rate_laws
from cgst_simulate.recording.edges import Spacing, marked_edge_count, marked_times, steps_until
from cgst_simulate.walk.boundaries import periodic_axes
from cgst_simulate.walk.protocol import Walk

Shape = tuple[int, ...]

# By the number of axes: tiles along each, and the fewest and most sites along a tile.
# A well where four tiles meet needs those four of two datasets: 8 % of one, with ten by ten.
_TILING = {1: (4, 64, 16384), 2: (10, 8, 256), 3: (4, 8, 48)}
CHUNK_BYTES = 256e3
# What may wait in memory for its chunks to fill, and so what a kill can cost.
WAITING_BYTES, WAITING_SECONDS = 24e6, 2.0
UNEVEN_CHUNK_RECORDS = 64
# HDF5's own bytes for the file, and for each dataset and chunk.
_FILE_OVERHEAD, _DATASET_OVERHEAD, _CHUNK_OVERHEAD = 24_000, 2_600, 48


@dataclass(frozen=True)
class RecordPlan:
    """Where steps are uneven, `steps` is None, and `records` and `size` are upper bounds."""

    box: tuple[slice, ...]
    # The sites of `record.region`, counted within `box`.
    recorded: tuple[slice, ...]
    # The shape of one row of each dataset that grows.
    rows: dict[str, Shape]
    tile: Shape
    spacing: Spacing
    marks: Floats
    step: float | None
    steps: int | None
    records: int
    chunk_records: int
    fixed_bytes: int
    peclet: float
    merged_to_fit: bool = False

    def chunk(self, name: str) -> Shape:
        """One species and one tile, with all groups or axes."""
        dimensions, row = layout.GROWING[name].dimensions, self.rows[name]
        if layout.SITES not in dimensions:
            return (self.chunk_records, *row)
        labels = zip(dimensions[1:-1], row, strict=False)
        leading = (1 if label == "species" else size for label, size in labels)
        return (self.chunk_records, *leading, *self.tile)

    @property
    def record_bytes(self) -> float:
        """On disk, with the unused part of the chunks at the sides."""
        total = 0.0
        for name, row in self.rows.items():
            chunk = self.chunk(name)
            count = math.prod(-(-size // side) for size, side in zip(row, chunk[1:], strict=True))
            total += count * (8 * math.prod(chunk) + _CHUNK_OVERHEAD) / self.chunk_records
        return total

    @property
    def size(self) -> float:
        rows = -(-(self.records + 1) // self.chunk_records) * self.chunk_records
        return self.fixed_bytes + rows * self.record_bytes


def plan_records(
    case: Case, walk: Walk, max_bytes: float | None = None, kept: Spacing | None = None
) -> RecordPlan:
    """The finest spacing that fits the size limit, or else the one that a resumed run `kept`."""
    record = case.scenario.record
    max_bytes = max_bytes or record.max_bytes
    planner = _Planner(case, walk)
    asked = Spacing(record.every, record.interval)
    if kept or (walk.step is None and asked.every):
        return planner.with_spacing(kept or asked)
    if walk.step is not None and (asked.interval or 0) <= walk.step:
        asked = Spacing(asked.every or 1)
    if asked != Spacing() and (plan := planner.with_spacing(asked)).size <= max_bytes:
        return plan

    coarsest = planner.with_records(1, asked)
    if coarsest.size > max_bytes:
        raise InputError(
            f"the fewest records, {coarsest.records} with those of the [analysis] windows, take "
            f"{bytes_in_words(coarsest.size)}, more than the {bytes_in_words(max_bytes)} that "
            "record.max_size leaves; set record.region to the part you need, or raise the limit"
        )
    # The bytes of uneven steps' times are not known yet.
    room = max_bytes * (1 if walk.step else 0.98)
    records = (room - coarsest.fixed_bytes) / coarsest.record_bytes * 1.2
    while records > 1 and (plan := planner.with_records(int(records), asked)).size > room:
        records *= 0.99
    plan = plan if records > 1 else coarsest
    return replace(plan, merged_to_fit=asked != Spacing())


class _Planner:
    def __init__(self, case: Case, walk: Walk) -> None:
        self._case, self._walk = case, walk
        self._end = case.scenario.time.end
        self._steps = None if walk.step is None else steps_until(self._end, walk.step)
        self._marks = marked_times(case.scenario)
        self._marked_edges = marked_edge_count(self._marks, self._end, walk.step)
        self._box, self._recorded = _stored_sites(case, walk)
        self._sites = tuple(part.stop - part.start for part in self._box)
        tiles, fewest, most = _TILING[len(self._sites)]
        counts = [max(min(tiles, n // fewest), -(-n // most)) for n in self._sites]
        self._tile = tuple(-(-n // count) for n, count in zip(self._sites, counts, strict=True))
        fields = 1 + sum(v.size // case.lattice.size for v in walk.constants().values())
        fields += len(case.scenario.species) + 2 * (walk.step is None)  # the state at time 0
        values = fields * math.prod(self._sites) + 2 * len(walk.state()) + sum(self._sites)
        values += sum(contents.size for contents in case.inputs.values())
        self._fixed_bytes = 8 * values + _FILE_OVERHEAD + len(case.scenario.model_dump_json())

    def with_records(self, records: int, asked: Spacing) -> RecordPlan:
        """About so many regular records, each a whole number of those asked for."""
        if self._steps is not None and asked.every:
            every = -(-self._steps // (records * asked.every)) * asked.every
            return self.with_spacing(Spacing(every))
        interval = self._end / records
        if asked.interval:
            interval = math.ceil(interval / asked.interval) * asked.interval
        return self.with_spacing(Spacing(interval=interval))

    def with_spacing(self, spacing: Spacing) -> RecordPlan:
        steps, rows = self._steps, self._rows(merged=spacing != Spacing(every=1))
        if spacing.interval:
            records = math.ceil(self._end / spacing.interval)
        else:
            records = -(-(steps or 1) // (spacing.every or 1))
        records = min(records + self._marked_edges, steps or 2**62)

        record_bytes = 8 * sum(math.prod(row) for row in rows.values())
        most = min(CHUNK_BYTES / (8 * math.prod(self._tile)), WAITING_BYTES / record_bytes)
        seconds = self._walk.seconds_per_step * (steps / records if steps else spacing.every or 1)
        most = min(most, WAITING_SECONDS / seconds)
        if steps is None:
            # A record of uneven steps may hold many, the more so on a large lattice.
            most = min(most, UNEVEN_CHUNK_RECORDS, records / 16 if spacing.interval else most)
        # Equal chunks leave the least of the last one unused.
        chunks = math.ceil((records + 1) / max(int(most), 1))
        chunk_records = -(-(records + 1) // chunks) if steps else max(int(most), 1)
        return RecordPlan(
            box=self._box,
            recorded=self._recorded,
            rows=rows,
            tile=self._tile,
            spacing=spacing,
            marks=self._marks,
            step=self._walk.step,
            steps=steps,
            records=records,
            chunk_records=chunk_records,
            fixed_bytes=self._fixed_bytes + _DATASET_OVERHEAD * (len(rows) + 18),
            peclet=self._walk.peclet,
        )

    def _rows(self, merged: bool) -> dict[str, Shape]:
        scenario = self._case.scenario
        names = {"time", "steps", "record", "occupation", "stored", "budget"}
        if scenario.record.jumps:
            names |= {"jumps", "source"}
        if rate_laws(scenario):
            names.add("reaction")
        if merged:
            names.add("occupation_sum")
        if self._walk.step is None:
            names |= {"head", "water_content", "water_stored", "water_budget", "iterations"}
            names |= {"water_flux_sum", "speed_sum", "speed_concentration_sum"}
            if merged:
                names |= {"occupation_trapezoid", "water_content_sum", "water_content_trapezoid"}
        sizes: dict[str, Shape] = {
            layout.SITES: self._sites,
            "species": (len(scenario.species),),
            "group": (len(self._walk.groups.displacement),),
            "axis": (len(self._sites),),
            "term": (len(layout.BUDGET_TERMS),),
            "water_term": (len(layout.WATER_TERMS),),
            "solver": (len(layout.SOLVERS),),
        }
        rows = {
            name: sum((sizes[dimension] for dimension in dataset.dimensions[1:]), ())
            for name, dataset in layout.GROWING.items()
            if name in names
        }
        return {name: row for name, row in rows.items() if all(row)}


def _stored_sites(case: Case, walk: Walk) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The region with a halo one jump deep, and the region's place in that."""
    lattice, region = case.lattice, case.scenario.record.region
    box, recorded = [], []
    parts = lattice.box(region.bounds if region else {})
    for part, sites, reach, wraps in zip(
        parts, lattice.shape, walk.groups.reach, periodic_axes(case), strict=True
    ):
        start, stop = max(part.start - reach, 0), min(part.stop + reach, sites)
        if wraps and (start == 0 or stop == sites):
            start, stop = 0, sites
        box.append(slice(start, stop))
        recorded.append(slice(part.start - start, part.stop - start))
    return tuple(box), tuple(recorded)
