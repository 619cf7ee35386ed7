"""The matrices of one k-point, and the orthonormal working basis."""
from functools import cached_property

import numpy as np

from gpaw_domom.adapter.host import Comm
from gpaw_domom.adapter.projectors import Projectors
from gpaw_domom.arrays import Array, dagger, eigh, times

# Combinations of normalized basis functions with a smaller norm squared
# are left out: the errors of the integrals would dominate them.
DEPENDENT = 1e-5


class Integrals:
    """The matrices of one k-point, whole on every rank.

    Coefficients in the atomic basis are X_MK @ C_Kn.  V_MK @ C_Kn are those
    in Löwdin's basis, which is the working basis if nothing is left out.
    """

    def __init__(self, O_MM: Array, T_MM: Array, P_MI: Array,
                 projectors: Projectors, comm: Comm):
        self.T_MM, self.P_MI = T_MM, P_MI
        self.S_MM = O_MM + projectors.matrix(P_MI, projectors.overlap_p)
        self.scale_M = abs(O_MM.diagonal().real)**-0.5
        value_M, V_MM = eigh(self.scale_M[:, None] * self.S_MM * self.scale_M)
        self.value_M, self.V_MM = value_M, np.ascontiguousarray(V_MM)
        comm.broadcast(self.value_M, 0)
        comm.broadcast(self.V_MM, 0)
        self.dropped = int((self.value_M < DEPENDENT).sum())
        self.V_MK = self.V_MM[:, self.dropped:]
        self.X_MK = (self.scale_M[:, None] * self.V_MK
                     / self.value_M[self.dropped:]**0.5)
        if not self.dropped:
            self.X_MK = times(self.X_MK, dagger(self.V_MK))
            self.V_MK = np.eye(len(O_MM))

    def lowdin(self, C_Kn: Array) -> Array:
        """From working coefficients to those in Löwdin's basis."""
        return self.V_MK @ C_Kn if self.dropped else C_Kn

    def from_lowdin(self, Y_Mn: Array) -> Array:
        return dagger(self.V_MK) @ Y_Mn if self.dropped else Y_Mn

    def working(self, A_MM: Array) -> Array:
        """An operator's matrix in the working basis."""
        return times(dagger(self.X_MK), times(A_MM, self.X_MK))

    @cached_property
    def inverse_KM(self) -> Array:
        """From atomic coefficients to working ones."""
        return dagger(self.X_MK) @ self.S_MM
