"""A localized, reproducible start for the self-interaction correction."""
import numpy as np
from scipy.linalg import expm, qr

from gpaw_domom.arrays import Array, dagger
from gpaw_domom.optimize.orbitals import Block
from gpaw_domom.optimize.overlap import nearest_unitary

_TWIST = 0.3  # size of the rotation that breaks the start's symmetry


def localized(block: Block, V_MK: Array, keep_n: Array | None = None,
              seed: int = 0) -> Block:
    """Localize the occupied orbitals, but for those to keep.

    Takes selected columns of the density matrix (Damle, Lin and Ying,
    JCTC 11, 1463, 2015) in the orthogonalized atomic basis that V leads
    to.  The result depends on the occupied subspace alone.
    """
    C_Kn = block.C_Kn.copy()
    # A slight ramp breaks ties between equivalent atoms the same way always.
    ramp_M = 1 - 1e-2 * np.linspace(0, 1, len(V_MK))
    for level in block.levels():
        if keep_n is not None:
            level = level[~keep_n[level]]
        if len(level) > 1 and block.f_n[level[0]] > 0:
            Y_nM = dagger(V_MK @ C_Kn[:, level])
            chosen = qr(Y_nM * ramp_M, mode='r', pivoting=True)[1]
            W_nn = nearest_unitary(Y_nM[:, np.sort(chosen[:len(level)])])
            C_Kn[:, level] = C_Kn[:, level] @ W_nn
    return twisted(block.new(C_Kn=C_Kn), keep_n, seed)


def twisted(block: Block, keep_n: Array | None = None, seed: int = 0,
            size: float = _TWIST) -> Block:
    """Mix equally occupied orbitals a little, by a seeded rotation.

    Real or symmetric orbitals are stationary without being optimal.
    """
    C_Kn = block.C_Kn.copy()
    for level in block.levels():
        if keep_n is not None:
            level = level[~keep_n[level]]
        if len(level) > 1 and block.f_n[level[0]] > 0:
            shape = (2, len(level), len(level))
            x, y = np.random.default_rng(seed).uniform(-1, 1, shape)
            A_nn = x + 1j * y if np.iscomplexobj(C_Kn) else x
            C_Kn[:, level] = C_Kn[:, level] @ expm(
                size / len(level)**0.5 * (A_nn - dagger(A_nn)))
    return block.new(C_Kn=C_Kn)
