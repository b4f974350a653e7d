"""`cgst simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cgst_schemas.sizes import bytes_in_words

if TYPE_CHECKING:
    from cgst_schemas.case import Case
    from cgst_simulate.recording.plan import RecordPlan


@click.command(short_help="Run a scenario into a run file.")
@click.argument("scenario")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The run file to write.")
@click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    help="Set a dotted key to a TOML value.",
)
@click.option("--threads", type=click.IntRange(min=1), help="Default: all cores.")
@click.option("--dry-run", is_flag=True, help="Print steps, Peclet number and file size, and stop.")
@click.option("--force", is_flag=True, help="Replace the output, once the new run is complete.")
@click.option("--resume", is_flag=True, help="Continue the output, or extend it to a later end.")
def command(
    scenario: str,
    output: Path | None,
    overrides: tuple[str, ...],
    threads: int | None,
    dry_run: bool,
    force: bool,
    resume: bool,
) -> None:
    """Run SCENARIO, a TOML file or a name from `cgst scenarios`, and store its record.

    \b
    Example:
      cgst simulate aquifer-1d -o run.h5 --set time.end=1.4
    """
    if output is None and not dry_run:
        raise click.UsageError("Missing option '-o': name the run file, as in -o run.h5.")
    from cgst.simulating import find_case, write_run
    from cgst_schemas.scenario.loading import parse_override
    from cgst_simulate.running import prepare

    case = find_case(scenario, dict(map(parse_override, overrides)))
    if dry_run or output is None:
        click.echo(describe(case, prepare(case)[1]))
        return
    write_run(
        case, output, threads, force, resume, lambda p: click.echo(describe(case, p), err=True)
    )
    click.echo(f"{output}: {bytes_in_words(output.expanduser().stat().st_size)}")


def describe(case: "Case", plan: "RecordPlan") -> str:
    every, interval = plan.spacing.every, plan.spacing.interval
    if plan.steps is None:
        steps = "adaptive"
        records = f"at most {plan.records:,}" if interval else "as many as the steps need"
        size = f"at most {bytes_in_words(plan.size)}" if interval else "not limited"
    else:
        steps = f"{plan.steps:,} of {plan.step:.6g}"
        records, size = f"about {plan.records:,}", f"about {bytes_in_words(plan.size)}"
    if every == 1:
        records = "one for every step"
    elif every:
        records += f", each merged from up to {every:,} steps"
    else:
        records += f", with steps shorter than {interval:.3g} merged"
    sites = " x ".join(f"{axis.sites:,} ({axis.name})" for axis in reversed(case.lattice.axes))
    lines = {
        "Sites": sites,
        "Steps": f"{steps}, to t = {case.scenario.time.end:g}",
        "Peclet number": f"{plan.peclet:.3g}" + (" at the start" if plan.steps is None else ""),
        "Records": records,
        "File size": size,
    }
    return "\n".join(f"{label + ':':<15}{text}" for label, text in lines.items())
