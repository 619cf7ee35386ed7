"""What it costs to part a hole from its electron, beyond the gap between them.

    W = ½ δq · (γ⁻¹ + χ)⁻¹ δq

δq is the charge that the pair moves between the atoms, γ the Coulomb energy of those
charges, and χ the susceptibility with which all other pairs screen them.
"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.clouds import Sites
from gpaw_domom.functionals.system import System
from gpaw_domom.states.valence import Valence

_AT_A_TIME = 64  # empty orbitals, to spare memory


def _screened_coulomb(system: System, C_Ki: Array, C_Ka: Array, gap_ai: Array) -> Array:
    valence, coulomb_AA = Valence.of(system), Sites(system.geometry).coulomb_aa
    Y_mi, Y_ma = valence.Y_mK @ C_Ki, valence.Y_mK @ C_Ka
    functions_Am = valence.a_m == np.arange(len(coulomb_AA))[:, None]
    chi_AA = np.zeros(coulomb_AA.shape)
    for first in range(0, len(gap_ai), _AT_A_TIME):
        a = slice(first, first + _AT_A_TIME)
        q_Ax = np.array([(Y_ma[m, a].T @ Y_mi[m]).ravel() for m in functions_Am])
        chi_AA += 4 * q_Ax / gap_ai[a].ravel() @ q_Ax.T
    return np.linalg.solve(np.eye(len(chi_AA)) + coulomb_AA @ chi_AA, coulomb_AA)


def transfer_energies(system: System, C_Ki: Array, C_Ka: Array, gap_ai: Array) -> Array:
    """W of each pair.  Of a Rydberg electron, only the share on the atoms counts."""
    W_AA = _screened_coulomb(system, C_Ki, C_Ka, gap_ai)
    hole_Ai, electron_Aa = map(Valence.of(system).populations, (C_Ki, C_Ka))
    hole_Ai /= hole_Ai.sum(0)
    share_a1 = electron_Aa.sum(0)[:, None]
    electron_a1 = (electron_Aa * (W_AA @ electron_Aa)).sum(0)[:, None]
    hole_i = (hole_Ai * (W_AA @ hole_Ai)).sum(0)
    attraction_ai = electron_Aa.T @ W_AA @ hole_Ai
    return (electron_a1 + share_a1**2 * hole_i) / 2 - share_a1 * attraction_ai
