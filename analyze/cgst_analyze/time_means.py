"""Means of a series over windows in time, cell by cell, from one pass over its rows.

A window is a range of whole rows and a few rows at its ends. Rows are only added, each with its
own weight: a difference of running sums would lose a plume's tail behind its peak.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cgst_analyze.interpolation import mean_inside
from cgst_analyze.source import Box, Reader, Series
from cgst_analyze.spans import Spans, record_lengths, record_steps
from cgst_analyze.weights import as_slice
from cgst_schemas.arrays import Flags, Floats, Integers

# Values read at once: few enough to be weighed while they are still in the processor's cache.
READ_VALUES = 1 << 18
_MOST_ROWS = 1024
# Where many windows end among the rows of one read, the rows are weighed this many at a time.
_FEW_ROWS = 32
_MANY_WEIGHTS = 1 << 16


@dataclass(frozen=True, eq=False)
class RowWeights:
    """Window k weighs rows [start[k], stop[k]) by `inner`, and `rows[k]` by `weights[k]` too."""

    start: Integers
    stop: Integers
    inner: Callable[[Integers], Floats]
    rows: Integers
    weights: Floats


@dataclass(frozen=True, eq=False)
class _Piece:
    """For each window, a part of one record; or an instant in it."""

    record: Integers
    start: Floats
    stop: Floats
    length: Floats  # in time; 1 for an instant, and 0 if the window has no such piece
    curved: Flags  # whether it cuts a merged record, whose sums bend the line between its ends


def time_means(series: Series, spans: Spans, box: Box, block_rows: int = 1) -> Floats:
    """The series' mean over the covered part of each window, as (window, component, *box)."""
    shape = (series.components, *(cells.stop - cells.start for cells in box))
    total = np.zeros((len(spans), math.prod(shape)))
    most = max(min(READ_VALUES // total.shape[1], _MOST_ROWS) // block_rows, 1) * block_rows
    if series.states is None:
        spans = spans.lasting()
    pieces = _pieces(series, spans)
    # The records that are cut are set aside as they pass, with the states at their two ends.
    cut = np.unique(np.concatenate([piece.record[piece.curved] for piece in pieces]))
    plan: dict[Reader, RowWeights | None] = dict(_row_weights(series, spans, pieces))
    means = series.integrals or series.sums
    wanted = {series.states: np.union1d(cut, cut + 1), means: cut}
    if means and len(cut):
        plan.setdefault(means, None)
    kept = {}
    for read, weights in plan.items():
        rows = wanted.get(read, cut[:0])
        kept[read] = np.empty((len(rows), total.shape[1]))
        for block in _needed_blocks(weights, rows, block_rows, most):
            values = read(block, box).reshape(-1, total.shape[1])
            if weights:
                _add_rows(total, weights, block.start, values)
            if len(rows):
                here = slice(*np.searchsorted(rows, [block.start, block.stop]))
                kept[read][here] = values[rows[here] - block.start]
    if series.states and means and len(cut):
        at = np.searchsorted(wanted[series.states], cut)
        first, last, integral = kept[series.states][at], kept[series.states][at + 1], kept[means]
        if series.integrals is None:
            assert spans.timeline.step
            integral += (first - last) * spans.timeline.step / 2
        curves = (first, last, integral / record_lengths(spans.timeline, cut)[:, None])
        for piece in pieces:
            _add_curved(total, spans, piece, cut, curves)
    total /= np.where(spans.instant, 1.0, spans.duration)[:, None]
    return total.reshape(len(spans), *shape)


def _row_weights(
    series: Series, spans: Spans, pieces: Sequence[_Piece]
) -> list[tuple[Reader, RowWeights]]:
    """What to read for each window's time integral, but for the parts of merged records."""
    timeline = spans.timeline
    start = np.minimum(spans.start_row + (spans.start_share > 0), spans.stop_row)
    stop = spans.stop_row
    whole = stop > start

    def ones(rows: Integers) -> Floats:
        return np.ones(len(rows))

    def before(rows: Integers) -> Floats:
        return record_lengths(timeline, np.maximum(rows - 1, 0))

    if series.states is None:
        assert series.integrals
        shares = [(piece.record, piece.stop - piece.start) for piece in pieces]
        return [(series.integrals, _weights(start, stop, ones, shares))]

    single = []
    for piece in pieces:
        length, middle = np.where(piece.curved, 0.0, piece.length), (piece.start + piece.stop) / 2
        single += [(piece.record, length * (1 - middle)), (piece.record + 1, length * middle)]
    if series.integrals is None and series.sums is None:
        if spans.rule == "sites":
            return [(series.states, _weights(start + 1, stop + 1, before, single))]
        single += [
            (start, whole * record_lengths(timeline, start) / 2),
            (stop, whole * before(stop) / 2),
        ]

        def around(rows: Integers) -> Floats:
            return (before(rows) + record_lengths(timeline, rows)) / 2

        return [(series.states, _weights(start + 1, stop, around, single))]

    per_record = series.sums if spans.rule == "sites" else series.integrals
    if per_record is None:
        # Even steps: the trapezoid rule is the sum of end states, with half a step at each end.
        assert series.sums and timeline.step
        per_record = series.sums
        single += [(start, whole * timeline.step / 2), (stop, whole * -timeline.step / 2)]
    return [
        (per_record, _weights(start, stop, ones, [(start, np.zeros(len(spans)))])),
        (series.states, _weights(start, start, ones, single)),
    ]


def _weights(
    start: Integers,
    stop: Integers,
    inner: Callable[[Integers], Floats],
    single: list[tuple[Integers, Floats]],
) -> RowWeights:
    rows, weights = (np.stack(column, axis=1) for column in zip(*single, strict=True))
    return RowWeights(start, stop, inner, np.where(weights == 0, -1, rows), weights)


def _pieces(series: Series, spans: Spans) -> tuple[_Piece, _Piece]:
    """What each window holds before its whole records, and after them."""
    within = spans.start_row == spans.stop_row
    summed = bool(series.states and (series.integrals or series.sums))

    def piece(record: Integers, start: Floats, stop: Floats, instant: Flags | bool) -> _Piece:
        length = np.where(instant, 1.0, (stop - start) * record_lengths(spans.timeline, record))
        merged = (record_steps(spans.timeline, record) > 1) & (length > 0) & (stop > 0)
        return _Piece(record, start, stop, length, merged & summed)

    head_stop = np.where(within | (spans.start_share == 0), spans.start_share, 1.0)
    tail_start = np.where(within, spans.start_share, 0.0)
    return (
        piece(spans.start_row, spans.start_share, head_stop, False),
        piece(spans.stop_row, tail_start, spans.stop_share, spans.instant),
    )


def covering_slices(start: Integers, stop: Integers, block: int, most: int) -> Iterator[slice]:
    """Slices that cover the ranges [start, stop), and share no block. `most` is whole blocks."""
    kept = stop > start
    order = np.argsort(start[kept])
    start, stop = start[kept][order], np.maximum.accumulate(stop[kept][order])
    if not len(start):
        return
    gaps = np.flatnonzero(start[1:] // block > (stop[:-1] - 1) // block) + 1
    for low, high in zip(
        start[np.append(0, gaps)].tolist(), stop[np.append(gaps - 1, -1)].tolist(), strict=True
    ):
        for at in range(low - low % block, high, most):
            yield slice(max(at, low), min(at + most, high))


def _needed_blocks(
    weights: RowWeights | None, rows: Integers, block_rows: int, most: int
) -> Iterator[slice]:
    if weights is None:
        return covering_slices(rows, rows + 1, block_rows, most)
    single = np.append(weights.rows[weights.rows >= 0], rows)
    start, stop = np.append(weights.start, single), np.append(weights.stop, single + 1)
    return covering_slices(start, stop, block_rows, most)


def _add_rows(total: Floats, weights: RowWeights, first: int, values: Floats) -> None:
    rows = np.arange(first, first + len(values))
    named = (weights.rows >= first) & (weights.rows <= rows[-1])
    spanning = (weights.start <= first) & (weights.stop > rows[-1])
    touching = np.maximum(weights.start, first) < np.minimum(weights.stop, rows[-1] + 1)
    ending = (touching & ~spanning) | named.any(axis=1)
    own, shared = np.flatnonzero(ending), np.flatnonzero(spanning & ~ending)
    if len(own) * len(rows) > _MANY_WEIGHTS and len(rows) > _FEW_ROWS:
        for at in range(0, len(rows), _FEW_ROWS):
            _add_rows(total, weights, first + at, values[at : at + _FEW_ROWS])
        return
    inner = weights.inner(rows)
    if len(shared):
        total[as_slice(shared)] += inner @ values
    if len(own):
        matrix = inner * ((rows >= weights.start[own, None]) & (rows < weights.stop[own, None]))
        window, column = np.nonzero(named[own])
        chosen = (own[window], column)
        np.add.at(matrix, (window, weights.rows[chosen] - first), weights.weights[chosen])
        total[as_slice(own)] += matrix @ values


def _add_curved(
    total: Floats, spans: Spans, piece: _Piece, cut: Integers, curves: Sequence[Floats]
) -> None:
    """`curves` are the first states, last states and means of the records `cut`."""
    windows, most = np.flatnonzero(piece.curved), max(READ_VALUES // total.shape[1], 1)
    for at in range(0, len(windows), most):
        some = windows[at : at + most]
        record = piece.record[some]
        first, last, mean = (values[np.searchsorted(cut, record)] for values in curves)
        start, stop = piece.start[some, None], piece.stop[some, None]
        part = mean_inside(first, last, mean, start, stop) * piece.length[some, None]
        if spans.rule == "sites":
            # From the trapezoid rule to the sum of end states.
            before, after = (mean_inside(first, last, mean, s, s) for s in (start, stop))
            step = record_lengths(spans.timeline, record) / record_steps(spans.timeline, record)
            part = np.maximum(part + step[:, None] / 2 * (after - before), np.minimum(part, 0.0))
        total[some] += part
