"""Run files with given contents, written from docs/file-format.md alone."""

import json
from dataclasses import dataclass, field
from functools import reduce

import h5py
import numpy as np

from cgst_schemas.layout import Progress, Status

WALKERS = 1e24


@dataclass
class History:
    """Concentrations as (time, species, *sites) after every step."""

    sites: dict  # coordinates by axis, in array order
    times: np.ndarray
    concentration: np.ndarray
    water: np.ndarray | float = 1.0  # with a time axis, it changes
    retardation: tuple = ()
    scenario: dict = field(default_factory=dict)
    species: tuple = ()

    def __post_init__(self):
        count = self.concentration.shape[1]
        self.times = np.asarray(self.times, dtype=float)
        self.species = self.species or tuple("abc"[:count])
        self.retardation = self.retardation or (1.0,) * count
        self.changing = np.ndim(self.water) > len(self.sites)
        self.theta = np.broadcast_to(self.water, self.concentration[:, 0].shape)

    @property
    def density(self):
        factor = np.reshape(self.retardation, (-1, *[1] * len(self.sites)))
        return self.concentration * factor * self.theta[:, None]


def random_history(seed, shape, steps=9, uneven=False, changing=False):
    random = np.random.default_rng(seed)
    names = {1: "x", 2: "zx", 3: "zyx"}[len(shape)]
    sites = {
        n: k - 1 + (k + 1) / 4 * np.arange(size)
        for k, (n, size) in enumerate(zip(names, shape, strict=True))
    }
    times = (
        np.append(0, np.cumsum(random.uniform(0.05, 0.2, steps)))
        if uneven
        else 0.125 * np.arange(steps + 1)
    )
    water = random.uniform(0.1, 0.4, (steps + 1, *shape) if changing else shape)
    return History(sites, times, random.uniform(0.5, 2, (steps + 1, 2, *shape)), water, (1.0, 2.5))


def write_run(path, history, edges=None, region=None, chunk=(3, 2), status=Status.FINISHED):
    """`edges` are the steps at which records end; `region` is [start, stop) by axis."""
    times, lengths = history.times, np.diff(history.times)
    even = np.ptp(lengths) < 1e-12
    edges = np.arange(len(times)) if edges is None else np.asarray(edges)
    widths = [np.gradient(x) * np.r_[0.5, np.ones(len(x) - 2), 0.5] for x in history.sites.values()]
    volume = reduce(np.multiply.outer, widths)
    recorded = {n: (region or {}).get(n, (0, len(x))) for n, x in history.sites.items()}
    box = tuple(slice(max(low - 1, 0), high + 1) for low, high in recorded.values())

    with h5py.File(path, "w", libver="v110") as file:

        def put(name, values):
            values = values[(..., *box)]
            sides = [chunk[0], *[9] * (values.ndim - len(box) - 1), *[chunk[1]] * len(box)]
            chunks = tuple(map(min, sides[-values.ndim :], values.shape))
            file.create_dataset(name, data=values, chunks=chunks, fletcher32=True)

        def put_states(name, states):
            put(name, states[edges])
            if len(edges) < len(times):
                dt = lengths.reshape(-1, *[1] * (states.ndim - 1))
                put(f"{name}_sum", np.add.reduceat(dt * states[1:], edges[:-1]))
                if not even:
                    means = (states[1:] + states[:-1]) / 2
                    put(f"{name}_trapezoid", np.add.reduceat(dt * means, edges[:-1]))

        scenario = {"species": {name: {} for name in history.species}, **history.scenario}
        file.attrs.update(format="cgst-run", format_version=1, scenario=json.dumps(scenario))
        file.attrs.update(walkers_per_unit=WALKERS, walkers_count="amount", peclet=0.0)
        if even:
            file.attrs["step"] = lengths[0]
        else:
            file["step_time"] = times[1:]
        for (name, x), stored in zip(history.sites.items(), box, strict=True):
            file[name] = x[stored]
            file[name].attrs.update(spacing=x[1] - x[0], lattice_sites=len(x), periodic=0)
            file[name].attrs["first_site"] = stored.start
            file[name].attrs["recorded"] = np.subtract(recorded[name], stored.start)
        file["time"], file["steps"] = times[edges], edges.astype(float)
        file["retardation"] = history.retardation
        put("cell_volume", volume)
        put_states("occupation", history.density * volume * WALKERS)
        if history.changing:
            put_states("water_content", history.theta)
        else:
            put("porosity", history.theta[0])
        file["run/progress"] = Progress(len(edges) - 1, status, 0, 0).pack()
    return path
