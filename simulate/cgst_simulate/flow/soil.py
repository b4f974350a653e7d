"""The soil at each site, its retention and conductivity curves, and the head at the start."""

from dataclasses import dataclass

import numpy as np

from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.case import Case
from cgst_schemas.scenario.soil import HeadProfile, RichardsFlow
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
    numbers = {name: np.full(shape, 2.0) for name in ("theta_r", "theta_s", "alpha", "n")}
    ks, gardner = np.empty(shape), np.zeros(shape, dtype=bool)
    for table in (flow.soil, *flow.layers):
        box = case.lattice.box(getattr(table, "bounds", {}))
        for name, values in numbers.items():
            if (value := getattr(table, name)) is not None:
                values[box] = value
        if table.ks is not None:
            ks[box] = conductivity_field(case, table.ks)[box]
        if table.model is not None:
            gardner[box] = table.model == "gardner"
    numbers["n"][gardner] = 2.0
    return SoilField(**numbers, ks=ks, gardner=gardner)


def initial_head(case: Case, flow: RichardsFlow) -> Floats:
    given, lattice = flow.initial_head, case.lattice
    if isinstance(given, HeadProfile):
        profile = np.linspace(given.bottom, given.top, lattice.shape[0])
        return np.broadcast_to(lattice.along(0, profile), lattice.shape).copy()
    return case.field(given).astype(float)
