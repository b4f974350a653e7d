"""What a case is made of: simulations, and steps that each take something from one of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from cgst.opening import Run


@dataclass(frozen=True, eq=False)
class Simulation:
    """The arguments of `cgst.simulate`. Cases that name the same one share its run."""

    name: str
    scenario: str
    set: Mapping[str, Any]
    members: int | None = None


class Reading(Protocol):
    """Numbers from a run, as label columns and then values."""

    @property
    def simulation(self) -> Simulation: ...

    def read(self, run: Run) -> pd.DataFrame: ...


class Drawing(Protocol):
    def __call__(self, run: Run, path: Path, title: str) -> None: ...


@dataclass(frozen=True, eq=False)
class Figure:
    """The counterpart of the paper's figures `first` to `last`."""

    first: int
    last: int
    simulation: Simulation
    draw: Drawing
    subject: str
    converged: bool = False

    @property
    def file_name(self) -> str:
        numbers = sorted({self.first, self.last})
        parts = ["figure", *(f"{n:02}" for n in numbers), *["converged"] * self.converged]
        return "-".join(parts) + ".png"

    @property
    def caption(self) -> str:
        joint = "and" if self.last == self.first + 1 else "to"
        name = f"Figures {self.first} {joint} {self.last}"
        name = f"Figure {self.first}" if self.first == self.last else name
        return f"{name}{', converged' * self.converged}: {self.subject}"


@dataclass(frozen=True, eq=False)
class Sliders:
    """Windows around which the index page has a sweep."""

    simulation: Simulation
    request: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    title: str
    readings: tuple[Reading, ...]
    # The same labels from runs that solve the stated equations, where the published ones do not.
    converged: tuple[Reading, ...] = ()
    figures: tuple[Figure, ...] = ()
    sliders: Sliders | None = None
    notes: tuple[str, ...] = ()
    # Whose printed numbers apply, if not its own, and the labels of the rows that they belong to.
    borrowed: tuple[str, Mapping[str, float]] | None = None
    # Minutes, not seconds.
    slow: bool = False

    @property
    def simulations(self) -> list[Simulation]:
        parts: list[Reading | Figure | Sliders | None]
        parts = [*self.readings, *self.converged, *self.figures, self.sliders]
        return list(dict.fromkeys(part.simulation for part in parts if part))
