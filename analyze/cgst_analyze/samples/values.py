"""What one source gives on the supports of a set of samples."""

from dataclasses import dataclass

import numpy as np

from cgst_analyze.particles.averaging import box_density
from cgst_analyze.particles.trajectories import Trajectories
from cgst_analyze.results import ratio
from cgst_analyze.rotation import RotatedGrid
from cgst_analyze.samples.gathering import gathered
from cgst_analyze.samples.places import Places
from cgst_analyze.samples.supports import Supports
from cgst_analyze.source import FieldName, Grid, Source
from cgst_analyze.spans import Spans, spans_of
from cgst_analyze.weights import FULL_COVERAGE
from cgst_analyze.windows import one_of
from cgst_schemas.arrays import Flags, Floats, Integers
from cgst_schemas.errors import InputError, warn
from cgst_schemas.progress import task

WEIGHTINGS: dict[str, tuple[FieldName, FieldName]] = {
    "volume": ("dissolved", "water"),
    "flux": ("carried", "speed"),
}


@dataclass(frozen=True, eq=False)
class Simulated:
    """A value for each sample, or NaN where the source has none."""

    concentration: Floats
    volume_concentration: Floats
    coverage: Floats
    weighting: str


def simulated(
    source: Source, supports: Supports, weighting: str = "volume", skip_outside: bool = False
) -> Simulated:
    """A support wholly outside the data is an error, or with `skip_outside` has no value."""
    names = WEIGHTINGS[one_of("weighting", weighting, list(WEIGHTINGS))]
    rows = np.flatnonzero(supports.species >= 0)
    start, end = supports.period[rows].T
    periods = spans_of(source.timeline, (start + end) / 2, (end - start) / 2)
    instants = spans_of(source.timeline, supports.instant[rows], np.zeros(len(rows)))
    columns = np.full((3, len(supports)), np.nan)
    if not skip_outside:
        _require_inside(source, supports, rows, "t", periods.coverage > 0)
    if isinstance(source, Trajectories):
        if weighting == "flux":
            raise InputError(f"{source.name} holds no water flux; weight by volume")
        columns[:, rows] = _along_trajectories(source, supports, rows)
    else:
        spans = periods.followed_by(instants)
        columns[:, rows] = _on_cells(source, supports, rows, spans, names, skip_outside)
        if (approximate := periods.approximate | instants.approximate).any():
            warn(
                f"{approximate.sum():,} of {len(rows):,} samples start, end or lie inside a merged "
                "record, and are approximate; to be exact, simulate with record.every = 1"
            )
    concentration, volume_concentration, coverage = columns
    coverage[coverage >= FULL_COVERAGE] = 1.0
    if (partial := (coverage > 0) & (coverage < 1)).any():
        worst = np.where(partial, coverage, 1.0).argmin()
        warn(
            f"{partial.sum():,} of {len(rows):,} samples reach beyond the valid data, most of all "
            f"{supports.describe(worst)} with a coverage of {coverage[worst]:.4g}; they average "
            "only the part that is covered"
        )
    if (empty := coverage == 0).any():
        warn(
            f"{empty.sum():,} of {len(rows):,} samples lie outside the data or in dry or inactive "
            f"cells, and have no value; the first is {supports.describe(empty.argmax())}"
        )
    if (still := np.isnan(concentration) & (coverage > 0)).any():
        warn(
            f"{still.sum():,} samples, such as {supports.describe(still.argmax())}, have no value, "
            + ("as no water moves there; weight by volume" if weighting == "flux" else "being dry")
        )
    return Simulated(concentration, volume_concentration, coverage, weighting)


def _on_cells(
    source: Source,
    supports: Supports,
    rows: Integers,
    spans: Spans,
    names: tuple[FieldName, FieldName],
    skip_outside: bool,
) -> Floats:
    """The two averages and the coverage. `spans` are the rows' periods, then their instants."""
    places, place_of = Places.on(source.grid, _along_grid(source.grid, supports, rows))
    filled = places.filled()
    if not skip_outside:
        for axis, inside in reversed(list(zip(source.grid.names, places.inside, strict=True))):
            _require_inside(source, supports, rows, axis, inside[place_of] > 0)
        _require_in_layers(source, supports, rows, filled[place_of] > 0)
    place, species = np.tile(place_of, 2), np.tile(supports.species[rows], 2)
    means = np.zeros((3, len(spans)))
    if (live := np.flatnonzero((spans.coverage > 0) & (filled[place] > 0))).size:
        low, high = int(species[live].min()), int(species[live].max()) + 1
        fields = gathered(
            source, [*names, "valid"], slice(low, high), places, place[live], spans[live]
        )
        means[:, live] = [field[np.arange(len(live)), species[live] - low] for field in fields]
    above, below, valid = means
    share = places.inside.prod(axis=0) / np.where(places.whole_depth & (filled > 0), filled, 1.0)
    coverage = valid * share[place] * spans.coverage
    return np.array([*np.split(ratio(above, below), 2), coverage[: len(rows)]])


def _along_grid(grid: Grid, supports: Supports, rows: Integers) -> dict[str, Floats]:
    """On a turned grid, a box keeps its centre on the map and follows the grid's axes."""
    bounds = {name: supports.bounds[name][rows] for name in grid.names}
    if isinstance(grid, RotatedGrid):
        on_map = [bounds[name].mean(axis=1) for name in "xy"]
        for name, centre in zip("xy", grid.from_map(*on_map), strict=True):
            bounds[name] = centre[:, None] + np.diff(bounds[name]) / 2 * [-1, 1]
    return bounds


def _along_trajectories(source: Trajectories, supports: Supports, rows: Integers) -> Floats:
    axes = list(supports.bounds)
    keys = np.column_stack([supports.species[rows], *(supports.bounds[n][rows] for n in axes)])
    boxes, box_of = np.unique(keys, axis=0, return_inverse=True)
    groups = np.split(np.argsort(box_of, kind="stable"), np.cumsum(np.bincount(box_of))[:-1])
    columns = np.empty((3, len(rows)))
    with task("Averaging", len(boxes)) as update:
        for done, (key, group) in enumerate(zip(boxes, groups, strict=True), 1):
            sides = zip(axes, key[1:].reshape(-1, 2), strict=True)
            box = {name: (low, high) for name, (low, high) in sides if np.isfinite(low)}
            instants = supports.instant[rows[group]]
            starts, ends = (np.append(side, instants) for side in supports.period[rows[group]].T)
            try:
                density, coverage = box_density(
                    source, box, starts, ends, source.species[int(key[0])]
                )
            except InputError as error:
                raise InputError(f"{supports.describe(rows[group[0]])}: {error}") from None
            columns[:, group] = *np.split(density / source.porosity, 2), coverage[: len(group)]
            update(done)
    return columns


def _require_inside(
    source: Source, supports: Supports, rows: Integers, name: str, inside: Flags
) -> None:
    if inside.all():
        return
    row, grid = rows[inside.argmin()], source.grid
    if name in "xy" and isinstance(grid, RotatedGrid):
        where = ", ".join(f"{n} = {_range(*supports.bounds[n][row])}" for n in "xy")
        span = f"whose grid is turned by {grid.degrees:g} degrees"
    else:
        ends = {axis.name: axis.bounds for axis in grid.axes} | {"t": source.timeline.bounds}
        where = f"{name} = {_range(*({**supports.bounds, 't': supports.period})[name][row])}"
        span = f"which spans {name} = {_range(*ends[name])}"
    raise _outside(supports, row, f"{where}, outside {source.name}, {span}", inside)


def _require_in_layers(source: Source, supports: Supports, rows: Integers, inside: Flags) -> None:
    if not inside.all():
        row = rows[inside.argmin()]
        where = f"z = {_range(*supports.bounds['z'][row])}"
        fault = f"{where}, above the top or below the bottom that {source.name} has there"
        raise _outside(supports, row, fault, inside)


def _outside(supports: Supports, row: int, fault: str, inside: Flags) -> InputError:
    others = int((~inside).sum()) - 1
    return InputError(
        f"{supports.describe(row)} lies at {fault}"
        + (f" ({others:,} more samples do too)" if others else "")
        + "; correct it, or leave such rows without values by --skip-outside"
    )


def _range(low: float, high: float) -> str:
    return f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"
