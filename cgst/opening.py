"""`cgst.open`: a stored run, ready to be averaged at any scale."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

import pandas as pd

from cgst_analyze.readers import open_source
from cgst_analyze.results import Results
from cgst_analyze.scale_map import DEFAULT_TOLERANCE, ScaleMap, scale_map
from cgst_analyze.source import Source
from cgst_analyze.subject import Subject
from cgst_analyze.tables import compute_table
from cgst_analyze.windows import Request
from cgst_schemas.errors import InputError
from cgst_schemas.paths import user_path

if TYPE_CHECKING:
    import xarray


class Run:
    """Averages over the boxes x ± a and the intervals t ± tau.

    The tables take these keywords. Each of the first nine is a number, a sequence, or a text like
    "0.1,0.5" or "start:stop:count". What is left out comes from the scenario's [analysis].

    a, tau         half-widths in space and time; several make a sweep over every pair
    a_x, a_y, a_z  in place of a on one axis
    t, x, y, z     centres
    windows        pairs (t, tau), in place of t and tau
    species        a name or several
    rule           "overlap", or the paper's "sites"
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<cgst.Run {self.source.name!r}, species {', '.join(self.species)}>"

    def close(self) -> None:
        self._closed = True
        self.source.close()

    @property
    def species(self) -> tuple[str, ...]:
        return self.source.species

    def averages(self, **request: Unpack[Request]) -> "xarray.Dataset":
        """Space-time and volume averages, with the dimensions (a, tau, t, species, z, y, x)."""
        return self.results("averages", **request).dataset()

    def errors(self, *, quantity: str | None = None, **request: Unpack[Request]) -> pd.DataFrame:
        """How far the volume average of "concentration" or "density" is from the space-time one."""
        return self.results("errors", quantity, **request).frame()

    def coefficients(self, **request: Unpack[Request]) -> pd.DataFrame:
        """Each window's mean position, velocity, flux and intrinsic diffusion tensor."""
        return self.results("coefficients", **request).frame()

    def balance(self, **request: Unpack[Request]) -> pd.DataFrame:
        """Each window's storage, divergence, reaction and source, and its effectiveness factor."""
        return self.results("balance", **request).frame()

    def results(
        self, table: str, quantity: str | None = None, **request: Unpack[Request]
    ) -> Results:
        """Any of the four tables. Its `frame()` is a DataFrame, and its `dataset()` a Dataset."""
        return compute_table(self._open_source(), table, quantity, **request).results

    def sample(self, samples: pd.DataFrame | str | Path, **options: Any) -> pd.DataFrame:
        """What each measurement of a table or a file would have read, beside its own columns."""
        from cgst_analyze.samples import sample

        return sample(self._open_source(), samples, **options)

    def scale_map(self, *, quantity: str | None = None, **request: Unpack[Request]) -> ScaleMap:
        """e and epsilon over the (a, tau) plane. A single tau is the longest of the map.

        Its `largest_tau(tolerance)` says up to which tau a volume average is good enough.
        """
        return scale_map(self.subject(), quantity, **request)

    def report(
        self,
        path: str | Path,
        *,
        table: str = "errors",
        quantity: str | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        **request: Unpack[Request],
    ) -> Path:
        """Write one offline HTML page, with sliders for a and tau. Warnings go on the page."""
        from cgst_analyze.report import write_report

        return write_report(self.subject(), path, table, quantity, tolerance, **request)

    def subject(self) -> Subject:
        """This run as reports and scale maps see it."""
        return Subject(self._open_source())

    def _open_source(self) -> Source:
        if self._closed:
            raise InputError(f"{self.source.name} is closed; open it again")
        return self.source


def open(path: "str | Path | xarray.Dataset | xarray.DataArray", **options: Any) -> Run:
    """Open a run file, or the output of another simulator, which `options` describe.

    The folder of an ensemble gives a `cgst.Ensemble`, and takes `workers` or `scheduler`.
    """
    if isinstance(path, str | os.PathLike) and (folder := user_path(path)).is_dir():
        from cgst.ensembles import Ensemble

        return Ensemble(folder, **options)
    return Run(open_source(path, **options))
