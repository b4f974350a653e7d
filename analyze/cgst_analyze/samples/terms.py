"""A series' means over windows in time, as weighted sums of its rows that can come in any order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cgst_analyze.interpolation import mean_inside
from cgst_analyze.source import Field, Reader, Series
from cgst_analyze.spans import Spans, record_lengths, record_steps
from cgst_schemas.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Terms:
    """Term k adds the rows [start[k], stop[k]) at the place of `window[k]` to `total[k]`.

    The first `ranges` terms weigh them by `row_weights`; the others take one row as it is.
    """

    read: Reader
    components: int
    ranges: int
    row_weights: Floats
    window: Integers
    start: Integers
    stop: Integers
    total: Floats

    def add(self, active: Integers, rows: Integers, values: Floats, slot: Integers) -> None:
        """`values` is (place, row, column), and `slot` the place of each active term."""
        single = active >= self.ranges
        self.total[active[single]] += values[slot[single], self.start[active[single]] - rows[0]]
        active, slot = active[~single], slot[~single]
        start, stop, weights = self.start[active], self.stop[active], self.row_weights[rows]
        spanning = (start <= rows[0]) & (stop > rows[-1])
        if spanning.any():
            self.total[active[spanning]] += np.einsum("r,prc->pc", weights, values)[slot[spanning]]
        if (ending := ~spanning).any():
            held = weights * ((rows >= start[ending, None]) & (rows < stop[ending, None]))
            self.total[active[ending]] += (held[:, None] @ values[slot[ending]])[:, 0]


class TimeMeans:
    """A window is some whole records, and a piece of a record at either end.

    Inside a merged record, the curve between its two states is drawn for the box as a whole.
    """

    def __init__(self, series: Series, fields: Sequence[Field], species: int, spans: Spans) -> None:
        self.series, self.fields = series, fields
        self._spans = spans = spans if series.states else spans.lasting()
        self._columns = len(fields) * species
        self.terms: list[Terms] = []

        within = spans.start_row == spans.stop_row
        head = np.flatnonzero(~within & (spans.start_share > 0))
        tail = np.flatnonzero(within | (spans.stop_share > 0))
        self._window = window = np.append(head, tail)
        self._record = record = np.append(spans.start_row[head], spans.stop_row[tail])
        self._start = np.append(spans.start_share[head], (spans.start_share * within)[tail])
        self._stop = np.append(np.ones(len(head)), spans.stop_share[tail])
        first = spans.start_row + (spans.start_share > 0)
        self._whole = whole = np.flatnonzero(spans.stop_row > first)
        self._rows = start, stop = first[whole], spans.stop_row[whole]

        lengths = np.diff(spans.timeline.times)
        of_records = series.integrals or series.sums
        self._cut = np.flatnonzero(
            (self._stop > 0) & ((record_steps(spans.timeline, record) > 1) | (not series.states))
        )
        if of_records:
            cut = (window[self._cut], record[self._cut], record[self._cut] + 1)
            self._records = self._gather(
                of_records, np.ones(len(lengths)), (whole, start, stop), cut
            )
        if series.states:
            around = (np.append(lengths, 0) + np.append(0, lengths)) / 2
            rows = (record, record + (self._stop > 0), start, stop)
            ends = zip((window, window, whole, whole), rows, strict=True)
            inner = (whole, start + 1, start + 1 if of_records else stop)
            singles = [(owner, row, row + 1) for owner, row in ends]
            self._states = self._gather(series.states, around, inner, *singles)

    def _gather(
        self, read: Reader, row_weights: Floats, *groups: tuple[Integers, Integers, Integers]
    ) -> list[Floats]:
        """Ask for groups of (window, start, stop), ranges first. The totals fill as rows pass."""
        window, start, stop = map(np.concatenate, zip(*groups, strict=True))
        total = np.zeros((len(window), self._columns))
        components, ranges = self.series.components, len(groups[0][0])
        self.terms.append(Terms(read, components, ranges, row_weights, window, start, stop, total))
        return np.split(total, np.cumsum([len(group[0]) for group in groups])[:-1])

    def finished(self) -> dict[Field, Floats]:
        """Each field's means, as (window, species)."""
        spans = self._spans
        total = np.zeros((len(spans), self._columns))
        if self.series.states:
            total[self._whole], pieces = self._over_whole_records(), self._over_pieces()
        else:
            total[self._whole], pieces = self._records[0], np.zeros_like(total[self._window])
            pieces[self._cut] = self._records[1] * (self._stop - self._start)[self._cut, None]
        np.add.at(total, self._window, pieces)
        total /= np.where(spans.instant, 1.0, spans.duration)[:, None]
        return dict(zip(self.fields, np.split(total, len(self.fields), axis=1), strict=True))

    def _over_whole_records(self) -> Floats:
        inner, _, _, first, last = self._states
        if self.series.integrals or self.series.sums:
            return self._trapezoid(self._records[0], first, last)
        start, stop = self._rows
        before, after = (record_lengths(self._spans.timeline, rows) for rows in (start, stop - 1))
        return inner + first * before[:, None] / 2 + last * after[:, None] / 2

    def _over_pieces(self) -> Floats:
        """Each piece's integral, or its value if it is an instant."""
        _, first, last, _, _ = self._states
        start, stop, cut = self._start[:, None], self._stop[:, None], self._cut
        length = record_lengths(self._spans.timeline, self._record)[:, None]
        means = first * (1 - (start + stop) / 2) + last * (start + stop) / 2
        if self.series.integrals or self.series.sums:
            mean = self._trapezoid(self._records[1], first[cut], last[cut]) / length[cut]
            means[cut] = mean_inside(first[cut], last[cut], mean, start[cut], stop[cut])
        return means * np.where(stop > start, (stop - start) * length, 1.0)

    def _trapezoid(self, summed: Floats, first: Floats, last: Floats) -> Floats:
        """Over even steps, the file holds only the sum of the steps' end states."""
        if self.series.integrals:
            return summed
        assert self._spans.timeline.step
        return summed + self._spans.timeline.step / 2 * (first - last)
