"""One self-contained page about a source and its averages."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Unpack

from cgst_analyze.coefficients import summary
from cgst_analyze.figures.fields import draw_fields
from cgst_analyze.figures.style import at_most
from cgst_analyze.outputs import check_output
from cgst_analyze.report.page import TEMPLATES, Picture, write_page
from cgst_analyze.report.setup import Setup
from cgst_analyze.report.sliders import slider_data
from cgst_analyze.scale_map import checked_tolerance, scale_map
from cgst_analyze.subject import Exhibit, Subject
from cgst_analyze.sweeping import collected_warnings, half_widths_around, same_centres
from cgst_analyze.tables import Table
from cgst_analyze.windows import Request
from cgst_schemas import progress
from cgst_schemas.errors import InputError

SUFFIXES = ("html", "htm")
_MOST_MAP_TIMES = 5


def write_report(
    subject: Subject,
    path: str | Path,
    table: str,
    quantity: str | None,
    tolerance: float,
    earlier_warnings: Sequence[str] = (),
    **request: Unpack[Request],
) -> Path:
    """The errors are always on the page, beside `table`. Warnings go there too, and only there."""
    source, rule = subject.source, request.get("rule")
    path = check_output(path, SUFFIXES, [source.name])
    checked_tolerance(tolerance)
    with progress.task("Writing the report", 4) as update:
        with collected_warnings() as raised:
            names = dict.fromkeys(("errors", table))
            exhibits = [subject.exhibit(name, quantity, **request) for name in names]
        errors, setup = exhibits[0].table, Setup.of(subject)
        update(1)
        with collected_warnings() as remarks:
            sliders = slider_data(subject, errors, rule)
            update(2)
            scales = _scales(subject, errors, rule, tolerance)
            update(3)
            tables = [_table(subject, exhibit) for exhibit in exhibits]
            fields = subject.has_fields and _picture(
                lambda png: draw_fields(source, png), "The stored fields."
            )
    write_page(
        path,
        TEMPLATES / "report.html",
        title=source.title or Path(subject.name).name,
        warnings=list(dict.fromkeys([*earlier_warnings, *setup.warnings, *raised])),
        remarks=remarks,
        setup=setup,
        sliders=sliders,
        scales=scales,
        tables=tables,
        fields=fields,
    )
    return path


def _scales(subject: Subject, errors: Table, rule: str | None, tolerance: float) -> dict[str, Any]:
    windows = errors.per_window.windows
    times = at_most(windows.t.tolist(), _MOST_MAP_TIMES, "times")
    request = same_centres(windows, rule, a=half_widths_around(subject, windows), t=times)
    try:
        with collected_warnings() as raised:
            scales = scale_map(subject, errors.quantity, **request)
    except InputError as error:
        return {"absent": str(error)}
    limits = scales.largest_tau(tolerance)
    return {
        "tolerance": tolerance,
        "limits": limits[limits["a"].isin(windows.scales["a"])].drop(
            columns=["quantity", "tolerance"]
        ),
        "quantity": errors.quantity,
        "warnings": raised,
        "picture": _picture(
            lambda png: scales.plot(png, tolerance), "e and epsilon for each a and tau."
        ),
    }


def _table(subject: Subject, exhibit: Exhibit) -> dict[str, Any]:
    name, results = exhibit.table.name, exhibit.results
    if name == "coefficients":
        frame = summary(exhibit.table.results, subject.source.scenario)
    else:
        frame = results.frame()
    return {
        "name": name,
        "rule": results.windows.rule,
        "frame": frame,
        "picture": _picture(exhibit.draw, f"The figure that goes with the {name}."),
    }


def _picture(draw: Callable[[Path], None], caption: str) -> Picture:
    with tempfile.TemporaryDirectory(prefix="cgst-") as folder:
        png = Path(folder) / "figure.png"
        draw(png)
        return Picture.of(png, caption)
