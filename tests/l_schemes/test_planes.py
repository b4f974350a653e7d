"""What the two iterations share: the team of threads, the norms and boundary values in time."""

import time

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cgst_schemas.series import TimeSeries
from cgst_simulate.planes import team as teams
from cgst_simulate.planes.plane import Plane
from cgst_simulate.planes.series import mean_between, series_table, value_at
from cgst_simulate.planes.shares import called_off, largest, meet
from cgst_simulate.planes.spectral_norm import frobenius_norm, spectral_norm
from cgst_simulate.planes.team import Team

LARGE = Plane(corner=1, pitch=200, rows=200, columns=199)


@numba.njit(nogil=True)
def norms(share, direction, field, earlier):
    return spectral_norm(share, field, earlier, 1.0, direction), frobenius_norm(
        share, field, earlier
    )


@numba.njit(nogil=True)
def count_wrong_maxima(share, _, rounds):
    wrong = 0
    for number in range(rounds):
        own = number + 1.0 * (share.member == number % share.members)
        wrong += largest(share, own) != number + 1
    return largest(share, float(wrong)), share.members


@numba.njit(nogil=True)
def meet_for_ever(share):
    while not called_off(share):
        meet(share)


@numba.njit
def values_of(table, series, start, end):
    later, earlier = value_at(table, series, end, False), value_at(table, series, end, True)
    return later, earlier, mean_between(table, series, start, end)


@given(st.integers(0, 1000), st.integers(1, 20), st.integers(2, 40), st.booleans())
def test_the_norm_is_the_largest_singular_value_from_any_start(seed, rows, columns, misleading):
    random = np.random.default_rng(seed)
    earlier = random.normal(size=(rows, columns))
    change = np.outer(random.normal(size=rows), random.normal(size=columns))
    change += 0.1 * np.abs(change).mean() * random.normal(size=change.shape)
    _, values, directions = np.linalg.svd(change)
    start = directions[-1] if misleading else np.zeros(columns)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(teams, "SITES_PER_BAND", 1)
        patch.setattr(teams, "SITES_PER_THREAD", 1)
        alone, three = (Team(Plane(0, columns, rows, columns), threads) for threads in (1, 3))
    fields = (earlier + change).ravel(), earlier.ravel()
    spectral, frobenius = found = alone.run(norms, start.copy(), *fields)
    assert spectral == pytest.approx(values[0], rel=1e-3)
    assert frobenius == pytest.approx(np.linalg.norm(change), rel=1e-12)
    assert three.run(norms, start.copy(), *fields) == found


@pytest.mark.parametrize("threads", [2, 3, 4])
def test_no_member_reads_a_board_too_early_or_too_late(threads):
    Team(LARGE, 1).run(count_wrong_maxima, None, 1)
    assert Team(LARGE, threads).run(count_wrong_maxima, None, 1000) == (0, threads)


@pytest.mark.parametrize(("member", "error"), [(0, KeyboardInterrupt), (1, MemoryError)])
def test_a_member_that_never_comes_leaves_nobody_waiting(member, error):
    def work(share, _):
        if share.member == member:
            raise error
        meet_for_ever(share)

    team = Team(LARGE, 2)
    with pytest.raises(error):
        team.run(work, None)
    assert team.run(lambda *arguments: count_wrong_maxima(*arguments), None, 10)[0] == 0


def test_members_that_lack_a_core_leave_the_work_to_one_for_a_while(monkeypatch):
    def idle(share, _):
        time.sleep(teams.SECONDS_WATCHED)
        return share.members

    monkeypatch.setattr(teams, "LONGER_ALONE", 1e4)
    team = Team(LARGE, 2)
    assert [team.run(idle, None) for _ in range(2)] == [2, 1]
    later = time.monotonic() + 1e6
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert team.run(idle, None) == 2


@given(st.lists(st.integers(0, 6), min_size=1, max_size=6), st.integers(-2, 14), st.integers(1, 16))
def test_a_series_in_a_kernel_is_the_scenarios(times, start, length):
    series = TimeSeries(np.sort(times).astype(float), np.cos(np.arange(len(times))))
    other = TimeSeries(np.array([-5.0, 50.0]), np.array([100.0, 200.0]))
    start, end = start / 2, (start + length) / 2
    expected = series.at(end), series.at(end, before=True), series.means(np.array([start, end]))[0]
    found = values_of(series_table([other, series, other]), 1, start, end)
    assert found == pytest.approx(expected, abs=1e-14)
