"""Windows in time, placed among a source's records under either rule."""

from dataclasses import dataclass, fields

import numpy as np

from cgst_analyze.source import Timeline
from cgst_analyze.weights import TIE, Rule, snapped
from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.errors import InputError

# Under `sites`, a step that ends this share of a step after a time ends at that time.
STEP_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Spans:
    """Intervals of time, cut to the data. One that ends where it starts is an instant.

    A place in time is a row of the timeline and the share of the next record that has passed.
    """

    timeline: Timeline
    rule: Rule
    start_row: Integers
    start_share: Floats
    stop_row: Integers
    stop_share: Floats
    # The share of each window that the data cover; 0 if it lies outside them.
    coverage: Floats
    # The window's own length, 2 tau, which is the paper's divisor.
    nominal: Floats

    def __len__(self) -> int:
        return len(self.coverage)

    def __getitem__(self, index: Integers | slice) -> "Spans":
        arrays = (getattr(self, field.name)[index] for field in fields(self)[2:])
        return Spans(self.timeline, self.rule, *arrays)

    def followed_by(self, other: "Spans") -> "Spans":
        names = (field.name for field in fields(self)[2:])
        arrays = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in names)
        return Spans(self.timeline, self.rule, *arrays)

    @property
    def instant(self) -> Flags:
        return (self.start_row == self.stop_row) & (self.start_share == self.stop_share)

    @property
    def duration(self) -> Floats:
        times = self.timeline.times
        head = self.start_share * record_lengths(self.timeline, self.start_row)
        tail = self.stop_share * record_lengths(self.timeline, self.stop_row)
        across = (1 - self.start_share) * record_lengths(self.timeline, self.start_row) + tail
        across += times[self.stop_row] - times[np.minimum(self.start_row + 1, self.stop_row)]
        within = (self.stop_share - self.start_share) * record_lengths(self.timeline, self.stop_row)
        whole = times[self.stop_row] - times[self.start_row]
        cut = np.where(self.start_row == self.stop_row, within, across)
        return np.where((head == 0) & (tail == 0), whole, cut)

    @property
    def filled(self) -> Floats:
        """The time that the data cover, over the paper's divisor; 1 for an instant."""
        ones = np.ones(len(self))
        return np.divide(self.duration, self.nominal, out=ones, where=self.nominal > 0)

    @property
    def approximate(self) -> Flags:
        """Whether a window starts or ends inside a merged record."""
        places = ((self.start_row, self.start_share), (self.stop_row, self.stop_share))
        start, stop = (
            (record_steps(self.timeline, row) > 1) & (share > TIE) & (share < 1 - TIE)
            for row, share in places
        )
        return start | stop

    def ends(self) -> "Spans":
        """The instants at which the windows start, and then those at which they stop."""
        row = np.concatenate([self.start_row, self.stop_row])
        share = np.concatenate([self.start_share, self.stop_share])
        zeros = np.zeros(len(row))
        return Spans(self.timeline, self.rule, row, share, row, share, zeros + 1, zeros)

    def lasting(self) -> "Spans":
        """With each instant widened to the record that leads up to it, for rates."""
        instant = self.instant
        record = np.maximum(self.start_row - (self.start_share == 0), 0)
        return Spans(
            self.timeline,
            self.rule,
            np.where(instant, record, self.start_row),
            np.where(instant, 0.0, self.start_share),
            np.where(instant, np.minimum(record + 1, len(self.timeline.times) - 1), self.stop_row),
            np.where(instant, 0.0, self.stop_share),
            self.coverage,
            self.nominal,
        )


def record_lengths(timeline: Timeline, rows: Integers) -> Floats:
    """0 for the row of the last time, which starts no record."""
    times = timeline.times
    return times[np.minimum(rows + 1, len(times) - 1)] - times[rows]


def record_steps(timeline: Timeline, rows: Integers) -> Integers:
    steps = timeline.steps
    if steps is None:
        return np.ones_like(rows)
    return steps[np.minimum(rows + 1, len(steps) - 1)] - steps[rows]


def spans_of(timeline: Timeline, t: Floats, tau: Floats, rule: Rule = "overlap") -> Spans:
    """The windows t ± tau. Those outside the data get the coverage 0."""
    if rule == "sites" and len(timeline.times) > 1:
        return _whole_steps(timeline, t, tau)
    first, last = timeline.bounds
    # Relative to each window, so that early times stay apart when the last is far later.
    tolerance = timeline.precision * (np.abs(t) + tau)
    start, stop = (snapped(t + side * tau, timeline.times, tolerance) for side in (-1, 1))
    low, high = np.clip(start, first, last), np.clip(stop, first, last)
    at_hand = np.abs(low - start) <= TIE * (last - first)
    coverage = np.divide(high - low, stop - start, out=at_hand.astype(float), where=stop > start)
    return Spans(
        timeline, rule, *_place(timeline, low), *_place(timeline, high), coverage, stop - start
    )


def require_inside(spans: Spans, t: Floats, tau: Floats) -> None:
    if not (outside := np.flatnonzero(spans.coverage == 0)).size:
        return
    t_out, tau_out = t[outside[0]], tau[outside[0]]
    first, last = spans.timeline.bounds
    window = f"the window t = {t_out:.10g} ± {tau_out:.10g}"
    if first == last:
        raise InputError(
            f"{window} misses the data, which hold one time; use t = {first:.10g} and tau = 0"
        )
    if first <= t_out <= last:
        raise InputError(
            f"{window} holds no step's end, which the rule 'sites' needs; "
            "use a larger tau, tau = 0 or the rule 'overlap'"
        )
    raise InputError(
        f"{window} lies outside the data, which span t = {first:.10g} to {last:.10g}; "
        "move it into that range"
    )


def _place(timeline: Timeline, moments: Floats) -> tuple[Integers, Floats]:
    rows = np.searchsorted(timeline.times, moments, side="right") - 1
    return rows, _share(timeline, rows, moments)


def _share(timeline: Timeline, rows: Integers, moments: Floats) -> Floats:
    lengths = record_lengths(timeline, rows)
    passed = moments - timeline.times[rows]
    return np.divide(passed, lengths, out=np.zeros(len(rows)), where=lengths > 0)


class _Clock:
    """Converts between times and counts of steps. Past the data, the outer steps repeat."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.total = len(timeline.times) - 1 if timeline.steps is None else int(timeline.steps[-1])
        self.ends = timeline.times
        if timeline.step_ends is not None:
            self.ends = np.concatenate([timeline.times[:1], timeline.step_ends])

    def count(self, moments: Floats) -> Floats:
        if self.timeline.step:
            return (moments - self.ends[0]) / self.timeline.step
        largest = np.abs(self.timeline.bounds).max()
        moments = snapped(moments, self.ends, self.timeline.precision * largest)
        step = np.clip(np.searchsorted(self.ends, moments) - 1, 0, self.total - 1)
        return step + (moments - self.ends[step]) / (self.ends[step + 1] - self.ends[step])

    def place(self, counts: Floats) -> tuple[Integers, Floats]:
        timeline, steps = self.timeline, np.clip(counts, 0, self.total).astype(np.int64)
        if timeline.steps is None:
            return steps, np.zeros(len(steps))
        rows = np.searchsorted(timeline.steps, steps, side="right") - 1
        moments = self.ends[0] + steps * timeline.step if timeline.step else self.ends[steps]
        return rows, np.where(timeline.steps[rows] == steps, 0.0, _share(timeline, rows, moments))


def _whole_steps(timeline: Timeline, t: Floats, tau: Floats) -> Spans:
    clock = _Clock(timeline)
    nearest = np.floor(clock.count(t) + 0.5 + STEP_TIE)
    start, stop = (
        np.where(tau > 0, np.floor(clock.count(t + side * tau) + STEP_TIE), nearest)
        for side in (-1, 1)
    )
    existing = np.clip(stop, 0, clock.total) - np.clip(start, 0, clock.total)
    at_hand = (tau == 0) & (nearest >= 0) & (nearest <= clock.total)
    coverage = np.divide(existing, stop - start, out=at_hand.astype(float), where=stop > start)
    return Spans(timeline, "sites", *clock.place(start), *clock.place(stop), coverage, 2 * tau)
