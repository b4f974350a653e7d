"""`cgst.simulate`."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cgst_data import bundled_scenarios
from cgst_schemas.case import Case
from cgst_schemas.ensemble import MANIFEST
from cgst_schemas.errors import InputError, suggest, warn
from cgst_schemas.paths import user_path
from cgst_schemas.scenario.loading import load_case
from cgst_schemas.workers import usable_cores
from cgst_simulate.ensemble.planning import EnsemblePlan
from cgst_simulate.ensemble.running import Resources, run_ensemble
from cgst_simulate.recording.destination import draft_of
from cgst_simulate.recording.plan import RecordPlan
from cgst_simulate.running import run_case

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]
_OTHER_FORMATS = (".toml", ".csv", ".json", ".parquet", ".xlsx", ".png", ".pdf", ".html")


def simulate(
    scenario: ScenarioSource,
    output: str | os.PathLike[str],
    set: Mapping[str, Any] | None = None,
    *,
    members: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    force: bool = False,
    resume: bool = False,
) -> Path:
    """Run a scenario into the file `output`, and return its path.

    `scenario` is a TOML file, the name of a bundled one, or a dict of the same form. `set`
    overrides dotted keys, as in {"time.end": 1.4}; None removes a key. `force` replaces an
    existing file once the new one is complete, and `resume` continues or extends it. `threads`
    defaults to all cores, and never changes a result.

    With `members`, `output` is a folder that gets a file for each. They run on all cores, on
    `workers` processes, or on the Dask cluster at the address `scheduler`.
    """
    case, path = find_case(scenario, set), user_path(output)
    resources = Resources(workers, scheduler, threads)
    if is_ensemble(path, members, resources, resume):
        return write_ensemble(case, path, members, resources, force, resume)
    return write_run(case, path, threads, force, resume)


def is_ensemble(
    output: Path | None, members: int | None, resources: Resources, resume: bool
) -> bool:
    """An ensemble that is resumed knows its own number of members."""
    if members is not None or (resume and output and output.is_dir()):
        return True
    if resources.workers is not None or resources.scheduler is not None:
        raise InputError(
            "workers and a scheduler run the members of an ensemble; add --members N, "
            "or use --threads for one run"
        )
    if output and (output / MANIFEST).exists():
        raise InputError(f"{output} holds an ensemble; add --members N, or name a file for one run")
    return False


def find_case(scenario: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Case:
    if isinstance(scenario, Mapping):
        return load_case(scenario, overrides)
    path, bundled = user_path(scenario), bundled_scenarios()
    if not path.is_file() and str(scenario) in bundled:
        return load_case(bundled[str(scenario)], overrides, folder=Path())
    if not path.exists():
        way_out = "check the path" if path.suffix else suggest(str(scenario), bundled)
        raise InputError(f"{str(scenario)!r} is neither a file nor a bundled scenario; {way_out}")
    return load_case(path, overrides)


def write_run(
    case: Case,
    output: Path,
    threads: int | None,
    force: bool,
    resume: bool,
    announce: Callable[[RecordPlan], None] | None = None,
) -> Path:
    threads = _checked(threads, force, resume) or usable_cores()
    output = user_path(output)
    if output.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"{output} is named like a {output.suffix} file, but a run is HDF5; end its name with "
            ".h5, and get tables and figures from it with `cgst analyze`"
        )
    if output.exists() and any(map(output.samefile, case.files)):
        raise InputError(f"{output} is an input, and would be overwritten; choose another name")
    if resume and not (output.exists() or draft_of(output).exists()):
        warn(f"{output} does not exist, so the run starts from time 0")
    run_case(case, output, threads=threads, force=force, resume=resume, announce=announce)
    return output


def write_ensemble(
    case: Case,
    output: Path,
    members: int | None,
    resources: Resources,
    force: bool,
    resume: bool,
    announce: Callable[[EnsemblePlan], None] | None = None,
) -> Path:
    resources = replace(resources, threads=_checked(resources.threads, force, resume))
    run_ensemble(case, output, members, resources, force=force, resume=resume, announce=announce)
    return output


def _checked(threads: int | None, force: bool, resume: bool) -> int | None:
    if force and resume:
        raise InputError("force replaces a run and resume continues it; choose one")
    if threads is not None and not (isinstance(threads, int) and threads >= 1):
        raise InputError(f"threads is {threads!r}, but must be a whole number from 1; change it")
    return threads and min(threads, 4 * usable_cores())
