"""The options that only an ensemble takes, shared by several commands."""

from pathlib import Path
from typing import Any

import click

from cgst.cli.source_options import Command
from cgst_schemas.errors import InputError

_NAMES = ("workers", "scheduler", "quantiles", "threshold")


def worker_options(command: Command) -> Command:
    workers = click.option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="N",
        help="Local processes for an ensemble.  [default: all cores]",
    )
    scheduler = click.option(
        "--scheduler", metavar="ADDRESS", help="Use this Dask cluster for an ensemble."
    )
    return workers(scheduler(command))


def ensemble_options(command: Command) -> Command:
    quantiles = click.option(
        "--quantiles", metavar="V", help="Over an ensemble's members.  [default: 0.05,0.5,0.95]"
    )
    threshold = click.option(
        "--threshold", metavar="V", help="Add the share of an ensemble's members above this value."
    )
    return quantiles(threshold(worker_options(command)))


def take_ensemble_options(arguments: dict[str, Any], run: Path) -> dict[str, Any]:
    """Remove these options from a command's arguments, and return those that the user gave."""
    taken = {name: arguments.pop(name, None) for name in _NAMES}
    given = {name: value for name, value in taken.items() if value is not None}
    if given and run.is_file():
        raise InputError(
            f"--{next(iter(given))} is for the folder of an ensemble, but {run} is one file; "
            "leave it out"
        )
    return given
