"""`cgst.simulate`."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cgst_data import bundled_scenarios
from cgst_schemas.case import Case
from cgst_schemas.errors import InputError, suggest, warn
from cgst_schemas.scenario.loading import load_case
from cgst_simulate.recording.plan import RecordPlan
from cgst_simulate.running import run_case, usable_cores

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


def simulate(
    scenario: ScenarioSource,
    output: str | os.PathLike[str],
    set: Mapping[str, Any] | None = None,
    *,
    threads: int | None = None,
    force: bool = False,
    resume: bool = False,
) -> Path:
    """Run a scenario into the file `output`, and return its path.

    `scenario` is a TOML file, the name of a bundled one, or a dict of the same form. `set`
    overrides dotted keys, as in {"time.end": 1.4}; None removes a key. `force` replaces an
    existing file once the new one is complete, and `resume` continues or extends it. `threads`
    defaults to all cores, and never changes a result.
    """
    return write_run(find_case(scenario, set), Path(output), threads, force, resume)


def find_case(scenario: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Case:
    if isinstance(scenario, Mapping):
        return load_case(scenario, overrides)
    path, bundled = Path(scenario).expanduser(), bundled_scenarios()
    if not path.is_file() and str(scenario) in bundled:
        return load_case(bundled[str(scenario)], overrides)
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
    if force and resume:
        raise InputError("force replaces a run and resume continues it; choose one")
    if threads is not None and not (isinstance(threads, int) and threads >= 1):
        raise InputError(f"threads is {threads!r}, but must be a whole number from 1; change it")
    output = output.expanduser()
    if resume and not output.exists():
        warn(f"{output} does not exist, so the run starts from time 0")
    threads = min(threads or usable_cores(), 4 * usable_cores())
    run_case(case, output, threads=threads, force=force, resume=resume, announce=announce)
    return output
