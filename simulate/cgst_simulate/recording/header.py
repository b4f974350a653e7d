"""All that a run file holds before its first record. SWMR allows nothing new after that."""

import json
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import h5py
import numpy as np

from cgst_schemas import layout
from cgst_schemas.case import Case
from cgst_simulate.recording.plan import RecordPlan
from cgst_simulate.walk.boundaries import periodic_axes
from cgst_simulate.walk.grid import in_box
from cgst_simulate.walk.protocol import Rows, Walk

LOG_BYTES = 8192
STEP_TIME_CHUNK = 256
_LONGEST_CHUNK = 2**20


@cache
def _software() -> str:
    versions = {name: version(name) for name in ("cgst", "numpy", "numba", "scipy", "h5py")}
    return json.dumps({"python": platform.python_version(), **versions})


def scenario_json(case: Case) -> str:
    return case.scenario.model_dump_json(exclude_none=True)


def write_header(file: h5py.File, case: Case, walk: Walk, plan: RecordPlan, start: Rows) -> None:
    scenario = case.scenario
    _annotate(
        file,
        format=layout.FORMAT_NAME,
        format_version=layout.FORMAT_VERSION,
        title=scenario.title,
        scenario=scenario_json(case),
        software=_software(),
        member=case.member,
        walkers_per_unit=scenario.transport.walkers_per_unit,
        walkers_count="concentration" if scenario.transport.scheme == "bgrw-l" else "amount",
        step=plan.step,
        record_every=plan.spacing.every,
        record_interval=plan.spacing.interval,
        peclet=plan.peclet,
    )
    _write_coordinates(file, case, walk, plan)
    compression = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    for name, row in plan.rows.items():
        whole = name in ("steps", "record")
        file.create_dataset(
            name,
            shape=(0, *row),
            maxshape=(None, *row),
            chunks=plan.chunk(name),
            dtype="<i8" if whole else "<f8",
            fillvalue=-1 if whole else np.nan,
            fletcher32=True,
            **(compression if scenario.record.compressed else {}),
        )
        _create_index(file[name])
    constants = _constants(case, walk, plan)
    for name, values in constants.items():
        _write(file, name, values)
    datasets = {name: (layout.GROWING | layout.CONSTANT)[name] for name in (*plan.rows, *constants)}
    _describe(file, case, datasets)
    if plan.step is None:
        times = file.create_dataset(
            "step_time", (0,), "<f8", maxshape=(None,), chunks=(STEP_TIME_CHUNK,), fletcher32=True
        )
        _create_index(times)
        times.make_scale("step_time")
        _annotate(times, units=scenario.units.time, long_name="the end of every step")
    _write_run_group(file.create_group("run"), case, walk)
    for name, values in start.items():
        _write(file["run"], f"start_{name}", values.astype(file[name].dtype))


def _create_index(dataset: h5py.Dataset) -> None:
    """HDF5 would wait for the first chunk, and then place the index's head across pages."""
    dataset.id.set_extent((1, *dataset.shape[1:]))
    dataset.id.write_direct_chunk((0,) * dataset.ndim, b"\0")
    dataset.id.set_extent((0, *dataset.shape[1:]))


def _annotate(item: h5py.HLObject, **attributes: Any) -> None:
    for name, value in attributes.items():
        if isinstance(value, str):
            # Fixed-length text lies in the object's header, which has a checksum.
            text = value.encode()
            item.attrs.create(name, text, dtype=h5py.string_dtype("utf-8", max(len(text), 1)))
        elif value is not None:
            item.attrs[name] = value


def _write(group: h5py.Group, name: str, values: np.ndarray) -> h5py.Dataset:
    chunks = list(values.shape)
    for axis in range(values.ndim):
        pieces = -(-int(np.prod(chunks)) // _LONGEST_CHUNK)
        chunks[axis] = -(-chunks[axis] // pieces)
    return group.create_dataset(name, data=values, chunks=tuple(chunks), fletcher32=True)


def _write_coordinates(file: h5py.File, case: Case, walk: Walk, plan: RecordPlan) -> None:
    parts = zip(case.lattice.axes, plan.box, plan.recorded, periodic_axes(case), strict=True)
    for axis, stored, recorded, wraps in parts:
        _annotate(
            _write(file, axis.name, axis.coordinates[stored]),
            units=case.scenario.units.length or None,
            spacing=axis.spacing,
            lattice_sites=axis.sites,
            first_site=stored.start,
            recorded=[recorded.start, recorded.stop],
            periodic=int(wraps),
        )
    labels: dict[str, Sequence[str]] = {"axis": case.lattice.names[::-1]}
    if case.scenario.species:
        labels |= {"species": list(case.scenario.species), "term": layout.BUDGET_TERMS}
        _write(file, "group", np.arange(len(walk.groups.displacement)))
    if plan.step is None:
        labels |= {"water_term": layout.WATER_TERMS, "solver": layout.SOLVERS}
    for name, texts in labels.items():
        file.create_dataset(name, data=list(texts), dtype=h5py.string_dtype())


def _constants(case: Case, walk: Walk, plan: RecordPlan) -> dict[str, np.ndarray]:
    fields = {"cell_volume": case.lattice.cell_volume, **walk.constants()}
    constants: dict[str, np.ndarray] = {n: in_box(v, plan.box) for n, v in fields.items()}
    if species := case.scenario.species.values():
        constants["retardation"] = np.array([each.retardation for each in species])
        constants["displacement"] = walk.groups.displacement[:, ::-1]
        constants["shift"] = walk.groups.shift[:, ::-1]
    return constants


def _describe(file: h5py.File, case: Case, datasets: Mapping[str, layout.Dataset]) -> None:
    """Give each dataset its units, and each of its axes a dimension scale."""
    units, axes = case.scenario.units.model_dump(), case.lattice.names
    units["volume"] = units["length"] and units["length"] + (f"^{len(axes)}" * (len(axes) > 1))
    scales: dict[str, h5py.Dataset] = {}
    for name, about in datasets.items():
        dataset = file[name]
        known = all(text or f"{{{unit}}}" not in about.units for unit, text in units.items())
        text = about.units.format(**units) if known else None
        _annotate(dataset, units=text, long_name=about.meaning)
        dimensions = [d for n in about.dimensions for d in (axes if n == layout.SITES else [n])]
        for position, dimension in enumerate(dimensions):
            if dimension not in scales:
                scales[dimension] = file[dimension]
                scales[dimension].make_scale(dimension)
            if dimension != name:
                dataset.dims[position].attach_scale(scales[dimension])


def _write_run_group(group: h5py.Group, case: Case, walk: Walk) -> None:
    _annotate(group, warnings=json.dumps(walk.remarks()))
    group.create_dataset("progress", data=layout.Progress(0, layout.Status.UNFINISHED, 0, 0).pack())
    state = walk.state()
    length = -(-len(state) // -(-len(state) // _LONGEST_CHUNK))
    slots = group.create_dataset(
        "checkpoint", (2, len(state)), "<f8", chunks=(1, length), fletcher32=True
    )
    # Both slots get their room now, so that a full disk cannot keep the last one out.
    slots[0] = slots[1] = state
    _write(group, "log", np.zeros(LOG_BYTES, dtype=np.uint8))
    for number, (reference, contents) in enumerate(case.inputs.items()):
        _annotate(_write(group, f"input_{number}", contents), reference=reference)
