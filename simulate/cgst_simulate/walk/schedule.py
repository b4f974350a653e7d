"""The order in which bands of sites are updated.

A band depends on its two neighbours one stage earlier. So several stages can follow each other
across the lattice one band apart, while those bands are still in the cache. Each thread takes a
part that narrows by a band at each stage; the wedges between the parts are filled in afterwards.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import pairwise

import numpy as np

from cgst_schemas.arrays import Integers
from cgst_simulate.walk.caches import cache_bytes
from cgst_simulate.walk.grid import Grid, rounded_up

BAND_SITES = 800
# Bytes of the bands in flight: most of the second-level cache, or else a part of the third, which
# other cores use too. These are the least, and the shares apply to larger caches.
NEAR_CACHE, FAR_CACHE = 700e3, 12e6
NEAR_SHARE, FAR_SHARE = 0.85, 0.25
SHALLOWEST, DEEPEST = 6, 32
# Waking a thread takes as long as updating about this many sites.
SITES_PER_THREAD = 300_000


class Schedule:
    def __init__(self, grid: Grid, bytes_per_site: int, threads: int) -> None:
        slabs = max(-(-max(grid.margin - grid.slab // 2, BAND_SITES) // grid.slab), grid.reach[0])
        slabs = rounded_up(slabs, grid.slabs_per_lane_run)
        cuts = np.arange(slabs, grid.shape[0], slabs)
        # An edit reads a site of its own band: a ghost its edge, and an edge its neighbour.
        inner = cuts - grid.reach[0]
        cuts = cuts[(inner >= 2) & (inner <= grid.real_shape[0] - 2)]
        # Bands are alike on every machine, since a checkpoint lists its edits by band.
        if grid.periodic[0] or grid.size * bytes_per_site < NEAR_CACHE:
            cuts = cuts[:0]
        self.bands = grid.margin + grid.slab * np.array([0, *cuts, grid.shape[0]], dtype=np.int64)
        band_bytes = slabs * grid.slab * bytes_per_site
        cache = max(NEAR_CACHE, NEAR_SHARE * cache_bytes(2))
        if cache / band_bytes < SHALLOWEST:
            cache = max(FAR_CACHE, FAR_SHARE * cache_bytes(3))
        self._depth = int(np.clip(cache / band_bytes - 2, 2, DEEPEST))
        self._sites = grid.size
        self._threads = threads

    def run(self, stages: int, work: Callable[[Integers], None]) -> None:
        """Call `work` with lists of (stage, band) until every pair has had its turn."""
        count = len(self.bands) - 1
        worth = self._sites * min(stages, self._depth) // SITES_PER_THREAD
        threads = min(self._threads, worth, count // 4)
        if threads < 2:
            work(_alone(stages, count, self._depth if count > 1 else 1))
            return
        depth = min(self._depth, count // threads // 2)
        with ThreadPoolExecutor(threads - 1) as pool:
            for first in range(0, stages, depth):
                for phase in _shared(min(depth, stages - first), count, threads):
                    mine, *others = (tasks + np.array([first, 0]) for tasks in phase)
                    running = [pool.submit(work, tasks) for tasks in others]
                    work(mine)
                    for future in running:
                        future.result()


def _front(depth: int, low: int, low_slope: int, high: int, high_slope: int) -> Integers:
    """Stage k covers the bands from low + k low_slope up to high + k high_slope."""
    front, stage = np.mgrid[low : high + 2 * depth, 0:depth]
    band = front - stage
    wanted = (band >= low + stage * low_slope) & (band < high + stage * high_slope)
    return np.column_stack([stage[wanted], band[wanted]])


@lru_cache(maxsize=4)
def _alone(stages: int, count: int, depth: int) -> Integers:
    whole, rest = divmod(stages, depth)
    tasks = np.tile(_front(depth, 0, 0, count, 0), (whole, 1))
    tasks[:, 0] += np.repeat(np.arange(whole) * depth, depth * count)
    last = _front(rest, 0, 0, count, 0) + np.array([whole * depth, 0])
    return np.concatenate([tasks, last])


@lru_cache(maxsize=8)
def _shared(depth: int, count: int, threads: int) -> list[list[Integers]]:
    cuts = [count * thread // threads for thread in range(threads + 1)]
    parts = [_front(depth, a, int(a > 0), b, -int(b < count)) for a, b in pairwise(cuts)]
    return [parts, [_front(depth, cut, -1, cut, 1) for cut in cuts[1:-1]]]
