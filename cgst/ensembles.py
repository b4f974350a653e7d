"""What `cgst.open` gives for the folder of an ensemble."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from cgst.opening import Run
from cgst_analyze.ensemble.members import Members
from cgst_analyze.ensemble.statistics import Levels
from cgst_analyze.ensemble.subject import EnsembleSubject
from cgst_analyze.ensemble.tables import EnsembleTable, ensemble_table
from cgst_analyze.results import Results
from cgst_analyze.windows import Request
from cgst_schemas.ensemble import member_path
from cgst_schemas.errors import InputError

if TYPE_CHECKING:
    import xarray

    from cgst_analyze.ensemble.samples import EnsembleComparison


class Ensemble(Run):
    """The tables of a run, holding the means over the finished members.

    For each column NAME, `NAME_deviation` and `NAME_standard_error` follow. The errors compare
    the means. Averages and samples also take these keywords:

    quantiles  shares from 0 to 1, by default 0.05, 0.5 and 0.95; they add `NAME_q05` and its like
    threshold  one value or several; each adds `probability_NAME_above_VALUE`

    `source` is only the first finished member, which has the lattice and scenario of them all.
    """

    def __init__(self, folder: Path, **options: Any) -> None:
        self._members = Members.of(folder, **options)
        self._first = self._members.first()
        super().__init__(self._first)

    def __repr__(self) -> str:
        return f"<cgst.Ensemble {str(self.folder)!r}, {self.members:,} members>"

    @property
    def folder(self) -> Path:
        return self._members.folder

    @property
    def members(self) -> int:
        """How many the ensemble has once it is whole."""
        return self._members.manifest.members

    def member(self, number: int) -> Run:
        """One member, counted from 0, as a run of its own."""
        from cgst import opening

        if number not in range(self.members):
            raise InputError(f"there is no member {number!r}; give 0 to {self.members - 1}")
        return opening.open(member_path(self.folder, int(number)))

    def averages(
        self,
        *,
        quantiles: ArrayLike | None = None,
        threshold: ArrayLike | None = None,
        **request: Unpack[Request],
    ) -> "xarray.Dataset":
        """Statistics of both averages, with the dimensions (a, tau, t, species, z, y, x)."""
        table = self.table("averages", None, Levels.parse(quantiles, threshold), **request)
        return table.results().dataset()

    def results(
        self,
        table: str,
        quantity: str | None = None,
        *,
        quantiles: ArrayLike | None = None,
        threshold: ArrayLike | None = None,
        **request: Unpack[Request],
    ) -> Results:
        """Any of the four tables. Only the averages have quantiles unless they are asked for."""
        if table == "errors" and not (quantiles is None and threshold is None):
            raise InputError("the errors have no quantiles or threshold; ask for the averages")
        if table != "averages" and quantiles is None:
            quantiles = ()
        return self.table(table, quantity, Levels.parse(quantiles, threshold), **request).results()

    def table(
        self, name: str, quantity: str | None, levels: Levels, **request: Unpack[Request]
    ) -> EnsembleTable:
        """A table together with the statistics that its figure needs."""
        self._open_source()
        return ensemble_table(self._members, self._first, name, quantity, levels, **request)

    def subject(
        self, quantiles: ArrayLike | None = None, threshold: ArrayLike | None = None
    ) -> EnsembleSubject:
        self._open_source()
        return EnsembleSubject(self._first, self._members, Levels.parse(quantiles, threshold))

    def sample(self, samples: pd.DataFrame | str | Path, **options: Any) -> pd.DataFrame:
        """Statistics of what each measurement would have read. Residuals are from the mean."""
        return self.compare(samples, **options).frame()

    def compare(
        self,
        samples: pd.DataFrame | str | Path,
        *,
        quantiles: ArrayLike | None = None,
        threshold: ArrayLike | None = None,
        **options: Any,
    ) -> "EnsembleComparison":
        from cgst_analyze.ensemble.samples import compare_members

        self._open_source()
        levels = Levels.parse(quantiles, threshold)
        return compare_members(self._members, self._first, samples, levels, **options)
