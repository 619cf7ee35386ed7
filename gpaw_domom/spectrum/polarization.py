"""What a determinant gains if its closed orbitals answer its spin density.

Orbitals that both spins share lack this spin polarization.  To second order it is

    P = 2 Σ_cv <v|W|c>² / (ε_v - ε_c)

over the closed and the empty orbitals, where W is half of the difference between the
two spins' potentials.  If the hole and the electron lie on different atoms, the mixed
determinant gains more than the triplet (Kollmar and Staemmler, Theor. Chim. Acta 48,
223, 1978).
"""
from collections.abc import Sequence

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.orbitals import EV, Block, Orbitals, Point

_LEAST_GAP = 0.5 * EV


class SharedOrbitals:
    """A pair's closed orbitals, its open ones, and the empty ones."""

    def __init__(self, C_gKn: Sequence[Array]):
        """From the closed ones, and each open one."""
        self.C_Kn = np.linalg.qr(np.hstack(C_gKn), 'complete')[0]
        self.closed, self.open = C_gKn[0].shape[1], len(C_gKn) - 1

    def determinant(self, f_sg: Sequence[Sequence[float]]) -> Orbitals:
        """With these occupations of the open ones, in each spin."""
        count_g = [self.closed, *[1] * self.open,
                   len(self.C_Kn) - self.closed - self.open]
        return [Block(self.C_Kn, np.repeat([1.0, *f_g, 0.0], count_g), (s,))
                for s, f_g in enumerate(f_sg)]

    def gains(self, H_KK: Array, points: Sequence[Point]) -> list[float]:
        """P of some determinants of these orbitals, with the levels of this
        Hamiltonian."""
        C_Kc, C_Kv = self.C_Kn[:, :self.closed], self.C_Kn[:, self.closed + self.open:]
        (eps_c, U_cc), (eps_v, U_vv) = (np.linalg.eigh(C_Kn.T @ H_KK @ C_Kn)
                                        for C_Kn in (C_Kc, C_Kv))
        gap_vc, gains = np.maximum(eps_v[:, None] - eps_c, _LEAST_GAP), []
        for point in points:
            first_Kc, second_Kc = (HC_Kn[:, :self.closed] for HC_Kn in point.HC_uKn)
            W_vc = U_vv.T @ (C_Kv.T @ (first_Kc - second_Kc) / 2) @ U_cc
            gains.append(float(2 * (W_vc**2 / gap_vc).sum()))
        return gains
