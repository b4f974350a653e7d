"""NetCDF files and xarray objects on rectilinear grids, read one box at a time."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from cgst_analyze.readers import values
from cgst_analyze.readers.netcdf_axes import parse_axes, read_axis, read_clock, role_of
from cgst_analyze.source import Box, ConcentrationSource, Grid, Units
from cgst_schemas.arrays import Floats
from cgst_schemas.errors import CgstError, InputError, NotARunFileError, suggest

Names = str | Sequence[str]

_CONCENTRATION = ("concentration", "conc", "c")
_WATER = ("water_content", "porosity")
_FLUX = ("qx", "qy", "qz", "q_x", "q_y", "q_z")
_NOT_SOLUTES = (*_WATER, *_FLUX, "head", "pressure", "saturation")
_MOST_MAPPED = 16_000_000
_UNREADABLE = (OSError, ValueError, TypeError, KeyError, IndexError, RuntimeError, OverflowError)


def open_netcdf(path: Path, head: bytes, **options: Any) -> "LabelledSource":
    if head.startswith(b"CDF\x05"):
        raise InputError(
            f"{path} is in NetCDF's CDF-5 format, which cgst does not read; "
            "convert it with `nccopy -k nc4`"
        )
    store: Any = None
    try:
        if head.startswith(b"CDF"):
            store = xr.backends.ScipyDataStore(str(path))
        else:
            _check_hdf5(path)
            store = xr.backends.H5NetCDFStore.open(str(path), phony_dims="access")
        dataset = xr.open_dataset(store, decode_times=False, decode_timedelta=False, cache=False)
        source = LabelledSource(dataset, str(path), **options)
    except BaseException as error:
        if store is not None:
            store.close()
        if isinstance(error, _UNREADABLE) and not isinstance(error, CgstError):
            raise _damaged(str(path), error) from None
        raise
    source.store = store
    return source


def _check_hdf5(path: Path) -> None:
    with h5py.File(path, "r") as file:
        has_dimensions = False
        for name in file:
            item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            is_data = isinstance(item, h5py.Dataset)
            if item is None or (is_data and (item.is_virtual or item.external)):
                raise InputError(
                    f"{path}: {name} is a link, a virtual dataset or in external storage, which "
                    "could pull in other files; save a copy that holds its own data"
                )
            has_dimensions |= is_data and item.is_scale
    if not has_dimensions:
        raise NotARunFileError(
            f"{path} is an HDF5 file, but not a cgst run, and it lacks NetCDF's named dimensions; "
            "save the field as NetCDF, or pass it to cgst.open as an xarray object"
        )


def _damaged(name: str, error: Exception) -> InputError:
    detail = " ".join(str(error).split())[:150]
    return InputError(f"{name} is damaged or cut short ({detail}); restore it from a copy")


class LabelledSource(ConcentrationSource):
    # xarray's handle of the file, if it is this source's to close.
    store: Any = None
    _bytes_read = 0

    def __init__(
        self,
        data: xr.Dataset | xr.DataArray,
        name: str,
        variable: Names | None = None,
        axes: str | Mapping[str, str] | None = None,
        porosity: Any = None,
        no_data: Any = None,
        flux: Names | None = None,
        time_unit: str | None = None,
    ) -> None:
        if isinstance(data, xr.DataArray):
            variable = variable or [str(data.name or "concentration")]
            data = data.to_dataset(name=str(data.name or "concentration"))
        self.name, self.title = name, str(data.attrs.get("title", ""))
        self._dataset = data
        named = parse_axes(axes, data)
        roles = {
            dimension: named.get(dimension)
            or (None if role_of(data, dimension) in named.values() else role_of(data, dimension))
            for dimension in data.dims
        }
        others = [porosity] if isinstance(porosity, str) else []
        self._solutes = self._choose(variable, roles, [*others, *_split(flux or ())])
        first = self._solutes[0]
        self._dimensions = self._assign(first, roles)
        self._read_coordinates(time_unit)
        self.species = self._name_species()
        self._markers = values.user_markers(no_data)
        self._water = self._find_water(porosity)
        if flux is None:
            self._fluxes = [item for item in self._find(_FLUX) if self._fits(item)]
        else:
            self._fluxes = [self._companion(self._variable(item)) for item in _split(flux)]
        self.has_speed = bool(self._fluxes)
        self.block = self._block(first)

    def close(self) -> None:
        if self.store is not None:
            self.store.close()

    def concentration(self, rows: slice, box: Box) -> Floats:
        parts = [self._read(solute, rows, box, self._markers) for solute in self._solutes]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def water_content(self, rows: slice, box: Box) -> Floats | float:
        if isinstance(self._water, float):
            return self._water
        water = self._read(self._water, rows, box)[:, 0]
        return values.checked_porosity(water, f"{self._water.name} in {self.name}")

    def speed(self, rows: slice, box: Box) -> Floats:
        return np.sqrt(sum(self._read(part, rows, box)[:, 0] ** 2 for part in self._fluxes))

    def _read(
        self, array: xr.DataArray, rows: slice, box: Box, markers: Sequence[float] = ()
    ) -> Floats:
        """As (rows, species, *box), with length 1 along what the array lacks."""
        places = self._time_order[rows]
        unbroken = len(places) > 0 and (np.diff(places) == 1).all()
        wanted: dict[str, Any] = {
            "t": slice(places[0], places[-1] + 1) if unbroken else places,
            "species": slice(None),
        }
        for axis, part, descends in zip(self.grid.axes, box, self._descends, strict=True):
            mirrored = slice(axis.size - part.stop, axis.size - part.start)
            wanted[axis.name] = mirrored if descends else part
        role_at = {dimension: role for role, dimension in self._dimensions.items()}
        present = [role_at[d] for d in array.dims if role_at.get(d) in wanted]
        key = tuple(wanted.get(role_at.get(dimension, ""), 0) for dimension in array.dims)
        try:
            stored = array.variable[key].values
        except _UNREADABLE as error:
            raise _damaged(self.name, error) from None
        stored = stored.transpose([present.index(role) for role in wanted if role in present])
        stored = stored[tuple(slice(None) if role in present else None for role in wanted)]
        flipped = [2 + index for index, descends in enumerate(self._descends) if descends]
        result = np.array(np.flip(stored, tuple(flipped)), dtype=float, order="C")
        fills = [array.attrs[key] for key in ("_FillValue", "missing_value") if key in array.attrs]
        values.blank_missing(result, [*markers, *values.user_markers(fills)])
        # SciPy maps NetCDF 3 into memory, where what was read stays until the file is closed.
        self._bytes_read += result.nbytes
        if isinstance(self.store, xr.backends.ScipyDataStore) and self._bytes_read > _MOST_MAPPED:
            self._bytes_read = 0
            self.close()  # xarray opens it again for the next read
        return result

    def _variable(self, name: str) -> xr.DataArray:
        if name not in self._dataset.variables:
            way_out = suggest(name, map(str, self._dataset.data_vars))
            raise InputError(f"{self.name} has no variable {name!r}; {way_out}")
        if self._dataset[name].dtype.kind not in "iufb":
            raise InputError(f"{self.name}: {name} does not hold numbers; name another variable")
        return self._dataset[name]

    def _find(self, names: Sequence[str]) -> list[xr.DataArray]:
        found = {str(name).lower(): str(name) for name in self._dataset.variables}
        return [self._variable(found[name]) for name in names if name in found]

    def _choose(
        self, given: Names | None, roles: Mapping[Hashable, str | None], taken: Sequence[str]
    ) -> list[xr.DataArray]:
        if given:
            chosen = [self._variable(name) for name in dict.fromkeys(_split(given))]
        else:
            fields = [
                array
                for name, array in self._dataset.data_vars.items()
                if array.dtype.kind in "iuf"
                and name not in taken
                and str(name).lower() not in _NOT_SOLUTES
                and not str(name).endswith(("_bnds", "_bounds"))
                and "t" in map(roles.get, array.dims)
            ]
            most = max((array.ndim for array in fields), default=0)
            chosen = [array for array in fields if array.ndim == most]
            chosen = [item for item in chosen if str(item.name).lower() in _CONCENTRATION] or chosen
        if not chosen:
            raise InputError(
                f"{self.name} has no variable along a time dimension (its dimensions are "
                f"{_listed(roles)}); name the time with --axes t=NAME"
            )
        if any(set(array.dims) != set(chosen[0].dims) for array in chosen):
            raise InputError(
                f"{self.name}: {_listed(array.name for array in chosen)} lie on different grids; "
                "name those of one grid with --variable"
            )
        return chosen

    def _assign(
        self, array: xr.DataArray, roles: Mapping[Hashable, str | None]
    ) -> dict[str, Hashable]:
        """The dimension of each role. Others must have length 1."""
        dimensions: dict[str, Hashable] = {}
        for dimension, size in sorted(array.sizes.items(), key=lambda item: -item[1]):
            role = roles[dimension]
            if not size:
                raise InputError(
                    f"{self.name} has no values along {dimension}; run the model again"
                )
            if role is not None and role not in dimensions:
                dimensions[role] = dimension
            elif size > 1:
                raise InputError(
                    f"{self.name}: {array.name} has the dimension {dimension!r}, which is not its "
                    f"time, x, y, z or species; say which with --axes x={dimension}, or select one "
                    "value of it. Unstructured grids are not read"
                )
        if "t" not in dimensions or not dimensions.keys() & set("xyz"):
            raise InputError(
                f"{self.name}: {array.name} has the dimensions {_listed(array.dims)}, but needs "
                "a time and at least one of x, y, z; name them with --axes t=NAME,x=NAME"
            )
        return dimensions

    def _read_coordinates(self, time_unit: str | None) -> None:
        data, dimensions = self._dataset, self._dimensions
        present = [role for role in "zyx" if role in dimensions]
        kept = [role for role in present if data.sizes[dimensions[role]] > 1] or present[-1:]
        cells = [read_axis(data, dimensions[role], role, self.name) for role in kept]
        self.grid = Grid(tuple(axis for axis, _ in cells))
        self._descends = [descends for _, descends in cells]
        clock = read_clock(data, dimensions["t"], self.name, time_unit)
        self.timeline = values.timeline_of(clock.times, clock.single)
        self._time_order, self.start_date = clock.order, clock.start_date
        lengths = {str(data[dimensions[role]].attrs.get("units", "")) for role in kept}
        amounts = {str(solute.attrs.get("units", "")) for solute in self._solutes}
        length, amount = (units.pop() if len(units) == 1 else "" for units in (lengths, amounts))
        self.units = Units(length, clock.unit, amount)

    def _name_species(self) -> tuple[str, ...]:
        if "species" not in self._dimensions:
            return tuple(str(solute.name) for solute in self._solutes)
        stored = self._dataset[self._dimensions["species"]].values.tolist()
        labels = [(v.decode(errors="replace") if isinstance(v, bytes) else str(v)) for v in stored]
        if len(self._solutes) == 1:
            return tuple(label.strip() for label in labels)
        return tuple(f"{item.name}:{label.strip()}" for item in self._solutes for label in labels)

    def _find_water(self, given: Any) -> xr.DataArray | float:
        if given is None:
            found = self._find(_WATER)
            return self._companion(found[0]) if found else 1.0
        if isinstance(given, xr.DataArray):
            try:
                aligned = given.reindex_like(self._solutes[0])
            except ValueError:
                raise InputError(
                    f"porosity has the sizes {dict(given.sizes)}, which are not those of "
                    f"{self.name}; give it on the same grid"
                ) from None
            if aligned.isnull().sum() > given.isnull().sum():
                raise InputError(f"porosity lacks cells of {self.name}; give it on the same grid")
            return self._companion(aligned.rename(given.name or "porosity"))
        is_word = isinstance(given, str) and values.as_number(given) is None
        if is_word and (given in self._dataset.variables or not Path(given).suffix):
            return self._companion(self._variable(given))
        space = [self._dimensions.get(role) for role in "zyx"]
        sizes = {d: size for d, size in self._solutes[0].sizes.items() if d in space}
        water = values.read_porosity(given, tuple(sizes.values()))
        if isinstance(water, float):
            return water
        return xr.DataArray(water, dims=tuple(sizes), name="porosity")

    def _fits(self, array: xr.DataArray) -> bool:
        shared = {dimension for role, dimension in self._dimensions.items() if role != "species"}
        return all(dimension in shared or size == 1 for dimension, size in array.sizes.items())

    def _companion(self, array: xr.DataArray) -> xr.DataArray:
        if not self._fits(array):
            raise InputError(
                f"{self.name}: {array.name} has the dimensions {_listed(array.dims)}, but must lie "
                f"on the cells of {self._solutes[0].name}; interpolate it onto them"
            )
        return array

    def _block(self, array: xr.DataArray) -> tuple[int, ...]:
        positions = [array.dims.index(self._dimensions[role]) for role in ("t", *self.grid.names)]
        shape = [array.shape[position] for position in positions]
        chunks = array.encoding.get("chunksizes")
        if not chunks or len(chunks) != array.ndim:
            chunks = [1] * array.ndim
        chunk = [min(chunks[at], size) for at, size in zip(positions, shape, strict=True)]
        return values.block_of(shape, np.argsort(positions)[::-1].tolist(), chunk)


def _split(names: Names) -> list[str]:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else list(names)


def _listed(names: Any) -> str:
    return ", ".join(map(str, names)) or "none"
