"""`cgst analyze`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cgst.cli.ensemble_options import ensemble_options, take_ensemble_options
from cgst.cli.source_options import source_options, take_source_options

if TYPE_CHECKING:
    from cgst_analyze.results import Results


@click.command("analyze", short_help="Average a run over windows in space and time.")
@click.argument("run", type=click.Path(path_type=Path))
@click.option("--a", metavar="V", help="Half-width in space.  [default: 1/30 of the longest axis]")
@click.option("--tau", metavar="V", help="Half-width in time.  [default: 1/11 of the duration]")
@click.option("--t", metavar="V", help="Centres in time.  [default: five, across the run]")
@click.option("--x", metavar="V", help="Centres along x.  [default: across the domain]")
@click.option("--y", metavar="V", help="Centres along y.")
@click.option("--z", metavar="V", help="Centres along z.")
@click.option("--a-x", metavar="V", help="Half-width along x, in place of --a.")
@click.option("--a-y", metavar="V", help="The same along y.")
@click.option("--a-z", metavar="V", help="The same along z.")
@click.option(
    "--species", metavar="NAME", multiple=True, help="Repeat for several.  [default: all]"
)
@click.option(
    "--rule",
    type=click.Choice(["overlap", "sites"]),
    help="Count cells and steps by their share of the window, or whole as the paper does.  "
    "[default: overlap]",
)
@click.option(
    "--table",
    type=click.Choice(["errors", "averages", "coefficients", "balance", "scales"]),
    help="What to compute; scales is the scale map.  [default: errors, or scales with --tolerance]",
)
@click.option(
    "--quantity",
    type=click.Choice(["concentration", "density"]),
    help="What the errors and the figure compare.  [default: concentration]",
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Write the table as .csv, .json, .parquet, .xlsx, .nc, .md or .tex; - is CSV on stdout.",
)
@click.option("--plot", metavar="FILE", help="Draw it as .png, .svg or .pdf.")
@click.option("--report", metavar="FILE.html", help="Write an offline page with sliders.")
@click.option(
    "--tolerance",
    type=float,
    help="The e and epsilon up to which a volume average is good enough.  [default: 0.05]",
)
@ensemble_options
@source_options
def command(
    run: Path,
    table: str | None,
    quantity: str | None,
    output: str | None,
    plot: str | None,
    report: str | None,
    tolerance: float | None,
    **request: Any,
) -> None:
    """Average RUN over the boxes x ± a and the intervals t ± tau.

    RUN is a run file, an ensemble's folder, or the output of another simulator. V is a number, a
    list like 0.1,0.5 or a range start:stop:count; several a or tau make a sweep over every pair.
    What is left out comes from the scenario's [analysis], if it is there.

    \b
    Example:
      cgst analyze run.h5 --a 0.03,0.05 --tau 0.1 --t 0.5
      cgst analyze run.h5 --table averages -o averages.csv --plot profiles.png
      cgst analyze run.h5 --tolerance 0.05 --plot scales.png --report report.html
    """
    from cgst_analyze import exports, figures
    from cgst_analyze.readers import open_source
    from cgst_analyze.tables import compute_table

    options = take_source_options(request) | take_ensemble_options(request, run)
    inputs = [str(run), *map(str, options.values())]
    if output is not None and output != "-":
        exports.check_table_path(output, inputs)
    if plot is not None:
        figures.check_figure_path(plot, inputs)
    request["species"] = request["species"] or None
    table = table or ("errors" if tolerance is None else "scales")
    if report is not None or table == "scales":
        from cgst.cli.scale_commands import show_scales, write_report
        from cgst_analyze.scale_map import DEFAULT_TOLERANCE

        tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
        if report is not None:
            write_report(run, options, report, table, quantity, tolerance, request)
        if table == "scales":
            return show_scales(run, options, quantity, tolerance, output, plot, request)
    elif tolerance is not None:
        raise click.UsageError(f"--tolerance does not apply to the {table}; use --table scales.")
    if run.is_dir():
        from cgst.cli.ensemble_commands import analyze_ensemble

        return analyze_ensemble(run, options, table, quantity, output, plot, request)

    with open_source(run, **options) as source:
        computed = compute_table(source, table, quantity, **request)
    results = computed.results
    if output not in (None, "-"):
        exports.write_table(results, output)
    if plot is not None:
        figures.draw_table(computed, plot, source.title, source.scenario)
    if output == "-":
        exports.print_csv(results.frame())
    elif table == "coefficients":
        print_summary(results, source.scenario)
    elif table == "errors" or output is None:
        click.echo(exports.table_text(results.frame()))


def print_summary(results: "Results", scenario: Any) -> None:
    from cgst_analyze.coefficients import summary
    from cgst_analyze.exports import table_text

    click.echo(table_text(summary(results, scenario)))
    if scenario:
        click.echo("D is the nominal coefficient only where the field is nearly uniform.", err=True)
    click.echo("This is a summary; -o FILE holds every window.", err=True)
