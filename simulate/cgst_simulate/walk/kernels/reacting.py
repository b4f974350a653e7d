"""One step of the reactions on a run of sites."""

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_simulate.chemistry import Network
from cgst_simulate.compiling import inlined
from cgst_simulate.walk.kernels.lanes import (
    Lanes,
    add_to,
    at_least,
    at_most,
    filled,
    load,
    multiply_add,
    power,
    store,
)

# Leaves 2e-12 of a species, which rounding cannot turn negative.
MOST_TURNOVER = 1e6


@inlined
def react(
    network: Network,
    walkers: Floats,
    site: int,
    per_walker: Lanes,
    smallest: float,
    extents: Floats,
    booked_at: int,
    pending: Floats,
) -> None:
    """Change `walkers` (species, site), and add to `extents` (reaction, site) at `booked_at`.

    `per_walker` turns walkers into R c. Euler takes all rates from the same state, and keeps
    them in `pending`. Otherwise reactions take turns, in alternating order.
    """
    last = len(network.rates) - 1
    together = network.euler and last > 0
    for substep in range(network.substeps):
        for turn in range(last + 1):
            reaction = last - turn if substep & 1 else turn
            extent = _extent(network, reaction, walkers, site, per_walker, smallest)
            add_to(extents, (reaction, booked_at), extent)
            if together:
                store(pending, (reaction, 0), extent)
            else:
                _apply(network, reaction, walkers, site, extent)
    if together:
        for reaction in range(last + 1):
            _apply(network, reaction, walkers, site, load(pending, (reaction, 0)))


@inlined
def _extent(
    network: Network, reaction: int, walkers: Floats, site: int, per_walker: Lanes, smallest: float
) -> Lanes:
    """The reaction's extent in walkers.

    With z the share of the scarcest reactant that Euler would use, the positive integrator
    leaves 1 / (1 + z + z^2/2) of it.
    """
    starts, species, values = network.starts, network.species, network.values
    lowest = -np.inf if network.euler else 0.0
    above, below = filled(network.rates[reaction]), per_walker
    for term in range(starts[reaction, 0], starts[reaction, 1]):
        above *= at_least(load(walkers, (species[term], site)), lowest) * per_walker
    for term in range(starts[reaction, 1], starts[reaction, 2]):
        present = at_least(load(walkers, (species[term], site)), lowest)
        below *= multiply_add(present, per_walker, values[term])
    for term in range(starts[reaction, 2], starts[reaction, 3]):
        present = at_least(load(walkers, (species[term], site)), 0.0)
        above *= power(present * per_walker, values[term])
    if starts[reaction, 4] == starts[reaction, 5]:
        return above / below
    available = filled(np.inf)
    for term in range(starts[reaction, 4], starts[reaction, 5]):
        available = at_most(available, load(walkers, (species[term], site)) * values[term])
    available = at_least(available, 0.0)
    share = at_most(above / (below * at_least(available, smallest)), MOST_TURNOVER)
    turnover = share * multiply_add(share, 0.5, 1.0)
    return available * (turnover / (turnover + 1.0))


@inlined
def _apply(network: Network, reaction: int, walkers: Floats, site: int, extent: Lanes) -> None:
    for term in range(network.starts[reaction, 3], network.starts[reaction, 4]):
        at = (network.species[term], site)
        store(walkers, at, multiply_add(extent, network.values[term], load(walkers, at)))
