"""Which members of a degenerate shell the names of its orbitals mean."""
import numpy as np

from gpaw_domom.adapter.host import serial_comm
from gpaw_domom.arrays import Array, dagger, times
from gpaw_domom.functionals.system import System

# In the population of one radial function.  The grid parts the members of a true shell
# by a tenth of this, and orbitals of different symmetry differ by ten times it.
_UNLIKE = 0.002


def orienting_matrices(system: System, k: int, C_xKn: list[Array]) -> list[Array]:
    """For each shell, the matrix whose eigenvectors are taken.

    It couples no orbitals that are degenerate by chance, as that would spoil their
    symmetry in a molecule that is turned off the axes.
    """
    operator_KK = system.kept('orienting operator', lambda: _operator(system))[k]
    OC_xKn = np.split(times(operator_KK, system.geometry.cast(np.hstack(C_xKn))),
                      np.cumsum([C_Kn.shape[1] for C_Kn in C_xKn])[:-1], axis=1)
    g = system.geometry
    count_I = np.array([len(radial_j) for radial_j in g.basis.radial_Ij])
    size_Ij = [[2 * f.ell + 1 for f in radial_j] for radial_j in g.basis.radial_Ij]
    j_M = np.concatenate([np.repeat(count_I[:i].sum() + np.arange(count_I[i]),
                                    size_Ij[i]) for i in g.basis.I_a])
    matrices = []
    for C_Kn, OC_Kn in zip(C_xKn, OC_xKn, strict=True):
        O_nn = dagger(C_Kn) @ OC_Kn
        matrices.append(np.sum([P_nn @ O_nn @ P_nn for P_nn in _true_shells(
            g.integrals_k[k].lowdin(C_Kn), j_M)], axis=0))
    return matrices


def _true_shells(Y_Mn: Array, j_M: Array) -> list[Array]:
    """Projectors on them.  The population of a radial function, over all atoms of a
    kind, has the molecule's whole symmetry: it is the same throughout a true shell."""
    q_jn, V_jnn = np.linalg.eigh([dagger(Y_Mn[j_M == j]) @ Y_Mn[j_M == j]
                                  for j in range(j_M.max() + 1)])
    j = np.argmax(np.diff(q_jn).max(1))
    return [V_nm @ dagger(V_nm) for V_nm in np.split(
        V_jnn[j], np.flatnonzero(np.diff(q_jn[j]) > _UNLIKE) + 1, axis=1)]


def _operator(system: System) -> list[Array]:
    """A periodic stand-in for 3x² + 2y² + z² about the centre, for each k-point.

    It keeps the mirror planes of the grid, so a half-filled shell starts where the
    grid exerts no torque on it.
    """
    g, builder = system.geometry, system.builder
    grid = builder.grid.new(comm=serial_comm)
    s_Rc = grid.xyz() @ np.linalg.inv(grid.cell_cv) - builder.relpos_ac.mean(0)
    v_R = np.sin(np.pi * s_Rc)**2 @ (np.array([3, 2, 1]) * (grid.cell_cv**2).sum(1))
    return [times(dagger(X_MK),
                  times(g.cast(table.matrices(v_R[None], g.large)[0]), X_MK))
            for table, (X_MK, _)
            in zip(system.kohn_sham.table_k, g.cast_k, strict=True)]
