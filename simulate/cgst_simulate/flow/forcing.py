"""What the boundaries of a soil offer over a step, and what crosses them in the end."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.series import TimeSeries
from cgst_simulate.flow.flow_boundaries import Patch
from cgst_simulate.flow.mesh import Openings
from cgst_simulate.flow.retention import Curves, unknowns

# The default lowest head, times alpha.
DRIEST_VAN_GENUCHTEN = -1000.0
DRIEST_GARDNER = -20.0


@dataclass(frozen=True)
class Offer:
    """`flux` is the mean into each opening. The rest is by site, as in `Conditions`."""

    flux: Floats
    inflow: Floats
    withdrawal: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Crossing:
    """The flux into each opening, where it leaves as vapour, and the volume per time refused."""

    flux: Floats
    vapour: Flags
    runoff: float


def _changes(series: TimeSeries) -> Floats:
    """The times of the points, without those inside a level stretch."""
    differs = np.diff(series.values) != 0
    return series.times[np.append(differs, False) | np.append(False, differs)]


def _jumps(series: TimeSeries) -> Floats:
    return series.times[1:][(np.diff(series.times) == 0) & (np.diff(series.values) != 0)]


class Forcing:
    def __init__(self, openings: Openings, curves: Curves) -> None:
        self._openings = openings
        patches: Sequence[Patch] = openings.patches
        sites, size = openings.sites, openings.lattice.size
        self._changes = np.unique(
            np.concatenate([[np.inf], *(_changes(p.series) for p in patches)])
        )
        self._jumps = {float(time) for p in patches for time in _jumps(p.series)}
        self._first_values = np.array([p.series.values[0] for p in patches])
        self._varying = [(i, p.series) for i, p in enumerate(patches) if np.ptp(p.series.values)]
        self._last: tuple[bytes, Offer] | None = None
        self._band, self._n = curves.band[sites], curves.n[sites]

        self.drains = openings.per_face([p.kind == "free_drainage" for p in patches], bool)
        self.drained_area = openings.per_site(openings.area * self.drains)
        self._is_flux = openings.per_face([p.kind == "flux" for p in patches], bool)
        self._evaporates = openings.per_face([p.evaporates for p in patches], bool)
        # At a corner, a head overrules the limits of a flux, and two heads give their mean.
        self._head_share = openings.shares(openings.area * openings.is_head)
        self._on_head = openings.per_site(self._head_share)[sites] > 0

        ponding = openings.per_face([p.ponding_head for p in patches])
        ponding = self._unknowns(np.where(self._is_flux, ponding, np.inf))
        self._high = np.full(size, np.inf)
        np.minimum.at(self._high, sites, ponding)
        self._spill_share = openings.shares(openings.area * (ponding == self._high[sites]))
        given = [np.nan if (low := p.boundary.lowest_head) is None else low for p in patches]
        lowest = openings.per_face(given)
        driest = np.where(curves.gardner, DRIEST_GARDNER, DRIEST_VAN_GENUCHTEN) / curves.alpha
        self._lowest = self._unknowns(np.where(np.isnan(lowest), driest[sites], lowest))

    def _unknowns(self, heads: Floats) -> Floats:
        return unknowns(heads, self._band, self._n)

    def next_change(self, time: float) -> float:
        """The first later time at which a boundary value jumps or bends; infinite if none does."""
        return float(self._changes[self._changes.searchsorted(time, side="right")])

    def jumps_at(self, time: float) -> bool:
        return time in self._jumps

    def offer(self, start: float, end: float) -> Offer:
        """For a step with no change inside: a flux is its mean, and a head its value at the end."""
        values = self._first_values.copy()
        for position, series in self._varying:
            is_head = self._openings.patches[position].kind == "head"
            values[position] = series.at(end if is_head else (start + end) / 2, before=True)
        if self._last is None or self._last[0] != values.tobytes():
            self._last = values.tobytes(), self._offer(self._openings.per_face(values))
        return self._last[1]

    def _offer(self, values: Floats) -> Offer:
        openings, sites = self._openings, self._openings.sites
        flux = values * self._is_flux
        low, high = np.full(self._high.size, -np.inf), self._high.copy()
        np.maximum.at(low, sites[flux < 0], self._lowest[flux < 0])
        low[low >= high] = -np.inf
        heads = self._unknowns(openings.per_site(values * self._head_share)[sites])
        low[sites[self._on_head]] = high[sites[self._on_head]] = heads[self._on_head]
        withdrawal = openings.per_site(np.maximum(-flux, 0) * openings.area)
        return Offer(flux, openings.per_site(flux * openings.area), withdrawal, low, high)

    def crossing(self, offer: Offer, correction: Floats, drainage: Floats) -> Crossing:
        """Share each site's `correction` among the openings whose limit caused it."""
        openings = self._openings
        extra = correction[openings.sites]
        withdrawn = openings.shares(np.maximum(-offer.flux, 0) * openings.area)
        limited = np.where(extra < 0, self._spill_share, withdrawn)
        change = extra * np.where(self._on_head, self._head_share, limited) / openings.area
        refused = np.maximum(np.minimum(-change, offer.flux), 0)
        # Where more seeps out than evaporates, the water counts as liquid.
        vapour = self._evaporates & (offer.flux < 0) & (change > offer.flux)
        runoff = float((refused * openings.area).sum())
        return Crossing(offer.flux + change - drainage, vapour, runoff)
