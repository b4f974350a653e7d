"""Small files in other simulators' formats, written byte by byte from their documentation.

Fields are (time, layer, row, column) as MODFLOW has them: layer 0 on top, row 0 in the north.
"""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass
class Grid:
    """`top` is a number or (row, column); `botm` is (layer,) or (layer, row, column)."""

    delr: object
    delc: object = (1.0,)
    top: object = 1.0
    botm: object = (0.0,)
    origin: tuple = (0.0, 0.0)
    rotation: float = 0.0
    idomain: object = 1

    @property
    def shape(self):
        return len(self.botm), len(self.delc), len(self.delr)

    @property
    def surfaces(self):
        """Elevations of the top and of every layer's bottom, as (layer + 1, row, column)."""
        return np.array([np.broadcast_to(z, self.shape[1:]) for z in (self.top, *self.botm)], float)


def unit_grid(shape):
    """Cells of side 1, with the lowest south-west corner at the origin."""
    layers, rows, columns = shape
    return Grid(np.ones(columns), np.ones(rows), layers, np.arange(layers)[::-1])


def write_grb(path, grid, kind="DIS"):
    layers, rows, columns = grid.shape
    cells = layers * rows * columns
    items = {
        "NCELLS": np.int32(cells),
        "NLAY": np.int32(layers),
        "NROW": np.int32(rows),
        "NCOL": np.int32(columns),
        "NJA": np.int32(cells),
        "XORIGIN": np.float64(grid.origin[0]),
        "YORIGIN": np.float64(grid.origin[1]),
        "ANGROT": np.float64(grid.rotation),
        "DELR": np.asarray(grid.delr, float),
        "DELC": np.asarray(grid.delc, float),
        "TOP": grid.surfaces[0],
        "BOTM": grid.surfaces[1:],
        "IA": np.arange(1, cells + 2, dtype=np.int32),
        "JA": np.arange(1, cells + 1, dtype=np.int32),
        "IDOMAIN": np.broadcast_to(grid.idomain, grid.shape).astype(np.int32),
        "ICELLTYPE": np.zeros(cells, np.int32),
    }
    with Path(path).open("wb") as stream:
        for line in (f"GRID {kind}", "VERSION 1", f"NTXT {len(items)}", "LENTXT 100"):
            stream.write(line.ljust(49).encode() + b"\n")
        for name, value in items.items():
            size = f"1 {value.size}" if value.ndim else f"0 # {value}"
            type_name = "INTEGER" if value.dtype == np.int32 else "DOUBLE"
            stream.write(f"{name} {type_name} NDIM {size}".ljust(99).encode() + b"\n")
        for value in items.values():
            stream.write(value.tobytes())
    return Path(path)


def write_cnf(path, grid, inactive=1e30, dry=None):
    arrays = [grid.delr, grid.delc, grid.surfaces[0], -np.diff(grid.surfaces, axis=0)]
    lines = [" ".join(map(str, grid.shape))]
    lines += [" ".join(map(repr, np.ravel(array).astype(float).tolist())) for array in arrays]
    lines.append(f"{inactive!r} {inactive if dry is None else dry!r}")
    Path(path).write_text("\n".join(lines) + "\n")
    return Path(path)


def write_layers(path, times, fields, kind="mf6", markers=0, text="CONCENTRATION", order="<"):
    """`kind` is mf6, single or double; `markers` is the size of Fortran's record markers."""
    real = "f" if kind == "single" else "d"

    def framed(payload):
        marker = struct.pack(order + {4: "i", 8: "q"}[markers], len(payload)) if markers else b""
        return marker + payload + marker

    with Path(path).open("wb") as stream:
        for step, (time, field) in enumerate(zip(times, fields, strict=True), 1):
            if kind == "mf6":
                clock = struct.pack(f"{order}2i2d", step, 1, time, time)
            else:
                clock = struct.pack(f"{order}3i{real}", step, 1, 1, time)
            for layer, values in enumerate(np.asarray(field), 1):
                size = struct.pack(f"{order}3i", values.shape[1], values.shape[0], layer)
                stream.write(framed(clock + text.ljust(16).encode() + size))
                stream.write(framed(values.astype(order + real).tobytes()))
    return Path(path)


def write_modflow6(folder, times, fields, grid=None, name="x.ucn"):
    """A MODFLOW 6 concentration file, with its grid beside it."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    write_grb(Path(folder) / "flow.dis.grb", grid or unit_grid(np.shape(fields)[1:]))
    return write_layers(Path(folder) / name, times, fields)


def write_mt3d(
    folder, times, fields, grid=None, name="x.ucn", kind="single", markers=0, inactive=1e30
):
    """An MT3DMS concentration file, with its MT3D.CNF beside it."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    write_cnf(Path(folder) / "MT3D.CNF", grid or unit_grid(np.shape(fields)[1:]), inactive)
    return write_layers(Path(folder) / name, times, fields, kind, markers)


def write_budget(path, times, fluxes):
    """A MODFLOW 6 budget file with specific discharges, each (qx qy qz, layer, row, column)."""
    with Path(path).open("wb") as stream:
        for step, (time, flux) in enumerate(zip(times, np.asarray(fluxes, float), strict=True), 1):
            _, layers, rows, columns = flux.shape
            for text, method in (("STO-SS", 1), ("DATA-SPDIS", 6)):
                label = text.rjust(16).encode()
                stream.write(struct.pack("<2i16s3i", step, 1, label, columns, rows, -layers))
                stream.write(struct.pack("<i3d", method, 1.0, time, time))
                if method == 1:
                    stream.write(np.zeros(flux[0].size).tobytes())
            stream.write(b"".join(n.ljust(16) for n in (b"FLOW", b"NPF", b"FLOW", b"NPF")))
            stream.write(
                struct.pack("<i", 4) + b"".join(n.rjust(16) for n in (b"qx", b"qy", b"qz"))
            )
            table = np.zeros(flux[0].size, [("node", "<i4", 2), ("flow", "<f8"), ("q", "<f8", 3)])
            table["node"] = np.arange(1, len(table) + 1)[:, None]
            table["q"] = flux.reshape(3, -1).T
            stream.write(struct.pack("<i", len(table)) + table.tobytes())
    return Path(path)


def write_modpath(path, points, version=7, kind="pathline", backward=False):
    """`points` are rows of (particle, t, x, y, z), each particle's in the order of time."""
    if version == 5:
        lines = ["@ [ MODPATH 5.0 (TREF=   0.000000E+00 ) ]"]
    else:
        label = f"MODPATH_{kind.upper()}_FILE" + (" 6 0" if version == 6 else f"{7:10}{2:10}")
        lines = [label, f"{1 + backward:5}" + f" {0:17.10E}" * (1 if version == 6 else 4)]
        lines.append("END HEADER")
    pattern = {
        (5, "pathline"): "{n} {x} {y} 0.5 {z} {t} 1 1 1 1",
        (5, "timeseries"): "0 {n} 1 1 1 {x} {y} {z} 0.5 {t} 1",
        (6, "pathline"): "{n} 1 0 1 {t} {x} {y} {z} 1 1 1 1 0.5 0.5 0.5 1",
        (6, "timeseries"): "0 1 {t} {n} 1 {x} {y} {z} 1 1 1 1 0.5 0.5 0.5",
        (7, "pathline"): "1 {x} {y} {z} {t} 0.5 0.5 0.5 1 1 1",
        (7, "timeseries"): "0 1 {t} {n} 1 1 1 0.5 0.5 0.5 {x} {y} {z} 1",
    }[version, kind]
    points = np.asarray(points, float)
    points = points[np.argsort(points[:, 0 if kind == "pathline" else 1], kind="stable")]
    previous = None
    for number, *values in points:
        if (version, kind) == (7, "pathline") and number != previous:
            lines.append(f"{int(number):10}{1:10}{1:10}{np.sum(points[:, 0] == number):10}")
        previous = number
        numbers = {name: f"{value:.15E}" for name, value in zip("txyz", values, strict=True)}
        lines.append("  " + pattern.format(n=int(number), **numbers))
    Path(path).write_text("\n".join(lines) + "\n")
    return Path(path)


def write_prt(path, points):
    """`points` are rows of (release point, release time, t, x, y, z)."""
    lines = ["kper,kstp,imdl,iprp,irpt,ilay,icell,izone,istatus,ireason,trelease,t,x,y,z,name"]
    for number, *values in points:
        lines.append(f"1,1,1,1,{number},1,1,0,1,1," + ",".join(map(str, values)) + ",")
    Path(path).write_text("\n".join(lines) + "\n")
    return Path(path)
