"""`analyze`, `sample` and `info` on the folder of an ensemble."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cgst.cli.info import print_overview
from cgst.ensembles import Ensemble
from cgst_analyze import exports
from cgst_analyze.ensemble.members import Members
from cgst_analyze.ensemble.statistics import Levels
from cgst_schemas.errors import InputError

if TYPE_CHECKING:
    from cgst_analyze.samples import Comparison


def analyze_ensemble(
    folder: Path,
    options: dict[str, Any],
    table: str,
    quantity: str | None,
    output: str | None,
    plot: str | None,
    request: dict[str, Any],
) -> None:
    quantiles, threshold = options.pop("quantiles", None), options.pop("threshold", None)
    if table == "errors" and plot is None and (quantiles or threshold):
        raise InputError("the errors have no quantiles or threshold; add --table averages")
    if quantiles is None and not (table == "averages" or (table == "errors" and plot)):
        quantiles = ()
    levels = Levels.parse(quantiles, threshold)
    with Ensemble(folder, **options) as ensemble:
        computed = ensemble.table(table, quantity, levels, **request)
    title, scenario = ensemble.source.title, ensemble.source.scenario
    if output not in (None, "-"):
        exports.write_table(computed.results(), output)
    if plot is not None:
        from cgst_analyze.ensemble.figures import draw_ensemble

        draw_ensemble(computed, plot, title, scenario)
    if output == "-":
        exports.print_csv(computed.results().frame())
    elif table == "coefficients":
        from cgst.cli.analyze import print_summary

        print_summary(computed.means.results, scenario)
    elif table == "errors" or output is None:
        # A terminal has no room for the spread of every column.
        described = [computed.means.quantity] if table == "averages" else ["effectiveness"]
        click.echo(exports.table_text(computed.results(described).frame()))


def sample_ensemble(
    folder: Path,
    options: dict[str, Any],
    samples: Path,
    plot: str | None,
    reading: dict[str, Any],
) -> "Comparison":
    """The comparison with the observations, after drawing it."""
    levels = {name: options.pop(name, None) for name in ("quantiles", "threshold")}
    with Ensemble(folder, **options) as ensemble:
        comparison = ensemble.compare(samples, **levels, **reading)
    if plot is not None:
        from cgst_analyze.ensemble.figures import band_of
        from cgst_analyze.samples.figures import draw_samples

        columns = {"concentration": comparison.simulated.concentration, **comparison.spread}
        draw_samples(comparison, plot, band=band_of(columns, "concentration", comparison.quantiles))
    return comparison


def show_ensemble(folder: Path, options: dict[str, Any], verify: bool, plot: str | None) -> None:
    from cgst_analyze.ensemble.overview import inspect

    if plot is not None:
        raise InputError(
            f"--plot draws the fields of one run; name a member's file in {folder}, "
            "or draw the ensemble with `cgst analyze --plot`"
        )
    found = inspect(Members.of(folder, **options), verify)
    print_overview(found.lines, found.budgets)
    if found.fault:
        raise InputError(found.fault)
