"""Virtual instruments: one support for each row of a table, compared with what was measured.

The work has three parts. `read_samples` gives the supports and the observations, `simulated` the
values of one source on those supports, and `Comparison` puts the two side by side.
"""

from typing import Unpack

import pandas as pd

from cgst_analyze.samples.columns import TableLike
from cgst_analyze.samples.comparison import NON_DETECT_RULES, Comparison
from cgst_analyze.samples.reading import Reading, Samples, read_samples
from cgst_analyze.samples.supports import Supports
from cgst_analyze.samples.values import Simulated, simulated
from cgst_analyze.source import Source
from cgst_analyze.windows import one_of

__all__ = [
    "Comparison",
    "Samples",
    "Simulated",
    "Supports",
    "compare",
    "read_samples",
    "sample",
    "simulated",
]


def compare(
    source: Source,
    samples: TableLike,
    *,
    weighting: str = "volume",
    non_detects: str = "censored",
    skip_outside: bool = False,
    **reading: Unpack[Reading],
) -> Comparison:
    """Read the samples, and average the source over each one's support."""
    one_of("non_detects", non_detects, list(NON_DETECT_RULES))
    read = read_samples(samples, source, **reading)
    return Comparison(read, simulated(source, read.supports, weighting, skip_outside), non_detects)


def sample(source: Source, samples: TableLike, **options: object) -> pd.DataFrame:
    """The samples' own rows, with what the source gives for each. `compare` lists the options.

    With observations, `attrs["misfit"]` holds the bias, RMSE and Nash-Sutcliffe efficiency.
    """
    return compare(source, samples, **options).frame()  # type: ignore[arg-type]
