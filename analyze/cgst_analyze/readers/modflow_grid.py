"""Structured grids from MODFLOW 6's .grb and MT3D's .CNF, and finding the one that fits."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cgst_analyze.readers.values import parse_numbers
from cgst_analyze.rotation import RotatedGrid
from cgst_analyze.source import Axis, Grid
from cgst_schemas.arrays import Flags, Floats
from cgst_schemas.errors import InputError, warn

_GRB_TYPES = {"INTEGER": "<i4", "SINGLE": "<f4", "DOUBLE": "<f8", "CHARACTER": "S1"}
_CONNECTIONS = ("IA", "JA", "ICELLTYPE")


class UnstructuredGridError(InputError):
    """The cells do not lie in rows and columns."""


@dataclass(frozen=True, eq=False)
class ModelGrid:
    """In MODFLOW's order: layers downward, and rows from the north."""

    column_widths: Floats
    row_widths: Floats
    surfaces: Floats  # the top, then each layer's bottom
    active: Flags
    origin: tuple[float, float] = (0.0, 0.0)
    rotation: float = 0.0  # degrees anticlockwise about the origin
    markers: tuple[float, ...] = ()  # written in place of inactive and dry cells

    @property
    def shape(self) -> tuple[int, ...]:
        return self.active.shape

    def same_cells(self, other: "ModelGrid") -> bool:
        names = ("column_widths", "row_widths", "surfaces", "origin", "rotation")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def ascending(self) -> Grid:
        """With z up and y north, and without the axes of one cell."""
        surfaces = self._tidy_surfaces()[::-1, ::-1]
        levels = surfaces[:, 0, 0]
        flat = (surfaces == levels[:, None, None]).all() and (np.diff(levels) > 0).all()
        if not flat:
            levels = np.linspace(surfaces.min(), surfaces.max(), len(surfaces))
        axes = (
            Axis("z", levels.copy()),
            Axis("y", self.origin[1] + _edges(self.row_widths[::-1])),
            Axis("x", self.origin[0] + _edges(self.column_widths)),
        )
        kept = tuple(axis for axis in axes if axis.size > 1) or axes[2:]
        shape = [axis.size for axis in kept]
        layer_edges = thickness = None
        if not flat and kept[0].name == "z":
            layer_edges = surfaces.reshape(-1, *shape[1:])
        elif not flat:
            thickness = (surfaces[1] - surfaces[0]).reshape(shape)
        if self.rotation % 360 and min(self.shape[1:]) > 1:
            return RotatedGrid(kept, layer_edges, thickness, self.origin, self.rotation)
        if self.rotation % 360 and max(self.shape[1:]) > 1:
            warn(
                f"the grid is one row or column, turned by {self.rotation:g} degrees; "
                f"{kept[-1].name} is its origin's {kept[-1].name} plus the distance along it"
            )
        return Grid(kept, layer_edges, thickness)

    def _tidy_surfaces(self) -> Floats:
        """Inactive cells often carry arbitrary elevations, which must not stretch the domain."""
        used = np.zeros(self.surfaces.shape, bool)
        used[:-1] |= self.active
        used[1:] |= self.active
        tidy = self.surfaces.copy()
        for index, (surface, valid) in enumerate(zip(tidy, used, strict=True)):
            if valid.any():
                surface[~valid] = surface[valid].max()
            else:
                surface[:] = tidy[index - 1] if index else self.surfaces[used].max()
        # An unused surface yields to the used ones above and below it.
        below = np.maximum.accumulate(np.where(used, tidy, -np.inf)[::-1])[::-1]
        return np.minimum.accumulate(np.where(used, tidy, np.maximum(tidy, below)))


def _edges(widths: Floats) -> Floats:
    if (widths == widths[0]).all():  # a running sum would drift
        return np.arange(len(widths) + 1) * widths[0]
    return np.append(0.0, np.cumsum(widths))


def find_grid(output: Path, shape: tuple[int, int, int], suffix: str) -> ModelGrid:
    """The grid of this shape beside `output`, preferring its name and the given suffix."""
    fitting: dict[Path, ModelGrid] = {}
    faults: list[InputError] = []
    for path in sorted(output.parent.iterdir()):
        if path.suffix.lower() in (".grb", ".cnf") and path.is_file():
            try:
                fitting[path] = read_grid(path, output, shape)
            except InputError as fault:
                faults.append(fault)
    if not fitting:
        if faults:
            raise max(faults, key=lambda fault: isinstance(fault, UnstructuredGridError))
        if math.prod(shape) == 1:
            one = np.ones(1)
            return ModelGrid(one, one, np.array([[[1.0]], [[0.0]]]), np.ones(shape, bool))
        raise InputError(
            f"{output} holds no cell sizes, and no .grb or .CNF file lies beside it; "
            "name the model's grid file with --grid"
        )

    def rank(path: Path) -> tuple[bool, bool]:
        stem = path.stem.lower().removesuffix(".dis")
        return stem == output.stem.lower(), path.suffix.lower() == suffix

    best = [path for path in fitting if rank(path) == max(map(rank, fitting))]
    if not all(fitting[path].same_cells(fitting[best[0]]) for path in best[1:]):
        names = " and ".join(path.name for path in best)
        raise InputError(f"{names} all fit {output}, but differ; name the right one with --grid")
    return fitting[best[0]]


def read_grid(path: Path, output: Path, shape: tuple[int, int, int]) -> ModelGrid:
    def require_shape(found: tuple[int, ...]) -> None:
        if found != shape:
            raise InputError(
                f"{path} has {found} layers, rows and columns, but {output} has {shape}; "
                "name this model's grid file with --grid"
            )

    try:
        with path.open("rb") as stream:
            head = stream.read(256)
        if head.startswith(b"GRID "):
            items = _read_grb(path)
            require_shape(tuple(int(items[name][0]) for name in ("NLAY", "NROW", "NCOL")))
            grid = _from_grb(items, shape)
        else:
            text = head.removeprefix(b"\xef\xbb\xbf").replace(b",", b" ")
            layers, rows, columns = map(int, text.split()[:3])
            require_shape((layers, rows, columns))
            grid = _from_cnf(path, shape)
        _check(grid)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (ValueError, KeyError, IndexError):
        raise InputError(
            f"{path} is not a whole, valid grid file; name with --grid the .grb file that "
            "MODFLOW 6 wrote, or the .CNF file of MT3D"
        ) from None
    return grid


def _check(grid: ModelGrid) -> None:
    widths = np.concatenate([grid.column_widths, grid.row_widths])
    thickness = (grid.surfaces[:-1] - grid.surfaces[1:])[grid.active]
    finite = np.isfinite([widths.sum(), thickness.sum(), *grid.origin, grid.rotation]).all()
    if not (finite and widths.min() > 0 and len(thickness)):
        raise ValueError("cells without a size")


def _read_grb(path: Path) -> dict[str, np.ndarray]:
    """Four lines of 50 bytes, then a line that defines each item, then the items."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        kind, _, count, length = (stream.read(50).split()[1].decode() for _ in range(4))
        if kind != "DIS":
            raise UnstructuredGridError(
                f"{path} is a {kind} grid, but cgst reads only structured DIS grids, not "
                "unstructured ones; resample the result onto rows and columns and save it as NetCDF"
            )
        if not 0 < int(count) * int(length) < size or int(length) < 1:
            raise ValueError("header larger than the file")
        lines = [stream.read(int(length)).split(b"#")[0].decode() for _ in range(int(count))]
        items = {}
        for name, type_name, _, _, *extents in filter(None, map(str.split, lines)):
            dtype, values = np.dtype(_GRB_TYPES[type_name]), math.prod(map(int, extents))
            if not 0 <= values * dtype.itemsize <= size - stream.tell():
                raise ValueError("item larger than the file")
            if name in _CONNECTIONS:
                stream.seek(values * dtype.itemsize, os.SEEK_CUR)
            else:
                items[name] = np.frombuffer(stream.read(values * dtype.itemsize), dtype)
    return items


def _from_grb(items: dict[str, np.ndarray], shape: tuple[int, int, int]) -> ModelGrid:
    layers, rows, columns = shape
    surfaces = np.append(items["TOP"], items["BOTM"]).reshape(layers + 1, rows, columns)
    return ModelGrid(
        items["DELR"].reshape(columns),
        items["DELC"].reshape(rows),
        surfaces,
        (items["IDOMAIN"].reshape(shape) > 0) & (surfaces[:-1] > surfaces[1:]),
        (float(items["XORIGIN"][0]), float(items["YORIGIN"][0])),
        float(items["ANGROT"][0]),
    )


def _from_cnf(path: Path, shape: tuple[int, int, int]) -> ModelGrid:
    """The shape, DELR, DELC, HTOP, DZ, and the markers of inactive and of dry cells."""
    _, rows, columns = shape
    text = path.read_text(encoding="utf-8-sig")
    numbers = parse_numbers(text, most=4 * math.prod(shape) + 5)
    ends = np.cumsum([3, columns, rows, rows * columns, math.prod(shape)])
    _, column_widths, row_widths, top, thickness, markers = np.split(numbers, ends)
    if len(markers) > 2:
        raise ValueError("too many numbers")
    thickness = thickness.reshape(shape)
    active = (thickness > 0) & (thickness < 1e29)
    depths = np.cumsum(np.where(active, thickness, 0.0), axis=0)
    top = top.reshape(1, rows, columns)
    surfaces = np.concatenate([top, top - depths])
    return ModelGrid(column_widths, row_widths, surfaces, active, markers=tuple(markers.tolist()))
