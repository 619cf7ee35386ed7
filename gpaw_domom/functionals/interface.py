"""A molecule's cavity in a solvent, and the potentials between the two.

Electrons count as positive.  Seen from the surface, a molecule is its smooth valence
density, the multipoles of its compensation charges, and the point charges of its cores.
"""
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ase.data import vdw_radii
from ase.units import Bohr
from numpy.typing import DTypeLike

from gpaw_domom.adapter.host import Grid
from gpaw_domom.arrays import Array
from gpaw_domom.fields.cavity import Cavity
from gpaw_domom.fields.points import OffGridPoints, smoothed_solver
from gpaw_domom.functionals.geometry import Geometry
from gpaw_domom.functionals.mesh import axes_of
from gpaw_domom.radial import derivative, values

# PySCF's radii: Bondi's, with those of Mantina et al., and 2 Å where both have none.
_SCALE, _UNKNOWN, _OWN_RADII = 1.2, 2.0, {1: 1.1, 56: 2.49}


class SurfaceGrid(NamedTuple):
    """The orders of the Lebedev grids on the spheres, and the precision on the grid."""

    hydrogen: int
    others: int
    dtype: DTypeLike


FINE = SurfaceGrid(23, 29, float)  # 194 and 302 points
COARSE = SurfaceGrid(11, 17, np.float32)  # 50 and 110, for the model


def cavity_radii(number_a: Array) -> Array:
    """In Bohr."""
    return _SCALE / Bohr * np.nan_to_num(
        [_OWN_RADII.get(Z, vdw_radii[Z]) for Z in number_a], nan=_UNKNOWN)


class CavitySurface:
    """The surface of one geometry, as one grid sees it."""

    def __init__(self, geometry: Geometry, grid: Grid, fineness: SurfaceGrid):
        self.geometry, self.dtype = geometry, fineness.dtype
        position_av, number_a = geometry.builder.position_av, geometry.atoms.numbers
        self.cavity = Cavity(position_av, cavity_radii(number_a),
                             np.where(number_a == 1, fineness.hydrogen,
                                      fineness.others))
        self.unit_cv = grid.cell_cv / np.linalg.norm(grid.cell_cv, axis=1)[:, None]
        self.axes = axes_of(grid)
        self.points, self.cores = (OffGridPoints(self.axes, r_xv @ self.unit_cv.T)
                                   for r_xv in (self.cavity.r_jv, position_av))
        self._solver = smoothed_solver(self.axes, self.dtype)
        self.core_charge_a = np.array([dataset.Nc - dataset.Z
                                       for dataset in geometry.setups], float)
        count_a = [dataset.Delta_pL.shape[1] for dataset in geometry.setups]
        self._start_a = np.cumsum([0, *count_a])
        self.monopole_a = self._start_a[:-1]
        self._multipole_Lj = np.vstack([self._multipoles(a)
                                        for a in range(len(count_a))])

    def _multipoles(self, a: int, v: int | None = None) -> Array:
        """The potentials of an atom's unit moments, or their slopes along an axis."""
        r_jv = self.cavity.r_jv - self.cavity.position_av[a]
        square_j, rows = (r_jv**2).sum(1), []
        for L in range(self._start_a[a + 1] - self._start_a[a]):
            Y, power = self.geometry.basis.harmonic_L[L], 2 * int(L**0.5) + 1
            Y_j = values(Y, r_jv)
            if v is not None:
                radial_j = power * r_jv[:, v] / square_j
                Y_j = values(derivative(Y, v), r_jv) - radial_j * Y_j
            rows.append(4 * np.pi / power * Y_j / square_j**(power / 2))
        return np.array(rows)

    def on_grid(self, n_R: Array) -> Array:
        """The potential of a density."""
        return self._solver(n_R.astype(self.dtype, copy=False))

    def potential(self, v_R: Array, Q_L: Array) -> Array:
        """On the surface, from that on the grid and the multipoles."""
        return self.points.values(v_R) + Q_L @ self._multipole_Lj

    def field(self, q_j: Array) -> tuple[Array, Array]:
        """The potential of surface charges, on the grid and on the unit moments."""
        return self.on_grid(self.points.density(q_j)), self._multipole_Lj @ q_j

    def gradient(self, q_j: Array, v_R: Array, Q_L: Array, field_R: Array) -> Array:
        """Of the energy of these charges in the molecule's potential, as the surface,
        the multipoles and the cores move, but the smooth density stays."""
        slope_jv = q_j[:, None] * self.points.slopes(v_R) @ self.unit_cv
        field_av = self.cores.slopes(field_R) @ self.unit_cv
        slope_av = self.core_charge_a[:, None] * field_av
        for a, own_L in enumerate(np.split(Q_L, self._start_a[1:-1])):
            own_jv = np.transpose([q_j * (own_L @ self._multipoles(a, v))
                                   for v in range(3)])
            slope_jv += own_jv
            slope_av[a] -= own_jv.sum(0)
        return slope_av + self.cavity.by_atom(slope_jv)

    @cached_property
    def outside_R(self) -> Array:
        """Which points of the grid lie in the solvent."""
        outside_R = np.ones(self.points.shape, bool)
        for r_c, radius in zip(self.cavity.position_av @ self.unit_cv.T,
                               self.cavity.radius_a, strict=True):
            x_cr = [axis.fine_points * axis.fine_spacing - r
                    for axis, r in zip(self.axes, r_c, strict=True)]
            near_cr = [abs(x_r) < radius for x_r in x_cr]
            x, y, z = np.ix_(*map(np.compress, near_cr, x_cr))
            outside_R[np.ix_(*near_cr)] &= x**2 + y**2 + z**2 > radius**2
        return outside_R
