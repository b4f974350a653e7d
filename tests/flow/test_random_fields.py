import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from cgst_schemas.case import Case, input_key
from cgst_schemas.errors import InputError
from cgst_schemas.scenario.model import Scenario
from cgst_schemas.scenario.soil import RandomConductivity
from cgst_schemas.scenario.values import FieldFile
from cgst_simulate.flow import matlab_v5
from cgst_simulate.flow.random_field import conductivity_field, draw_modes, kraichnan_flow

LINE = {"z": [0.0, 2.0], "spacing": 0.25}
PLANE = {"x": [1.0, 3.0], "y": [0.0, 1.5], "spacing": 0.25}
BLOCK = {"x": [0.0, 1.0], "y": [0.0, 1.5], "z": [-1.0, 1.0], "spacing": 0.25}


def aquifer(lattice=PLANE, member=0, **flow):
    usual = {"kind": "kraichnan", "velocity": 0.0, "variance": 0.5, "correlation_length": 0.5}
    table = {"lattice": lattice, "time": {"end": 1.0}, "flow": usual | flow}
    return Case(Scenario.model_validate(table), member=member)


def log_normal(**keys):
    usual = {"kind": "kraichnan", "mean": 2.0, "variance": 0.5, "correlation_length": 0.5}
    return RandomConductivity(**usual | keys)


@pytest.mark.parametrize(
    ("member", "mode", "expected"),
    [
        (0, 0, (0.880062447358, 0.847054690634, 0.336748048578)),
        (99, 99, (-1.354575139363, 1.462079731501, 0.335402816047)),
    ],
)
def test_the_papers_modes_are_drawn(member, mode, expected):
    case = aquifer(member=member, generator="matlab-v5", seed=137, correlation_length=1.0)
    modes = draw_modes(case, case.scenario.flow)
    drawn = (*modes.wave_vectors[:, mode] / np.sqrt(2), modes.phases[mode] / (2 * np.pi))
    assert drawn == pytest.approx(expected, abs=1e-12)


def test_state_zero_gives_the_numbers_that_matlab_5_started_with():
    assert matlab_v5.uniforms(0, 4) == pytest.approx([0.9501, 0.2311, 0.6068, 0.4860], abs=5e-5)
    assert matlab_v5.normals(0, 4) == pytest.approx([-0.4326, -1.6656, 0.1253, 0.2877], abs=5e-5)


@pytest.mark.parametrize(
    ("draw", "law"), [(matlab_v5.uniforms, "uniform"), (matlab_v5.normals, "norm")]
)
def test_streams_follow_their_law_and_can_be_entered_anywhere(draw, law):
    stream = draw(2**32 - 1, 200_000)
    assert stats.kstest(stream, law).pvalue > 0.01
    assert np.array_equal(draw(2**32 - 1, 50, skip=123_457), stream[123_457:123_507])


@pytest.mark.parametrize(
    ("lattice", "velocity", "lengths", "offset", "direction"),
    [
        (LINE, [-2.0], [0.3, 0.1], [0.0, 0.5], None),
        (PLANE, [0.0, 0.08], [1.0, 0.4], [0.1, 0.2], [3.0, 0.0]),
        (BLOCK, [0.3, -0.4, 0.1], [0.3, 0.5, 0.2], [1.0, 2.0, 3.0], None),
    ],
)
def test_fields_equal_a_plain_sum_over_modes(lattice, velocity, lengths, offset, direction):
    count, axes = 9000, len(lengths)
    keys = {"correlation_length": lengths, "offset": offset, "modes": count}
    keys |= {"generator": "matlab-v5", "seed": 5}
    case = aquifer(lattice, 2, velocity=velocity, direction=direction, porosity=0.25, **keys)
    normals = matlab_v5.normals(5, 3 * axes * count).reshape(3, axes, count)[2]
    waves = np.sqrt(2) * normals.T / lengths
    phases = 2 * np.pi * matlab_v5.uniforms(5, 3 * count)[2 * count :]
    grids = np.meshgrid(*(axis.coordinates for axis in case.lattice.axes), indexing="ij")
    points = np.stack([*grids[::-1], *[0 * grids[0]] * (axes - len(grids))], axis=-1) + offset
    modes = np.sqrt(2 * 0.5 / count) * np.cos(points @ waves.T + phases)
    mean = np.pad(velocity, (0, axes - len(velocity)))
    unit = np.array(direction or mean) / np.linalg.norm(direction or mean)
    projection = unit - waves * (waves @ unit / (waves**2).sum(axis=1))[:, None]
    expected = 0.25 * (mean + np.linalg.norm(mean) * modes @ projection)

    flux = kraichnan_flow(case).flux
    assert flux.advects_from_sites
    for dimension, (sites, faces) in enumerate(zip(flux.sites, flux.faces, strict=True)):
        np.testing.assert_allclose(sites, expected[..., len(grids) - 1 - dimension], atol=1e-12)
        assert faces.shape[dimension] == sites.shape[dimension] + 1
        assert np.array_equal(faces.take([0, -1], dimension), sites.take([0, -1], dimension))
        np.testing.assert_allclose(
            faces.take(1, dimension), sites.take([0, 1], dimension).mean(dimension)
        )
    np.testing.assert_allclose(
        conductivity_field(case, log_normal(**keys)), 2 * np.exp(modes.sum(-1) - 0.25), rtol=1e-11
    )


def test_500_seeds_have_the_stated_mean_variance_and_correlation():
    case = aquifer({"x": [0.0, 8.0], "y": [0.0, 4.0], "spacing": 0.25})
    specs = [log_normal(seed=seed, correlation_length=[0.5, 0.25]) for seed in range(500)]
    fields = np.array([conductivity_field(case, spec) for spec in specs])
    deviation = np.log(fields / 2.0) + 0.25
    assert fields.mean() == pytest.approx(2.0, rel=0.01)
    assert (deviation**2).mean() == pytest.approx(0.5, rel=0.02)
    for lag in (1, 2, 4):
        along_x = (deviation[:, :, lag:] * deviation[:, :, :-lag]).mean()
        along_y = (deviation[:, lag:] * deviation[:, :-lag]).mean()
        assert along_x == pytest.approx(0.5 * np.exp(-((lag / 2) ** 2)), abs=0.01)
        assert along_y == pytest.approx(0.5 * np.exp(-(lag**2)), abs=0.01)


def test_flow_along_minus_y_has_the_variances_of_first_order_theory():
    lattice = {"x": [0.0, 8.0], "y": [0.0, 8.0], "spacing": 0.5}
    cases = [aquifer(lattice, member, velocity=[0.0, -2.0]) for member in range(500)]
    along, across = np.array([kraichnan_flow(case).flux.sites for case in cases]).swapaxes(0, 1)
    assert (along.mean(), across.mean()) == pytest.approx((-2.0, 0.0), abs=0.01)
    assert (along.var(), across.var()) == pytest.approx((3 / 8 * 2.0, 1 / 8 * 2.0), rel=0.03)


def test_no_variance_or_no_mean_flow_gives_a_uniform_field():
    along_y, along_x = kraichnan_flow(aquifer(velocity=[0.3, -0.1], variance=0.0)).flux.sites
    assert (along_x == 0.3).all()
    assert (along_y == -0.1).all()
    assert not np.any(kraichnan_flow(aquifer(velocity=[0.0, 0.0])).flux.sites)
    assert (conductivity_field(aquifer(), log_normal(variance=0.0)) == 2.0).all()


@pytest.mark.parametrize("velocity", [[0.0, -1.0], [0.5, 0.2, -1.0]])
def test_divergence_is_the_lattices_second_order_error(velocity):
    def divergence(spacing):
        lattice = {name: [0.0, 1.0] for name in "xyz"[: len(velocity)]} | {"spacing": spacing}
        sites = kraichnan_flow(aquifer(lattice, velocity=velocity)).flux.sites
        total = sum(np.gradient(flux, spacing, axis=axis) for axis, flux in enumerate(sites))
        return total[(slice(round(0.1 / spacing), -1, round(0.1 / spacing)),) * len(velocity)]

    assert np.std(divergence(0.05)) / np.std(divergence(0.025)) == pytest.approx(4, rel=0.03)


def test_each_seed_and_member_has_its_own_field():
    pairs = [(0, 0), (0, 1), (1, 0), (1, 1), (2**32, 0), (0, 0)]
    fields = [conductivity_field(aquifer(member=m), log_normal(seed=s)) for s, m in pairs]
    assert len({field.tobytes() for field in fields}) == 5


def test_bits_do_not_depend_on_blas_threads():
    table = aquifer(PLANE | {"spacing": 0.005}, velocity=[1.0, 0.0]).scenario.model_dump_json()
    script = (
        "import sys, zlib; from cgst_simulate.flow.random_field import Case, kraichnan_flow;"
        "from cgst_schemas.scenario.model import Scenario;"
        "case = Case(Scenario.model_validate_json(sys.argv[1]));"
        "print(zlib.crc32(kraichnan_flow(case).flux.speed.tobytes()))"
    )
    sums = {
        subprocess.check_output(
            [sys.executable, "-c", script, table], env=os.environ | {"OPENBLAS_NUM_THREADS": count}
        )
        for count in "12"
    }
    assert len(sums) == 1


def test_conductivity_comes_from_a_number_or_a_file():
    reference, values = FieldFile(file="k.npy"), np.arange(1.0, 10.0)
    case = Case(aquifer(LINE).scenario, {input_key(reference): values})
    assert np.array_equal(conductivity_field(case, 3.0), np.full(9, 3.0))
    assert np.array_equal(conductivity_field(case, reference), values)
    values[2] = 0.0
    with pytest.raises(InputError, match=r"k\.npy gives a conductivity of 0 at z = 0\.5"):
        conductivity_field(case, reference)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"correlation_length": [1.0, 1.0, 1.0]}, "correlation_length is .* list x, y"),
        ({"offset": [1.0]}, "offset is .* list x, y"),
        ({"direction": [0.0, 0.0]}, "points nowhere"),
    ],
)
def test_a_field_that_does_not_fit_the_lattice_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        kraichnan_flow(aquifer(velocity=[1.0, 0.0], **keys))
