"""One way in for every source. The bytes decide the format; only its reader is imported."""

import os
from pathlib import Path
from typing import Any

from cgst_analyze.readers.layer_file import find_record_format
from cgst_analyze.readers.values import as_number, checked_fraction
from cgst_analyze.source import Source
from cgst_schemas.errors import InputError, NotARunFileError, suggest
from cgst_schemas.paths import user_path
from cgst_schemas.runfile import HDF5_SIGNATURE

_MODFLOW_OPTIONS = ("grid", "porosity", "no_data", "flux", "species_files")
_NETCDF_OPTIONS = ("variable", "axes", "porosity", "no_data", "flux", "time_unit")
_KNOWN = (
    "cgst reads its own runs, MODFLOW 6 and MT3D concentration files, NetCDF, MODPATH and PRT "
    "tracks, and tables with the columns id, t and x, y or z"
)


def open_source(source: Any, **options: Any) -> Source:
    """Open a path, or an xarray Dataset or DataArray, or a DataFrame of trajectories.

    docs/foreign-files.md describes the options. One that is None counts as not given.
    """
    options = {name: value for name, value in options.items() if not _is_unset(value)}
    known = {*_MODFLOW_OPTIONS, *_NETCDF_OPTIONS}
    for name in options.keys() - known:
        raise InputError(f"{name!r} is not an option for a source; {suggest(name, sorted(known))}")
    if isinstance(source, str | os.PathLike):
        return _open_path(user_path(source), options)
    if hasattr(source, "dims") and hasattr(source, "coords"):
        from cgst_analyze.readers.netcdf import LabelledSource

        _allow(options, _NETCDF_OPTIONS, "an xarray object")
        return LabelledSource(source, "the xarray object", **options)
    if hasattr(source, "columns"):
        from cgst_analyze.readers.track_tables import from_frame

        return from_frame(source, "the table", _one_porosity(options, "a table of trajectories"))
    raise InputError(
        f"cannot open a value of type {type(source).__name__}; "
        "give a path, an xarray object or a DataFrame of trajectories"
    )


def _is_unset(value: Any) -> bool:
    return value is None or (isinstance(value, tuple) and not value)


def _open_path(path: Path, options: dict[str, Any]) -> Source:
    try:
        with path.open("rb") as stream:
            head = stream.read(4096)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if not head:
        raise NotARunFileError(f"{path} is empty; check that the simulation wrote its output")
    if head.startswith(HDF5_SIGNATURE):
        from cgst_analyze.readers.run import RunSource

        try:
            run = RunSource(path)
        except NotARunFileError:
            return _open_netcdf(path, head, options)
        if options:
            run.close()
            _allow(options, (), f"{path}, a run file that holds its own grid and flow")
        return run
    if head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return _open_netcdf(path, head, options)
    if find_record_format(head):
        from cgst_analyze.readers.modflow import ModflowSource

        _allow(options, _MODFLOW_OPTIONS, f"{path}, a MODFLOW or MT3D file")
        return ModflowSource(path, **options)
    _refuse_companion(path, head)

    from cgst_analyze.readers.track_files import find_track_reader

    if read := find_track_reader(path, head):
        return read(path, _one_porosity(options, f"{path}, a file of trajectories"))
    raise NotARunFileError(f"{path} is not an HDF5 run file, nor in another known format; {_KNOWN}")


def _open_netcdf(path: Path, head: bytes, options: dict[str, Any]) -> Source:
    from cgst_analyze.readers.netcdf import open_netcdf

    _allow(options, _NETCDF_OPTIONS, f"{path}, a NetCDF file")
    return open_netcdf(path, head, **options)


def _allow(options: dict[str, Any], allowed: tuple[str, ...], what: str) -> None:
    for name in options:
        if name not in allowed:
            flag = "--" + name.replace("_", "-").replace("files", "file")
            raise InputError(f"{flag} does not apply to {what}; leave it out")


def _one_porosity(options: dict[str, Any], what: str) -> float:
    _allow(options, ("porosity",), what)
    if (number := as_number(options.get("porosity", 1.0))) is None:
        raise InputError(f"porosity is not a number, but {what}, has no cells; give one value")
    return checked_fraction(number)


def _refuse_companion(path: Path, head: bytes) -> None:
    """The files that lie beside a concentration file are easily taken for it."""
    if path.suffix.lower() == ".toml":
        raise NotARunFileError(
            f"{path} is a scenario, with no results; run it first, with `cgst simulate`"
        )
    if head.startswith(b"GRID DIS") or path.suffix.lower() == ".cnf":
        kind, flag = "grid", "--grid"
    elif head[8:24].strip().startswith((b"STO-S", b"FLOW-JA", b"DATA-S")) and b"\0" in head[:8]:
        kind, flag = "budget", "--flux"
    else:
        return
    raise NotARunFileError(
        f"{path} is a {kind} file, with no concentrations; "
        f"open the concentration file, and name this one with {flag}"
    )
