"""`cgst demo`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cgst_schemas.errors import InputError

if TYPE_CHECKING:
    from cgst_analyze.windows import Request

SCENARIO = "aquifer-1d"
SWEEP: "Request" = {"a": (0.01, 0.03, 0.1), "tau": (0.025, 0.05, 0.1)}
SINGLE: "Request" = {"a": 0.03, "tau": 0.1}
TIMES = (0.1, 0.5, 0.9)
CENTRES = "0.1:0.9:161"
FILES = {
    "run.h5": "the run, with every step's walkers and jump groups",
    "errors.csv": "the differences at nine scales",
    "averages.csv": "both averages at a = 0.03 and tau = 0.1",
    "profiles.png": "those averages, drawn",
    "scales.png": "the differences against a and against tau",
}


@click.command("demo", short_help="Simulate a bundled case, analyse it at several scales, draw it.")
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), required=False)
@click.option("--force", is_flag=True, help="Replace the files of an earlier demo in DIR.")
def command(folder: Path | None, force: bool) -> None:
    """Simulate biodegradation in an aquifer once, and average that run at nine scales.

    The run, tables and figures go into DIR, which by default is a new folder cgst-demo.

    \b
    Example:
      cgst demo
    """
    folder = _prepare(folder, force)
    import cgst
    from cgst_analyze import exports, figures
    from cgst_analyze.tables import compute_table

    click.echo(
        f"Simulating {SCENARIO}. The first run also compiles, which takes a while.", err=True
    )
    path = cgst.simulate(SCENARIO, folder / "run.h5", force=force)
    centres: Request = {"t": TIMES, "x": CENTRES, "rule": "overlap"}
    with cgst.open(path) as run:
        source = run.source
        sweep = compute_table(source, "errors", "concentration", **centres | SWEEP)
        single = compute_table(source, "averages", "concentration", **centres | SINGLE)
    errors = sweep.results.frame()
    exports.write_table(errors, folder / "errors.csv")
    exports.write_table(single.results, folder / "averages.csv")
    figures.draw_table(single, folder / "profiles.png", source.title)
    figures.draw_table(sweep, folder / "scales.png", source.title)

    click.echo("How far a snapshot (the volume average) is from the space-time average:\n")
    click.echo(exports.table_text(errors[errors["t"] == TIMES[1]]) + "\n")
    width = len(str(folder / max(FILES, key=len)))
    for name, meaning in FILES.items():
        click.echo(f"{folder / name!s:<{width}}  {meaning}")
    again = f"cgst analyze {shlex.quote(str(path))} --a 0.02 --tau 0.2 --t 0.5"
    again += " --rule overlap --quantity concentration"
    click.echo(f"\nAny other scale needs no new simulation:\n  {again}")


def _prepare(folder: Path | None, force: bool) -> Path:
    if folder is None:
        folder, number = Path("cgst-demo"), 1
        while folder.exists() and not force:
            number += 1
            folder = Path(f"cgst-demo-{number}")
    if not force and (taken := [folder / name for name in FILES if (folder / name).exists()]):
        raise InputError(f"{taken[0]} exists; name another folder, or add --force to replace it")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}; name another"
        ) from None
    return folder
