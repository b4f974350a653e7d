"""One record spacing for all members, at which they fit the size limit together."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cgst_schemas import progress
from cgst_schemas.case import Case
from cgst_schemas.ensemble import Manifest, fingerprint
from cgst_schemas.errors import InputError, warn
from cgst_schemas.scenario.soil import RichardsFlow
from cgst_schemas.sizes import bytes_in_words
from cgst_schemas.workers import Pool
from cgst_schemas.workers.jobs import Outcome, attempt
from cgst_simulate.recording.header import scenario_json
from cgst_simulate.recording.plan import RecordPlan
from cgst_simulate.running import prepare

SpacingKeys = Mapping[str, int | float]

# If this many members cannot start, the fault is the scenario's.
_TRIES = 4


@dataclass(frozen=True)
class EnsemblePlan:
    # With the common spacing written into its [record] table.
    case: Case
    manifest: Manifest
    # Of the member whose file is largest.
    largest: RecordPlan
    # Whether members choose steps of their own, or have their own jump groups.
    varied: bool

    @property
    def size(self) -> float:
        return self.largest.size * self.manifest.members


@dataclass(frozen=True)
class _Need:
    """The finest spacing that one member's share of the limit allows."""

    every: int | None
    interval: float | None
    step: float | None
    records: int
    record_bytes: float
    merged_to_fit: bool


def plan_ensemble(case: Case, members: int, pool: Pool, old: Manifest | None) -> EnsemblePlan:
    """An `old` ensemble keeps its spacing."""
    scenario, limit = case.scenario, case.scenario.record.max_bytes
    random_flow = _has_random_field(scenario.flow.model_dump())
    if members > 1 and not random_flow and scenario.transport.walkers != "random":
        warn(
            f"nothing in the scenario is random, so all {members:,} members are the same; use a "
            'kraichnan flow or conductivity with a variance, or transport.walkers = "random"'
        )
    varied = random_flow and not isinstance(scenario.flow, RichardsFlow)
    varied &= scenario.time.step is None or scenario.transport.scheme == "grw"

    share = math.inf if old else limit / members
    survey = partial(_need, with_spacing(case, old.spacing) if old else case, share)
    needs = dict(_needs(survey, members, pool if varied else None))
    spacing = dict(old.spacing) if old else _common_spacing(case, list(needs.values()), varied)
    common = with_spacing(case, spacing)
    heaviest = max(needs, key=lambda k: (needs[k].record_bytes, -(needs[k].step or 0)))
    manifest = Manifest(
        members=members,
        end=scenario.time.end,
        fingerprint=fingerprint_of(common),
        asked_spacing=asked_spacing(case),
        spacing=spacing,
    )
    largest = attempt(partial(_plan, common, math.inf), heaviest).result()
    plan = EnsemblePlan(common, manifest, largest, varied)
    if any(need.merged_to_fit for need in needs.values()):
        length = f"{spacing['every']} steps" if "every" in spacing else f"{spacing['interval']:.3g}"
        warn(
            f"steps are merged into records of {length}, so that all members together stay within "
            "record.max_size; windows that end inside a record are approximate, so list yours "
            "under [analysis], raise the limit, or set record.region"
        )
    if old and plan.size > limit:
        warn(
            f"the ensemble keeps its first record spacing, so it grows to about "
            f"{bytes_in_words(plan.size)}, past the {bytes_in_words(limit)} of record.max_size"
        )
    return plan


def asked_spacing(case: Case) -> dict[str, int | float]:
    return case.scenario.record.model_dump(include={"every", "interval"}, exclude_none=True)


def with_spacing(case: Case, spacing: SpacingKeys) -> Case:
    record = case.scenario.record.model_copy(update={"every": None, "interval": None, **spacing})
    return replace(case, scenario=case.scenario.model_copy(update={"record": record}))


def fingerprint_of(case: Case) -> str:
    return fingerprint(json.loads(scenario_json(case)), case.inputs)


def _has_random_field(table: Any) -> bool:
    if isinstance(table, dict):
        if table.get("kind") == "kraichnan" and table["variance"] > 0:
            return True
        table = list(table.values())
    return isinstance(table, list) and any(map(_has_random_field, table))


def _plan(case: Case, max_bytes: float, member: int) -> RecordPlan:
    return prepare(replace(case, member=member), max_bytes=max_bytes)[1]


def _need(case: Case, share: float, member: int) -> _Need:
    plan = _plan(case, share, member)
    every, interval = plan.spacing.every, plan.spacing.interval
    return _Need(every, interval, plan.step, plan.records, plan.record_bytes, plan.merged_to_fit)


def _needs(
    survey: "partial[_Need]", members: int, pool: Pool | None
) -> Iterator[tuple[int, _Need]]:
    """Of the first member that can start, or with a pool of all that can."""
    failed: list[Outcome[_Need]] = []
    for member in range(min(members, _TRIES)):
        if not (outcome := attempt(survey, member)).error:
            break
        failed.append(outcome)
    else:
        if "record.max_size" in str(error := failed[0].error) and members > 1:
            raise InputError(f"for each of {members:,} members, {error}")
        failed[0].result()
    yield member, outcome.result()
    if pool:
        with progress.task("Planning members", members) as update:
            for outcome in pool.map(survey, range(member + 1, members)):
                if outcome.value:
                    yield outcome.member, outcome.value
                update(outcome.member + 1)


def _common_spacing(case: Case, needs: list[_Need], varied: bool) -> dict[str, int | float]:
    """The coarsest that any member needs. Where steps differ, it is a length of time."""
    every = max(need.every or 0 for need in needs)
    in_time = varied and case.scenario.time.step is None and not case.scenario.record.every
    if any(need.interval for need in needs) or (in_time and every > 1):
        lengths = (need.interval or (need.every or 1) * (need.step or 0) for need in needs)
        return {"interval": float(max(lengths))}
    return {"every": every}
