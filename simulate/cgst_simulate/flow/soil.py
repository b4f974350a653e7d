"""The soil at each site, its retention and conductivity curves, and the head at the start."""

from dataclasses import dataclass

import numpy as np

from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError, warn
from cgst_schemas.lattice import Lattice
from cgst_schemas.scenario.soil import HeadProfile, Layer, RichardsFlow, Soil
from cgst_simulate.flow.random_field import conductivity_field


@dataclass(frozen=True)
class SoilField:
    """Parameters in the lattice's shape. With suction s = alpha * max(-head, 0) and m = 1 - 1/n:

    van Genuchten-Mualem: S = (1 + s^n)^-m and K = ks sqrt(S) (1 - (1 - S^(1/m))^m)^2
    Gardner: S = exp(-s) and K = ks S; `n` is 2 there, and has no effect

    In both, theta = theta_r + (theta_s - theta_r) S.
    """

    theta_r: Floats
    theta_s: Floats
    alpha: Floats
    n: Floats
    ks: Floats
    gardner: Flags

    def water_content(self, head: Floats) -> Floats:
        suction = self.alpha * np.maximum(-head, 0)
        van_genuchten = (1 + suction**self.n) ** (1 / self.n - 1)
        saturation = np.where(self.gardner, np.exp(-suction), van_genuchten)
        return self.theta_r + (self.theta_s - self.theta_r) * saturation


def soil_field(case: Case, flow: RichardsFlow) -> SoilField:
    """`[flow.soil]`, overridden inside the box of each layer."""
    shape = case.lattice.shape
    numbers = {name: np.full(shape, np.nan) for name in ("theta_r", "theta_s", "alpha", "n")}
    ks, gardner = np.empty(shape), np.zeros(shape, dtype=bool)
    tables: list[Soil | Layer] = [flow.soil, *flow.layers]
    for table in tables:
        box = case.lattice.box(getattr(table, "bounds", {}))
        for name, values in numbers.items():
            if (value := getattr(table, name)) is not None:
                values[box] = value
        if table.ks is not None:
            ks[box] = conductivity_field(case, table.ks)[box]
        if table.model is not None:
            gardner[box] = table.model == "gardner"
    if gardner.all() and not np.isnan(numbers["n"]).all():
        warn("the soil's n has no effect, since the gardner model does not use it")
    numbers["n"][gardner] = 2.0
    soil = SoilField(**numbers, ks=ks, gardner=gardner)
    _check_layers(soil, case.lattice)
    return soil


def _check_layers(soil: SoilField, lattice: Lattice) -> None:
    """Each table may be right alone, and their overlay wrong."""
    if (crossed := np.argwhere(soil.theta_r >= soil.theta_s)).size:
        site = tuple(crossed[0])
        raise InputError(
            f"flow.layers give theta_r = {soil.theta_r[site]:g} and theta_s = "
            f"{soil.theta_s[site]:g} at {lattice.place(site)}, but theta_r must be below theta_s; "
            "set both in that layer"
        )
    if (lacking := np.argwhere(np.isnan(soil.n))).size:
        raise InputError(
            f"flow.layers give a van_genuchten soil without n at {lattice.place(lacking[0])}; "
            "add n to that layer"
        )


def initial_head(case: Case, flow: RichardsFlow) -> Floats:
    given, lattice = flow.initial_head, case.lattice
    if isinstance(given, HeadProfile):
        if "z" not in lattice.names:
            raise InputError(
                "flow.initial_head has a bottom and a top, but a lattice without z is horizontal; "
                "give a number or a file, or name the vertical axis z"
            )
        profile = np.linspace(given.bottom, given.top, lattice.shape[0])
        return np.broadcast_to(lattice.along(0, profile), lattice.shape).copy()
    return case.field(given).astype(float)
