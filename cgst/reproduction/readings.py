"""The two kinds of number in the paper's tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cgst.opening import Run
from cgst.reproduction.model import Simulation

# Of D or of the speed. Two units of a printed 0.0001 would let even D = 0 pass.
COEFFICIENT_TOLERANCE = 1e-10


def nominal(values: pd.Series) -> pd.Series:
    """Without the slivers of a step by which the paper's windows are moved."""
    return values.map(lambda value: float(f"{value:.4g}"))


@dataclass(frozen=True, eq=False)
class Errors:
    """e and epsilon of each species at each time. What is left out comes from the scenario."""

    simulation: Simulation
    labels: Mapping[str, Any] = field(default_factory=dict)
    request: Mapping[str, Any] = field(default_factory=dict)
    swept: tuple[str, ...] = ()
    # Times that the paper prints as another.
    printed_as: Mapping[float, float] = field(default_factory=dict)

    def read(self, run: Run) -> pd.DataFrame:
        errors, numbers = run.errors(**self.request), [*self.swept, "t"]
        errors[numbers] = errors[numbers].apply(nominal)
        values = errors.set_index([*numbers, "species"])[["e", "epsilon"]]
        stacked = values.rename_axis(columns="quantity").stack(future_stack=True)
        frame = pd.DataFrame({"computed": stacked}).reset_index()
        if self.printed_as:
            frame["printed_t"] = frame["t"].map(self.printed_as)
        return frame.assign(**self.labels)[[*self.labels, *frame.columns]]


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Means and deviations over the centres, of the mean over the times."""

    simulation: Simulation
    names: tuple[str, ...]

    def read(self, run: Run) -> pd.DataFrame:
        by_centre = run.coefficients().groupby("x")[list(self.names)].agg(_mean)
        scenario = run.source.scenario
        sizes = {"D": scenario["transport"]["diffusion"], "u": max(scenario["flow"]["velocity"])}
        return pd.DataFrame(
            {
                "spacing": scenario["lattice"]["spacing"],
                "scheme": scenario["transport"]["scheme"],
                "quantity": self.names,
                "computed": by_centre.mean(skipna=False).to_numpy(),
                "computed_deviation": by_centre.std().to_numpy(),
                "allowed": [COEFFICIENT_TOLERANCE * sizes[name[0]] for name in self.names],
            }
        )


def _mean(values: pd.Series) -> float:
    """A window without a value must spoil the mean, and not drop out of it."""
    return values.mean(skipna=False)
