"""Water content and conductivity from tables of polynomials, since powers are slow.

The leading bits of a head pick its piece, so every octave has as many pieces and no system of
units is favoured. Pieces overlap as far as their accuracy allows, so that one usually serves a
whole run of neighbouring sites.
"""

from typing import NamedTuple

import numpy as np

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate import vector_ops
from cgst_simulate.compiling import inlined, lean_kernel
from cgst_simulate.flow.soil import SoilField
from cgst_simulate.vector_ops import bits_of, fused
from cgst_simulate.walk.kernels import lanes
from cgst_simulate.walk.kernels.lanes import WIDTH, any_negative, filled, load, multiply_add, store

KERNEL_CALLEES = (lanes, vector_ops)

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
    # Where each site's soil starts, and that of each run of sites, or -1 if its soils differ.
    first_piece: Integers
    first_of_run: Integers
    ks: Floats


def soil_tables(soil: SoilField) -> SoilTables:
    columns = (soil.theta_r, soil.theta_s, soil.alpha, soil.n, soil.gardner)
    per_site = np.stack([column.ravel() for column in columns], axis=1)
    soils, which = np.unique(per_site, axis=0, return_inverse=True)
    first = which.ravel().astype(np.int64) * _PIECES
    runs = first[: first.size // WIDTH * WIDTH].reshape(-1, WIDTH)
    of_run = np.append(np.where((runs == runs[:, :1]).all(axis=1), runs[:, 0], -1), -1)
    pieces = np.concatenate([_pieces(*parameters) for parameters in soils])
    return SoilTables(pieces, first, of_run, soil.ks.ravel())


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


@inlined
def _piece(head: float) -> int:
    return min(max((bits_of(-head) >> _SHIFT) - _FIRST_PIECE, 0), _PIECES - 1)


@lean_kernel
def look_up(tables: SoilTables, head: Floats, water_content: Floats, conductivity: Floats) -> None:
    """Fill the last two arrays from `head`. All three are flat."""
    pieces, first_piece, first_of_run, ks = tables
    for start in range(0, head.size, WIDTH):
        first = first_of_run[start // WIDTH]
        if first >= 0:
            p, heads = first + _piece(head[start + WIDTH // 2]), load(head, (start,))
            if not (any_negative(heads - pieces[p, _LOW]) | any_negative(pieces[p, _HIGH] - heads)):
                places = (heads - pieces[p, _CENTRE]) * pieces[p, _SCALE]
                thetas, shares = filled(pieces[p, _THETA]), filled(pieces[p, _K])
                for term in range(1, _DEGREE + 1):
                    thetas = multiply_add(thetas, places, pieces[p, _THETA + term])
                    shares = multiply_add(shares, places, pieces[p, _K + term])
                store(water_content, (start,), thetas)
                store(conductivity, (start,), shares * load(ks, (start,)))
                continue
        for site in range(np.uint64(start), np.uint64(min(start + WIDTH, head.size))):
            own = np.uint64(first_piece[site] + _piece(head[site]))
            place = (head[site] - pieces[own, _CENTRE]) * pieces[own, _SCALE]
            theta, share = pieces[own, _THETA], pieces[own, _K]
            for term in range(1, _DEGREE + 1):
                theta = fused(theta, place, pieces[own, _THETA + term])
                share = fused(share, place, pieces[own, _K + term])
            water_content[site], conductivity[site] = theta, max(share, 0.0) * ks[site]
