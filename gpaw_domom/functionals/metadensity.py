"""What a meta-GGA needs of some orbitals, on the grid and within the PAW spheres.

Both make one list of points, with weights that are negative on the smooth side of a
sphere.  A semilocal energy with its PAW correction is then one weighted sum.
"""
from collections.abc import Iterable, Sequence

import numpy as np

from gpaw_domom.adapter.grids import CoreDensity
from gpaw_domom.adapter.host import PAWXCCorrection, lebedev_weight_n
from gpaw_domom.arrays import Array
from gpaw_domom.fields.axis import along_x
from gpaw_domom.fields.cubes import Box, Boxed
from gpaw_domom.fields.isotropic import derivative
from gpaw_domom.functionals.geometry import Geometry
from gpaw_domom.functionals.lattices import WHOLE, lattices
from gpaw_domom.functionals.mesh import axes_of

#: The rows of an array ``rho_qx``, which is linear in the density matrix.
DENSITY, GRADIENT, KINETIC = 0, slice(1, 4), 4
_ALIKE = 1e-10  # where both sides of a sphere differ by less, they cancel
_STRIDE = 3  # of the radial points; all of them change a state's energy by under 1 meV


def _one_orbital(n_x: Array, gradient_vx: Array) -> Array:
    """With the kinetic energy density of von Weizsäcker."""
    return np.vstack([n_x, gradient_vx,
                      (gradient_vx**2).sum(0) / (8 * np.maximum(n_x, 1e-8))])


class _SpherePoints:
    """One dataset's partial waves and core, on both sides of its sphere."""

    def __init__(self, correction: PAWXCCorrection):
        c = correction
        differ_g = abs(np.subtract([*c.phi_jg, c.nc_g],
                                   [*c.phit_jg, c.nct_g])).max(0) > _ALIKE
        kept = slice(1, np.flatnonzero(differ_g).max(initial=0) + 2, _STRIDE)
        r_g, dv_g = c.rgd.r_g[kept], _STRIDE * c.rgd.dv_g[kept]
        direction_vn = c.Y_nL[:, [3, 1, 2]].T * np.sqrt(4 * np.pi / 3)

        def with_gradient(f_g: Array, Y_n: Array, across_vn: Array) -> Array:
            gradient_vng = (np.multiply.outer(direction_vn * Y_n,
                                              c.rgd.derivative(f_g)[kept])
                            + np.multiply.outer(across_vn, f_g[kept] / r_g))
            return np.vstack([np.outer(Y_n, f_g[kept]).ravel(),
                              gradient_vng.reshape(3, -1)])

        self.weight_x = np.concatenate([sign * np.outer(lebedev_weight_n, dv_g).ravel()
                                        for sign in (1, -1)])
        self.phi_iqx = np.array([
            np.hstack([with_gradient(phi_jg[j], c.Y_nL[:, L], c.rnablaY_nLv[:, L].T)
                       for phi_jg in (c.phi_jg, c.phit_jg)]) for j, _, L in c.jlL],
            np.float32)
        true_qx, smooth_qx = (
            with_gradient(n_g, np.ones(len(c.Y_nL)), 0 * direction_vn)
            for n_g in (c.nc_g, c.nct_g))
        tau_x = np.tile(c.tauc_g[kept] / np.sqrt(4 * np.pi), len(c.Y_nL))
        # A hole lies in the first spin.
        hole_g = 0 * r_g if c.nc_corehole_g is None else (
            c.nc_corehole_g / c.nc_g.clip(1e-30))[kept].clip(0, 1)
        spin_sx = 1 + np.outer([-1, 1], np.tile(hole_g, len(c.Y_nL)))
        self.core_sqx = np.array([
            np.hstack([spin_x * np.vstack([true_qx, tau_x]),
                       _one_orbital(smooth_qx[DENSITY], smooth_qx[GRADIENT])]) / 2
            for spin_x in spin_sx])

    def of_orbitals(self, P_in: Array, kinetic: bool) -> Array:
        if P_in.shape[1] > len(P_in):  # as many orbitals as projectors do the same
            P_in = np.linalg.qr(P_in.T).R.T
        psi_nqx = along_x(P_in.T.astype(np.float32), self.phi_iqx)
        psi_nx, gradient_nvx = psi_nqx[:, 0], psi_nqx[:, GRADIENT]
        rows = [np.einsum('nx,nx->x', psi_nx, psi_nx),
                2 * np.einsum('nx,nvx->vx', psi_nx, gradient_nvx)]
        if kinetic:
            rows.append(np.einsum('nvx,nvx->x', gradient_nvx, gradient_nvx) / 2)
        return np.vstack(rows)


class MetaDensities:
    """The density, its gradient and the kinetic energy density, on all points."""

    def __init__(self, geometry: Geometry):
        grid = geometry.builder.grid
        self.D_cRR = [derivative(axis).astype(np.float32)
                      for axis in axes_of(grid, False)]
        self.dual_vc = np.linalg.inv(
            grid.cell_cv / np.linalg.norm(grid.cell_cv,
                                          axis=1)[:, None]).astype(np.float32)
        self._is_upright = np.array_equal(self.dual_vc, np.eye(3))
        corrections = [dataset.xc_correction for dataset in geometry.setups]
        points = {one: _SpherePoints(one) for one in set(corrections) - {None}}
        start_a = geometry.projectors.start_a
        self.spheres = [(slice(start_a[a], start_a[a + 1]), points[one])
                        for a, one in enumerate(corrections) if one is not None]
        core_R = CoreDensity(geometry.setups, grid, geometry.builder.relpos_ac).n_R
        self.shape = core_R.shape
        self._lattices = lattices(geometry)
        self.weight_x = np.concatenate([*(one.weight_x for one in self._lattices),
                                        *(one.weight_x for _, one in self.spheres)])
        # The smooth core's kinetic energy must only be the same here as in the spheres.
        smooth_qx = np.hstack(self._with_gradient(core_R))
        self.core_sqx = np.concatenate(
            [2 * [_one_orbital(smooth_qx[DENSITY], smooth_qx[GRADIENT]) / 2],
             *(one.core_sqx for _, one in self.spheres)], axis=2, dtype=np.float32)

    def _gradient(self, a_R: Array, box: Box = WHOLE, planes: Box = WHOLE) -> Array:
        """Of a function that is zero outside of its box, on these planes of that."""
        (x, y, z), (i, j, k) = (D_RR[side, side] for D_RR, side
                                in zip(self.D_cRR, box, strict=True)), planes
        along_cR = np.array([along_x(x[i], a_R[:, j, k]),
                             y[j] @ np.ascontiguousarray(a_R[i, :, k]),
                             np.tensordot(a_R[i, j], z[k], (2, 1))])
        return along_cR if self._is_upright else along_x(self.dual_vc, along_cR)

    def _with_gradient(self, n_R: Array) -> list[Array]:
        """On the points of each lattice."""
        return [np.vstack([n_R[*planes].take(R_x), self._gradient(
            n_R, planes=planes).reshape(3, -1).take(R_x, 1)])
            for planes, R_x, _ in self._lattices]

    def _with_spheres(self, rho_lqx: Sequence[Array], P_In: Array) -> Array:
        is_kinetic = len(rho_lqx[0]) > KINETIC
        return np.hstack([*rho_lqx, *(one.of_orbitals(P_In[own], is_kinetic)
                                      for own, one in self.spheres)], dtype=np.float32)

    def of_density(self, boxed_n: Iterable[Boxed], P_In: Array) -> Array:
        """Without the kinetic energy, from the orbitals' values and projections."""
        n_R = np.zeros(self.shape, np.float32)
        for box, psi_R in boxed_n:
            n_R[box] += psi_R**2
        return self._with_spheres(self._with_gradient(n_R), P_In)

    def of_orbitals(self, boxed_n: Iterable[Boxed], P_In: Array) -> Array:
        """With it.  The gradients are those of the orbitals, so that it is never under
        von Weizsäcker's."""
        rho_qR = np.zeros((self.core_sqx.shape[1], *self.shape), np.float32)
        for box, psi_R in boxed_n:
            own_qR, gradient_vR = rho_qR[:, *box], self._gradient(psi_R, box)
            own_qR[DENSITY] += psi_R**2
            own_qR[KINETIC] += np.einsum('v...,v...', gradient_vR, gradient_vR)
            gradient_vR *= psi_R
            own_qR[GRADIENT] += gradient_vR
        rho_qR[KINETIC] /= 2
        rho_qR[GRADIENT] *= 2
        return self._with_spheres([
            rho_qR[:, *planes].reshape(len(rho_qR), -1).take(R_x, 1)
            for planes, R_x, _ in self._lattices], P_In)
