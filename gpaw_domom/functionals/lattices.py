"""The points of a grid that an integral over a molecule's density needs.

    ∫ f = Σ_all (1 - w) f dv + Σ_coarse w f 8 dv

Most of a box is vacuum, where all is smooth, and every other point along each axis is
enough.  The share w of that coarse lattice rises from 0 near any atom to 1 far from
all, with two continuous derivatives.
"""
from typing import NamedTuple

import numpy as np
from ase.units import Bohr

from gpaw_domom.arrays import Array
from gpaw_domom.fields.cubes import Box
from gpaw_domom.functionals.geometry import Geometry

WHOLE: Box = 3 * (slice(None),)
_NEAR, _FAR = 1.2 / Bohr, 2.6 / Bohr  # from an atom; w rises between these


class Lattice(NamedTuple):
    """Some planes of the grid along each axis, and those of their points that count."""

    planes: Box
    R_x: Array  # flat indices among their points
    weight_x: Array

    @classmethod
    def of(cls, planes: Box, weight_R: Array) -> 'Lattice':
        R_x = np.flatnonzero(weight_R[*planes])
        return cls(planes, R_x, weight_R[*planes].take(R_x))


def lattices(geometry: Geometry) -> list[Lattice]:
    """Two for an upright, open box with an even number of fine steps, and else one."""
    grid, position_av = geometry.builder.grid, geometry.builder.position_av
    spacing_c, w_R = geometry.step_c, np.ones(grid.global_shape())
    if (grid.pbc_c.any() or (grid.size_c % 2).any() or geometry.coarseness > 1
            or not np.allclose(grid.cell_cv, np.diag(spacing_c * grid.size_c))):
        return [Lattice.of(WHOLE, grid.dv * w_R)]
    r_cr = [spacing * np.arange(1, size)
            for spacing, size in zip(spacing_c, grid.size_c, strict=True)]

    def around(low_v: Array, high_v: Array) -> Box:
        return tuple(slice(*np.searchsorted(r_r, [low - _FAR, high + _FAR]))
                     for r_r, low, high in zip(r_cr, low_v, high_v, strict=True))

    for R_v in position_av:
        box = around(R_v, R_v)
        x, y, z = np.ix_(*(r_cr[c][box[c]] - R_v[c] for c in range(3)))
        t_R = ((np.sqrt(x**2 + y**2 + z**2) - _NEAR) / (_FAR - _NEAR)).clip(0, 1)
        w_R[box] *= t_R**3 * (10 - 15 * t_R + 6 * t_R**2)
    near = around(position_av.min(0), position_av.max(0))
    return [Lattice.of(near, grid.dv * (1 - w_R)),
            Lattice.of(3 * (slice(1, None, 2),), 8 * grid.dv * w_R)]
