"""A run file as a source."""

import datetime
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from cgst_analyze.source import (
    Axis,
    Box,
    Field,
    FieldName,
    Grid,
    Reader,
    Series,
    Source,
    Timeline,
    Units,
)
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import warn
from cgst_schemas.layout import GROWING, Status
from cgst_schemas.runfile import RunFile

_ENDINGS = {
    Status.UNFINISHED: "is unfinished (still being written, or killed)",
    Status.INTERRUPTED: "is unfinished (it was interrupted)",
    Status.FAILED: "is unfinished (the run failed)",
}


class RunSource(Source):
    def __init__(self, path: str | Path) -> None:
        self.file = RunFile(path)
        try:
            self._describe()
        except BaseException:
            self.file.close()
            raise

    def _describe(self) -> None:
        file, scenario = self.file, self.file.scenario
        self.name, self.scenario = str(file.path), scenario
        self.title = scenario.get("title", "")
        self.species = file.species
        self.units = Units(**scenario.get("units", {}))
        self.defaults = scenario.get("analysis", {})
        if date := scenario.get("time", {}).get("start_date"):
            self.start_date = datetime.datetime.fromisoformat(date)
        self.axis_attributes = [file.attributes_of(name) for name in file.axes]
        self.grid = Grid(tuple(map(self._axis, file.axes, self.axis_attributes)))
        self.timeline = self._timeline()
        self.walkers_per_unit = float(file.attributes["walkers_per_unit"])
        self.counts_amount = file.attributes["walkers_count"] == "amount"
        largest = next(n for n in ("occupation_sum", "occupation", "head") if n in file)
        chunks = file.dataset(largest).chunks or (1, *file.shape(largest)[1:])
        self.block = (chunks[0], *chunks[-len(file.axes) :])
        if ending := _ENDINGS.get(file.progress.status):
            warn(
                f"{self.name} {ending}; only its {file.progress.records:,} complete records, up to "
                f"t = {self.timeline.bounds[1]:.6g}, are used"
            )

    def _axis(self, name: str, attributes: dict) -> Axis:
        sites, half = self.file.read(name), attributes["spacing"] / 2
        edges = np.concatenate([sites[:1], (sites[:-1] + sites[1:]) / 2, sites[-1:]])
        if attributes["first_site"] > 0:
            edges[0] -= half
        if attributes["first_site"] + len(sites) < attributes["lattice_sites"]:
            edges[-1] += half
        return Axis(name, edges, sites, slice(*attributes["recorded"]))

    def _timeline(self) -> Timeline:
        file, step = self.file, self.file.attributes.get("step")
        if "occupation_sum" not in file and "water_content_sum" not in file:
            return Timeline(file.read("time"), step=step)
        steps = file.read("steps").astype(np.int64)
        return Timeline(file.read("time"), steps=steps, step=step, step_ends=file.step_times())

    def close(self) -> None:
        self.file.close()

    def fields(self, names: Sequence[FieldName], species: slice = slice(None)) -> list[Field]:
        occupation = self.states("occupation", species)
        changing = "water_content" in self.file
        water = self.states("water_content") if changing else None

        def per_volume(box: Box) -> Floats:
            return 1 / (self.walkers_per_unit * self._steady("cell_volume", box))

        def dissolved(box: Box) -> Floats:
            if not self.counts_amount:
                return per_volume(box) if changing else per_volume(box) * porosity(box)
            return per_volume(box) / self.retardation[species].reshape(-1, *[1] * len(box))

        def porosity(box: Box) -> Floats:
            return self._steady("porosity", box)

        def speed(box: Box) -> Floats:
            return np.linalg.norm(self.file.read("water_flux", slice(None), *box), axis=0)[None]

        fields = {
            "amount": Field(occupation, factor=per_volume),
            "bulk": Field(),
            "valid": Field(),
            "dissolved": Field(occupation, factor=dissolved),
            "water": Field(factor=porosity),
            "carried": Field(
                occupation, factor=lambda box: dissolved(box) * speed(box) / porosity(box)
            ),
            "speed": Field(factor=speed),
        }
        if water:
            fields["water"] = Field(water)
            fields["carried"] = Field(self.amounts("speed_concentration_sum", species))
            fields["speed"] = Field(self.amounts("speed_sum"))
            if not self.counts_amount:
                fields["dissolved"] = Field(self.product(occupation, water), factor=dissolved)
        return [fields[name] for name in names]

    def conserved(self, species: slice) -> Field:
        """What groups, reactions and sources change: theta R c times the cell, in walkers."""
        occupation = self.states("occupation", species)
        if self.counts_amount:
            return Field(occupation)
        retardation = self.retardation[species].reshape(-1, *[1] * len(self.grid.axes))
        if "water_content" not in self.file:
            return Field(occupation, factor=lambda box: retardation * self._steady("porosity", box))
        wet = self.product(occupation, self.states("water_content"))
        return Field(wet, factor=lambda box: retardation)

    @cached_property
    def retardation(self) -> Floats:
        return self.file.read("retardation")

    def states(self, name: str, species: slice | None = None) -> Series:
        """A dataset along `time`, with its sums over merged records."""
        integrals, sums = (
            self._reader(part, species) if part in self.file else None
            for part in (f"{name}_trapezoid", f"{name}_sum")
        )
        return Series(self._count(species), self._reader(name, species), integrals, sums)

    def amounts(self, name: str, species: slice | None = None, each: int = 1) -> Series:
        """A dataset along `record`, with `each` components for a species."""
        return Series(self._count(species) * each, integrals=self._reader(name, species))

    def product(self, one: Series, other: Series) -> Series:
        """Exact at the stored times. Over a merged record, it is the product of the two means."""
        lengths = np.diff(self.timeline.times).reshape(-1, *[1] * (1 + len(self.grid.axes)))

        def joined(left: Reader | None, right: Reader | None, summed: bool) -> Reader | None:
            if left is None or right is None:
                return None
            return lambda rows, box: (
                left(rows, box) * right(rows, box) / (lengths[rows] if summed else 1.0)
            )

        return Series(
            one.components,
            joined(one.states, other.states, summed=False),
            joined(one.integrals, other.integrals, summed=True),
            joined(one.sums, other.sums, summed=True),
        )

    def _count(self, species: slice | None) -> int:
        return 1 if species is None else len(self.species[species])

    def _steady(self, name: str, box: Box) -> Floats:
        return self.file.read(name, *box)[None]

    def _reader(self, name: str, species: slice | None) -> Reader:
        labels = [slice(None) for _ in GROWING[name].dimensions[1:-1]]
        if species is not None:
            labels[0] = species

        def read(rows: slice, box: Box) -> Floats:
            values = self.file.read(name, rows, *labels, *box)
            return values.reshape(len(values), -1, *values.shape[-len(box) :])

        return read
