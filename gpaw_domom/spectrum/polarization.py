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
from gpaw_domom.orbitals import EV

_LEAST_GAP = 0.5 * EV


def polarization_gains(C_Kc: Array, C_Kv: Array, H_KK: Array, W_dKc: Sequence[Array],
                       roughly: bool) -> list[float]:
    """P of some determinants, from their W on the closed orbitals, with the levels of
    this Hamiltonian.  Roughly, the empty orbitals are taken for its eigenvectors."""
    eps_c, U_cc = np.linalg.eigh(C_Kc.T @ H_KK @ C_Kc)
    if roughly:
        eps_v = (C_Kv * (H_KK @ C_Kv)).sum(0)
    else:
        eps_v, U_vv = np.linalg.eigh(C_Kv.T @ H_KK @ C_Kv)
        C_Kv = C_Kv @ U_vv
    gap_vc = np.maximum(eps_v[:, None] - eps_c, _LEAST_GAP)
    return [float(2 * ((C_Kv.T @ W_Kc @ U_cc)**2 / gap_vc).sum()) for W_Kc in W_dKc]
