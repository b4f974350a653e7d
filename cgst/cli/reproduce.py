"""`cgst reproduce`."""

import textwrap
from pathlib import Path

import click

from cgst_schemas.errors import RunError
from cgst_schemas.paths import user_path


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
    from cgst.reproduction.cases import CASES
    from cgst.reproduction.index import prepare_folder, write_index
    from cgst.reproduction.published import for_reading
    from cgst.reproduction.running import choose_cases, run_cases
    from cgst_analyze.exports import table_text

    cases, folder = choose_cases(names, everything), user_path(output)
    prepare_folder(folder)
    outcomes, running = [], run_cases(cases, folder)
    for case in cases:
        click.echo(f"Computing {case.name}{', which takes minutes' * case.slow}.", err=True)
        outcomes.append(outcome := next(running))
        # After each case, so that an interrupt keeps what is done.
        index = write_index(outcomes, folder)
        click.echo(f"{case.name}: {case.title}\n{table_text(for_reading(outcome.table))}")
        for note in case.notes:
            click.echo(textwrap.fill(note, 100))
        click.echo()
    for outcome in outcomes:
        click.echo(f"{outcome.case.name:<11} {outcome.verdict}")
    if not names:
        for name in (name for name, case in CASES.items() if case not in cases):
            click.echo(f"{name:<11} left out, since it takes minutes; name it, or add --all")
    click.echo(f"\nThe figures, set-ups, budgets and warnings are in {index}")
    if differing := [outcome.case.name for outcome in outcomes if outcome.differing]:
        raise RunError(f"computed values differ from the published ones in {', '.join(differing)}")
