"""What a report or a scale map is about: one source here, and an ensemble in a subclass."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Unpack

import pandas as pd

from cgst_analyze import overview
from cgst_analyze.figures import draw_table
from cgst_analyze.particles.trajectories import Trajectories
from cgst_analyze.results import Results
from cgst_analyze.source import Source
from cgst_analyze.tables import Table, compute_table
from cgst_analyze.windows import Request

Facts = list[tuple[str, str]]


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A table, with all that is shown of it."""

    table: Table
    results: Results
    draw: Callable[[Path], None]


@dataclass(frozen=True, eq=False)
class Subject:
    source: Source

    @property
    def name(self) -> str:
        return self.source.name

    def table(self, name: str, quantity: str | None, **request: Unpack[Request]) -> Table:
        return compute_table(self.source, name, quantity, **request)

    def exhibit(self, name: str, quantity: str | None, **request: Unpack[Request]) -> Exhibit:
        table = self.table(name, quantity, **request)
        draw = partial(draw_table, table, scenario=self.source.scenario)
        return Exhibit(table, table.results, draw)

    def overview(self) -> tuple[Facts, dict[str, pd.DataFrame]]:
        """The lines of `cgst info`, and the budgets by their headings."""
        return overview.facts(self.source), overview.budgets(self.source)

    @property
    def has_fields(self) -> bool:
        return not isinstance(self.source, Trajectories)
