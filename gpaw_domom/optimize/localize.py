"""A localized, reproducible start for the self-interaction correction.

    C ← C U,   U = the unitary nearest to (C† χ_μ) for N selected functions μ

These are the selected columns of the density matrix of Damle, Lin and Ying,
JCTC 11, 1463 (2015).  U is a rotation of the block θ_oo in Eq. (A.5).
"""
import numpy as np
from scipy.linalg import expm, qr

from gpaw_domom.arrays import Array, dagger, nearest_unitary
from gpaw_domom.orbitals import Block

# The size of the rotation that breaks the start's symmetry: enough to leave a
# flat saddle quickly, and too little to undo the localization.
_TWIST = 0.3


def _shared_levels(block: Block) -> list[Array]:
    return [level for level in block.levels()
            if len(level) > 1 and block.f_n[level[0]] > 0]


def localized(block: Block, V_MK: Array, seed: int = 0) -> Block:
    """Localize the occupied orbitals.

    Takes selected columns of the density matrix in the orthogonalized
    atomic basis that V leads to, so the result depends on the occupied
    subspace alone.
    """
    C_Kn = block.C_Kn.copy()
    # A slight ramp breaks ties between equivalent atoms the same way always.
    ramp_M = 1 - 1e-2 * np.linspace(0, 1, len(V_MK))
    for level in _shared_levels(block):
        Y_nM = dagger(V_MK @ C_Kn[:, level])
        chosen = qr(Y_nM * ramp_M, mode='r', pivoting=True)[1][:len(level)]
        C_Kn[:, level] = C_Kn[:, level] @ nearest_unitary(
            Y_nM[:, np.sort(chosen)])
    return twisted(block.new(C_Kn=C_Kn), seed)


def twisted(block: Block, seed: int = 0, size: float = _TWIST) -> Block:
    """Mix equally occupied orbitals a little, by a seeded rotation.

    Real or symmetric orbitals are stationary without being optimal.
    """
    C_Kn = block.C_Kn.copy()
    for level in _shared_levels(block):
        shape = (2, len(level), len(level))
        x, y = np.random.default_rng(seed).uniform(-1, 1, shape)
        A_nn = x + 1j * y if np.iscomplexobj(C_Kn) else x
        C_Kn[:, level] = C_Kn[:, level] @ expm(
            size / len(level)**0.5 * (A_nn - dagger(A_nn)))
    return block.new(C_Kn=C_Kn)


def nearest_optimal(block: Block, optimal: Block, keep_n: Array) -> Block:
    """Make the full orbitals, but for those to keep, like optimal ones."""
    level = np.flatnonzero((block.f_n == 1) & ~keep_n)
    O_nm = dagger(block.C_Kn[:, level]) @ optimal.C_Kn[:, optimal.occupied]
    C_Kn = block.C_Kn.astype(O_nm.dtype)
    if len(level):
        chosen = qr(O_nm, mode='r', pivoting=True)[1][:len(level)]
        C_Kn[:, level] = C_Kn[:, level] @ nearest_unitary(
            O_nm[:, np.sort(chosen)])
    return block.new(C_Kn=C_Kn)
