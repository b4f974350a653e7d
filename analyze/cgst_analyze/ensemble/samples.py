"""What each sample would have read in every member. Observations are compared with the mean."""

from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from cgst_analyze.ensemble.members import Members
from cgst_analyze.ensemble.statistics import Levels, reduce_members
from cgst_analyze.readers.run import RunSource
from cgst_analyze.samples import Comparison, Simulated, Supports, read_samples, simulated
from cgst_analyze.samples.comparison import NON_DETECT_RULES, with_columns
from cgst_analyze.windows import one_of
from cgst_schemas.arrays import Floats

_COLUMNS = ("concentration", "volume_concentration", "coverage")


@dataclass(frozen=True, eq=False)
class EnsembleComparison(Comparison):
    spread: dict[str, Floats] = field(default_factory=dict)
    quantiles: tuple[float, ...] = ()

    def frame(self) -> pd.DataFrame:
        frame = super().frame()
        whole = with_columns(frame, self.spread)
        whole.attrs = frame.attrs
        return whole


def compare_members(
    members: Members,
    first: RunSource,
    samples: Any,
    levels: Levels,
    *,
    weighting: str = "volume",
    non_detects: str = "censored",
    skip_outside: bool = False,
    **reading: Any,
) -> EnsembleComparison:
    one_of("non_detects", non_detects, list(NON_DETECT_RULES))
    read = read_samples(samples, first, **reading)
    work = partial(_columns, read.supports, weighting, skip_outside)
    with closing(members.each(work, "Sampling")) as each:
        statistics = reduce_members(each, levels, members.manifest.members)
    means = Simulated(**statistics.means, weighting=weighting)
    return EnsembleComparison(read, means, non_detects, statistics.columns(), levels.quantiles)


def _columns(
    supports: Supports, weighting: str, skip_outside: bool, source: RunSource
) -> dict[str, Floats]:
    values = simulated(source, supports, weighting, skip_outside)
    return {name: getattr(values, name) for name in _COLUMNS}
