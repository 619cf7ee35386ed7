"""The compensation charges on the orbitals' grid, as sparse matrices.

    ĝ_L(r) = 2 r^l Y_lm exp(-r² / w²) / (Γ(l + 3/2) w^(2l + 3))

These make the multipoles of each pair density in exact exchange, Eq. (3) for a pair.
"""
from functools import cached_property
from math import gamma

import numpy as np
from scipy import sparse

from gpaw_domom.adapter.host import Grid
from gpaw_domom.fields.cubes import Box
from gpaw_domom.functionals.geometry import Geometry
from gpaw_domom.radial import derivative, values

_REACH = 4.2  # widths, where a Gaussian has fallen to 2e-8


class Gaussians:
    """The compensation charges of all atoms, and their slopes."""

    def __init__(self, geometry: Geometry, grid: Grid, box: Box,
                 least_width: float = 0.0):
        """On the points of this box of a grid."""
        self.builder, self.harmonic_L = geometry.builder, geometry.basis.harmonic_L
        self.grid, self.box = grid, box
        self.width_a = np.maximum(self.builder.gaussian_widths, least_width)
        self.count_a = np.array([dataset.Delta_pL.shape[1]
                                 for dataset in geometry.setups])
        self.g_LR = self._matrix(None)

    @cached_property
    def slope_vLR(self) -> list[sparse.csr_array]:
        return [self._matrix(v) for v in range(3)]

    def _matrix(self, v: int | None) -> sparse.csr_array:
        """Of the values, or of their derivatives along a Cartesian axis."""
        grid, rows, columns = self.grid, [], []
        step_cv = grid.cell_cv / grid.size_c[:, None]
        first_c, end_c = ~grid.pbc_c + np.transpose([(side.start, side.stop)
                                                     for side in self.box])
        for relpos_c, width, count in zip(self.builder.relpos_ac, self.width_a,
                                          self.count_a, strict=True):
            steps_c = _REACH * width * np.linalg.norm(np.linalg.inv(step_cv), axis=0)
            half_c = np.ceil(steps_c).astype(int)
            centre_c = relpos_c * grid.size_c
            i_xc = np.indices(2 * half_c
                              + 2).reshape(3, -1).T + centre_c.astype(int) - half_c
            r_xv = (i_xc - centre_c) @ step_cv
            kept_x = ((r_xv**2).sum(1) < (_REACH * width)**2) & (
                grid.pbc_c | ((first_c <= i_xc) & (i_xc < end_c))).all(1)
            r_xv = r_xv[kept_x]
            R_x = np.ravel_multi_index((i_xc[kept_x] - first_c).T, end_c - first_c,
                                       'wrap')
            g_x = np.exp(-(r_xv**2).sum(1) / width**2)
            for L, Y in enumerate(self.harmonic_L[:count]):
                ell, Y_x = int(L**0.5), values(Y, r_xv)
                if v is not None:
                    Y_x = (values(derivative(Y, v), r_xv)
                           - 2 * r_xv[:, v] / width**2 * Y_x)
                rows.append(2 / (gamma(ell + 1.5) * width**(2 * ell + 3)) * Y_x * g_x)
                columns.append(R_x)
        return sparse.csr_array(
            (np.concatenate(rows), np.concatenate(columns),
             np.cumsum([0, *map(len, rows)])),
            shape=(len(rows), np.prod(end_c - first_c)))
