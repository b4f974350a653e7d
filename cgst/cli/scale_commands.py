"""`analyze --report` and `analyze --table scales`, on a file or the folder of an ensemble."""

from pathlib import Path
from typing import Any

import click

import cgst
from cgst_analyze import exports
from cgst_analyze.outputs import check_output
from cgst_analyze.scale_map import checked_tolerance
from cgst_analyze.sweeping import collected_warnings
from cgst_schemas.errors import InputError

_LEVELS = ("quantiles", "threshold")


def write_report(
    run: Path,
    options: dict[str, Any],
    path: str,
    table: str,
    quantity: str | None,
    tolerance: float,
    request: dict[str, Any],
) -> None:
    from cgst_analyze import report

    check_output(path, report.SUFFIXES, [run, *map(str, options.values())])
    levels = {name: options[name] for name in _LEVELS if options.get(name) is not None}
    opening = {name: value for name, value in options.items() if name not in _LEVELS}
    table = "errors" if table == "scales" else table
    # The command's own table opens the source again, and prints these.
    with collected_warnings() as on_opening:
        opened = cgst.open(run, **opening)
    with opened:
        subject = opened.subject(**levels)
        report.write_report(subject, path, table, quantity, tolerance, on_opening, **request)


def show_scales(
    run: Path,
    options: dict[str, Any],
    quantity: str | None,
    tolerance: float,
    output: str | None,
    plot: str | None,
    request: dict[str, Any],
) -> None:
    checked_tolerance(tolerance)
    for name in _LEVELS:
        if options.pop(name, None) is not None:
            raise InputError(f"the scale map is of the members' mean; leave --{name} out")
    with cgst.open(run, **options) as opened:
        scales = opened.scale_map(quantity=quantity, **request)
    limits = scales.largest_tau(tolerance)
    if output not in (None, "-"):
        exports.write_table(limits, output)
    if plot is not None:
        scales.plot(plot, tolerance)
    if output == "-":
        exports.print_csv(limits)
        return
    click.echo(exports.table_text(limits))
    click.echo(
        f"e is within {tolerance:g} up to tau_e, and not at fails_e, which is nan if no window "
        f"inside the data fails; likewise epsilon.\nA limit below saved_every rests on "
        f"interpolation. The rule is {scales.results.windows.rule}.",
        err=True,
    )
