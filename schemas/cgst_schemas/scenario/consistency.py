"""Rules that tie one table of a scenario to another."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from cgst_schemas import limits
from cgst_schemas.errors import InputError, suggest
from cgst_schemas.lattice import Lattice
from cgst_schemas.scenario.flow import FileFlow, KraichnanFlow, UniformFlow
from cgst_schemas.scenario.model import LatticeSection, Scenario
from cgst_schemas.scenario.soil import FlowBoundaries
from cgst_schemas.scenario.solutes import Boundaries, Boundary, MassAction, Monod, Region
from cgst_schemas.scenario.values import Box, KraichnanField

_KEYED_BY_SPECIES = ("concentration", "half_saturation", "inhibition", "orders", "stoichiometry")


def sections(value: Any, key: str = "") -> Iterator[tuple[str, BaseModel]]:
    """Every table of a scenario, with its dotted key."""
    if isinstance(value, BaseModel):
        yield key, value
        value = dict(value)
    if isinstance(value, dict | list):
        for name, child in value.items() if isinstance(value, dict) else enumerate(value):
            yield from sections(child, f"{key}.{name}" if key else str(name))


def check(scenario: Scenario) -> None:
    lattice = scenario.lattice.build()
    _check_species(scenario)
    _check_per_axis(scenario, lattice)
    _check_periodic(scenario, lattice)
    _check_scheme(scenario)
    for key, section in sections(scenario):
        if isinstance(section, Box) and not isinstance(section, LatticeSection):
            _check_box(key, section, lattice)
        if isinstance(section, Boundaries | FlowBoundaries):
            _check_sides(key, section, lattice)
        if isinstance(section, Region | Boundary | Monod | MassAction):
            _check_species_names(key, section, scenario)
        if isinstance(section, KraichnanField):
            limits.require_within(section.modes, limits.RANDOM_MODES, "modes", f"lower {key}.modes")


def _check_species(scenario: Scenario) -> None:
    limits.require_within(len(scenario.species), limits.SPECIES, "species", "split the scenario")
    if not scenario.species and scenario.flow.kind != "richards":
        raise InputError("the scenario has no species; add a table like [species.tracer]")
    for name in scenario.species:
        if not name.strip() or not name.isprintable():
            raise InputError(f"species {name!r} needs a name of printable characters; rename it")


def _check_species_names(key: str, section: BaseModel, scenario: Scenario) -> None:
    named = [(part, name) for part in _KEYED_BY_SPECIES for name in getattr(section, part, ())]
    if isinstance(section, Monod) and section.biomass is not None:
        named.append(("biomass", section.biomass))
    for part, name in named:
        if name not in scenario.species:
            way_out = suggest(name, scenario.species)
            raise InputError(f"{key}.{part} names {name!r}, which is not a species; {way_out}")
        if isinstance(section, Boundary) and not scenario.species[name].mobile:
            raise InputError(
                f"{key}.{part} names {name!r}, but boundaries do not act on an immobile species; "
                "hold it with a region"
            )


def _check_per_axis(scenario: Scenario, lattice: Lattice) -> None:
    values: dict[str, Any] = {
        "transport.diffusion": scenario.transport.diffusion,
        "transport.bulk_diffusion": scenario.transport.bulk_diffusion,
    }
    if isinstance(scenario.flow, UniformFlow | KraichnanFlow | FileFlow):
        velocity = scenario.flow.velocity
        # One number has no direction, unless it is 0.
        values["flow.velocity"] = (
            [velocity] if isinstance(velocity, float) and velocity else velocity
        )
    for key, value in values.items():
        if isinstance(value, list) and len(value) != lattice.ndim:
            axes = ", ".join(reversed(lattice.names))
            raise InputError(f"{key} is {value}, but needs one value for each axis; list {axes}")
    for name in lattice_lacks(lattice):
        for key in (name, f"a_{name}"):
            if getattr(scenario.analysis, key) is not None:
                raise InputError(f"analysis.{key} is set, but the lattice has no {name}; remove it")


def lattice_lacks(lattice: Lattice) -> list[str]:
    return [name for name in "xyz" if name not in lattice.names]


def _check_box(key: str, box: Box, lattice: Lattice) -> None:
    for name in lattice_lacks(lattice):
        if name in box.bounds:
            raise InputError(f"{key}.{name} is set, but the lattice has no {name}; remove it")
    for axis, sites in zip(lattice.axes, lattice.box(box.bounds), strict=True):
        if sites.start == sites.stop:
            raise InputError(
                f"{key}.{axis.name} = {box.bounds[axis.name]} holds no site; sites lie every "
                f"{axis.spacing:g} from {axis.start:g} to {axis.stop:g}, so move or widen it"
            )


def _check_sides(key: str, boundaries: BaseModel, lattice: Lattice) -> None:
    for side, boundary in boundaries:
        if side not in lattice.sides and boundary not in (None, Boundary()):
            way_out = f"choose from {', '.join(lattice.sides)}"
            raise InputError(f"{key}.{side} is set, but the lattice has no {side[0]}; {way_out}")


def _check_periodic(scenario: Scenario, lattice: Lattice) -> None:
    for name in lattice.names:
        kinds = [scenario.boundaries.on(f"{name}_{end}").kind for end in ("min", "max")]
        if kinds.count("periodic") == 1:
            raise InputError(
                f"boundaries.{name}_min and {name}_max are {kinds[0]} and {kinds[1]}, but a "
                "periodic axis is periodic at both ends; change one"
            )


def _check_scheme(scenario: Scenario) -> None:
    scheme, kind = scenario.transport.scheme, scenario.flow.kind
    if scheme == "grw" and kind == "richards":
        raise InputError('transport.scheme is "grw", which needs a steady flow; use "bgrw"')
    if scheme == "bgrw-l" and kind != "richards":
        raise InputError(f'transport.scheme is "bgrw-l", which is not for {kind} flow; use "bgrw"')
    owners = {"amplitude": "grw"} | dict.fromkeys(
        ("stabilization", "tolerance", "velocity_factor"), "bgrw-l"
    )
    for key, owner in owners.items():
        value = getattr(scenario.transport, key)
        if scheme != owner and value != type(scenario.transport).model_fields[key].default:
            raise InputError(
                f'transport.{key} is {value}, but only scheme = "{owner}" reads it; '
                "remove the key or change the scheme"
            )
