"""Means of a series over windows in time, cell by cell, from one pass over its rows.

A window is a range of whole rows and a few rows at its ends. Rows are only added, each with its
own weight: a difference of running sums would lose a plume's tail behind its peak.
"""

import math
from collections.abc import Callable, Iterator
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
    merged: Flags


def time_means(series: Series, spans: Spans, box: Box, block_rows: int = 1) -> Floats:
    """The series' mean over the covered part of each window, as (window, component, *box)."""
    shape = (series.components, *(cells.stop - cells.start for cells in box))
    total = np.zeros((len(spans), math.prod(shape)))
    rows = max(min(READ_VALUES // total.shape[1], _MOST_ROWS) // block_rows, 1) * block_rows
    if series.states is None:
        spans = spans.lasting()
    for read, weights in row_weights(series, spans):
        for block in _needed_blocks(weights, block_rows, rows):
            _add_rows(total, weights, block.start, read(block, box).reshape(-1, total.shape[1]))
    if series.states and (series.integrals or series.sums):
        for piece in _pieces(spans):
            _add_merged(total, series, spans, piece, box, rows)
    total /= np.where(spans.instant, 1.0, spans.duration)[:, None]
    return total.reshape(len(spans), *shape)


def row_weights(series: Series, spans: Spans) -> list[tuple[Reader, RowWeights]]:
    """What to read for each window's time integral, but for the parts of merged records."""
    timeline = spans.timeline
    start = np.minimum(spans.start_row + (spans.start_share > 0), spans.stop_row)
    stop = spans.stop_row
    whole = stop > start
    pieces = _pieces(spans)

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
        length, middle = np.where(piece.merged, 0.0, piece.length), (piece.start + piece.stop) / 2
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


def _pieces(spans: Spans) -> tuple[_Piece, _Piece]:
    """What each window holds before its whole records, and after them."""
    within = spans.start_row == spans.stop_row

    def piece(record: Integers, start: Floats, stop: Floats, instant: Flags | bool) -> _Piece:
        length = np.where(instant, 1.0, (stop - start) * record_lengths(spans.timeline, record))
        merged = (record_steps(spans.timeline, record) > 1) & (length > 0) & (stop > 0)
        return _Piece(record, start, stop, length, merged)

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


def _needed_blocks(weights: RowWeights, block_rows: int, most: int) -> Iterator[slice]:
    single = weights.rows[weights.rows >= 0]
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


def _add_merged(
    total: Floats, series: Series, spans: Spans, piece: _Piece, box: Box, most_rows: int
) -> None:
    assert series.states
    timeline, size = spans.timeline, total.shape[1]
    windows = np.flatnonzero(piece.merged)
    for block in np.unique(piece.record[windows] // most_rows):
        chosen = windows[piece.record[windows] // most_rows == block]
        low, high = int(piece.record[chosen].min()), int(piece.record[chosen].max()) + 1
        states = series.states(slice(low, high + 1), box).reshape(-1, size)
        if series.integrals:
            integrals = series.integrals(slice(low, high), box).reshape(-1, size)
        else:
            assert series.sums and timeline.step
            integrals = series.sums(slice(low, high), box).reshape(-1, size)
            integrals = integrals + timeline.step / 2 * (states[:-1] - states[1:])
        for some in np.array_split(chosen, math.ceil(len(chosen) / most_rows)):
            record = piece.record[some]
            length = record_lengths(timeline, record)[:, None]
            curve = (
                states[record - low],
                states[record - low + 1],
                integrals[record - low] / length,
            )
            start, stop = piece.start[some, None], piece.stop[some, None]
            part = mean_inside(*curve, start, stop) * piece.length[some, None]
            if spans.rule == "sites":
                # From the trapezoid rule to the sum of end states.
                rise = mean_inside(*curve, stop, stop) - mean_inside(*curve, start, start)
                step = length / record_steps(timeline, record)[:, None]
                part = np.maximum(part + step / 2 * rise, np.minimum(part, 0.0))
            total[some] += part
