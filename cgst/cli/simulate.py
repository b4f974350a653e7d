"""`cgst simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cgst.cli.ensemble_options import worker_options
from cgst_schemas.paths import user_path
from cgst_schemas.sizes import bytes_in_words

if TYPE_CHECKING:
    from cgst_schemas.case import Case
    from cgst_simulate.ensemble.planning import EnsemblePlan
    from cgst_simulate.recording.plan import RecordPlan


@click.command(short_help="Run a scenario into a run file, or an ensemble into a folder.")
@click.argument("scenario")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="The run file, or the ensemble's folder.",
)
@click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    help="Set a dotted key to a TOML value.",
)
@click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="Of one run.  [default: all free cores]",
)
@click.option(
    "--members",
    type=click.IntRange(min=1),
    metavar="N",
    help="Run an ensemble of N, each with its own random numbers.",
)
@worker_options
@click.option("--dry-run", is_flag=True, help="Print steps, Peclet number and file size, and stop.")
@click.option("--force", is_flag=True, help="Replace the output, once the new run is complete.")
@click.option(
    "--resume", is_flag=True, help="Continue the output, to a later end or more members too."
)
def command(
    scenario: str,
    output: Path | None,
    overrides: tuple[str, ...],
    threads: int | None,
    members: int | None,
    workers: int | None,
    scheduler: str | None,
    dry_run: bool,
    force: bool,
    resume: bool,
) -> None:
    """Run SCENARIO, a TOML file or a name from `cgst scenarios`, and store its record.

    \b
    Example:
      cgst simulate aquifer-1d -o run.h5 --set time.end=1.4
      cgst simulate aquifer-1d --members 100 -o ensemble
    """
    if output is None and not dry_run:
        raise click.UsageError("Missing option '-o': name the run file, as in -o run.h5.")
    from cgst.simulating import find_case, is_ensemble, write_ensemble, write_run
    from cgst_schemas.ensemble import Manifest, folder_bytes
    from cgst_schemas.scenario.loading import parse_override
    from cgst_simulate.ensemble.running import Resources, preview_ensemble
    from cgst_simulate.running import prepare

    case = find_case(scenario, dict(map(parse_override, overrides)))
    output, resources = output and user_path(output), Resources(workers, scheduler, threads)
    if is_ensemble(output, members, resources, resume):
        if dry_run or output is None:
            click.echo(
                describe_ensemble(preview_ensemble(case, output, members, resources, resume))
            )
            return
        write_ensemble(
            case,
            output,
            members,
            resources,
            force,
            resume,
            lambda plan: click.echo(describe_ensemble(plan), err=True),
        )
        size = bytes_in_words(folder_bytes(output))
        click.echo(f"{output}: {Manifest.read(output).members:,} members, {size}")
        return
    if dry_run or output is None:
        click.echo(describe(case, prepare(case)[1]))
        return
    write_run(
        case, output, threads, force, resume, lambda p: click.echo(describe(case, p), err=True)
    )
    click.echo(f"{output}: {bytes_in_words(output.stat().st_size)}")


def describe_ensemble(plan: "EnsemblePlan") -> str:
    members = f"{plan.manifest.members:,}" + ("; the largest is described" if plan.varied else "")
    total = f"about {bytes_in_words(plan.size)}"
    if plan.largest.steps is None:
        total = (
            f"at most {bytes_in_words(plan.size)}"
            if plan.largest.spacing.interval
            else "not limited"
        )
    return (
        f"{'Members:':<15}{members}\n{describe(plan.case, plan.largest)}\n{'All files:':<15}{total}"
    )


def describe(case: "Case", plan: "RecordPlan") -> str:
    every, interval = plan.spacing.every, plan.spacing.interval
    if plan.steps is None:
        steps = f"adaptive, to t = {case.scenario.time.end:g}"
        records = f"at most {plan.records:,}" if interval else "as many as the steps need"
        bound = f"set by the steps taken, and at most {bytes_in_words(plan.size)}"
        size = bound if interval else "not limited"
    else:
        steps = (
            f"{plan.steps:,}, each {plan.step:.6g} long, to t = {plan.steps * (plan.step or 0):g}"
        )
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
        "Steps": steps,
        "Peclet number": f"{plan.peclet:.3g}" + (" at the start" if plan.steps is None else ""),
        "Records": records,
        "File size": size,
    }
    return "\n".join(f"{label + ':':<15}{text}" for label, text in lines.items())
