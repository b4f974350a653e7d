"""The options that describe another simulator's output, shared by `analyze` and `sample`."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

# Each is passed on to `cgst.open` under its own name.
_OPTIONS = {
    "grid": ("FILE", "The .grb or .CNF grid of a MODFLOW or MT3D file.  [default: beside it]"),
    "porosity": ("N|FILE", "Porosity of a foreign file: a number, an array file or a variable."),
    "no_data": ("N", "A value that marks cells without data in a foreign file."),
    "species_files": ("[NAME=]FILE", "Another species of a MODFLOW or MT3D model. Repeatable."),
    "variable": ("NAMES", "The NetCDF variables that hold concentrations, separated by commas."),
    "axes": ("x=NAME,...", "The NetCDF dimensions that are t, x, y, z or species."),
    "flux": ("FILE|NAMES", "Water flux: a MODFLOW 6 budget file, or NetCDF variables."),
    "time_unit": ("UNIT", "Unit of t and tau for calendar times: s, min, h or d."),
}


def source_options(command: Command) -> Command:
    """Add the options to a command, whose function takes them as `**source`."""
    for name, (metavar, text) in reversed(_OPTIONS.items()):
        kind = float if name == "no_data" else str
        many = name == "species_files"
        flag = "--species-file" if many else "--" + name.replace("_", "-")
        option = click.option(flag, name, type=kind, multiple=many, metavar=metavar, help=text)
        command = option(command)
    return command


def take_source_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Remove these options from a command's arguments, and return those that the user gave."""
    taken = {name: arguments.pop(name, None) for name in _OPTIONS}
    return {name: value for name, value in taken.items() if value not in (None, ())}
