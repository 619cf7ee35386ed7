"""Which members of a degenerate shell the names of its orbitals mean."""
import numpy as np
from ase import Atoms
from scipy.optimize import linear_sum_assignment

from gpaw_domom.adapter.host import serial_comm
from gpaw_domom.arrays import Array, dagger, times
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.canonical import DEGENERATE, shells
from gpaw_domom.orbitals import EV, Orbitals

# In the population of one radial function.  The grid parts the members of a true shell
# by a tenth of this, and orbitals of different symmetry differ by ten times it.
_UNLIKE = 0.002
_TURNED_SHELL = 0.03 * EV  # by so much the grid splits a shell whose axes it lacks
_ISOTROPIC = 0.02  # share by which the moments of a cubic molecule may differ
# Rad.  Symmetry often asks a twofold shell to turn by just 45° either way, and this
# keeps rounding from choosing the way.
_BIAS = 0.1


def cubic_axes(atoms: Atoms) -> Array | None:
    """The axes of a tetrahedral or octahedral molecule, as rows that are nearest to x,
    y and z.  None for other structures, and where they are the cell's own.

    The fourth moments of the nuclei act on symmetric matrices without trace.  Cubic
    symmetry splits those five into three and two, and the two are diagonal in its axes.
    """
    r_av = atoms.positions - np.average(atoms.positions, 0, atoms.numbers)
    outer_avv = r_av[:, :, None] * r_av[:, None]
    second_v = np.linalg.eigvalsh(np.tensordot(atoms.numbers, outer_avv, 1))
    if atoms.pbc.any() or np.ptp(second_v) >= _ISOTROPIC * second_v[2]:
        return None
    traceless_ax = (outer_avv - (r_av**2).sum(1)[:, None, None] * np.eye(3) / 3
                    ).reshape(-1, 9)
    fourth_x, V_xx = np.linalg.eigh(traceless_ax.T * atoms.numbers @ traceless_ax)
    if np.ptp(fourth_x[4:]) < _ISOTROPIC * fourth_x[-1]:  # icosahedral
        return None
    if fourth_x[-2] - fourth_x[-3] > _ISOTROPIC * fourth_x[-1]:
        diagonal_xd = V_xx[:, -2:]
    else:  # the two are the lowest, and may vanish: take what the others leave
        others_xx = V_xx[:, -3:] @ V_xx[:, -3:].T
        swap_xx = np.eye(9).reshape(3, 3, 9).swapaxes(0, 1).reshape(9, 9)
        trace_xx = np.outer(np.eye(3), np.eye(3)) / 3
        diagonal_xd = np.linalg.eigh((np.eye(9) + swap_xx) / 2 - trace_xx
                                     - others_xx)[1][:, -2:]
    # Of any two such matrices at right angles, one has three clearly different values.
    _, axes_vc = max((np.linalg.eigh(one_x.reshape(3, 3)) for one_x in diagonal_xd.T),
                     key=lambda found: np.diff(found[0]).min())
    axes_cv = axes_vc.T[linear_sum_assignment(abs(axes_vc), maximize=True)[1]]
    return None if abs(axes_cv.diagonal()).min() > 0.99999 else axes_cv


def shell_width(system: System) -> float:
    """Orbitals that are so near in energy may be one shell."""
    return DEGENERATE if cubic_axes(system.atoms) is None else _TURNED_SHELL


def facing_each_other(system: System, orbitals: Orbitals, eps_un: list[Array],
                      changed_un: list[Array]) -> Orbitals:
    """For one excitation between a twofold and a threefold shell, turn the former.

    Each member of the threefold shell has an axis of its own, and only the members of
    the twofold one that keep that axis give the three partners of a state.
    """
    if sum(map(np.count_nonzero, changed_un)) != 2 or (
            np.iscomplexobj(orbitals[0].C_Kn)):
        return orbitals
    ends = {len(shell): (u, shell, n) for u, block in enumerate(orbitals)
            for shell in shells(eps_un[u], block.f_n, shell_width(system))
            for n in shell[changed_un[u][shell]]}
    if ends.keys() != {2, 3}:
        return orbitals
    (u, pair, _), (w, _, n) = ends[2], ends[3]
    C_Kn = orbitals[u].C_Kn.copy()
    first_R, second_R, other_R = system.kohn_sham.table_k[0].values(
        system.geometry.integrals_k[0].X_MK
        @ np.column_stack([C_Kn[:, pair], orbitals[w].C_Kn[:, n]]))
    # The angle that diagonalizes the other orbital's density within the pair.
    angle = 0.5 * np.arctan2(np.vdot(other_R**2, 2 * first_R * second_R),
                             np.vdot(other_R**2, first_R**2 - second_R**2))
    angle = (angle + np.pi / 4 - _BIAS) % (np.pi / 2) - np.pi / 4 + _BIAS
    C_Kn[:, pair] @= [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return [block.new(C_Kn=C_Kn) if v == u else block
            for v, block in enumerate(orbitals)]


def radial_indices(system: System) -> Array:
    """For each basis function, the number of its radial function among all species'."""
    basis = system.geometry.basis
    count_I = np.array([len(radial_j) for radial_j in basis.radial_Ij])
    size_Ij = [[2 * f.ell + 1 for f in radial_j] for radial_j in basis.radial_Ij]
    return np.concatenate([np.repeat(count_I[:i].sum() + np.arange(count_I[i]),
                                     size_Ij[i]) for i in basis.I_a])


def orienting_matrices(system: System, k: int, C_xKn: list[Array]) -> list[Array]:
    """For each shell, the matrix whose eigenvectors are taken.

    It couples no orbitals that are degenerate by chance, as that would spoil their
    symmetry in a molecule that is turned off the axes.
    """
    operator_KK = system.kept(_operator)[k]
    OC_xKn = np.split(times(operator_KK, system.geometry.cast(np.hstack(C_xKn))),
                      np.cumsum([C_Kn.shape[1] for C_Kn in C_xKn])[:-1], axis=1)
    g, j_M, matrices = system.geometry, radial_indices(system), []
    for C_Kn, OC_Kn in zip(C_xKn, OC_xKn, strict=True):
        O_nn = dagger(C_Kn) @ OC_Kn
        matrices.append(np.sum([P_nn @ O_nn @ P_nn for P_nn in _true_shells(
            g.integrals_k[k].lowdin(C_Kn), j_M)], axis=0))
    return matrices


def _true_shells(Y_Mn: Array, j_M: Array) -> list[Array]:
    """Projectors on them.  The population of a radial function, over all atoms of a
    species, has the molecule's whole symmetry, and is the same throughout a shell."""
    q_jn, V_jnn = np.linalg.eigh([dagger(Y_Mn[j_M == j]) @ Y_Mn[j_M == j]
                                  for j in range(j_M.max() + 1)])
    j = np.argmax(np.diff(q_jn).max(1))
    return [V_nm @ dagger(V_nm) for V_nm in np.split(
        V_jnn[j], np.flatnonzero(np.diff(q_jn[j]) > _UNLIKE) + 1, axis=1)]


def _operator(system: System) -> list[Array]:
    """A periodic stand-in for 3x² + 2y² + z² about the centre, for each k-point.

    It keeps the mirror planes of the grid, so a half-filled shell starts where the
    grid exerts no torque on it.  A cubic molecule has its own axes, as the members of
    a threefold shell are equivalent along those alone.
    """
    g, builder = system.geometry, system.builder
    grid = builder.grid.new(comm=serial_comm)
    s_Rc = grid.xyz() @ np.linalg.inv(grid.cell_cv) - builder.relpos_ac.mean(0)
    weight_c = np.array([3, 2, 1])
    if (axes_cv := cubic_axes(system.atoms)) is None:
        v_R = np.sin(np.pi * s_Rc)**2 @ (weight_c * (grid.cell_cv**2).sum(1))
    else:
        v_R = (np.pi * s_Rc @ grid.cell_cv @ axes_cv.T)**2 @ weight_c
    return [times(dagger(X_MK),
                  times(g.cast(table.matrices(v_R[None], g.large)[0]), X_MK))
            for table, (X_MK, _)
            in zip(system.kohn_sham.table_k, g.cast_k, strict=True)]
