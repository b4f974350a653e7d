"""`cgst info`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cgst.cli.ensemble_options import take_ensemble_options, worker_options
from cgst.cli.source_options import source_options, take_source_options
from cgst_schemas.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@click.command("info", short_help="Show what a run holds, how it ended, and its budgets.")
@click.argument("run", type=click.Path(path_type=Path))
@click.option("--verify", is_flag=True, help="Read the whole file and test every checksum.")
@click.option("--plot", metavar="FILE", help="Draw the stored fields as .png, .svg or .pdf.")
@click.option(
    "--t", metavar="V", help="The times to draw, like 0.1,0.5.  [default: across the run]"
)
@worker_options
@source_options
def command(run: Path, verify: bool, plot: str | None, t: str | None, **arguments: Any) -> None:
    """Show what RUN holds, how it ended, and its mass and water budgets.

    A budget's error is the change that its terms leave unexplained, over its largest entry.

    \b
    Example:
      cgst info run.h5 --verify --plot fields.png
    """
    from cgst_analyze import figures, overview
    from cgst_analyze.readers import open_source
    from cgst_analyze.readers.run import RunSource

    options = take_source_options(arguments) | take_ensemble_options(arguments, run)
    if plot is not None:
        figures.check_figure_path(plot, [run, *map(str, options.values())])
    elif t is not None:
        raise InputError(f"--t {t} picks the times of a figure; add --plot FILE, or leave it out")
    if run.is_dir():
        from cgst.cli.ensemble_commands import show_ensemble

        return show_ensemble(run, options, verify, plot)
    with open_source(run, **options) as source:
        lines, budgets = overview.facts(source), overview.budgets(source)
        if verify and isinstance(source, RunSource):
            lines.append(("verified", f"{source.file.verify():,} chunks are intact"))
        elif verify:
            raise InputError(f"{run} is not a run file, so has no checksums; leave --verify out")
        if plot is not None:
            from cgst_analyze.figures.fields import draw_fields

            draw_fields(source, plot, t)
    print_overview(lines, budgets)


def print_overview(lines: list[tuple[str, str]], budgets: dict[str, "pd.DataFrame"]) -> None:
    from cgst_analyze.exports import printable, table_text

    for label, text in lines:
        click.echo(f"{label:<12} {printable(text)}")
    for heading, budget in budgets.items():
        click.echo(f"\n{heading}\n{table_text(budget)}")
