"""The local potential of Eq. (8), for an energy that does not feel the grid.

    E = ∫ v̄ ñ + J[ñ + Σ_aL Q_aL ĝ_aL] + E_xc[ñ]

All is on one grid, which is fine enough for products of basis functions.  So nothing
is interpolated or rescaled, and the potential is the exact derivative of the energy.
The compensation charges are not sampled, and an open cell has no walls.
"""
import numpy as np

from gpaw_domom.adapter.potential import Sources
from gpaw_domom.arrays import Array
from gpaw_domom.fields.isotropic import Isotropic
from gpaw_domom.fields.spectral import Multipoles, SpectralPoisson
from gpaw_domom.functionals.filling import Filling
from gpaw_domom.functionals.geometry import Geometry
from gpaw_domom.functionals.mesh import axes_of
from gpaw_domom.radial import turned


class SmoothFields:
    """The solvers, which the self-interaction correction shares."""

    def __init__(self, geometry: Geometry):
        builder, grid = geometry.builder, geometry.builder.grid
        length_c = np.linalg.norm(grid.cell_cv, axis=1)
        axes = axes_of(grid)
        self.unit_cv = grid.cell_cv / length_c[:, None]
        # The harmonics are those of x, y and z, which the axes need not follow.
        self.poisson = SpectralPoisson(axes, Multipoles(
            builder.relpos_ac * length_c, builder.gaussian_widths,
            np.array([dataset.Delta_pL.shape[1] for dataset in builder.setups]),
            [turned(Y, self.unit_cv) for Y in geometry.basis.harmonic_L[:9]]))
        self.axes, self.semilocal = axes, Isotropic(axes, builder.xc.name == 'PBE')

    def hartree(self, n_R: Array, Q_L: Array) -> tuple[float, Array, Array]:
        """The energy, and its derivatives by the density and the moments."""
        return self.poisson(n_R, Q_L)[:3]

    def forces(self, n_R: Array, Q_L: Array) -> Array:
        """On the compensation charges."""
        return self.poisson(n_R, Q_L).F_ac @ self.unit_cv


class SmoothPotential:
    """Our solvers for the potential of a smooth energy, on its one grid."""

    def __init__(self, geometry: Geometry, vbar_R: Array):
        self.fields, self.vbar_R = SmoothFields(geometry), vbar_R
        builder, axes = geometry.builder, self.fields.axes
        self.dv = builder.grid.dv
        self.filling = Filling(axes, builder.relpos_ac * [axis.length for axis in axes],
                               list(builder.setups))

    def __call__(self, sources: Sources) -> tuple[dict[str, float], Array, Array]:
        n_R = sources.n_sR.sum(0)
        coulomb = self.fields.poisson(n_R, sources.Q_L)
        e_xc, v_sR = self.fields.semilocal(sources.n_sR
                                           + self.filling.n_R / len(sources.n_sR))
        v_sR += coulomb.v_R + self.vbar_R
        return ({'coulomb': coulomb.energy, 'xc': e_xc,
                 'zero': self.dv * float(np.vdot(self.vbar_R, n_R))}, v_sR, coulomb.V_L)

    def hartree(self, sources: Sources) -> Array:
        return self.fields.poisson(sources.n_sR.sum(0), sources.Q_L).v_R

    def forces(self, sources: Sources, v_sR: Array) -> Array:
        """On the compensation charges and the filling, given the whole potential."""
        coulomb = self.fields.poisson(sources.n_sR.sum(0), sources.Q_L)
        vxc_R = v_sR.mean(0) - coulomb.v_R - self.vbar_R
        return coulomb.F_ac @ self.fields.unit_cv + self.filling_forces(vxc_R)

    def filling_forces(self, v_R: Array) -> Array:
        return -self.dv * self.filling.slopes(v_R) @ self.fields.unit_cv
