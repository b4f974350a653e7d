"""An ensemble as the subject of a report or a scale map. Both are about its means."""

from dataclasses import dataclass
from functools import partial
from typing import Unpack

import pandas as pd

from cgst_analyze.ensemble.members import Members
from cgst_analyze.ensemble.overview import inspect
from cgst_analyze.ensemble.statistics import Levels
from cgst_analyze.ensemble.tables import ensemble_table
from cgst_analyze.readers.run import RunSource
from cgst_analyze.subject import Exhibit, Facts, Subject
from cgst_analyze.tables import Table
from cgst_analyze.windows import Request


@dataclass(frozen=True, eq=False)
class EnsembleSubject(Subject):
    source: RunSource  # the first finished member
    members: Members
    levels: Levels

    @property
    def name(self) -> str:
        return str(self.members.folder)

    def table(self, name: str, quantity: str | None, **request: Unpack[Request]) -> Table:
        return ensemble_table(self.members, self.source, name, quantity, Levels(), **request).means

    def exhibit(self, name: str, quantity: str | None, **request: Unpack[Request]) -> Exhibit:
        from cgst_analyze.ensemble.figures import draw_ensemble

        table = ensemble_table(self.members, self.source, name, quantity, self.levels, **request)
        draw = partial(draw_ensemble, table, title="", scenario=self.source.scenario)
        return Exhibit(table.means, table.results(), draw)

    def overview(self) -> tuple[Facts, dict[str, pd.DataFrame]]:
        found = inspect(self.members, verify=False)
        return found.lines, found.budgets

    @property
    def has_fields(self) -> bool:
        return False
