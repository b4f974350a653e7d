"""The paper's two iterations in plain NumPy, from their formulas."""

import tomllib

import numpy as np

from cgst_data import bundled_scenarios
from cgst_simulate.flow.soil import initial_head, soil_field

# soil-2d-published, small and quick.
SECTION = {
    "lattice.spacing": [0.25, 0.1],
    "flow.boundaries.z_max.value": [[0.0, -3.0], [1.0, -0.8], [1.0, 0.2]],
    "flow.tolerance": 2e-3,
    "time.end": 2.5,
    "record": {"every": 1},
    "analysis": None,
}


def published(name):
    return tomllib.loads(bundled_scenarios()[name].read_text())


def norm(field):
    return np.linalg.norm(field, 2)


def curves(soil, head):
    m = 1 - 1 / soil.n
    saturation = (1 + (soil.alpha * np.maximum(-head, 0)) ** soil.n) ** -m
    k = soil.ks * np.sqrt(saturation) * (1 - (1 - saturation ** (1 / m)) ** m) ** 2
    return soil.theta_r + (soil.theta_s - soil.theta_r) * saturation, k


def plain_flow(case):
    """A section with heads at its top and bottom. Yields time, head, theta, flux and iterations."""
    flow, (dz, dx) = case.scenario.flow, (axis.spacing for axis in case.lattice.axes)
    soil, big_l = soil_field(case, flow), flow.stabilization
    top, bottom = (case.series(getattr(flow.boundaries, side).value) for side in ("z_max", "z_min"))
    head = failed = initial_head(case, flow)
    time = 0.0
    while True:
        old, k = curves(soil, head)
        fastest = (k[1:] + k[:-1]).max() / dz**2 + (k[:, 1:] + k[:, :-1]).max() / dx**2
        dt = flow.step_factor * big_l / (fastest / 2)
        time, iterations = time + dt, 0
        while True:
            theta, k = curves(soil, head)
            down = (k[1:] + k[:-1]) / 2 * (np.diff(head, axis=0) / dz + 1)
            left = (k[:, 1:] + k[:, :-1]) / 2 * np.diff(head, axis=1) / dx
            gain = np.diff(down, axis=0)[:, 1:-1] / dz + np.diff(left, axis=1)[1:-1] / dx
            head = np.pad((head + (old - theta) / big_l)[1:-1, 1:-1] + dt * gain / big_l, 1, "edge")
            head[0], head[-1] = bottom.at(time), top.at(time)
            iterations += 1
            change = norm(head - failed)
            if np.sqrt(dx * dz) * change + change / norm(head) <= flow.tolerance:
                break
            failed = head
        theta, k = curves(soil, head)
        slopes = np.gradient(head, dz, axis=0) + 1, np.gradient(head, dx, axis=1)
        flux = [np.pad(-(k * slope)[1:-1, 1:-1], 1, "edge") for slope in slopes]
        yield time, head, theta, flux, iterations


class PlainWalk:
    """Euler reactions, one Monod law, and boundary values that do not change."""

    def __init__(self, case, theta):
        self.case, self.theta, self.transport = case, theta, case.scenario.transport
        self.species = case.scenario.species
        self.c = np.array([case.field(each.initial) for each in self.species.values()])
        self._hold(self.c)
        self.failed = self.c

    def step(self, dt, theta, flux, outer=None, final_theta=None):
        """`outer` is the flux through each side. Returns the groups, times L, and the count."""
        big_l, old, c, iterations = self.transport.stabilization, self.c, self.c, 0
        rates = self._rates(theta if final_theta is None else final_theta, flux, outer)
        while True:
            groups, new = [], np.empty_like(c)
            for s, species in enumerate(self.species.values()):
                jumping = np.maximum(c[s], 0)
                groups.append(dt * species.mobile * rates * jumping)
                moved = self._arrivals(groups[s]) - groups[s].sum(axis=0)
                storage = self.theta * old[s] - theta * c[s]
                new[s] = jumping + (moved / species.retardation + storage) / big_l
            new += dt * theta / big_l * self._reactions(new)
            for s, (name, species) in enumerate(self.species.items()):
                if species.mobile:
                    new[s] += dt / big_l / species.retardation * self._entering(name, outer)
            c, iterations = self._copy(self._hold(new)), iterations + 1
            if max(map(norm, c - self.failed)) <= self.transport.tolerance:
                self.c, self.theta = c, theta
                return np.array(groups), iterations
            self.failed = c

    def _sides(self):
        for side, (axis, end) in self.case.lattice.sides.items():
            edge = (slice(None),) * axis + (end,)
            yield side, self.case.scenario.boundaries.on(side), axis, end, edge

    def _rates(self, theta, flux, outer):
        transport, rates = self.transport, []
        spread = transport.bulk_diffusion + transport.diffusion * theta
        spread = spread + transport.dispersivity * np.sqrt(sum(q**2 for q in flux))
        for axis, q in enumerate(flux):
            dx = self.case.lattice.axes[axis].spacing
            d = spread.swapaxes(0, axis) / dx**2
            u = transport.velocity_factor * q.swapaxes(0, axis) / (2 * dx)
            face = (d[1:] + d[:-1]) / 2
            if transport.peclet == "limit":
                face = np.maximum(face, np.maximum(u[1:], -u[:-1]))
            pair = np.concatenate([d[:1], face]) - u, np.concatenate([face, d[-1:]]) + u
            rates += [rate.swapaxes(0, axis) for rate in pair]
        rates = np.array(rates)
        for side, rule, axis, end, edge in self._sides():
            if rule.kind == "wall":
                rates[2 * axis - end][edge] = 0
            elif rule.kind == "inflow":
                rates[2 * axis - end][edge] = np.maximum(-self._inward(side, outer), 0)
        return np.maximum(rates, 0) if transport.peclet == "limit" else rates

    def _inward(self, side, outer):
        axis, end = self.case.lattice.sides[side]
        factor = self.transport.velocity_factor / self.case.lattice.axes[axis].spacing
        return (-1 if end else 1) * factor * outer[side]

    def _arrivals(self, groups):
        total = np.zeros(groups.shape[1:])
        for axis in range(total.ndim):
            into, down, up = (
                a.swapaxes(0, axis) for a in (total, *groups[2 * axis : 2 * axis + 2])
            )
            into[:-1] += down[1:]
            into[1:] += up[:-1]
        return total

    def _entering(self, name, outer):
        total = np.zeros(self.theta.shape)
        for side, rule, _, _, edge in self._sides():
            if rule.kind == "inflow":
                water = np.maximum(self._inward(side, outer), 0)
                total[edge] += water * rule.concentration.get(name, 0)
        return total

    def _reactions(self, c):
        (law,), by_name = self.case.scenario.reactions, dict(zip(self.species, c, strict=True))
        terms = [by_name[name] / (k + by_name[name]) for name, k in law.half_saturation.items()]
        rate = law.rate * np.prod(terms, axis=0)
        return np.array(
            [
                law.stoichiometry.get(name, 0) * rate / each.retardation
                - each.decay * by_name[name]
                for name, each in self.species.items()
            ]
        )

    def _hold(self, c):
        for values, name in zip(c, self.species, strict=True):
            for _, rule, _, _, edge in self._sides():
                if rule.kind == "held" and self.species[name].mobile:
                    values[edge] = rule.concentration.get(name, self.species[name].initial)
            for region in self.case.scenario.regions:
                if name in region.concentration:
                    values[self.case.lattice.box(region.bounds)] = region.concentration[name]
        return c

    def _copy(self, c):
        for values, species in zip(c, self.species.values(), strict=True):
            for _, rule, axis, end, edge in self._sides():
                if rule.kind == "copy" and species.mobile:
                    values[edge] = values.take(-2 if end else 1, axis)
        return c
