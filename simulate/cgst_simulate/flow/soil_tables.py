"""Water content and conductivity from tables of polynomials, since powers are slow.

The leading bits of a head pick its piece, so every octave has as many pieces and no system of
units is favoured. Pieces overlap as far as their accuracy allows, so that one usually serves a
whole run of neighbouring sites.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate.flow.soil import SoilField
from cgst_simulate.planes.plane import PlaneGrid
from cgst_simulate.planes.shares import given_rows
from cgst_simulate.walk.kernels.site_loops import SITES_AT_ONCE, Array, Code, Emitted, Lanes

# Heads above -2^-60 count as saturated, and those below -2^40 as that dry.
_WETTEST, _DRIEST = -60, 40
_PIECE_BITS = 5
_PIECES = (_DRIEST - _WETTEST) << _PIECE_BITS
_SHIFT = 52 - _PIECE_BITS
_FIRST_PIECE = (1023 + _WETTEST) << _PIECE_BITS
_DEGREE = 7
# How far from its centre a piece may reach, as a share of that head, and what error ends its reach.
_REACHES = (2.0 ** -(_PIECE_BITS + 1), 0.03, 0.06, 0.1, 0.14, 0.2)
_ERROR = 1e-11
# The columns of a piece. Coefficients run from the highest power down.
_LOW, _HIGH, _CENTRE, _SCALE, _THETA = range(5)
_K = _THETA + _DEGREE + 1


class SoilTables(NamedTuple):
    # (piece, column), soil after soil.
    pieces: Floats
    # Where each site's soil starts. A ghost has the nearest site's soil, and conducts nothing.
    first_piece: Integers
    ks: Floats

    @property
    def layered(self) -> bool:
        return len(self.pieces) > _PIECES


def soil_tables(soil: SoilField, grid: PlaneGrid) -> SoilTables:
    columns = (soil.theta_r, soil.theta_s, soil.alpha, soil.n, soil.gardner)
    per_site = np.stack([column.ravel() for column in columns], axis=1)
    soils, which = np.unique(per_site, axis=0, return_inverse=True)
    first = np.zeros(grid.size, dtype=np.int64)
    grid.view(first)[...] = grid.spread(which.reshape(soil.ks.shape).astype(float)) * _PIECES
    pieces = np.concatenate([_pieces(*parameters) for parameters in soils])
    return SoilTables(pieces, first, grid.padded(soil.ks))


def _curves(suction: Floats, n: float, gardner: float) -> Floats:
    """Saturation and relative conductivity."""
    if gardner:
        return np.array([np.exp(-suction)] * 2)
    power, m = n * np.log(suction), 1 - 1 / n
    saturation = np.exp(-m * np.logaddexp(0, power))
    return np.array([saturation, np.sqrt(saturation) * np.expm1(-m * np.logaddexp(0, -power)) ** 2])


def _pieces(theta_r: float, theta_s: float, alpha: float, n: float, gardner: float) -> Floats:
    edges = -((_FIRST_PIECE + np.arange(_PIECES + 1)) << _SHIFT).view(np.float64)
    centres = (edges[:-1] + edges[1:]) / 2
    # Chebyshev's nodes, and between them the places where the error peaks.
    places = np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 3))
    fit, powers = np.linalg.inv(np.vander(places[1::2])), np.vander(places[::2], _DEGREE + 1)
    table, fits = np.zeros((_PIECES, _K + _DEGREE + 1)), np.ones(_PIECES, dtype=bool)
    for reach in _REACHES:
        values = _curves(-alpha * np.outer(centres, 1 + reach * places), n, gardner)
        level = values[..., _DEGREE + 1, None]
        terms = np.einsum("pn,cin->cip", fit, values[..., 1::2] - level)
        terms[..., -1:] += level
        error = np.abs(np.einsum("np,cip->cin", powers, terms) - values[..., ::2])
        fits &= (error <= _ERROR * level).all(axis=(0, 2)) | (reach == _REACHES[0])
        ranges = [centres * (1 + reach), centres * (1 - reach), centres, 1 / (reach * centres)]
        table[fits] = np.column_stack([*ranges, (theta_s - theta_r) * terms[0], terms[1]])[fits]
    table[:, _K - 1] += theta_r
    table[[0, -1], _SCALE] = 0.0
    table[0, [_HIGH, _K - 1, -1]] = np.inf, theta_s, 1.0
    return table


def look_up(code: Code, layered: bool, desks: Emitted, fields: Emitted, tables: Emitted) -> None:
    """The site loop that fills a row of water contents, and the conductivity, from one of heads."""
    head_row, content_row = given_rows(code, desks, 2)
    head, builder, middle = fields.heads[head_row], code.builder, SITES_AT_ONCE // 2

    def at(field: Array, lane: int) -> Emitted:
        return field[builder.add(code.site, code.site.type(lane))].integer()

    def piece(lane: int) -> Array:
        row = _piece(builder, at(head, lane))
        return tables.pieces[builder.add(row, at(tables.first_piece, lane)) if layered else row]

    def evaluate(column: Callable[[int], Lanes]) -> None:
        place = (head.lanes - column(_CENTRE)) * column(_SCALE)
        theta, share = column(_THETA), column(_K)
        for term in range(1, _DEGREE + 1):
            theta = theta.times_plus(place, column(_THETA + term))
            share = share.times_plus(place, column(_K + term))
        fields.conductivity.lanes = share.at_least(0) * tables.ks.lanes
        fields.contents[content_row].lanes = theta

    with code.each_site():
        common = piece(middle)
        room = (head.lanes - common[_LOW].number()).at_most(common[_HIGH].number() - head.lanes)
        misfit = room.any_negative()
        for lane in range(1, SITES_AT_ONCE if layered else 0):
            soils = at(tables.first_piece, 0), at(tables.first_piece, lane)
            misfit = builder.or_(misfit, builder.icmp_signed("!=", *soils))
        for apart in code.branches(misfit):
            if apart:
                own = [piece(lane) for lane in range(SITES_AT_ONCE)]
                evaluate(partial(_gathered, code, own))
            else:
                evaluate(lambda column: common[column].number())


def _gathered(code: Code, pieces: list[Array], column: int) -> Lanes:
    return code.gathered([piece[column] for piece in pieces])


def _piece(builder: Emitted, bits: Emitted) -> Emitted:
    """From the bits of a head. Flipping its sign makes them negative in a saturated soil."""
    word = bits.type
    row = builder.ashr(builder.xor(bits, word(-(2**63))), word(_SHIFT))
    row = builder.sub(row, word(_FIRST_PIECE))
    for beyond, bound in (("<", word(0)), (">", word(_PIECES - 1))):
        row = builder.select(builder.icmp_signed(beyond, row, bound), bound, row)
    return row
