"""`cgst reproduce`."""

from pathlib import Path

import click


@click.command("reproduce", short_help="Recompute the paper's tables and figures, and compare.")
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=click.Path(path_type=Path),
    default="cgst-reproduction",
    show_default=True,
    help="Where the tables, the figures and index.html go.",
)
@click.option("--all", "everything", is_flag=True, help="Run the slow ones too.")
def command(names: tuple[str, ...], output: Path, everything: bool) -> None:
    """Recompute the tables and figures of Suciu, Radu and Pop (2023), and compare.

    NAME is table-1 to table-9, or appendix-b. With no name, all run but those that take minutes.
    A value agrees if it is within two units of the last printed digit; if any does not, the exit
    code is 1.

    \b
    Example:
      cgst reproduce table-2 table-9 -o paper
    """
    raise click.UsageError("There are no cases yet.")
