"""The biased walk (`bgrw`): jumps to first neighbours, with probabilities (r +- u) / 2."""

import math
from dataclasses import dataclass

import numpy as np

from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError
from cgst_simulate.flow.water import WaterFlux

# The automatic step keeps the dispersion that Euler loses, u^2 dt / 2, within this share of D.
LOST_DISPERSION = 0.02
_ROUNDING = 1 + 1e-9


def harmonic_mean(first: Floats, second: Floats) -> Floats:
    total = first + second
    return 2 * first * (second / np.where(total > 0, total, 1))


@dataclass(frozen=True)
class PecletReport:
    """The largest local Peclet number, the share of links past 2, and a spacing without any."""

    largest: float = 0.0
    share: float = 0.0
    safe_spacing: float = math.inf

    def remarks(self, policy: str) -> list[str]:
        if not self.share:
            return []
        done = "diffusion is added there" if policy == "limit" else "jump groups are negative there"
        return [f"{self._finding}, so {done}; {self._way_out}"]

    def refuse(self) -> None:
        if self.share:
            raise InputError(
                f'{self._finding}, and transport.peclet is "refuse"; {self._way_out}, or set it '
                'to "limit"'
            )

    @property
    def _finding(self) -> str:
        return (
            f"the local Peclet number reaches {self.largest:.3g} and passes 2 on "
            f"{100 * self.share:.3g} % of the links"
        )

    @property
    def _way_out(self) -> str:
        if not self.safe_spacing:
            return "give transport.diffusion or transport.dispersivity a value"
        unit = 10.0 ** (math.floor(math.log10(self.safe_spacing)) - 2)
        spacing = math.floor(self.safe_spacing * _ROUNDING / unit) * unit
        return f"a spacing of {spacing:.3g} or less avoids that"


class BiasedJumps:
    """`rates[group]` times dt / (theta R) is the probability of each jump, at each site.

    `wetness`, from 0 to 1, scales the spreading into and out of each site.
    """

    def __init__(
        self, case: Case, theta: Floats, flux: WaterFlux, wetness: Floats | None = None
    ) -> None:
        self._case, self._theta, self._flux, self._wetness = case, theta, flux, wetness
        self.rates: list[Floats] = []
        # What stability looks at: all that leaves, or under "ignore" its diffusive part.
        self._leaving = np.zeros(case.lattice.shape)
        self._speed = flux.speed
        self._along_flow = np.zeros(case.lattice.shape)
        self._longest_accurate = math.inf
        links = [self._add_axis(dimension) for dimension in range(case.lattice.ndim)]
        self.peclet = PecletReport(
            max(peclet for peclet, _, _ in links),
            sum(past for _, past, _ in links) / sum(count for _, _, count in links),
            min(
                2 * axis.spacing / peclet if peclet else math.inf
                for axis, (peclet, _, _) in zip(case.lattice.axes, links, strict=True)
            ),
        )
        if case.scenario.transport.peclet == "refuse":
            self.peclet.refuse()

    def longest_stable(self, theta: Floats, exempt: Flags) -> float:
        """The step at which some site's probability of leaving is 1, for R = 1."""
        fastest = float(np.max(self._leaving / theta, where=~exempt, initial=0))
        return 1 / fastest if fastest else math.inf

    def longest_accurate(self) -> float:
        """The step that loses `LOST_DISPERSION`, along an axis or along the flow, for R = 1."""
        theta = self._theta if self._wetness is None else self._theta / self._wetness
        along_flow = _least_ratio(theta * self._along_flow, np.square(self._speed**2))
        return 2 * LOST_DISPERSION * min(self._longest_accurate, along_flow)

    def _add_axis(self, dimension: int) -> tuple[float, int, int]:
        """Add the groups down and up an axis. Return its Peclet number, links past 2, and links."""
        lattice, transport = self._case.lattice, self._case.scenario.transport
        spacing = lattice.axes[dimension].spacing
        theta = self._theta.swapaxes(0, dimension)
        faces = self._flux.faces[dimension].swapaxes(0, dimension)
        sites = self._flux.sites[dimension].swapaxes(0, dimension)
        from_sites = self._flux.advects_from_sites
        upward, downward = (sites[:-1], sites[1:]) if from_sites else (faces[1:-1],) * 2
        conductance = self._spreading(dimension, theta, faces[1:-1]) / spacing
        needed = np.maximum(np.abs(upward), np.abs(downward)) / 2
        past = int(np.count_nonzero(needed > conductance * _ROUNDING))
        dry = bool(past) and bool(np.any((conductance == 0) & (needed > 0)))
        peclet = math.inf if dry else 2 / _least_ratio(conductance, needed)
        if transport.peclet != "ignore":
            conductance = np.maximum(conductance, needed)

        # The accuracy of dispersion does not matter where there is hardly any water.
        if self._wetness is not None:
            theta = theta / self._wetness.swapaxes(0, dimension)
        drier = np.minimum(theta[:-1], theta[1:])
        accurate = _least_ratio(drier * conductance * spacing, 4 * needed**2)
        self._longest_accurate = min(self._longest_accurate, accurate)
        around = np.concatenate([conductance[:1], conductance, conductance[-1:]])
        at_sites = (around[:-1] + around[1:]) * (spacing / 2)
        self._along_flow.swapaxes(0, dimension)[...] += at_sites * sites**2

        if self._wetness is not None:
            wetness = self._wetness.swapaxes(0, dimension)
            scaled = conductance * np.minimum(wetness[:-1], wetness[1:])
            conductance = np.maximum(scaled, np.minimum(needed, conductance))
            around = np.concatenate([conductance[:1], conductance, conductance[-1:]])

        ends = sites if from_sites else faces
        low, high = (self._outward(dimension, end, conductance, ends) for end in (0, -1))
        down = np.concatenate([low, conductance - downward / 2]).swapaxes(0, dimension)
        up = np.concatenate([conductance + upward / 2, high]).swapaxes(0, dimension)
        widths = lattice.along(dimension, lattice.axes[dimension].widths)
        self.rates += [down / widths, up / widths]
        if transport.peclet == "ignore":
            self._leaving += ((around[:-1] + around[1:]) / spacing).swapaxes(0, dimension)
        else:
            self._leaving += (down + up) / widths
        return peclet, past, conductance.size

    def _spreading(self, dimension: int, theta: Floats, normal_flux: Floats) -> Floats:
        """theta D + alpha |q| + D_bulk on the faces between sites."""
        lattice, transport = self._case.lattice, self._case.scenario.transport
        spreading = lattice.per_axis(transport.diffusion)[dimension] * harmonic_mean(
            theta[:-1], theta[1:]
        )
        if transport.dispersivity:
            squared = normal_flux**2
            for other, component in enumerate(self._flux.sites):
                if other != dimension:
                    component = component.swapaxes(0, dimension)
                    squared += ((component[:-1] + component[1:]) / 2) ** 2
            spreading += transport.dispersivity * np.sqrt(squared)
        return spreading + lattice.per_axis(transport.bulk_diffusion)[dimension]

    def _outward(self, dimension: int, end: int, conductance: Floats, flux: Floats) -> Floats:
        """The conductance out of the lattice at one end of an axis, as a layer."""
        side = f"{self._case.lattice.names[dimension]}_{'max' if end else 'min'}"
        kind = self._case.scenario.boundaries.on(side).kind
        outflow = flux[[end]] * (1 if end else -1)
        if kind in ("wall", "periodic"):
            return np.zeros_like(outflow)
        if kind == "open":
            return np.maximum(conductance[[end]] + outflow / 2, np.maximum(outflow, 0))
        return np.where(self._flux.evaporating.get(side, False), 0, np.maximum(outflow, 0))


def _least_ratio(above: Floats, below: Floats) -> float:
    """Over the places where both are positive."""
    counted = (above > 0) & (below > 0)
    with np.errstate(over="ignore"):
        return float(np.min(above / np.where(counted, below, 1), where=counted, initial=math.inf))
