"""A scenario together with the contents of the files that it names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.lattice import Lattice
from cgst_schemas.scenario.model import Scenario
from cgst_schemas.scenario.values import FieldFile, FieldValue, SeriesFile, SeriesValue
from cgst_schemas.series import TimeSeries


def input_key(reference: FieldFile | SeriesFile | str) -> str:
    """The name under which a file's contents are kept."""
    if isinstance(reference, str):
        reference = SeriesFile(file=reference)
    return reference.model_dump_json()


@dataclass(frozen=True)
class Case:
    """All that one run depends on. `member` counts from 0 and picks the random streams."""

    scenario: Scenario
    inputs: Mapping[str, Floats] = field(default_factory=dict)
    member: int = 0
    # The files that it was read from, which no output may replace.
    files: tuple[Path, ...] = field(default=(), compare=False)

    @cached_property
    def lattice(self) -> Lattice:
        return self.scenario.lattice.build()

    def field(self, value: FieldValue) -> Floats:
        """A value for each site. The array is read-only."""
        values = self.inputs[input_key(value)] if isinstance(value, FieldFile) else float(value)
        return np.broadcast_to(values, self.lattice.shape)

    def series(self, value: SeriesValue) -> TimeSeries:
        if isinstance(value, str | SeriesFile):
            pairs = self.inputs[input_key(value)]
        else:
            pairs = np.array(value if isinstance(value, list) else [[0.0, value]], dtype=float)
        return TimeSeries(pairs[:, 0].copy(), pairs[:, 1].copy())
