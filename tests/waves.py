"""A source whose two averages are known in closed form."""

import numpy as np
import xarray


def wave(name="tracer", times=None):
    """c = cos(t) (1 + x). Any box gives the value at its centre, and any interval multiplies
    that by sin(tau)/tau, so that e and epsilon are both tau/sin(tau) - 1."""
    t = np.linspace(-2, 2, 4001) if times is None else np.asarray(times, dtype=float)
    x = np.arange(20) + 0.5
    values = np.cos(t)[:, None] * (1 + x)
    return xarray.DataArray(values, {"t": t, "x": x}, ("t", "x"), name)


def wave_error(tau):
    return 1 / np.sinc(np.asarray(tau) / np.pi) - 1
