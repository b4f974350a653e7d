"""Concentration files of MODFLOW 6, MT3DMS, MT3D-USGS, SEAWAT and PHT3D."""

import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from cgst_analyze.readers import values
from cgst_analyze.readers.layer_file import LayerFile
from cgst_analyze.readers.modflow_budget import Discharge
from cgst_analyze.readers.modflow_grid import find_grid, read_grid
from cgst_analyze.source import Box, ConcentrationSource
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import InputError, warn
from cgst_schemas.paths import user_path

# Weighing several times of a few rows is quicker than one time of many.
_TIMES_AT_ONCE = 8

SpeciesFiles = Mapping[str, str | Path] | Iterable[str | Path]


class ModflowSource(ConcentrationSource):
    """Each file is one species, named after the file unless `species_files` names it."""

    def __init__(
        self,
        path: Path,
        grid: str | Path | None = None,
        porosity: Any = 1.0,
        no_data: Any = None,
        flux: str | Path | None = None,
        species_files: SpeciesFiles = (),
    ) -> None:
        self.name = str(path)
        paths = _species_paths(path, species_files)
        self.species = tuple(paths)
        with ExitStack() as opened:
            self._files = []
            for species_path in paths.values():
                self._files.append(LayerFile(species_path))
                opened.callback(self._files[-1].close)
                self._check(self._files[-1])
            first = self._files[0]
            self._shape = first.shape
            if grid is None:
                is_mt3d = first.format.header.itemsize - 3 * first.format.marker < 52
                model = find_grid(path, first.shape, ".cnf" if is_mt3d else ".grb")
            else:
                model = read_grid(user_path(grid), path, first.shape)
            self._porosity = values.read_porosity(porosity, first.shape)
            self._markers = _markers(model.markers, values.user_markers(no_data), path)
            self._flow = (
                None if flux is None else Discharge(user_path(flux), first.shape, first.times)
            )
            self._inactive = None if model.active.all() else ~model.active
            self.grid = model.ascending()
            opened.pop_all()
        self.has_speed = self._flow is not None
        self.timeline = values.timeline_of(first.times, first.format.real.itemsize == 4)
        shape = (len(first.times), *self.grid.shape)
        several_times = [min(shape[0], _TIMES_AT_ONCE), *[1] * len(self.grid.shape)]
        self.block = values.block_of(shape, range(len(shape))[::-1], several_times)

    def close(self) -> None:
        for file in self._files:
            file.close()

    def concentration(self, rows: slice, box: Box) -> Floats:
        layers, lines, columns = cells = self._model_box(box)
        count = len(self.timeline.times[rows])
        result = np.empty((count, len(self._files), *(part.stop - part.start for part in box)))
        for index, file in enumerate(self._files):
            result[:, index] = _ascending(file.read(rows, layers, lines)[..., columns], box)
        values.blank_missing(result, self._markers)
        if self._inactive is not None:
            np.copyto(result, np.nan, where=_ascending(self._inactive[cells], box))
        return result

    def water_content(self, rows: slice, box: Box) -> Floats | float:
        if isinstance(self._porosity, float):
            return self._porosity
        return _ascending(self._porosity[self._model_box(box)], box)

    def speed(self, rows: slice, box: Box) -> Floats:
        assert self._flow is not None
        layers, lines, columns = self._model_box(box)
        return _ascending(self._flow.speed(rows, layers, lines)[..., columns], box)

    def _model_box(self, box: Box) -> tuple[slice, slice, slice]:
        given = dict(zip(self.grid.names, box, strict=True))
        z, y, x = (given.get(name, slice(0, 1)) for name in "zyx")
        layers, rows, _ = self._shape
        return slice(layers - z.stop, layers - z.start), slice(rows - y.stop, rows - y.start), x

    def _check(self, file: LayerFile) -> None:
        first, label = self._files[0], file.format.label
        if label.upper() in ("CONC", "CONCU", "HEADU", "CONCENTRATIONU"):
            raise InputError(
                f"{file.path} comes from MODFLOW-USG, but cgst does not read unstructured grids; "
                "resample the result onto rows and columns and save it as NetCDF"
            )
        if label.upper() != "CONCENTRATION":
            warn(f"{file.path} holds {label}, which is averaged as if it were a concentration")
        if file.shape != first.shape or not np.array_equal(file.times, first.times):
            raise InputError(
                f"{file.path} has other cells or times than {first.path}; "
                "give the species of one simulation"
            )


def _ascending(array: np.ndarray, box: Box) -> np.ndarray:
    """From (..., layer, row, column) to (..., *box)."""
    sizes = (part.stop - part.start for part in box)
    return array[..., ::-1, ::-1, :].reshape(*array.shape[:-3], *sizes)


def _species_paths(path: Path, given: SpeciesFiles) -> dict[str, Path]:
    if isinstance(given, Mapping):
        pairs = [(str(name), user_path(file)) for name, file in given.items()]
    else:
        pairs = [
            _named(str(item)) for item in ([given] if isinstance(given, str | Path) else given)
        ]
    if not any(file.resolve() == path.resolve() for _, file in pairs):
        pairs.insert(0, (path.stem, path))
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two species are called {name!r}; name each file as NAME=FILE")
    return dict(pairs)


def _named(text: str) -> tuple[str, Path]:
    name, _, file = text.partition("=")
    whole = user_path(text)
    return (name, user_path(file)) if file and not whole.exists() else (whole.stem, whole)


def _markers(
    of_model: tuple[float, ...], of_user: tuple[float, ...], path: Path
) -> tuple[float, ...]:
    """The user's markers, and those of the model that no one would take for a concentration."""
    markers = list(of_user)
    for marker in dict.fromkeys(of_model):
        if marker < 0 or marker >= 1e10 or re.fullmatch(r"999+(\.9+)?", f"{marker:.7g}"):
            markers.append(marker)
        elif not of_user:
            warn(
                f"the grid file of {path} marks inactive or dry cells with {marker:.7g}, which can "
                f"be a real value and so masks nothing; give --no-data {marker:.7g} to mask it"
            )
    return tuple(markers)
