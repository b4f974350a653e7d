"""The compiled walk against a finite-volume loop written from the equation."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simulated import concentration, plume, simulated

STEP, SPACING, STEPS = 0.005, 0.1, 6
KINDS = ["inflow", "held", "copy", "wall", "open"]
RETARDATION, DECAY, INLET = np.array([1.0, 2.5]), np.array([0.3, 0.0]), np.array([0.7, 0.2])


def plain_step(c, theta, flux, spreading, kinds):
    """`c` is (species, x, y, z); each link passes advection by its mean and diffusion."""
    shape = c.shape[1:]
    widths = [np.r_[0.5, np.ones(n - 2), 0.5] * SPACING for n in shape]
    new, entering = c.copy(), np.zeros_like(c)
    for site in itertools.product(*map(range, shape)):
        here, gained = c[:, *site], np.zeros(2)
        for axis, (end, sign) in itertools.product(range(len(shape)), ((0, -1), (1, 1))):
            outward, width = sign * flux[axis], widths[axis][site[axis]]
            other = tuple(i + sign * (d == axis) for d, i in enumerate(site))
            if 0 <= other[axis] < shape[axis]:
                there = c[:, *other]
                gained += (
                    spreading * (there - here) / SPACING - outward * (here + there) / 2
                ) / width
            elif kinds[axis][end] == "open":
                gained -= (spreading / SPACING + outward / 2) * here / width
            elif kinds[axis][end] == "inflow":
                gained -= max(outward, 0) * here / width
                entering[:, *site] += max(-outward, 0) * INLET / width
        fuel, oxygen = moved = here + STEP * gained / (theta * RETARDATION)
        rate = 0.3 * fuel / (0.1 + fuel) * oxygen / (0.2 + oxygen)
        made = rate * np.array([-2.0, -0.5]) / RETARDATION - DECAY * moved
        new[:, *site] = moved + STEP * (made + entering[:, *site] / (theta * RETARDATION))
    held = apply_held(new, kinds)
    for axis, pair in enumerate(kinds):
        for kind, edge, inner in zip(pair, (0, -1), (1, -2), strict=True):
            if kind == "copy":
                layers, fixed = np.moveaxis(new, axis + 1, 0), np.moveaxis(held, axis + 1, 0)
                layers[edge] = np.where(fixed[edge], layers[edge], layers[inner])
    return new


def apply_held(c, kinds):
    held = np.zeros(c.shape, dtype=bool)
    for axis, pair in enumerate(kinds):
        for kind, edge in zip(pair, (0, -1), strict=True):
            if kind == "held":
                np.moveaxis(c, axis + 1, 0)[edge].T[...] = INLET
                np.moveaxis(held, axis + 1, 0)[edge] = True
    return held


@given(st.data())
def test_every_site_follows_the_finite_volume_update(data):
    sites = data.draw(st.lists(st.integers(4, 6), min_size=1, max_size=3))
    kinds = [[data.draw(st.sampled_from(KINDS)) for _ in "lh"] for _ in sites]
    velocity = [data.draw(st.floats(-0.8, 0.8)) for _ in sites]
    walkers = data.draw(st.sampled_from(["mean", "whole"]))
    given_values = {"concentration": {"fuel": 0.7, "oxygen": 0.2}}
    boundaries = {
        f"{axis}_{end}": {"kind": kind} | (given_values if kind in ("inflow", "held") else {})
        for axis, pair in zip("xyz", kinds, strict=False)
        for end, kind in zip(("min", "max"), pair, strict=True)
    }
    scenario = plume(
        sites,
        time={"step": STEP, "end": STEP * STEPS},
        flow={"velocity": velocity},
        transport={"dispersivity": 0.03, "bulk_diffusion": 0.002, "integrator": "euler"},
        species={
            "fuel": {"initial": 0.1, "decay": 0.3},
            "oxygen": {"initial": 1.0, "retardation": 2.5},
        },
        boundaries=boundaries,
    )
    run = simulated(scenario, {"transport.walkers": walkers})

    flux = 0.4 * np.array(velocity)
    spreading = 0.4 * 0.04 + 0.03 * np.linalg.norm(flux) + 0.002
    c = np.stack([np.full(sites, 0.1), np.ones(sites)])
    c[0, 1:3] = 1.0
    apply_held(c, kinds)
    for computed in concentration(run):
        np.testing.assert_allclose([each.T for each in computed], c, rtol=0, atol=1e-13)
        c = plain_step(c, 0.4, flux, spreading, kinds)
