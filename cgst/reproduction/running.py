"""Running cases. Each simulation runs once, gives every case what it needs, and is deleted."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

import cgst
from cgst.reproduction.cases import CASES
from cgst.reproduction.model import Case, Reading, Simulation
from cgst.reproduction.published import AGREES, DIFFERS, judge
from cgst_analyze.exports import write_table
from cgst_analyze.report.setup import Setup
from cgst_analyze.report.sliders import slider_data
from cgst_analyze.sweeping import collected_warnings
from cgst_schemas.errors import InputError, suggest

# They tell of a file that is gone.
_PASSING_FACTS = ("file", "folder")


@dataclass(frozen=True, eq=False)
class Outcome:
    case: Case
    table: pd.DataFrame
    # By the name of each simulation.
    setups: dict[str, Setup]
    sliders: dict[str, Any] | None

    @property
    def differing(self) -> int:
        return int((self.table["verdict"] == DIFFERS).sum())

    @property
    def verdict(self) -> str:
        judged = self.differing + (self.table["verdict"] == AGREES).sum()
        if self.differing:
            return f"{self.differing} of {judged} values differ"
        return f"all {judged} values agree"


def choose_cases(names: Sequence[str], everything: bool) -> list[Case]:
    """Without names, the quick ones. Slow ones come last."""
    for name in names:
        if name not in CASES:
            raise InputError(f"{name!r} is not a table of the paper; {suggest(name, CASES)}")
    if everything or not names:
        names = [name for name, case in CASES.items() if everything or not case.slow]
    return sorted((CASES[name] for name in dict.fromkeys(names)), key=lambda case: case.slow)


def run_cases(cases: Sequence[Case], folder: Path) -> Iterator[Outcome]:
    """Yield each outcome once its CSV file and figures are in the folder."""
    harvest = _Harvest(cases, folder)
    for case in cases:
        for simulation in case.simulations:
            if simulation not in harvest.setups:
                harvest.gather(simulation)
        converged = harvest.joined(case.converged) if case.converged else None
        table = judge(case, harvest.joined(case.readings), converged)
        write_table(table.drop(columns="printed"), folder / f"{case.name}.csv")
        setups = {each.name: harvest.setups[each] for each in case.simulations}
        yield Outcome(case, table, setups, harvest.sweeps.get(case))


class _Harvest:
    def __init__(self, cases: Sequence[Case], folder: Path) -> None:
        self._cases, self._folder = cases, folder
        self._frames: dict[Reading, pd.DataFrame] = {}
        self.setups: dict[Simulation, Setup] = {}
        self.sweeps: dict[Case, dict[str, Any]] = {}

    def joined(self, readings: Sequence[Reading]) -> pd.DataFrame:
        return pd.concat([self._frames[reading] for reading in readings], ignore_index=True)

    def gather(self, simulation: Simulation) -> None:
        # Beside the results, since the system's temporary folder may lie in memory.
        with (
            tempfile.TemporaryDirectory(prefix=".cgst-", dir=self._folder) as scratch,
            collected_warnings() as raised,
        ):
            path = Path(scratch) / ("members" if simulation.members else "run.h5")
            cgst.simulate(simulation.scenario, path, simulation.set, members=simulation.members)
            with cgst.open(path) as run:
                for case in self._cases:
                    self._take(case, simulation, run)
                setup = Setup.of(run.subject())
        self.setups[simulation] = replace(
            setup,
            facts=[fact for fact in setup.facts if fact[0] not in _PASSING_FACTS],
            warnings=list(dict.fromkeys([*setup.warnings, *raised])),
        )

    def _take(self, case: Case, simulation: Simulation, run: "cgst.Run") -> None:
        for reading in (*case.readings, *case.converged):
            if reading.simulation is simulation:
                self._frames[reading] = reading.read(run)
        for figure in case.figures:
            if figure.simulation is simulation:
                figure.draw(run, self._folder / figure.file_name, figure.caption)
        if case.sliders and case.sliders.simulation is simulation:
            subject = run.subject()
            errors = subject.table("errors", None, **case.sliders.request)
            self.sweeps[case] = slider_data(subject, errors)
