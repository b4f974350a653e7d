"""A value for each site, from a .npy, NetCDF or table file. The bytes tell which it is."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_schemas.errors import InputError, suggest
from cgst_schemas.lattice import Axis, Lattice
from cgst_schemas.text import require_file

if TYPE_CHECKING:
    import xarray as xr

    from cgst_schemas.tables import Table

# Coordinates are often rounded when they are saved.
_SHARE_OF_SPACING = 0.05
_COMPONENT_NAMES = (
    *({axis: prefix + axis for axis in "xyz"} for prefix in ("v", "u", "velocity")),
    {"x": "u", "y": "v", "z": "w"},
)


def read_field(path: Path, variable: str | None, lattice: Lattice, is_vector: bool) -> Floats:
    """An array of the lattice's shape; a vector has its x, y, z components in front of that."""
    require_file(path)
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    if start.startswith(b"\x93NUMPY"):
        values = _from_npy(path)
    elif start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        values = _from_netcdf(path, variable, lattice, is_vector)
    elif path.suffix.lower() in (".npy", ".npz", ".nc"):
        raise InputError(f"{path} is neither a .npy nor a NetCDF file; save one array with np.save")
    else:
        values = _from_table(path, variable, lattice, is_vector)
    if values.dtype.kind not in "fiub":
        raise InputError(
            f"{path} holds {values.dtype} values, but needs real numbers; convert them"
        )
    return np.array(_fit(values, path, lattice, is_vector), dtype=float, order="C")


def _fit(values: np.ndarray, path: Path, lattice: Lattice, is_vector: bool) -> np.ndarray:
    shape = (lattice.ndim, *lattice.shape) if is_vector else lattice.shape
    if values.squeeze().shape == tuple(size for size in shape if size > 1):
        return values.reshape(shape)
    if is_vector and values.shape == (*lattice.shape, lattice.ndim):
        return np.moveaxis(values, -1, 0)
    order = ", ".join(["component"] * is_vector + list(lattice.names))
    if values.shape == shape[::-1]:
        way_out = "transpose it"
    elif values.shape == tuple(size - 1 for size in shape):
        way_out = "give a value for each site, not each cell: sites lie on both ends of an axis"
    else:
        way_out = "give a value for each site"
    raise InputError(
        f"{path} has shape {values.shape}, but the lattice needs {shape} ({order}); {way_out}"
    )


def _from_npy(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError):
        raise InputError(f"{path} is not a whole array of numbers; save it again") from None


def _from_netcdf(path: Path, variable: str | None, lattice: Lattice, is_vector: bool) -> np.ndarray:
    import xarray as xr

    try:
        with xr.open_dataset(path, decode_times=False, decode_timedelta=False) as dataset:
            fields = [str(name) for name, array in dataset.data_vars.items() if array.ndim]
            names = _pick(fields, variable, path, lattice, is_vector)
            arrays = [_in_lattice_order(dataset[name], path, lattice) for name in names]
    except InputError:
        raise
    except (ValueError, OSError, KeyError, IndexError, TypeError):
        raise InputError(f"{path} is not a whole NetCDF file; save it again") from None
    return arrays[0] if len(arrays) == 1 else np.stack(arrays)


def _pick(
    names: list[str], variable: str | None, path: Path, lattice: Lattice, is_vector: bool
) -> list[str]:
    """The one variable or column, or else one for each component."""
    from cgst_schemas.tables import fold

    by_folded = {fold(name): name for name in names}
    if variable is not None:
        if variable not in names and fold(variable) not in by_folded:
            raise InputError(f"{path} has no {variable!r}; {suggest(variable, names)}")
        return [variable if variable in names else by_folded[fold(variable)]]
    for components in _COMPONENT_NAMES if is_vector else ():
        if all(components[axis] in by_folded for axis in lattice.names):
            return [by_folded[components[axis]] for axis in reversed(lattice.names)]
    if len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} fields ({', '.join(names[:10])}), but one is needed; "
            'pick it with variable = "..."'
        )
    return names


def _in_lattice_order(array: "xr.DataArray", path: Path, lattice: Lattice) -> np.ndarray:
    array = array.squeeze()
    dimensions = {str(name).lower(): name for name in array.dims}
    if array.size > lattice.ndim * lattice.size:
        # The shape is enough to refuse it.
        return np.broadcast_to(0.0, array.shape)
    if not set(lattice.names) <= set(dimensions):
        return array.to_numpy()
    array = array.transpose(..., *(dimensions[name] for name in lattice.names))
    if array.ndim > lattice.ndim:
        labels = [str(label).lower()[-1:] for label in array[array.dims[0]].to_numpy()]
        if sorted(labels) == sorted(lattice.names):
            array = array[np.argsort(labels)]
    for axis in lattice.axes:
        name = dimensions[axis.name]
        if name in array.coords and array.sizes[name] == axis.sites:
            sites = _sites(array[name].to_numpy().astype(float), axis, path)
            if len(set(sites)) < axis.sites:
                raise InputError(f"{path} repeats a value of {name}; give each site once")
            array = array.isel({name: np.argsort(sites)})
    return array.to_numpy()


def _sites(coordinates: Floats, axis: Axis, path: Path) -> Integers:
    position = (coordinates - axis.start) / axis.spacing
    nearest = np.clip(np.rint(position), 0, axis.sites - 1)
    if (off := ~(np.abs(position - nearest) <= _SHARE_OF_SPACING)).any():
        raise InputError(
            f"{path} has {axis.name} = {coordinates[off][0]:g}, but sites lie every "
            f"{axis.spacing:g} from {axis.start:g} to {axis.stop:g}; interpolate the field to them"
        )
    return nearest.astype(np.int64)


def _from_table(path: Path, variable: str | None, lattice: Lattice, is_vector: bool) -> Floats:
    from cgst_schemas.tables import read_table

    expected = [*lattice.names, variable or "value"]
    table = _one_column(path, lattice) or read_table(path, expected)
    if not table.has_header and variable is None:
        grid = _stack(table, table.columns).T
        components = lattice.ndim if is_vector else 1
        # Layers and components follow each other down the file.
        if grid.size == components * lattice.size and grid.shape[1] in (1, lattice.shape[-1]):
            return grid.reshape(-1, *lattice.shape)
        return grid
    axes = [table.find(name) for name in lattice.names]
    others = [name for name in table.columns if name not in axes and name != "1"]
    fields = [name for name in others if table.has_numbers(name)] or others
    values = _stack(table, _pick(fields, variable, path, lattice, is_vector))
    if len(table) != lattice.size and not any(axes):
        raise InputError(
            f"{path} has {len(table)} rows, but the lattice has {lattice.size} sites; "
            "give a row for each"
        )
    if any(axes):
        values = values[:, _row_of_each_site(table, path, lattice)]
    return values.reshape(-1, *lattice.shape)


def _one_column(path: Path, lattice: Lattice) -> "Table | None":
    """One number a line, which may have a decimal comma."""
    from cgst_schemas.tables import read_table

    try:
        table = read_table(path, one_column=True)
        if len(table.columns) > 1 or len(table) != lattice.size or "," in table.columns[0]:
            return None
        table.numbers(table.columns[0])
    except InputError:
        return None
    return table


def _stack(table: "Table", columns: Iterable[str]) -> Floats:
    return np.stack([table.numbers(name) for name in columns])


def _row_of_each_site(table: "Table", path: Path, lattice: Lattice) -> Integers:
    index = [_sites(table.numbers(table.require(axis.name)), axis, path) for axis in lattice.axes]
    flat = np.ravel_multi_index(index, lattice.shape)
    counts = np.bincount(flat, minlength=lattice.size)
    if (wrong := counts != 1).any():
        place = lattice.place(np.unravel_index(wrong.argmax(), lattice.shape))
        raise InputError(f"{path} has {counts[wrong][0]} rows for {place}; give each site one")
    return np.argsort(flat)
