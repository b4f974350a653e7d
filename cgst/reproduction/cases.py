"""The paper's cases. The windows are those of each scenario's [analysis], unless stated here."""

from typing import Any

from cgst.reproduction import figures
from cgst.reproduction.figures import Fields, Profiles, Sweeps
from cgst.reproduction.model import Case, Figure, Simulation, Sliders
from cgst.reproduction.readings import COEFFICIENT_TOLERANCE, Coefficients, Errors

# Only the edges and centres of the scenario's own windows, which keeps those windows exact.
_FEWEST_RECORDS = {"record.every": 10**9}
_NO_JUMPS = {"record.jumps": False}
_SPACINGS = (5e-3, 2.5e-3, 1.25e-3, 6.25e-4)
_SCHEMES = ("bgrw", "grw")
_DIFFUSION, _SPEED = 1e-4, 1.0


def _verification(axes: int, scheme: str, spacing: float) -> Simulation:
    step = spacing**2 / (4 * axes * _DIFFUSION) if scheme == "bgrw" else spacing / _SPEED
    settings: dict[str, Any] = {"transport.scheme": scheme, "lattice.spacing": spacing}
    settings |= {"time.step": step, **_FEWEST_RECORDS}
    if axes == 2:
        settings["record.region"] = {"y": [0.45, 0.55]}
    return Simulation(f"verify-{axes}d, {scheme}, spacing {spacing:g}", f"verify-{axes}d", settings)


def _bundled(scenario: str, settings: dict[str, Any]) -> Simulation:
    return Simulation(scenario, scenario, _NO_JUMPS | settings)


_VERIFY = {
    (axes, scheme, spacing): _verification(axes, scheme, spacing)
    for axes in (1, 2)
    for spacing in _SPACINGS
    for scheme in _SCHEMES
}
_COARSE, _FINE = (_verification(1, "bgrw", spacing) for spacing in (1e-3, 5e-4))
# The sliders need records between the edges of the paper's windows.
_BIMOLECULAR = _bundled("bimolecular-1d", {"record.every": 32})
_AQUIFER_1D = _bundled("aquifer-1d", {"record.every": 32})
_AQUIFER_2D = _bundled("aquifer-2d-published", {"record.every": 24})
_ENSEMBLE = Simulation("aquifer-1d, 100 members", "aquifer-1d", _NO_JUMPS | _FEWEST_RECORDS, 100)
_SOIL_1D, _CONVERGED_1D = _bundled("soil-1d-published", {}), _bundled("soil-1d", {})
_SOIL_2D = _bundled("soil-2d-published", {"record.interval": 4.0})
_CONVERGED_2D = _bundled("soil-2d", {"record.interval": 4.0})

_SWEEPS = {"tau": {"tau": "0.1:0.6:6"}, "a": {"a": "0.025:0.15:6"}}
_PLANE = _SWEEPS["a"] | _SWEEPS["tau"]
_MOVING = "moving averages and fine-grained concentrations"
_BOTH = "CGST and volume averages"
_MEANS_ONLY = (
    f"The means are judged, to {COEFFICIENT_TOLERANCE:g} of D or of the speed, which is stricter "
    "than the printed digits. The printed deviations, and the printed values of terms that should "
    "vanish, are rounding noise."
)
_SOILS = (
    "The published soil numbers come from settings that do not solve the stated equations. "
    "The computed values use those settings. The converged ones solve the equations, and compare "
    "pore-water concentrations under the rule overlap."
)


def _coefficients(axes: int, schemes: tuple[str, ...], *names: str) -> tuple[Coefficients, ...]:
    return tuple(
        Coefficients(_VERIFY[axes, scheme, spacing], names)
        for spacing in _SPACINGS
        for scheme in schemes
    )


def _soil_1d_figures(soil: Simulation, converged: bool) -> tuple[Figure, ...]:
    return (
        Figure(17, 18, soil, Fields((2, 4, 6)), "head, flux and the other fields", converged),
        Figure(19, 20, soil, Profiles(), _BOTH, converged),
    )


def _soil_2d_figures(soil: Simulation, off_centre: float, converged: bool) -> tuple[Figure, ...]:
    decentred = Profiles(request={"x": off_centre})
    return (
        Figure(21, 23, soil, Fields((40, 80, 132)), "head, water, flux and solutes", converged),
        Figure(24, 25, soil, Profiles(), f"{_BOTH} on the centred line", converged),
        Figure(26, 27, soil, decentred, f"{_BOTH} on the decentred line", converged),
    )


def _lines(soil: Simulation, off_centre: float) -> tuple[Errors, ...]:
    return (
        Errors(soil, {"line": "centred"}),
        Errors(soil, {"line": "decentred"}, {"x": off_centre}),
    )


def _sweep_figures(soil: Simulation, converged: bool) -> tuple[Figure, ...]:
    return tuple(
        Figure(number, number, soil, Sweeps(name, _SWEEPS), f"{name} against tau and a", converged)
        for number, name in ((32, "e"), (33, "epsilon"))
    )


_ALL = (
    Case(
        "table-1",
        "D and u from a uniform field in one dimension",
        _coefficients(1, _SCHEMES, "D_xx", "u_x"),
        figures=(
            Figure(1, 1, _COARSE, figures.uniform_density, "density at a spacing of 0.001"),
            Figure(2, 2, _FINE, figures.uniform_density, "density at a spacing of 0.0005"),
            Figure(3, 4, _COARSE, figures.positions_and_diffusion, "mean positions, and D"),
        ),
        notes=(_MEANS_ONLY,),
    ),
    Case(
        "table-2",
        "A bimolecular reaction",
        (Errors(_BIMOLECULAR),),
        figures=(
            Figure(5, 6, _BIMOLECULAR, Profiles(fine_grained=True, half_total=True), _MOVING),
            Figure(7, 8, _BIMOLECULAR, Profiles(half_total=True), _BOTH),
        ),
        sliders=Sliders(_BIMOLECULAR, {"t": (0.1, 0.5, 1.0)}),
    ),
    Case(
        "table-3",
        "Biodegradation in a one-dimensional aquifer",
        (
            Errors(
                _AQUIFER_1D,
                {"sample": "realization"},
                {"t": (0.1, 0.5 - 1.5625e-8, 0.9)},
                printed_as={0.9: 1.0},
            ),
            Errors(_ENSEMBLE, {"sample": "ensemble"}),
        ),
        figures=(
            Figure(9, 10, _AQUIFER_1D, Profiles(fine_grained=True), _MOVING),
            Figure(11, 12, _AQUIFER_1D, Profiles(), _BOTH),
            Figure(13, 14, _ENSEMBLE, Profiles(fine_grained=True), f"ensemble {_MOVING}"),
            Figure(15, 16, _ENSEMBLE, Profiles(), f"ensemble {_BOTH}"),
        ),
        sliders=Sliders(_AQUIFER_1D, {"t": (0.1, 0.5, 0.9)}),
        notes=(
            "The single realization's row that is printed as t = 1.0 holds the result at t = 0.9, "
            "and is compared there.",
        ),
    ),
    Case(
        "table-4",
        "Biodegradation in a soil column",
        (Errors(_SOIL_1D),),
        converged=(Errors(_CONVERGED_1D),),
        figures=(*_soil_1d_figures(_SOIL_1D, False), *_soil_1d_figures(_CONVERGED_1D, True)),
        sliders=Sliders(_SOIL_1D),
        notes=(_SOILS,),
    ),
    Case(
        "table-5",
        "The diffusion tensor in two dimensions, from the biased walk",
        _coefficients(2, ("bgrw",), "D_xx", "D_xy", "D_yx", "D_yy"),
        notes=(_MEANS_ONLY,),
    ),
    Case(
        "table-6",
        "The diffusion tensor in two dimensions, from the unbiased walk",
        _coefficients(2, ("grw",), "D_xx", "D_xy", "D_yx", "D_yy"),
        notes=(_MEANS_ONLY,),
    ),
    Case(
        "table-7",
        "The velocity in two dimensions",
        _coefficients(2, _SCHEMES, "u_x", "u_y"),
        notes=(_MEANS_ONLY,),
    ),
    Case(
        "table-8",
        "Biodegradation in a soil section",
        _lines(_SOIL_2D, 1.7375),
        converged=_lines(_CONVERGED_2D, 1.75),
        figures=(
            *_soil_2d_figures(_SOIL_2D, 1.7375, False),
            *_soil_2d_figures(_CONVERGED_2D, 1.75, True),
        ),
        notes=(_SOILS,),
        slow=True,
    ),
    Case(
        "table-9",
        "Biodegradation in a two-dimensional aquifer",
        (Errors(_AQUIFER_2D),),
        figures=(
            Figure(28, 29, _AQUIFER_2D, Fields((100, 200, 330)), "flux and solutes"),
            Figure(30, 31, _AQUIFER_2D, Profiles(), f"{_BOTH} on the midline"),
        ),
        sliders=Sliders(_AQUIFER_2D, {"t": (100, 200, 300), "tau": (30, 5, 10, 15, 20, 25)}),
    ),
    Case(
        "appendix-b",
        "The soil column at other scales",
        (Errors(_SOIL_1D, request=_PLANE, swept=("a", "tau")),),
        converged=(Errors(_CONVERGED_1D, request=_PLANE, swept=("a", "tau")),),
        figures=(*_sweep_figures(_SOIL_1D, False), *_sweep_figures(_CONVERGED_1D, True)),
        notes=(
            "The appendix prints no numbers, so the sweep is judged where it passes through "
            "Table 4. The CSV file holds all of it.",
            _SOILS,
        ),
        borrowed=("table-4", {"a": 0.1, "tau": 0.6}),
    ),
)
CASES = {case.name: case for case in _ALL}
