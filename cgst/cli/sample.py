"""`cgst sample`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cgst.cli.ensemble_options import ensemble_options, take_ensemble_options
from cgst.cli.source_options import source_options, take_source_options
from cgst_schemas.errors import InputError

if TYPE_CHECKING:
    from cgst.opening import Run
    from cgst_analyze.samples import Comparison


def _pairs(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        role, _equals, value = (part.strip() for part in text.partition("="))
        if not role or not value:
            raise click.BadParameter(f"{text!r} must be {option.metavar}.")
        if pairs.setdefault(role, value) != value:
            raise click.BadParameter(f"{role} is given twice; keep one.")
    return pairs


@click.command("sample", short_help="Compute what each sample would have read, and compare.")
@click.argument("run", type=click.Path(path_type=Path))
@click.argument("samples", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Write the rows as .csv, .json, .parquet, .xlsx, .nc, .md or .tex; - is CSV on stdout.",
)
@click.option("--misfit", metavar="FILE", help="Write the bias, RMSE and NSE as a table too.")
@click.option("--plot", metavar="FILE", help="Draw the curves and the fit as .png, .svg or .pdf.")
@click.option("--wells", metavar="FILE", help="A table of positions and screens, by name.")
@click.option(
    "--column",
    "columns",
    metavar="ROLE=HEADING",
    multiple=True,
    callback=_pairs,
    help="Your heading for a role, as in observed=Nitrate. Repeatable.",
)
@click.option("--a", type=float, metavar="N", help="Half-width where none is given.  [default: 0]")
@click.option("--tau", type=float, metavar="N", help="The same in time.  [default: 0]")
@click.option(
    "--fill",
    metavar="ROLE=N",
    multiple=True,
    callback=_pairs,
    help="A value where none is given, as in x=2.5. Repeatable.",
)
@click.option("--species", metavar="NAME", help="The species to compare, if not the table's.")
@click.option("--start-date", metavar="DATE", help="The date of time 0, for samples with dates.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="Of dates like 01/02/2024.")
@click.option("--scale", type=float, metavar="N", help="From the observed unit to the model's.")
@click.option(
    "--weighting",
    type=click.Choice(["volume", "flux"]),
    default="volume",
    show_default=True,
    help="By pore water, as in a core, or by water flux, as in a pumped well.",
)
@click.option(
    "--non-detects",
    type=click.Choice(["censored", "half", "limit", "zero", "exclude"]),
    default="censored",
    show_default=True,
    help="How they count. censored: only by how far the model passes the limit.",
)
@click.option(
    "--skip-outside", is_flag=True, help="Leave samples outside the model without values."
)
@ensemble_options
@source_options
def command(
    run: Path,
    samples: Path,
    output: str | None,
    misfit: str | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Average RUN over the support of each row of SAMPLES, and compare with what was observed.

    RUN is a run file, or the output of another simulator. SAMPLES is CSV or xlsx, with a name, a
    centre and half-widths (x, y, z, t, a, tau) or bounds (x_min, x_max, ..., t_start, t_end), and
    optionally species and observed.

    \b
    Example:
      cgst sample run.h5 samples.csv -o result.csv --plot fit.png
      cgst sample model.ucn lab.xlsx --wells wells.csv --start-date 2024-01-01 --time-unit d
    """
    from cgst_analyze import exports, figures
    from cgst_analyze.samples import compare

    if run.suffix.lower() in (".csv", ".xlsx") and Path(samples).suffix.lower() in (".h5", ".ucn"):
        raise InputError(f"the model comes before the samples; write {samples} {run}")
    described = take_source_options(options) | take_ensemble_options(options, run)
    inputs = [str(run), str(samples), options["wells"] or "", *map(str, described.values())]
    tables = [path for path in (output, misfit) if path is not None]
    for path in tables[output == "-" :]:
        exports.check_table_path(path, inputs)
    if len({Path(path).resolve() for path in tables}) < len(tables):
        raise InputError(f"-o and --misfit are both {output}; give each a name of its own")
    if plot is not None:
        figures.check_figure_path(plot, inputs)
    options["time_unit"] = described.pop("time_unit", None)

    if run.is_dir():
        from cgst.cli.ensemble_commands import sample_ensemble

        comparison = sample_ensemble(run, described, samples, plot, options)
    else:
        with _open(run, described, options["time_unit"]) as opened:
            comparison = compare(opened.source, samples, **options)
            if plot is not None:
                from cgst_analyze.samples.figures import draw_samples

                draw_samples(comparison, plot, opened.source)
    if output not in (None, "-"):
        exports.write_table(comparison.frame(), output)
    if misfit is not None:
        exports.write_table(comparison.misfit(), misfit)
    _report(comparison, output)


def _open(path: Path, described: dict[str, Any], time_unit: str | None) -> "Run":
    """The unit is for the samples' dates, and converts the times of a foreign file that has one."""
    from cgst import opening

    opened = opening.open(path, **described)
    if time_unit and opened.source.units.time and not opened.source.scenario:
        opened.close()
        return opening.open(path, time_unit=time_unit, **described)
    return opened


def _report(comparison: "Comparison", output: str | None) -> None:
    from cgst_analyze.exports import print_csv, printable, table_text

    samples = comparison.samples
    if taken := [f"{role} = {own}" for role, own in samples.roles.items() if role != own]:
        click.echo(printable("Columns: " + ", ".join(taken)), err=True)
    if output == "-":
        print_csv(comparison.frame())
    elif output is None:
        click.echo(table_text(comparison.frame()))
    if samples.observations is None:
        click.echo("No observations to compare; --column observed=HEADING names them.", err=True)
    else:
        text = f"{table_text(comparison.misfit())}\n{comparison.counting()}"
        click.echo("\n" * (output is None) + text, err=output == "-")
        start, end = samples.supports.period.T
        if not (end > start).any():
            click.echo(
                "No sample has a duration, so the averages agree; --tau gives one.", err=True
            )
