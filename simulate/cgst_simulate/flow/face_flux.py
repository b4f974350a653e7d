"""Darcy's law on the face between a low site and a high one along an axis."""

import math
from typing import NamedTuple

from cgst_simulate.compiling import kernel


class Site(NamedTuple):
    """`k` is K / ks. Slopes are by Newton's unknown; `retention` explains it, and `edge_k`."""

    head: float
    head_slope: float
    k: float
    k_slope: float
    ks: float
    edge_k: float


class Face(NamedTuple):
    """The flux towards the high site, and its slopes by the two unknowns."""

    flux: float
    by_low: float
    by_high: float
    conductivity: float
    # The size of the terms that cancel in the flux, which sets its rounding error.
    terms: float


@kernel
def _mean_conductivity(up: Site, down: Site) -> tuple[float, float, float]:
    """K, and its slopes by the upstream and the downstream unknown.

    It is the mean of the two sites, except that the upstream one decides how far K has risen
    across the band next to saturation.
    """
    total, by_up = up.ks * up.k + down.ks * min(down.k, down.edge_k), up.ks * up.k_slope
    if down.edge_k < 1:
        start = up.edge_k if up.edge_k < 1 else 0.0
        if up.k > start:
            rise = down.ks * (1 - down.edge_k) / (1 - start)
            total += rise * (up.k - start)
            by_up += rise * up.k_slope
    return total / 2, by_up / 2, down.ks * down.k_slope / 2 if down.k <= down.edge_k else 0.0


@kernel
def mean_face(low: Site, high: Site, spacing: float, gravity: float) -> Face:
    fall = (low.head - high.head) / spacing - gravity
    if fall > 0:
        conductivity, by_low, by_high = _mean_conductivity(low, high)
    else:
        conductivity, by_high, by_low = _mean_conductivity(high, low)
    leakance = conductivity / spacing
    return Face(
        conductivity * fall,
        by_low * fall + leakance * low.head_slope,
        by_high * fall - leakance * high.head_slope,
        conductivity,
        leakance * (abs(low.head) + abs(high.head)) + conductivity,
    )


@kernel
def _potential(site: Site, alpha: float) -> tuple[float, float]:
    """The integral of K / ks over the head in a Gardner soil, and its slope."""
    if site.k_slope == 0:
        return 1 / alpha + site.head, 1.0
    return site.k / alpha, site.k_slope / alpha


@kernel
def gardner_face(low: Site, high: Site, alpha: float, spacing: float, gravity: float) -> Face:
    """The flux of the exact steady profile between two sites of one Gardner soil.

    A mean of K would lose the second order next to a dry boundary.
    """
    peclet = alpha * spacing * gravity
    upper = 0.5 + peclet / 12 if peclet < 1e-3 else -1 / math.expm1(-peclet) - 1 / peclet
    ks = (low.ks + high.ks) / 2
    low_potential, low_slope = _potential(low, alpha)
    high_potential, high_slope = _potential(high, alpha)
    conductivity = ks * ((1 - upper) * low.k + upper * high.k)
    return Face(
        ks * (low_potential - high_potential) / spacing - gravity * conductivity,
        ks * (low_slope / spacing - gravity * (1 - upper) * low.k_slope),
        -ks * (high_slope / spacing + gravity * upper * high.k_slope),
        conductivity,
        ks * (low_potential + high_potential) / spacing + conductivity,
    )
