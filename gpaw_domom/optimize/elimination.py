"""The frontier search's quadratic energy, with the stiff angles eliminated.

Let p be the frontier orbitals' density matrix as a vector, z the other angles times the
roots of their curvatures, and s the signs of those curvatures.  The learned response is
W = A'M A, so with the amplitudes a = A_p p + A_z z,

    E = g_p·p + g_z·z + z·s z / 2 + a·M a / 2.

For each p this is stationary at

    z = -H⁻¹ (g_z + C' A_p p),    H = s + A_z' M A_z,    C = M A_z.

What is left has the same form in p alone, with the gradient g_p - A_p' C H⁻¹ g_z and
with M - C H⁻¹ C' in place of M: the response, screened by the other orbitals.
"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.secant import Secant
from gpaw_domom.optimize.thresholds import SETTINGS


class Elimination:
    """The energy that is left in p, and the z that goes with each p."""

    def __init__(self, response: Secant, g_p: Array, g_z: Array, sign_z: Array,
                 minimize: bool):
        """The response's coordinates are p, then z, and then unused ones."""
        self.A_jp = response.A_jx[:, :len(g_p)]
        A_jz, M_jj = response.A_jx[:, len(g_p):len(g_p) + len(g_z)], response.M_jj
        curvature_m, V_zm = np.linalg.eigh(np.diag(sign_z) + A_jz.T @ M_jj @ A_jz)
        # A minimization goes downhill along every mode, and none may be too faint.
        sign_m = np.where((curvature_m < 0) & (not minimize), -1.0, 1.0)
        size_m = np.maximum(abs(curvature_m), SETTINGS.faint)
        self._inverse_zz = V_zm * (sign_m / size_m) @ V_zm.T
        self._coupling_jz, self._g_z = M_jj @ A_jz, g_z
        screening_jz = self._coupling_jz @ self._inverse_zz
        self.g_p = g_p - screening_jz @ g_z @ self.A_jp
        self.M_jj = M_jj - screening_jz @ self._coupling_jz.T

    def angles(self, step_p: Array) -> Array:
        """The stationary z, once the frontier orbitals have taken this step."""
        return -self._inverse_zz @ (self._g_z + self.A_jp @ step_p @ self._coupling_jz)
