"""Slow, obvious averages of fields and of trajectories, which share no code with cgst."""

import itertools

import numpy as np


def time_mean(times, fields, t, tau):
    """Of fields that are linear between their times, by the trapezoid rule on every piece."""
    times = np.asarray(times, float)
    low, high = max(t - tau, times[0]), min(t + tau, times[-1])
    knots = np.array([low, *times[(times > low) & (times < high)], high])
    hats = np.array([np.interp(knots, times, unit) for unit in np.eye(len(times))])
    weights = np.trapezoid(hats, knots) / (high - low) if high > low else hats[:, 0]
    return np.tensordot(weights, fields, 1)


def overlap(low, high, centre, a):
    if centre is None:
        return high - low
    return np.clip(np.minimum(high, centre + a) - np.maximum(low, centre - a), 0, None)


def model_average(times, fields, grid, t, tau, a, x=None, y=None, z=None, weight=1.0):
    """`fields` are in MODFLOW's order with NaN for no data; x and y count from its corner."""
    delr, delc = np.asarray(grid.delr, float), np.asarray(grid.delc, float)
    east, north = np.cumsum(delr), np.cumsum(delc[::-1])[::-1]
    volume = (
        overlap(grid.surfaces[1:], grid.surfaces[:-1], z, a)
        * overlap(north - delc, north, y, a)[:, None]
        * overlap(east - delr, east, x, a)
    )
    fields = np.asarray(fields, float)
    amount = time_mean(times, np.nan_to_num(fields) * weight, t, tau)
    water = time_mean(times, np.isfinite(fields) * weight, t, tau)
    return np.sum(amount * volume) / np.sum(water * volume)


def particle_average(tracks, centre, a, t, tau):
    """Density, flux and first moment, from tracks with rows of (t, mass, *position)."""
    centre = np.asarray(centre, float)
    total = np.zeros(1 + 2 * len(centre))
    for track in tracks:
        for before, after in itertools.pairwise(np.asarray(track, float)):
            if after[0] == before[0]:
                continue
            rate = (after - before) / (after[0] - before[0])
            enter, leave = max(before[0], t - tau), min(after[0], t + tau)
            for start, speed, middle in zip(before[2:], rate[2:], centre, strict=True):
                if speed:
                    faces = before[0] + (np.array([middle - a, middle + a]) - start) / speed
                    enter, leave = max(enter, faces.min()), min(leave, faces.max())
                elif not middle - a < start < middle + a:
                    leave = enter
            if leave > enter:
                # Simpson's rule is exact for mass times position.
                for moment, share in ((enter, 1), ((enter + leave) / 2, 4), (leave, 1)):
                    _, mass, *position = before + rate * (moment - before[0])
                    total += (leave - enter) * share / 6 * mass * np.r_[1, rate[2:], position]
    total /= 2 * tau * (2 * a) ** len(centre)
    return total[0], *np.split(total[1:], 2)
