"""Richards' equation in mixed form, d theta / dt = div(K grad(head + z)), solved to convergence.

Steps are second-order backward differences, written for the flux: a step's mean flux is a blend
of the previous step's and of the flux at its own end. So each site's change of water content is
what its faces carry, which is what the walk needs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.case import Case
from cgst_schemas.errors import RunError
from cgst_schemas.scenario.soil import RichardsFlow
from cgst_simulate.flow import retention
from cgst_simulate.flow.flow_boundaries import boundary_patches
from cgst_simulate.flow.forcing import Forcing, Offer
from cgst_simulate.flow.implicit_step import ImplicitStep, Iterate
from cgst_simulate.flow.mesh import Openings, build_mesh, net_inflow
from cgst_simulate.flow.retention import HEAD, RELATIVE_K, SATURATION, SATURATION_SLOPE
from cgst_simulate.flow.soil import initial_head, soil_field
from cgst_simulate.flow.water import FlowStep, SoilState
from cgst_simulate.flow.water_balance import Conditions, curvature

STEP_ERROR = 2e-4
# A step is taken again if the error asks for less than this share of its length.
ACCEPTED = 0.7
LARGEST_GROWTH = 5.0
# Second-order steps are stable while each is at most 1 + sqrt(2) times the last.
LARGEST_RATIO = 2.4
MOST_ITERATIONS = 15
# The solver gives up after this many steps in a row that failures have kept very short.
MOST_CRAWLING = 1000


@dataclass(frozen=True)
class _Past:
    """All that a step takes over from earlier ones."""

    time: float
    next_duration: float
    # Infinite at the start and after a jump of a boundary value, where no trend carries over.
    last_duration: float
    crawling: int
    unknown: Floats
    earlier_unknown: Floats
    # Water that residuals have left unaccounted. Repaying it keeps them from adding up.
    surplus: Floats
    # The last step's mean fluxes between sites, and out of each freely draining opening.
    flux: Floats
    drainage: Floats


@dataclass(frozen=True)
class _Attempt:
    end: float
    offer: Offer
    conditions: Conditions
    result: Iterate


class NewtonSolver:
    """A `FlowSolver` with implicit, adaptive steps. None of its tolerances has a unit."""

    _past: _Past
    _now: SoilState
    # The soil's curves at the present heads, and at those of a step earlier.
    _values: Floats
    _earlier_values: Floats

    def __init__(self, case: Case) -> None:
        flow, lattice = case.scenario.flow, case.lattice
        assert isinstance(flow, RichardsFlow)
        soil, head = soil_field(case, flow), initial_head(case, flow)
        self.conductivity = soil.ks
        self.seconds_per_step = 3e-4 + 2e-7 * lattice.size * 10.0 ** (lattice.ndim - 1)
        self._lattice, self._first_head = lattice, head
        self._mesh = mesh = build_mesh(lattice)
        self._curves = curves = retention.build_curves(soil, mesh.spacing[0])
        self._openings = Openings(lattice, boundary_patches(case, flow.boundaries))
        self._forcing = Forcing(self._openings, curves)
        self._step_error = flow.step_error or STEP_ERROR

        extent, spacing = max(axis.stop - axis.start for axis in lattice.axes), mesh.spacing.min()
        self._head_scale = np.minimum(1 / curves.alpha, extent)
        held = [p.series.values.max() for p in self._openings.patches if p.kind == "head"]
        self._implicit = ImplicitStep(mesh, curves, 1e4 * (extent + max(0.0, head.max(), *held)))
        # The time in which the fastest cell responds stands in for a unit of time.
        filling = curves.theta_range * spacing / curves.ks * np.minimum(curves.alpha * spacing, 1)
        self._cell_time = float(filling.min())

        unknown = retention.unknowns(head.ravel(), curves.band, curves.n)
        still = np.zeros(lattice.size), np.zeros_like(mesh.area), np.zeros_like(self._openings.area)
        self._resume(_Past(0.0, self._cell_time / 100, np.inf, 0, unknown, unknown, *still))

    @property
    def now(self) -> SoilState:
        return self._now

    def step(self) -> FlowStep:
        past, self._implicit.iterations = self._past, 0
        # Heads in saturated soil can jump, so the error alone never forces a step below this.
        shortest = max(self._cell_time / 100, 1e-10 * past.time)
        hopeless = max(1e-8 * shortest, 1e-14 * past.time)
        wanted = past.next_duration
        while True:
            attempt = self._attempt(self._step_end(wanted))
            duration = attempt.conditions.duration
            if not attempt.result.converged:
                wanted = duration / 4
                if wanted < hopeless or past.crawling > MOST_CRAWLING:
                    raise self._failure(attempt)
                continue
            growth = self._growth(attempt)
            if growth >= ACCEPTED or min(wanted, duration) <= shortest:
                break
            wanted = max(duration * max(growth, 0.05), shortest)

        # A step that was cut to land on a change does not hold back the next.
        longest = max(LARGEST_GROWTH * duration, wanted)
        if self._implicit.iterations > MOST_ITERATIONS:
            longest = 1.5 * wanted
        longest = min(longest, max(self._cell_time, attempt.end / 4))
        following = min(max(duration * growth, shortest), longest)
        return self._accept(attempt, following, past.crawling + 1 if wanted < shortest else 0)

    def _step_end(self, wanted: float) -> float:
        time = self._past.time
        change = self._forcing.next_change(time)
        if change - time <= 1.05 * wanted:
            return change
        return time + min(wanted, (change - time) / 2)

    def _attempt(self, end: float) -> _Attempt:
        """Try a second-order step from the trend, then fall back on Euler's from the last heads."""
        implicit, duration = self._implicit, end - self._past.time
        offer, ratio = (
            self._forcing.offer(self._past.time, end),
            duration / self._past.last_duration,
        )
        wetting = self._values[SATURATION] - self._earlier_values[SATURATION]
        conditions = self._conditions(offer, duration, self._memory(wetting, ratio))
        guess = self._guess(offer, wetting, min(ratio, LARGEST_GROWTH))
        result = implicit.solve(conditions, guess, implicit.line_search, MOST_ITERATIONS)
        if not result.converged:
            conditions, guess = self._conditions(offer, duration, 0), self._guess(offer, wetting, 0)
            fallbacks = [(implicit.whole_change, 2 * MOST_ITERATIONS)]
            if duration < self._cell_time:
                # Saturation may spread by only one site an iteration, however short the step.
                most = 2 * (MOST_ITERATIONS + max(self._lattice.shape))
                fallbacks = [(implicit.whole_change, most), (implicit.drain_in_order, most)]
            for move, most in fallbacks:
                if (result := implicit.solve(conditions, guess, move, most)).converged:
                    break
        return _Attempt(end, offer, conditions, result)

    def _memory(self, wetting: Floats, ratio: float) -> float:
        """The last step's share in this step's mean flux. It must not overfill or empty a site."""
        memory = ratio / (1 + 2 * ratio) if ratio <= LARGEST_RATIO else 0.0
        coasting = self._values[SATURATION] + memory * ratio * wetting
        return memory if coasting.min() > 0 and coasting.max() < 1 + self._step_error / 10 else 0.0

    def _guess(self, offer: Offer, wetting: Floats, ratio: float) -> Floats:
        unknown, slope = self._past.unknown, self._values[SATURATION_SLOPE]
        trend = unknown - self._past.earlier_unknown
        # Where dry soil gets wet, the saturation is smoother in time than the head.
        np.divide(wetting, slope, out=trend, where=(wetting > 0) & (trend * slope > wetting))
        change = ratio * trend
        return retention.moved(self._curves, unknown, self._values, change, offer.low, offer.high)

    def _conditions(self, offer: Offer, duration: float, memory: float) -> Conditions:
        past, openings = self._past, self._openings
        inflow = offer.inflow - self._repaid(duration) / duration
        if memory:
            drained = openings.per_site(past.drainage * openings.area)
            inflow += memory * (net_inflow(self._mesh, past.flux) - drained)
        return Conditions(
            duration=duration,
            weight=1.0 - memory,
            start_saturation=self._values[SATURATION],
            known_inflow=inflow,
            drained_area=self._forcing.drained_area,
            low=offer.low,
            high=offer.high,
            withdrawal=offer.withdrawal,
        )

    def _repaid(self, duration: float) -> Floats:
        """No faster than the surplus arose, and never more than a site can spare."""
        spare = self._mesh.volume * self._curves.theta_range * self._values[SATURATION] / 100
        due = self._past.surplus * min(duration / self._past.last_duration, 1)
        return np.maximum(np.minimum(due, spare), -spare)

    def _growth(self, attempt: _Attempt) -> float:
        """The factor on this step's length that would just meet the allowed error."""
        ratio = attempt.conditions.duration / self._past.last_duration
        states = self._earlier_values, self._values, attempt.result.values
        bend = max(curvature(self._mesh, self._head_scale, *states, ratio), 1e-30)
        if not ratio:
            # With no trend to go by, a quarter of the whole change counts as error.
            return 4 * self._step_error / bend
        # A parabola strays from its chord by this much.
        error = bend * ratio / (4 * (1 + ratio))
        return 0.9 * (self._step_error / error) ** 0.5

    def _accept(self, attempt: _Attempt, following: float, crawling: int) -> FlowStep:
        past, start, result, sites = self._past, self._now, attempt.result, self._openings.sites
        duration, weight = attempt.conditions.duration, attempt.conditions.weight
        drainage = self._curves.ks[sites] * result.values[RELATIVE_K, sites] * self._forcing.drains
        jumped = self._forcing.jumps_at(attempt.end)
        self._past = _Past(
            time=attempt.end,
            next_duration=min(following, self._restart(attempt.end)) if jumped else following,
            last_duration=np.inf if jumped else duration,
            crawling=crawling,
            unknown=result.unknown,
            earlier_unknown=past.unknown,
            surplus=past.surplus - self._repaid(duration) + result.balance.residual * duration,
            flux=weight * result.balance.flux + (1 - weight) * past.flux,
            drainage=weight * drainage + (1 - weight) * past.drainage,
        )
        self._earlier_values, self._values = self._values, result.values
        self._now = self._soil_state()
        edge = self._forcing.crossing(attempt.offer, result.balance.correction, self._past.drainage)
        flux = self._openings.water_flux(self._past.flux, edge.flux, edge.vapour)
        return FlowStep(start, self._now, flux, self._implicit.iterations, edge.runoff)

    def _restart(self, time: float) -> float:
        """The longest step that is tried after a jump."""
        return max(10 * self._cell_time, 1e-8 * time)

    def _failure(self, attempt: _Attempt) -> RunError:
        imbalance = np.abs(attempt.result.balance.residual) / self._mesh.volume
        place = self._lattice.place(np.unravel_index(np.argmax(imbalance), self._lattice.shape))
        if self._values[SATURATION].min() > 0.999:
            way_out = "the soil is full, so give the water a way out, or the flux a ponding_head"
        else:
            way_out = "check the soil and the boundary values there, or try a finer spacing"
        return RunError(
            f"the flow did not converge at t = {self._past.time:.6g} near {place}, even with a "
            f"step of {attempt.conditions.duration:.2g}; {way_out}"
        )

    def _soil_state(self) -> SoilState:
        time, shape = self._past.time, self._lattice.shape
        theta = self._curves.theta_r + self._curves.theta_range * self._values[SATURATION]
        head = self._values[HEAD].reshape(shape).copy() if time else self._first_head
        return SoilState(time, head, theta.reshape(shape))

    def _resume(self, past: _Past) -> None:
        self._past = past
        self._values = retention.evaluate(self._curves, past.unknown)
        self._earlier_values = retention.evaluate(self._curves, past.earlier_unknown)
        self._now = self._soil_state()

    def state(self) -> Floats:
        parts = [np.ravel(part) for part in vars(self._past).values()]
        return np.concatenate([*parts, self._implicit.linear.state()])

    def restore(self, state: Floats) -> None:
        parts: dict[str, Any] = {}
        for name, like in vars(self._past).items():
            part, state = np.split(state, [np.size(like)])
            is_array = isinstance(like, np.ndarray)
            parts[name] = part.reshape(like.shape).copy() if is_array else type(like)(part[0])
        self._resume(_Past(**parts))
        self._implicit.linear.restore(state)
