"""Threads that run one kernel together, each on its share of a plane's rows."""

import copy
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from cgst_simulate.planes.plane import Plane
from cgst_simulate.planes.shares import WORDS_APART, Desks, Share
from cgst_simulate.walk.grid import aligned_zeros, rounded_up

Result = TypeVar("Result")

SITES_PER_BAND, SITES_PER_THREAD, MOST_BANDS = 4000, 5000, 32
# Members wait for each other many times in a millisecond, which is slow if they must take turns
# with other programs. When one gets less than this share of a core, one thread does all the work
# for some multiple of the time that it took to find that out.
LEAST_OF_A_CORE, SECONDS_WATCHED, LONGER_ALONE = 0.7, 0.2, 10


class Team:
    def __init__(self, plane: Plane, threads: int) -> None:
        sites = plane.rows * plane.columns
        # An end row copies its neighbour, so a band has two rows or more.
        most = max(min(sites // SITES_PER_BAND, plane.rows // 2, MOST_BANDS), 1)
        bands = 1 << (most.bit_length() - 1)
        # All wait for the member with the most bands, so none is added that would not relieve it.
        bands_each = -(-bands // max(min(threads, sites // SITES_PER_THREAD), 1))
        self.members = members = -(-bands // bands_each)
        self._plane, self._bands = plane, np.arange(bands + 1) * plane.rows // bands
        self._signals = np.zeros((members + 1) * WORDS_APART, dtype=np.int64)
        width = rounded_up(plane.columns, WORDS_APART) + WORDS_APART
        self._boards = aligned_zeros(2, bands, width)
        self._scratch = aligned_zeros(members, 2, width)
        rows, numbers = aligned_zeros(2, members, 2 * WORDS_APART)
        self.desks = Desks(rows.view(np.int64), numbers)
        self._alone, self._together = self._shares(1), self._shares(members)
        self._pool = ThreadPoolExecutor(max(members - 1, 1))
        self._watched = self._computed = self._alone_until = 0.0

    def run(
        self, kernel: Callable[..., Result], notes: Any, *shared: Any, alone: bool = False
    ) -> Result:
        """Call `kernel(share, notes, *shared)`. The caller is the first member, and the others get
        copies of `notes`. Work that is shorter than waking a thread should be done `alone`."""
        self._signals.fill(0)
        # Compiling would look like a lack of cores, and only the caller's thread hears Ctrl-C.
        compiled = getattr(kernel, "overloads", True)
        if alone or self.members == 1 or not compiled or time.monotonic() < self._alone_until:
            return kernel(self._alone[0], notes, *shared)
        first, *others = self._together
        calls = []
        try:
            for share in others:
                own = copy.deepcopy(notes)
                calls.append(self._pool.submit(self._timed, kernel, share, own, *shared))
            timed = [self._timed(kernel, first, notes, *shared), *(call.result() for call in calls)]
        except BaseException:
            self._signals[0] = 1
            wait(calls)
            raise
        results, seconds, computed = zip(*timed, strict=True)
        self._watch(max(seconds), min(computed))
        return results[0]

    def _timed(self, kernel: Callable[..., Result], *arguments: Any) -> tuple[Result, float, float]:
        started, computed = time.perf_counter(), time.thread_time()
        try:
            result = kernel(*arguments)
        except BaseException:
            self._signals[0] = 1
            raise
        return result, time.perf_counter() - started, time.thread_time() - computed

    def _watch(self, seconds: float, computed: float) -> None:
        self._watched += seconds
        self._computed += computed
        if self._watched >= SECONDS_WATCHED:
            if self._computed < LEAST_OF_A_CORE * self._watched:
                self._alone_until = time.monotonic() + LONGER_ALONE * self._watched
            self._watched = self._computed = 0.0

    def _shares(self, members: int) -> list[Share]:
        plane, bands, shares = self._plane, self._bands, []
        cuts = [(len(bands) - 1) * member // members for member in range(members + 1)]
        for member, own in enumerate(pairwise(cuts)):
            low, high = (int(bands[band]) for band in own)
            start, stop = (plane.corner - 1 + row * plane.pitch for row in (low, high))
            place = (plane, member, members, bands, *own, low, high, start, stop)
            common = (self._signals, self._boards, self.desks)
            shares.append(Share._make((*place, *common, self._scratch[member])))
        return shares
