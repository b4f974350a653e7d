"""The water datasets of a changing flow, added up over the steps of a record."""

import numpy as np

from cgst_schemas.arrays import Floats
from cgst_schemas.lattice import Lattice
from cgst_simulate.flow.water import FlowStep, SoilState
from cgst_simulate.walk.protocol import Rows


class WaterRecord:
    """Times passed to it lie within the given flow step; `step` is the length of a walk's step."""

    def __init__(self, lattice: Lattice, box: tuple[slice, ...]) -> None:
        self._box = box
        self._volume = lattice.cell_volume
        self._areas = [
            self._volume.take(0, dimension) / axis.widths[0]
            for dimension, axis in enumerate(lattice.axes)
        ]
        self._open: Rows = {}

    def snapshot(self, soil: SoilState) -> Rows:
        return {
            "head": soil.head[self._box][None].copy(),
            "water_content": soil.water_content[self._box][None].copy(),
            "water_stored": np.array([(soil.water_content * self._volume).sum()]),
        }

    def states(self, flow: FlowStep, times: Floats) -> Rows:
        """A row of each dataset along `time` for each of these times."""
        share = (times - flow.start.time) / (flow.end.time - flow.start.time)
        start, end = self.snapshot(flow.start), self.snapshot(flow.end)
        return {
            name: np.multiply.outer(1 - share, start[name][0])
            + np.multiply.outer(share, end[name][0])
            for name in start
        }

    def add(self, flow: FlowStep, edges: Floats, step: float) -> None:
        """Add the time between two edges to the open record."""
        self._open = self._sums(flow, edges, step)

    def close(self, flow: FlowStep, edges: Floats, step: float) -> Rows:
        """Close a record at each edge after the first."""
        rows = self._sums(flow, edges, step)
        self._open = {}
        return rows | self.states(flow, edges[1:])

    def _sums(self, flow: FlowStep, edges: Floats, step: float) -> Rows:
        spans = np.diff(edges)
        theta = self.states(flow, edges)["water_content"]
        mean_theta = (theta[:-1] + theta[1:]) / 2
        trapezoid = mean_theta * spans.reshape(-1, *[1] * len(self._box))
        flux = np.array([component[self._box] for component in reversed(flow.flux.sites)])
        # A flow step's iterations go to the record in which it starts.
        begins = (edges[:-1] == flow.start.time) & (spans > 0)
        rows = {
            "water_content_trapezoid": trapezoid,
            "water_content_sum": trapezoid + step * np.diff(theta, axis=0) / 2,
            "water_flux_sum": np.multiply.outer(spans, flux),
            "speed_sum": np.multiply.outer(spans, np.sqrt((flux**2).sum(axis=0))),
            "water_budget": np.multiply.outer(spans, self._exchange(flow)),
            "iterations": np.multiply.outer(begins, [float(flow.iterations), 0.0]),
        }
        for name, earlier in self._open.items():
            rows[name][0] += earlier[0]
        return rows

    def _exchange(self, flow: FlowStep) -> Floats:
        """Inflow, outflow and runoff per time."""
        inward = np.concatenate(
            [
                np.ravel(sign * flow.flux.faces[dimension].take(end, dimension) * area)
                for dimension, area in enumerate(self._areas)
                for end, sign in ((0, 1), (-1, -1))
            ]
        )
        return np.array([inward[inward > 0].sum(), inward[inward < 0].sum(), flow.runoff])
