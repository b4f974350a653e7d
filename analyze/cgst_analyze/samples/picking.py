"""Scattered cells of a box, taken from each read while it is still in the processor's cache."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from cgst_analyze.source import Box, ConcentrationSource, Field, FieldName, Grid, Reader, Source
from cgst_analyze.time_means import READ_VALUES
from cgst_schemas.arrays import Floats, Integers

# Flat indices in a box, or all of them.
Cells = Integers | slice
# What a series' reader gives for some rows and some cells of a box, as (row, component, cell).
Picker = Callable[[Reader, slice, Box, Cells], Floats]


def fields_and_picker(
    source: Source, names: Sequence[FieldName], species: slice
) -> tuple[list[Field], Picker]:
    if not isinstance(source, ConcentrationSource):

        def from_series(read: Reader, rows: slice, box: Box, cells: Cells) -> Floats:
            parts = [_flat(read(some, box), cells) for some in _reads(source, rows, box)]
            return np.concatenate(parts)

        return source.fields(names, species), from_series

    def from_concentrations(_: Reader, rows: slice, box: Box, cells: Cells) -> Floats:
        series = _Picked(source, cells).fields(names, species)[0].series
        assert series and series.states
        return series.states(rows, box)

    # A reader may arrange its own fields otherwise than the picked ones.
    return ConcentrationSource.fields(source, names, species), from_concentrations


class _Picked(ConcentrationSource):
    """Forming the fields from the picked cells alone costs far less than forming all."""

    def __init__(self, source: ConcentrationSource, cells: Cells) -> None:
        self.name, self.species, self.has_speed = source.name, source.species, source.has_speed
        self.grid, self._source, self._cells = Grid(()), source, cells

    def concentration(self, rows: slice, box: Box) -> Floats:
        read, reads = self._source.concentration, _reads(self._source, rows, box)
        return np.concatenate([_flat(read(some, box), self._cells) for some in reads])

    def water_content(self, rows: slice, box: Box) -> Floats | float:
        return self._picked(self._source.water_content, rows, box)

    def speed(self, rows: slice, box: Box) -> Floats | float:
        return self._picked(self._source.speed, rows, box)

    def _picked(
        self, read: Callable[[slice, Box], Floats | float], rows: slice, box: Box
    ) -> Floats | float:
        shape, parts = [along.stop - along.start for along in box], []
        for some in _reads(self._source, rows, box):
            values = read(some, box)
            if not np.ndim(values):
                return values
            values = np.broadcast_to(values, (some.stop - some.start, *shape))
            parts.append(_flat(values[:, None], self._cells)[:, 0])
        return np.concatenate(parts)


def _reads(source: Source, rows: slice, box: Box) -> list[slice]:
    """The rows in small pieces that share no block of the file."""
    size, block = math.prod(along.stop - along.start for along in box), source.block[0]
    most = max(READ_VALUES // (2 * size * block), 1) * block
    firsts = range(rows.start - rows.start % block, rows.stop, most)
    return [slice(max(first, rows.start), min(first + most, rows.stop)) for first in firsts]


def _flat(values: Floats, cells: Cells) -> Floats:
    flat = values.reshape(*values.shape[:2], -1)
    return flat if isinstance(cells, slice) else flat.take(cells, axis=2)
