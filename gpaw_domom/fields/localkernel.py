"""LDA to second order in the change of the density, as linear response needs it.

    v_s = v + f_same δn_s + f_other δn_s'

about a density that both spins share, where s' is the other spin.
"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields import pbe

_STEP = 1e-4  # a share of the density, over which the potential's slope is taken


class LocalKernel:
    """Takes the place of LDA near the first density that it is given."""

    def __init__(self, dv: float):
        self.dv, self._first_sR = dv, np.empty(0)

    def __call__(self, n_sR: Array) -> tuple[float, Array]:
        """Energy and potentials of two spin densities, less their tangent."""
        if not self._first_sR.size:
            self._first_sR, step_R = n_sR, _STEP * np.maximum(n_sR[0], 1e-10)
            more_sR, less_sR = (pbe.evaluate(n_sR + [sign * step_R, 0 * step_R])[1]
                                for sign in (1, -1))
            self._same_R, self._other_R = (more_sR - less_sR) / (2 * step_R)
        change_sR = n_sR - self._first_sR
        v_sR = self._same_R * change_sR + self._other_R * change_sR[::-1]
        return self.dv * float(np.vdot(v_sR, change_sR)) / 2, v_sR
