"""Observations against the CGST average and the instantaneous volume average, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cgst_analyze.samples.observations import ABOVE_RANGE, MEASURED, MISSING, NON_DETECT
from cgst_analyze.samples.reading import Samples
from cgst_analyze.samples.values import Simulated
from cgst_schemas.arrays import Flags, Floats

# How each rule counts a non-detect.
NON_DETECT_RULES = {
    "censored": "count only by how far the model passes the limit",
    "half": "count as half the limit",
    "limit": "count as the limit",
    "zero": "count as 0",
    "exclude": "are left out",
}
_SHARE_OF_LIMIT = {"censored": 0.5, "half": 0.5, "limit": 1.0, "zero": 0.0, "exclude": np.nan}


@dataclass(frozen=True, eq=False)
class Comparison:
    samples: Samples
    simulated: Simulated
    non_detects: str = "censored"

    @property
    def averages(self) -> dict[str, Floats]:
        return {"cgst": self.simulated.concentration, "volume": self.simulated.volume_concentration}

    def residuals(self, values: Floats) -> Floats:
        """Observed less simulated; NaN where a row does not count."""
        observations = self.samples.observations
        if observations is None:
            return np.full(len(values), np.nan)
        residuals = self._stand_ins() - values
        if self.non_detects == "censored":
            for kind, beyond in ((NON_DETECT, np.minimum), (ABOVE_RANGE, np.maximum)):
                bounded = observations.kinds == kind
                residuals[bounded] = beyond(observations.limits - values, 0.0)[bounded]
        return residuals

    def counted(self) -> Flags:
        """The rows of the misfit. Both averages are judged on the same ones."""
        cgst, volume = map(self.residuals, self.averages.values())
        return np.isfinite(cgst) & np.isfinite(volume)

    def frame(self) -> pd.DataFrame:
        """The samples' own columns, and then the results."""
        samples, simulated = self.samples, self.simulated
        added: dict[str, object] = {
            "concentration": simulated.concentration,
            "volume_concentration": simulated.volume_concentration,
            "coverage": simulated.coverage,
            "residual": self.residuals(simulated.concentration),
            "volume_residual": self.residuals(simulated.volume_concentration),
            "weighting": simulated.weighting,
        }
        if (observations := samples.observations) is not None:
            added["observed_kind"] = observations.kinds.tolist()
            added["observed_value"] = observations.values
            added["observed_limit"] = observations.limits
        if samples.calendar:
            added["model_t"] = samples.supports.instant
        frame = with_columns(samples.frame, added)
        if observations is not None:
            frame.attrs = {"misfit": self.misfit().to_dict("records"), "counting": self.counting()}
        return frame

    def misfit(self) -> pd.DataFrame:
        """For each species and each of the two averages: n, bias, RMSE and Nash-Sutcliffe."""
        rows = []
        species = self.samples.supports.species
        if self.samples.observations is not None:
            counted, observed = self.counted(), self._stand_ins()
            residuals = {name: self.residuals(values) for name, values in self.averages.items()}
            for index in np.unique(species[species >= 0]):
                mine = counted & (species == index)
                for average, values in residuals.items():
                    labels = (self.samples.species[index], average, self.simulated.weighting)
                    rows.append((*labels, mine.sum(), *statistics(values[mine], observed[mine])))
        names = ["species", "average", "weighting", "n", "bias", "rmse", "nse"]
        return pd.DataFrame(rows, columns=names)

    def counting(self) -> str:
        """How the misfit treats each row, as a sentence."""
        observations = self.samples.observations
        if observations is None:
            return "There are no observations."
        has_value = np.isfinite(list(self.averages.values())).all(axis=0)
        kinds, rule = np.where(has_value, observations.kinds, ""), self.non_detects
        unbounded = (kinds == NON_DETECT) & ~self.counted() & (rule != "exclude")
        above = {
            "censored": "count only by how far the model falls short",
            "exclude": "are left out",
        }
        groups = (
            (kinds == MEASURED, "measured values", "count as they are"),
            ((kinds == NON_DETECT) & ~unbounded, "non-detects", NON_DETECT_RULES[rule]),
            (unbounded, "non-detects without a limit", "are left out"),
            (kinds == ABOVE_RANGE, "values above range", above.get(rule, "count as the limit")),
            (kinds == MISSING, "gaps", "are left out"),
            (~has_value, "rows without a simulated value", "are left out"),
        )
        said = "; ".join(f"{who} ({rows.sum():,}) {how}" for rows, who, how in groups if rows.any())
        return f"{said[0].upper()}{said[1:]}."

    def _stand_ins(self) -> Floats:
        """A number for each observation that has one under the rule."""
        observations = self.samples.observations
        assert observations is not None
        share = _SHARE_OF_LIMIT[self.non_detects]
        below = observations.limits * share if share else 0.0
        above = observations.limits if np.isfinite(share) else np.nan
        kinds = [observations.kinds == NON_DETECT, observations.kinds == ABOVE_RANGE]
        return np.select(kinds, [below, above], observations.values)


def with_columns(frame: pd.DataFrame, added: Mapping[str, object]) -> pd.DataFrame:
    """A column of the user's that has a result's name keeps its values under `given_NAME`."""
    taken, renamed = set(frame.columns), {}
    for name in taken & added.keys():
        renamed[name] = name
        while renamed[name] in taken:
            renamed[name] = "given_" + renamed[name]
    return pd.concat(
        [frame.rename(columns=renamed), pd.DataFrame(dict(added), frame.index)], axis=1
    )


def statistics(residuals: Floats, observed: Floats) -> tuple[float, float, float]:
    """Bias, RMSE and Nash-Sutcliffe efficiency. The last is NaN if the observations are equal."""
    if not len(residuals):
        return np.nan, np.nan, np.nan
    rmse = _root_mean_square(residuals)
    spread = _root_mean_square(observed - observed.mean()) if np.ptp(observed) else np.nan
    return float(residuals.mean()), rmse, 1 - (rmse / spread) * (rmse / spread)


def _root_mean_square(values: Floats) -> float:
    """Scaled first, since the squares of a plume's tail underflow."""
    peak = float(np.abs(values).max())
    return peak * float(np.sqrt(np.mean((values / peak) ** 2))) if peak else 0.0
