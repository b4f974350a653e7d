"""Sources that are no lattice: stretched cells, layers that vary, and cells that run dry."""

import numpy as np
import pytest

import cgst
from analysis import naive
from cgst_analyze.figures.fields import draw_fields
from cgst_analyze.source import Axis, ConcentrationSource, Grid, Timeline

X = np.array([0.0, 1.0, 1.5, 4.0, 4.2, 7.0])
TIMES = np.array([10.0, 11.0, 13.0, 13.5, 20.0])


class Arrays(ConcentrationSource):
    name, species, timeline = "the arrays", ("a",), Timeline(TIMES)

    def __init__(self, grid, values, water):
        self.grid, self.values, self.water = grid, values, water
        self.block = (2, *[2] * len(grid.axes))

    def concentration(self, rows, box):
        return self.values[(rows, None, *box)]

    def water_content(self, rows, box):
        return self.water[box]


@pytest.fixture
def layered():
    random = np.random.default_rng(0)
    layers = np.cumsum(random.uniform(0.2, 1.0, (4, 5)), axis=0)
    z = Axis("z", np.linspace(layers.min(), layers.max(), 4))
    values = random.uniform(1, 2, (5, 3, 5))
    values[2:, 2, 1:3] = np.nan
    return Arrays(Grid((z, Axis("x", X)), layers), values, random.uniform(0.1, 0.4, (3, 5)))


def overlap(edges, centre, a):
    return np.diff(np.clip(edges, centre - a, centre + a), axis=0)


def test_cells_count_by_their_true_overlap_while_they_hold_data(layered):
    found = cgst.Run(layered).results(
        "averages", a=1.3, a_z=0.6, x=[3, 0.5], z=[2, 1], t=[12, 17], tau=2.5
    )
    for row in found.frame().itertuples():
        in_space = overlap(layered.grid.layer_edges, row.z, 0.6) * overlap(X, row.x, 1.3)
        in_time = naive.state_weights(TIMES, row.t, 2.5, "overlap")[0]
        weights = in_time[:, None, None] * in_space * np.isfinite(layered.values)
        amount = np.nansum(weights * layered.water * layered.values)
        expected = (
            amount / np.sum(weights * layered.water),
            amount / weights.sum(),
            weights.sum() / (5 * 2.6 * 1.2),
        )
        assert (row.concentration, row.density, row.coverage) == pytest.approx(expected, rel=1e-12)


def test_a_point_reads_the_layer_of_its_own_column(layered):
    z = layered.grid.layer_edges[:, 0]
    found = cgst.Run(layered).averages(a=0, x=0.5, z=[z[0], (z[1] + z[2]) / 2, z[3]], t=10, tau=0)
    assert found.concentration.values.ravel() == pytest.approx(layered.values[0, :, 0])


def test_a_thicker_cell_counts_for_more():
    grid = Grid((Axis("x", np.arange(3.0)),), thickness=np.array([1.0, 3.0]))
    source = Arrays(grid, np.tile([8.0, 0.0], (5, 1)), np.ones(2))
    found = cgst.Run(source).averages(a=1, x=1, t=15, tau=5)
    assert [found[name].item() for name in ("concentration", "density", "coverage")] == [2, 2, 1]


def test_the_rule_of_sites_refuses_uneven_cells(layered):
    stretched = Arrays(Grid((Axis("x", X),)), layered.values[:, 0], layered.water[0])
    for source in (layered, stretched):
        with pytest.raises(cgst.InputError, match="use the rule 'overlap'"):
            cgst.Run(source).errors(rule="sites")


def test_a_section_through_uneven_layers_is_drawn(layered, tmp_path):
    draw_fields(layered, tmp_path / "section.svg", t="11,20")
    assert "a, t = 20" in (tmp_path / "section.svg").read_text("utf-8")
