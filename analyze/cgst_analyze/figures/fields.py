"""The stored fields themselves: profiles on one axis, and maps on more."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cgst_analyze.figures import style
from cgst_analyze.readers.run import RunSource
from cgst_analyze.results import ratio
from cgst_analyze.source import Box, Field, Source
from cgst_analyze.spans import require_inside, spans_of
from cgst_analyze.streaming import field_means
from cgst_schemas.arrays import Floats
from cgst_schemas.ranges import parse_values


@dataclass(frozen=True, eq=False)
class Shown:
    title: str
    label: str
    # As (time, *box), or (1, *box) if it is steady.
    values: Floats
    steady: bool = False


def draw_fields(source: Source, path: str | Path, t: ArrayLike | None = None) -> None:
    """Head, water content, flux and concentrations. Of three axes, the middle plane is drawn."""
    axes = source.grid.axes
    stored = source.timeline.times
    if t is None:
        shares = np.linspace(0, 1, 5) if len(axes) == 1 else np.array([1, 2, 3]) / 3
        wanted = stored[0] + shares * (stored[-1] - stored[0])
        times = np.unique([stored[np.abs(stored - moment).argmin()] for moment in wanted])
    else:
        times = np.array(style.at_most(parse_values(t, "t").tolist(), len(style.COLOURS), "times"))
    box = tuple(axis.cells for axis in axes)
    title = source.title
    if len(axes) == 3:
        middle = (box[0].start + box[0].stop) // 2
        box = (slice(middle, middle + 1), *box[1:])
        level = f"z = {axes[0].centres[middle]:.6g}"
        plane = level if source.grid.layer_edges is None else "the middle layer"
        title = ", ".join(filter(None, [title, plane]))
    shown = _read(source, times, box)
    draw = _draw_profiles if len(axes) == 1 else _draw_maps
    draw(source, path, title, times, box, shown)


def _read(source: Source, times: Floats, box: Box) -> list[Shown]:
    zeros, units = np.zeros(len(times)), source.units
    spans = spans_of(source.timeline, times, zeros)
    require_inside(spans, times, zeros)
    shown = []
    if isinstance(source, RunSource):
        file, names = source.file, source.grid.names
        flux_label = style.label("u", units, "q" if len(names) == 1 else "|q|")
        if "head" in file:
            series = [source.states("head"), source.states("water_content")]
            head, water = (
                v[:, 0] for v in field_means(source, list(map(Field, series)), spans, box)
            )
            shown += [
                Shown("pressure head", style.label("head", units), head),
                Shown("water content", "volume of water per volume", water),
            ]
            if file.progress.records:
                flux = Field(source.amounts("water_flux_sum", each=len(names)))
                shown.append(
                    Shown(
                        "Darcy flux", flux_label, _size(field_means(source, [flux], spans, box)[0])
                    )
                )
        elif "water_flux" in file:
            if "steady_head" in file:
                head = file.read("steady_head", *box)[None]
                shown.append(Shown("hydraulic head", style.label("head", units), head, steady=True))
            steady = _size(file.read("water_flux", slice(None), *box)[None])
            shown.append(Shown("Darcy flux", flux_label, steady, steady=True))
    for index, name in style.at_most(list(enumerate(source.species)), 6, "species"):
        fields = source.fields(["dissolved", "water"], slice(index, index + 1))
        values = ratio(*field_means(source, fields, spans, box))[:, 0]
        shown.append(Shown(style.plain(name), style.label("concentration", units), values))
    return shown


def _size(flux: Floats) -> Floats:
    """With its sign, where there is only one component."""
    return flux[:, 0] if flux.shape[1] == 1 else np.linalg.norm(flux, axis=1)


def _draw_profiles(
    source: Source, path: str | Path, title: str, times: Floats, box: Box, shown: list[Shown]
) -> None:
    (axis,) = source.grid.axes
    positions, position_label = axis.centres[box[0]], style.label(axis.name, source.units)
    columns = min(len(shown), 3)
    # Height runs up the page.
    turn = -1 if axis.name == "z" else 1
    with style.drawing(path, -(-len(shown) // columns), columns, title) as (figure, panels):
        for panel, field in zip(panels.flat, shown, strict=False):
            for values, colour in zip(field.values, style.COLOURS, strict=False):
                panel.plot(
                    *(positions, values)[::turn], color=style.GREY if field.steady else colour
                )
            # Unseen ends, which keep a constant field from being magnified.
            ends = (positions[[0, 0]], style.visible_range(field.values))
            panel.plot(*ends[::turn], linestyle="none")
            across, up = (position_label, field.label)[::turn]
            panel.set(title=field.title, xlabel=across, ylabel=up)
        for panel in panels.flat[len(shown) :]:
            panel.set_visible(False)
        pairs = zip(times, style.COLOURS, strict=False)
        style.legend(figure, {f"t = {time:.5g}": {"color": colour} for time, colour in pairs})


def _draw_maps(
    source: Source, path: str | Path, title: str, times: Floats, box: Box, shown: list[Shown]
) -> None:
    grid, units = source.grid, source.units
    up, across = grid.axes[-2:]
    vertical, horizontal = (
        a.edges[c.start : c.stop + 1] for a, c in zip((up, across), box[-2:], strict=True)
    )
    columns: slice | np.ndarray = slice(None)
    if grid.layer_edges is not None and len(grid.axes) == 2:
        # Each column keeps its own layers: double the edges, and put slivers between the columns.
        vertical = np.nan_to_num(grid.layer_edges).repeat(2, axis=1)
        horizontal = np.broadcast_to(horizontal.repeat(2)[1:-1], vertical.shape)
        columns = np.arange(vertical.shape[1] - 1) // 2
    with style.drawing(path, len(shown), len(times), title, (3.6, 2.7)) as (figure, panels):
        for row, field in zip(panels, shown, strict=True):
            planes = field.values.reshape(-1, *field.values.shape[-2:])[..., columns]
            low, high = style.visible_range(planes)
            for panel, plane, time in zip(row, planes, times, strict=False):
                look = {"cmap": style.AMOUNTS, "vmin": low, "vmax": high, "rasterized": True}
                mesh = panel.pcolormesh(horizontal, vertical, plane, **look)
                panel.set_title(field.title if field.steady else f"{field.title}, t = {time:.5g}")
                panel.set(
                    xlabel=style.label(across.name, units), ylabel=style.label(up.name, units)
                )
            style.colour_bar(figure, mesh, row[len(planes) - 1], field.label)
            for panel in row[len(planes) :]:
                panel.set_visible(False)
