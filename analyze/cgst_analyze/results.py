"""Values for every window, and their forms as a table and as a labelled array."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cgst_analyze.source import Units
from cgst_analyze.windows import Windows
from cgst_schemas.arrays import Floats

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False)
class Results:
    """Each column has the shape `windows.shape`, or only its first three dimensions."""

    windows: Windows
    columns: Mapping[str, Floats]
    units: Units
    # What the errors compare; only they have one.
    quantity: str | None = None

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes along which the columns vary, in array order."""
        return tuple(self.windows.centres)[: next(iter(self.columns.values())).ndim - 3]

    def frame(self) -> pd.DataFrame:
        """A row for each window, sorted by the leading columns in the order that was asked for."""
        windows, axes = self.windows, self.axes
        order = (0, 1, *range(2 + len(axes), 2, -1), 2)
        shape = tuple(windows.shape[dimension] for dimension in order)

        def along(dimension: int, values: Any) -> np.ndarray:
            shaped = np.reshape(values, [-1 if d == dimension else 1 for d in order])
            return np.broadcast_to(shaped, shape).flatten()

        t, tau = windows.each_time()
        scales = windows.each_scale()
        sizes = {name: along(0, [scale[name] for scale in scales]) for name in windows.scales}
        table: dict[str, Any] = {"a": sizes.pop("a"), "tau": along(1, tau), "t": along(1, t)}
        table |= {name: along(3 + axes.index(name), windows.centres[name]) for name in axes[::-1]}
        table["species"] = pd.Index(windows.species).take(along(2, range(len(windows.species))))
        if self.quantity:
            table["quantity"] = self.quantity
        table |= {name: values.transpose(order).flatten() for name, values in self.columns.items()}
        return pd.DataFrame(table | sizes, copy=False)

    def dataset(self) -> "xarray.Dataset":
        """With the dimensions (a, tau, t, species, z, y, x); paired windows have tau along t."""
        import xarray

        windows = self.windows
        scales = {n: v for n, v in windows.scales.items() if n == "a" or len(v) > 1}
        times = {"t": windows.t} if windows.paired else {"tau": windows.tau, "t": windows.t}
        dimensions: dict[str, Any] = {**scales, **times, "species": list(windows.species)}
        dimensions |= {name: windows.centres[name] for name in self.axes}
        coordinates = dimensions | {n: v[0] for n, v in windows.scales.items() if n not in scales}
        if windows.paired:
            coordinates["tau"] = ("t", windows.tau)
        shape = [len(values) for values in dimensions.values()]
        dataset = xarray.Dataset(
            {name: (list(dimensions), v.reshape(shape)) for name, v in self.columns.items()},
            coordinates,
            {"rule": windows.rule} | ({"quantity": self.quantity} if self.quantity else {}),
        )
        for name, variable in dataset.variables.items():
            if unit := unit_of(str(name), self.units):
                variable.attrs["units"] = unit
        return dataset


def unit_of(column: str, units: Units) -> str:
    """The label of a column's unit; empty if it has none, or if a part of it is unknown."""
    kind = column.removeprefix("volume_").split("_")[0]
    form = _UNITS.get(kind, "")
    known = {name: unit for name, unit in vars(units).items() if unit}
    try:
        return form.format(**known)
    except KeyError:
        return ""


_UNITS = {
    **dict.fromkeys(("a", "x", "y", "z", "mean", "head"), "{length}"),
    **dict.fromkeys(("t", "tau"), "{time}"),
    **dict.fromkeys(("concentration", "density"), "{concentration}"),
    **dict.fromkeys(
        ("storage", "divergence", "reaction", "source", "residual", "rate", "throughput"),
        "{concentration}/{time}",
    ),
    "u": "{length}/{time}",
    "D": "{length}^2/{time}",
    "flux": "{concentration} {length}/{time}",
}


def ratio(above: Floats, below: Floats) -> Floats:
    """Missing where the divisor is 0, or so small that the ratio has no finite value."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        result = above / below
    result[np.isinf(result)] = np.nan
    return result
