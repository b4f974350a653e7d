"""Richards' equation in mixed form, d theta / dt = div(K grad(head + z)), solved to convergence.

Steps are second-order backward differences, written for the flux: a step's mean flux is a blend
of the previous step's and of the flux at its own end. So each site's change of water content is
what its faces carry, which is what the walk needs.
"""

from dataclasses import dataclass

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
    last_duration: float
    # Whether the last step's trend says anything about the next.
    has_trend: bool
    crawling: int
    unknown: Floats
    earlier_unknown: Floats
    # Water that the last step's residual left unaccounted. Repaying it keeps errors from adding up.
    surplus: Floats
    flux: Floats
    drainage: Floats


class NewtonSolver:
    """A `FlowSolver` with implicit, adaptive steps. None of its tolerances has a unit."""

    def __init__(self, case: Case) -> None:
        flow, lattice = case.scenario.flow, case.lattice
        assert isinstance(flow, RichardsFlow)
        soil, head = soil_field(case, flow), initial_head(case, flow)
        self.conductivity = soil.ks
        self.seconds_per_step = 5e-4 + 1e-6 * lattice.size * 10.0 ** (lattice.ndim - 2)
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
        # Heads in saturated soil can jump, so the error alone never forces a step below a
        # hundredth of the time in which the fastest cell responds.
        filling = curves.theta_range * spacing / curves.ks * np.minimum(curves.alpha * spacing, 1)
        self._cell_time = float(filling.min())

        unknown = retention.unknowns(head.ravel(), curves.band, curves.n)
        still = np.zeros(lattice.size), np.zeros_like(mesh.area), np.zeros_like(self._openings.area)
        self._resume(_Past(0.0, self._cell_time / 100, np.inf, False, 0, unknown, unknown, *still))

    @property
    def now(self) -> SoilState:
        return self._now

    def step(self) -> FlowStep:
        past, self._implicit.iterations = self._past, 0
        shortest = max(self._cell_time / 100, 1e-10 * past.time)
        wanted = past.next_duration
        while True:
            end = self._step_end(wanted)
            duration = end - past.time
            offer = self._forcing.offer(past.time, end)
            ratio = duration / past.last_duration if past.has_trend else 0.0
            conditions, result = self._solve(offer, duration, ratio)
            if not result.converged:
                wanted = duration / 4
                if (
                    wanted < max(1e-8 * shortest, 1e-14 * past.time)
                    or past.crawling > MOST_CRAWLING
                ):
                    raise self._failure(result, duration)
                continue
            growth = self._growth(result, ratio)
            if growth >= 0.7 or min(wanted, duration) <= shortest:
                break
            wanted = max(duration * max(growth, 0.05), shortest)

        # A step that was cut to land on a change does not hold back the next.
        longest = min(max(5 * duration, wanted), max(self._cell_time, end / 4))
        if self._implicit.iterations > MOST_ITERATIONS:
            longest = min(longest, 1.5 * wanted)
        following = min(max(duration * growth, shortest), longest)
        jumped = self._forcing.jumps_at(end) or (
            not past.has_trend and growth < 0.7 and past.last_duration > duration
        )
        crawling = past.crawling + 1 if wanted < shortest else 0
        start, weight = self._now, conditions.weight
        flux = weight * result.balance.flux + (1 - weight) * past.flux
        sites = self._openings.sites
        drainage = self._curves.ks[sites] * result.values[RELATIVE_K, sites] * self._forcing.drains
        drainage = weight * drainage + (1 - weight) * past.drainage
        surplus = result.balance.residual * duration + past.surplus - self._repaid(duration)
        self._past = _Past(
            end,
            following,
            duration,
            not jumped,
            crawling,
            result.unknown,
            past.unknown,
            surplus,
            flux,
            drainage,
        )
        self._earlier_values, self._values = self._values, result.values
        self._now = self._soil_state()
        crossing = self._forcing.crossing(offer, result.balance.correction, drainage)
        water = self._openings.water_flux(flux, crossing.flux, crossing.vapour)
        return FlowStep(start, self._now, water, self._implicit.iterations, crossing.runoff)

    def _step_end(self, wanted: float) -> float:
        time = self._past.time
        change = self._forcing.next_change(time)
        if change - time <= 1.05 * wanted:
            return change
        return time + min(wanted, (change - time) / 2)

    def _solve(self, offer: Offer, duration: float, ratio: float) -> tuple[Conditions, Iterate]:
        """Try a second-order step from the trend, then fall back on Euler's from the last heads."""
        past, values = self._past, self._values
        wetting = values[SATURATION] - self._earlier_values[SATURATION]
        memory = ratio / (1 + 2 * ratio) if ratio <= LARGEST_RATIO else 0.0
        # The remembered flux must not overfill or empty a site by itself.
        coasting = values[SATURATION] + memory * ratio * wetting
        if coasting.min() < 0 or coasting.max() > 1 + self._step_error / 10:
            memory = 0.0
        trend = past.unknown - past.earlier_unknown
        # In dry soil the saturation is smoother in time than the head.
        steep = (wetting > 0) & (trend * values[SATURATION_SLOPE] > wetting)
        trend[steep] = wetting[steep] / values[SATURATION_SLOPE][steep]

        conditions = self._conditions(offer, duration, memory)
        guess = self._guess(offer, min(ratio, 5) * trend)
        result = self._implicit.solve(conditions, guess, MOST_ITERATIONS, search=True)
        if not result.converged:
            conditions = self._conditions(offer, duration, 0.0)
            # Saturation may spread by only one site an iteration, however short the step.
            most = 2 * MOST_ITERATIONS + (
                max(self._lattice.shape) if duration < self._cell_time else 0
            )
            result = self._implicit.solve(
                conditions, self._guess(offer, 0 * trend), most, search=False
            )
        return conditions, result

    def _guess(self, offer: Offer, change: Floats) -> Floats:
        unknown = self._past.unknown
        return retention.moved(self._curves, unknown, self._values, change, offer.low, offer.high)

    def _conditions(self, offer: Offer, duration: float, memory: float) -> Conditions:
        past, openings = self._past, self._openings
        inflow = offer.inflow - self._repaid(duration) / duration
        if memory:
            drained = openings.per_site(past.drainage * openings.area)
            inflow += memory * (net_inflow(self._mesh, past.flux) - drained)
        return Conditions(
            duration=duration,
            weight=1 - memory,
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

    def _growth(self, result: Iterate, ratio: float) -> float:
        """The factor on this step's length that would just meet the allowed error."""
        states = self._earlier_values, self._values, result.values
        bend = max(curvature(self._mesh, self._head_scale, *states, ratio), 1e-300)
        if not ratio:
            return 4 * self._step_error / bend
        # A parabola strays from its chord by this much.
        error = bend * ratio / (4 * (1 + ratio))
        return 0.9 * (self._step_error / error) ** 0.5

    def _failure(self, result: Iterate, duration: float) -> RunError:
        imbalance = np.abs(result.balance.residual) / self._mesh.volume
        site = np.unravel_index(np.argmax(imbalance), self._lattice.shape)
        if self._values[SATURATION].min() > 0.999:
            way_out = "the soil is full, so give the water a way out, or the flux a ponding_head"
        else:
            way_out = "check the soil and the boundary values there, or try a finer spacing"
        return RunError(
            f"the flow did not converge at t = {self._past.time:.6g} near "
            f"{self._lattice.place(site)}, even with a step of {duration:.2g}; {way_out}"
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
        parts, start = {}, 0
        for name, like in vars(self._past).items():
            part = state[start : start + np.size(like)]
            is_array = isinstance(like, np.ndarray)
            parts[name] = part.reshape(like.shape).copy() if is_array else type(like)(part[0])
            start += part.size
        self._resume(_Past(**parts))
        self._implicit.linear.restore(state[start:])
