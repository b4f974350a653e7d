"""The four tables by name, from fields on cells or from trajectories."""

from dataclasses import dataclass
from typing import Unpack

from cgst_analyze.averages import QUANTITIES, averages, errors
from cgst_analyze.balance import balance
from cgst_analyze.coefficients import coefficients
from cgst_analyze.particles.trajectories import Trajectories
from cgst_analyze.results import Results
from cgst_analyze.rotation import RotatedGrid, rotated_averages
from cgst_analyze.source import Source
from cgst_analyze.windows import Request, choose_windows, one_of

TABLES = ("errors", "averages", "coefficients", "balance")


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    # What the errors and the figures compare.
    quantity: str
    # The values of each window. For the errors, these are the averages that they come from.
    per_window: Results

    @property
    def results(self) -> Results:
        return errors(self.per_window, self.quantity) if self.name == "errors" else self.per_window


def choose_quantity(source: Source, quantity: str | None) -> str:
    if quantity is None:
        quantity = source.defaults.get("quantity", QUANTITIES[0])
    return str(one_of("quantity", quantity, QUANTITIES))


def compute_table(
    source: Source, name: str, quantity: str | None = None, **request: Unpack[Request]
) -> Table:
    one_of("table", name, TABLES)
    quantity = choose_quantity(source, quantity)
    if isinstance(source, Trajectories) and name != "balance":
        from cgst_analyze.particles.averaging import particle_averages, particle_coefficients

        named = [key.removeprefix("a_") for key, value in request.items() if value is not None]
        particles = source.along(named)
        compute = particle_coefficients if name == "coefficients" else particle_averages
        return Table(name, quantity, compute(particles, choose_windows(particles, **request)))
    needed = [quantity] if name == "errors" else QUANTITIES
    if isinstance(source.grid, RotatedGrid) and name in ("errors", "averages"):
        return Table(name, quantity, rotated_averages(source, request, needed))
    windows = choose_windows(source, **request)
    if name == "coefficients":
        return Table(name, quantity, coefficients(source, windows))
    if name == "balance":
        return Table(name, quantity, balance(source, windows))
    return Table(name, quantity, averages(source, windows, needed))
