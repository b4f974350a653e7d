"""The site loops of the paper's transport: one iteration, and a step's part of the sums."""

from functools import reduce
from operator import mul

from cgst_simulate.chemistry import Pattern
from cgst_simulate.flow.l_scheme_loops import neighbours
from cgst_simulate.planes.shares import given_numbers, given_rows
from cgst_simulate.walk import l_scheme_arrays as rows
from cgst_simulate.walk.kernels.mean_steps import add_negative_part
from cgst_simulate.walk.kernels.site_loops import Code, Emitted, Lanes
from cgst_simulate.walk.l_scheme_arrays import UNEVEN, VARYING, Arrangement

# A hair of a species is left, which rounding cannot turn negative.
_MOST_USED = 1 - 1e-15


class _Medium:
    """The water in a step. Make it before the loop over sites, so that numbers are read once."""

    def __init__(self, code: Code, desks: Emitted, fields: Emitted) -> None:
        self._code, self._fields = code, fields
        *states, start, end = given_rows(code, desks, 5)
        self.old, self.before, self.after = (fields.c[row] for row in states)
        self._contents = fields.contents[start], fields.contents[end]
        self.dt, self.end_weight, *shares = given_numbers(code, desks, 4)
        self._weights = [(code.number(1.0) - share, share) for share in shares]
        self._bulk = [fields.bulk[axis].number() for axis in range(2)]
        self.drift = [fields.drift[axis].number() for axis in range(2)]

    def thetas(self) -> list[Lanes]:
        """Before and after the step, which may be a part of the flow's."""
        start, end = (content.lanes for content in self._contents)
        return [end.times_plus(share, start * rest) for rest, share in self._weights]

    def spreads(self, axis: int, varying: bool) -> tuple[Lanes, Lanes]:
        """On the faces below and above."""
        if not varying:
            return self._bulk[axis], self._bulk[axis]
        spread = self._fields.spread[axis]
        return neighbours(self._code, self._fields, spread, axis)[0].lanes, spread.lanes


class _Law:
    def __init__(self, pattern: Pattern, numbers: Emitted) -> None:
        values = (numbers[i].number() for i in range(1 + sum(map(len, pattern))))
        self._rate, self._factors = next(values), pattern.factors
        self._saturated, self._fractional, self.changed, used = (
            [(species, next(values)) for species in part] for part in pattern[1:]
        )
        self.used = [(species, per_unit * _MOST_USED) for species, per_unit in used]

    def extent(self, c: list[Lanes], duration: Lanes) -> Lanes:
        above = [duration, self._rate, *(c[species] for species in self._factors)]
        above += [c[species].at_least(0) ** order for species, order in self._fractional]
        below = [c[species] + constant for species, constant in self._saturated]
        return reduce(mul, above) / reduce(mul, below) if below else reduce(mul, above)


def _react(
    laws: list[_Law], euler: bool, c: list[Lanes], duration: Lanes, extents: Emitted
) -> None:
    """Forward Euler. As in the paper, `euler` sees negative values and may take more than there
    is."""
    seen = list(c) if euler else [each.at_least(0) for each in c]
    for row, law in enumerate(laws):
        extent = law.extent(seen, duration)
        for species, per_unit in law.used:
            extent = extent.at_most(c[species].at_least(0) * per_unit)
        extents[row].lanes = extent
        for species, change in law.changed:
            c[species] = extent.times_plus(change, c[species])


def sweep(code: Code, arrangement: Arrangement, desks: Emitted, fields: Emitted) -> None:
    medium, per_l = _Medium(code, desks, fields), code.number(1.0) / fields.stabilization
    laws = [_Law(pattern, fields.laws[row]) for row, pattern in enumerate(arrangement.reactions)]
    moving = [medium.dt * fields.mobility[s].number() for s in range(arrangement.species)]
    # Far below what the test can see; products of less would be denormal, and so slow.
    smallest, duration = fields.tolerance * 1e-70, medium.dt * per_l
    for varying in code.branches(code.mode, VARYING):
        with code.each_site():
            (old_theta, theta), staying, arriving = medium.thetas(), code.number(0.0), []
            for axis in arrangement.axes:
                below, above = medium.spreads(axis, varying)
                low, high = (q.lanes for q in neighbours(code, fields, fields.flux[axis], axis))
                # Not fused, so that a rate which the Peclet limit cancels is exactly zero.
                arriving += [below + low * medium.drift[axis], above - high * medium.drift[axis]]
                staying -= below + above
            results = []
            for species, pace in enumerate(moving):
                c = medium.before[species]
                around = [n for axis in arrangement.axes for n in neighbours(code, fields, c, axis)]
                jumping = c.lanes.at_least(0)
                net = staying * jumping
                for rate, neighbour in zip(arriving, around, strict=True):
                    net = rate.times_plus(neighbour.lanes.at_least(0), net)
                storage = old_theta.times_plus(medium.old[species].lanes, -(theta * c.lanes))
                gain = net.times_plus(pace, storage)
                results.append(gain.times_plus(per_l, jumping).flushed(smallest))
            _react(laws, arrangement.euler, results, theta * duration, fields.extents)
            for species, result in enumerate(results):
                medium.after[species].lanes = result


def add_step(
    code: Code, arrangement: Arrangement, desks: Emitted, fields: Emitted, sums: Emitted
) -> None:
    medium, water, solutes = _Medium(code, desks, fields), sums.water, sums.solutes
    dt, species = medium.dt, range(arrangement.species)
    for uneven in code.branches(code.mode, UNEVEN):
        with code.each_site():
            across, along = (fields.flux[axis].lanes * dt for axis in range(2))
            way = across.times_plus(across, along * along).square_root()
            old_theta, theta = medium.thetas()
            water[rows.SUM].lanes += theta * dt
            water[rows.SPEED].lanes += way
            water[rows.ACROSS].lanes += across
            water[rows.ALONG].lanes += along
            if uneven:
                water[rows.ENDS].lanes += old_theta * medium.end_weight
            for law in range(len(arrangement.reactions)):
                sums.extents[law].lanes += fields.extents[law].lanes
            for s in species:
                old, new = medium.old[s].lanes, medium.after[s].lanes
                solutes[rows.SUM][s].lanes += new * dt
                solutes[rows.CARRIED][s].lanes += way * 0.5 * (old + new)
                if uneven:
                    solutes[rows.ENDS][s].lanes += old * medium.end_weight
                add_negative_part(code, medium.before[s].lanes, solutes[rows.DROPPED][s])
    if arrangement.jumps:
        for varying in code.branches(code.mode, VARYING):
            with code.each_site():
                present = [medium.before[s].lanes.at_least(0) * dt for s in species]
                for axis in arrangement.axes:
                    below, above = medium.spreads(axis, varying)
                    drift = fields.flux[axis].lanes * medium.drift[axis]
                    for s in species:
                        sums.jumps[s][2 * axis].lanes += (below - drift) * present[s]
                        sums.jumps[s][2 * axis + 1].lanes += (above + drift) * present[s]
