"""The run loop: compiled steps for a fraction of a second, then their records go to the writer."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case
from cgst_schemas.errors import RunError
from cgst_schemas.layout import BUDGET_TERMS
from cgst_simulate.recording.edges import AT_END, closing_edges, earliest_edge
from cgst_simulate.recording.plan import RecordPlan
from cgst_simulate.walk.protocol import SECONDS_PER_CALL, Rows, Walk

MOST_STEPS_PER_CALL = 32768
BYTES_PER_CALL = 4e6


@dataclass(frozen=True)
class Stride:
    """The steps of one call. If they closed any records, the last step closed one."""

    ends: Floats
    rows: Rows
    finished: bool
    # Whether the walk's state is the one after these rows.
    resumable: bool = True


def strides(case: Case, walk: Walk, plan: RecordPlan, now: float, taken: int) -> Iterator[Stride]:
    """From a record edge at time `now`, after `taken` steps, to the end of the run."""
    end, closed_at = case.scenario.time.end, taken
    most_records = max(int(BYTES_PER_CALL / plan.record_bytes), 1)
    most_steps = MOST_STEPS_PER_CALL
    if plan.steps:
        most_steps = min(most_steps, most_records * -(-plan.steps // plan.records) * 2)
    wanted = SECONDS_PER_CALL / walk.seconds_per_step
    finished = False
    while not finished:
        started = time.perf_counter()
        ends = walk.upcoming(int(np.clip(wanted, 1, most_steps)))
        edges = np.append(now, ends)
        last = np.flatnonzero(ends >= end - AT_END * np.diff(edges))[:1] + 1
        closes = closing_edges(edges, taken, plan.spacing, plan.marks)
        closes[0] &= taken > closed_at
        if last.size:
            closes = np.append(closes[: last[0]], True)
        closing = np.flatnonzero(closes)[:most_records]
        rows: Rows = {}
        with np.errstate(invalid="ignore", over="ignore"):
            if closing.size:
                count = int(closing[-1])
                rows = walk.record(np.diff(closing, prepend=0))
                rows |= {"time": edges[closing], "steps": (taken + closing).astype(float)}
                closed_at = taken + count
            else:
                walk.advance(len(ends))
                if walk.step is None:
                    more = _coast(walk, plan, ends[-1], taken + len(ends), end)
                    ends, edges = np.append(ends, more), np.append(edges, more)
                count = len(ends)
        now, taken, finished = float(edges[count]), taken + count, count in last
        pace = max(count, 1) / (time.perf_counter() - started)
        wanted = min(SECONDS_PER_CALL * pace, 8 * max(wanted, 1))
        yield from _while_finite(case, plan, Stride(ends[:count], rows, finished))


def _coast(walk: Walk, plan: RecordPlan, now: float, taken: int, end: float) -> Floats:
    """Take steps while no record edge is near, and return their ends."""
    edge, every = min(earliest_edge(now, plan.spacing, plan.marks), end), plan.spacing.every
    most = min(every - taken % every - 1 if every else MOST_STEPS_PER_CALL, MOST_STEPS_PER_CALL)
    return walk.coast(now, edge, most)


def _while_finite(case: Case, plan: RecordPlan, stride: Stride) -> Iterator[Stride]:
    rows = stride.rows
    if "stored" not in rows or (finite := np.isfinite(rows["stored"])).all():
        yield stride
        return
    record, species = np.argwhere(~finite)[0]
    if record:
        sound = {name: part[:record] for name, part in rows.items()}
        yield Stride(stride.ends, sound, finished=False, resumable=False)
    sites = np.argwhere(~np.isfinite(rows["occupation"][record, species]))
    corner = np.array([part.start for part in plan.box])
    place = f"at {case.lattice.place(sites[0] + corner)}" if len(sites) else "outside the region"
    raise RunError(
        f"{list(case.scenario.species)[species]!r} is no longer finite by t = "
        f"{rows['time'][record]:.6g}, {place}; check the reaction rates, and use "
        'transport.integrator = "positive" and transport.peclet = "limit"'
    )


class DroppedWalkers:
    """Watches the records for negative occupations."""

    def __init__(self, case: Case) -> None:
        self._scenario = case.scenario
        self._dropped = self._most = np.zeros(len(case.scenario.species))
        self._negative_now = self._dropped < 0

    def add(self, rows: Rows) -> None:
        if "budget" in rows:
            dropped = rows["budget"][..., BUDGET_TERMS.index("dropped")]
            self._dropped = self._dropped + dropped.sum(axis=0)
            self._most = np.maximum(self._most, np.abs(rows["stored"]).max(axis=0))
            last = rows["occupation"][-1]
            self._negative_now = last.min(axis=tuple(range(1, last.ndim))) < 0

    def remarks(self) -> list[str]:
        transport = self._scenario.transport
        euler = transport.integrator == "euler" and self._scenario.reactions
        way_out = (
            'transport.integrator = "positive"' if euler else "a shorter step or finer lattice"
        )
        if transport.scheme == "bgrw-l":
            way_out = 'transport.scheme = "bgrw"'
        return [
            f"{name!r} went negative, and dropping that added {100 * dropped / (most or 1):.3g} % "
            f"of its largest stored amount; {way_out} avoids it"
            for name, dropped, most, negative in zip(
                self._scenario.species, self._dropped, self._most, self._negative_now, strict=True
            )
            if dropped > 0 or negative
        ]
