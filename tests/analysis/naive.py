"""The slow, obvious twin of the averages: a loop over every step and every site."""

import itertools
import math

import numpy as np


def site_lengths(x, centre, a, rule, recorded=None):
    """The length that each site stands for in the window, and that of the whole window."""
    h = x[1] - x[0]
    lengths = np.zeros(len(x))
    nearest, reach = math.floor((centre - x[0]) / h + 0.5), max(math.floor(a / h + 0.5), 1)
    for i in range(*(recorded or (0, len(x)))):
        if rule == "sites":
            lengths[i] = h * (abs(i - nearest) < reach)
        else:
            low, high = max(x[i] - h / 2, x[0]), min(x[i] + h / 2, x[-1])
            lengths[i] = max(min(high, centre + a) - max(low, centre - a), 0)
    return lengths, (2 * reach - 1) * h if rule == "sites" else 2 * a


def state_weights(times, t, tau, rule):
    """Each stored state's weight in the time integral, and the share of the window covered."""
    weights = np.zeros(len(times))
    if rule == "sites":
        before = times[0] - (times[1] - times[0]) * np.arange(99)
        after = times[-1] + (times[-1] - times[-2]) * np.arange(1, 99)
        absent = sum(t - tau < end <= t + tau for end in (*before, *after))
        for k in range(1, len(times)):
            weights[k] = (times[k] - times[k - 1]) * (t - tau < times[k] <= t + tau)
        present = np.count_nonzero(weights)
        return weights, present / max(present + absent, 1)
    for k in range(1, len(times)):
        low, high = max(times[k - 1], t - tau), min(times[k], t + tau)
        if high > low:
            share = ((low + high) / 2 - times[k - 1]) / (times[k] - times[k - 1])
            weights[k - 1] += (high - low) * (1 - share)
            weights[k] += (high - low) * share
    return weights, weights.sum() / (2 * tau)


def instant_weights(times, t, rule):
    each = np.eye(len(times))
    if rule == "sites":
        return each[np.abs(times - t).argmin()]
    return np.array([np.interp(t, times, row) for row in each])


def averages(history, species, centres, half_widths, t, tau, rule, region=None):
    """The five columns of one window; None if it holds no data."""
    lengths, full = zip(
        *(
            site_lengths(x, centres[name], half_widths[name], rule, (region or {}).get(name))
            for name, x in history.sites.items()
        ),
        strict=True,
    )
    in_time, covered = state_weights(history.times, t, tau, rule)
    density, result = history.density, {}
    for prefix, weights in (("", in_time), ("volume_", instant_weights(history.times, t, rule))):
        amount = dissolved = water = bulk = 0.0
        for k, *site in itertools.product(*map(np.flatnonzero, (weights, *lengths))):
            weight = weights[k] * math.prod(
                along[i] for along, i in zip(lengths, site, strict=True)
            )
            theta = history.theta[(k, *site)]
            amount += weight * density[(k, species, *site)]
            dissolved += weight * theta * history.concentration[(k, species, *site)]
            water += weight * theta
            bulk += weight
        if not bulk:
            return None
        if rule == "sites":
            bulk = math.prod(2 * a for a in half_widths.values()) * (1 if prefix else 2 * tau)
        result |= {f"{prefix}concentration": dissolved / water, f"{prefix}density": amount / bulk}
    in_space = math.prod(along.sum() / size for along, size in zip(lengths, full, strict=True))
    return result | {"coverage": covered * in_space}
