"""The Coulomb interaction between charges on a grid and charges between its points.

A point charge is spread over the grid by cubic B-splines, as in smooth particle-mesh
Ewald (Essmann et al., J. Chem. Phys. 103, 8577, 1995).
"""
import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from gpaw_domom.arrays import Array
from gpaw_domom.fields.axis import Axes
from gpaw_domom.fields.interaction import Interaction, OpenPairs

#: The weights of four neighbouring points, by powers of the place between the inner
#: two.
_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_WALL_GAP = 0.08  # of the box, from its sides to the solver's walls


class OffGridPoints:
    """Some points j of an open box, in lengths along its axes."""

    def __init__(self, axes: Axes, r_jc: Array):
        self.shape = tuple(len(axis.fine_points) for axis in axes)
        self.step_c = np.array([axis.fine_spacing for axis in axes])
        below_jc, self._place_jc = np.divmod(r_jc / self.step_c, 1)
        # The wall has no point, so the one below has the index that is less by one.
        self._R_je = np.ravel_multi_index(tuple(
            below_jc.astype(int).T[:, :, None] - 2
            + np.indices((4, 4, 4)).reshape(3, 1, -1)),
            self.shape, 'clip')
        self._weight_jR = self._matrix(None)

    def _matrix(self, along: int | None) -> sparse.csr_array:
        """Of the weights, or of their derivatives along an axis."""
        power_cjp = self._place_jc.T[..., None]**np.arange(4)
        if along is not None:
            power_cjp[along] = (np.roll(power_cjp[along], 1, 1) * np.arange(4)
                                / self.step_c[along])
        weight_je = np.einsum('jx,jy,jz->jxyz', *power_cjp @ _SPLINE.T)
        return sparse.csr_array(
            (weight_je.ravel(), self._R_je.ravel(), 64 * np.arange(len(weight_je) + 1)),
            (len(weight_je), np.prod(self.shape)))

    def values(self, v_R: Array) -> Array:
        return self._weight_jR @ v_R.ravel()

    def slopes(self, v_R: Array) -> Array:
        return np.transpose([self._matrix(c) @ v_R.ravel() for c in range(3)])

    def density(self, q_j: Array) -> Array:
        """Of these charges on the points."""
        return (q_j / self.step_c.prod() @ self._weight_jR).reshape(self.shape)


def smoothed_solver(axes: Axes, dtype: DTypeLike) -> OpenPairs:
    """For a potential in open space that is read at such points.

    It undoes the splines' smoothing.  In its place it has a Gaussian's, one step wide
    and with no second moment, which damps what the grid cannot resolve.
    """
    solver = OpenPairs(axes, Interaction(1.0), _WALL_GAP, dtype)
    k_ck = np.ix_(*solver.wave_number_ck)
    damping_k = max(axis.fine_spacing for axis in axes)**2 / 2 * sum(k**2 for k in k_ck)
    solver.w_k *= np.exp(-damping_k) * (1 + damping_k)
    for axis, k in zip(axes, k_ck, strict=True):
        solver.w_k /= np.sinc(k * axis.fine_spacing / (2 * np.pi))**4
    return solver
