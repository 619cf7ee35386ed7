"""The symmetry of orbitals and determinants.

Both follow from expectation values of the operations.  For a determinant that is
det(C† S R C) over its occupied orbitals, which holds for any spin and excitation.
"""
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from gpaw_domom.arrays import Array, dagger, nearest_unitary
from gpaw_domom.functionals.system import System
from gpaw_domom.geometries.pointgroup import PointGroup, point_group
from gpaw_domom.orbitals import Orbitals
from gpaw_domom.radial import Centres, values

_CLOSED = 0.98  # share of a pair's image that must lie among the given pairs
_EQUAL = 0.4  # of an image, on another member of its shell; a threefold axis gives 0.75
_SAMPLES = 60  # rotations, which stand for all of an atom
_PARTING = 1e-4  # Hartree; more than the grid couples states of two symmetries by


def group_of(system: System) -> PointGroup | None:
    """None for a periodic cell."""
    return None if system.atoms.pbc.any() else system.kept(_group)


def _group(system: System) -> PointGroup | None:
    atoms = system.atoms
    return point_group(atoms.positions, atoms.numbers, system.geometry.basis.I_a)


def _operations(system: System) -> list[sparse.csr_array]:
    group = group_of(system)
    return list(_representations(system.geometry.basis, group)) if group else []


def _representations(basis: Centres, group: PointGroup) -> Iterator[sparse.csr_array]:
    """What each operation does to the coefficients of a function."""
    point_xv = np.random.default_rng(0).normal(size=(40, 3))
    highest = max(f.ell for radial_j in basis.radial_Ij for f in radial_j)
    start_a = basis.start_a

    def harmonics(ell: int, r_xv: Array) -> Array:
        return np.array([values(Y, r_xv)
                         for Y in basis.harmonic_L[ell**2:(ell + 1)**2]]).T

    for R_vv, image_a in zip(group.R_gvv, group.image_ga, strict=True):
        D_lmm = [np.linalg.lstsq(harmonics(ell, point_xv),
                                 harmonics(ell, point_xv @ R_vv))[0]
                 for ell in range(highest + 1)]
        D_Imm = [block_diag(*(D_lmm[f.ell] for f in radial_j))
                 for radial_j in basis.radial_Ij]
        rows = np.concatenate([np.arange(start_a[a], start_a[a + 1])
                               for a in np.argsort(image_a)])
        yield sparse.csr_array(sparse.block_diag([D_Imm[i] for i in basis.I_a]))[rows]


def overlaps(system: System, C_Kn: Array) -> Iterator[Array]:
    """<ψ_m|R|ψ_n> for each operation."""
    g = system.geometry
    C_Mn = g.integrals_k[0].X_MK @ C_Kn
    dual_nM = dagger(g.integrals_k[0].S_MM @ C_Mn)
    for R_MM in system.kept(_operations):
        yield dual_nM @ (R_MM @ C_Mn)


def of_orbitals(system: System, C_Kn: Array) -> list[str | None]:
    """In lower case, as is usual."""
    group = group_of(system)
    if group is None:
        return [None] * C_Kn.shape[1]
    value_gn = np.array(
        [O_nn.diagonal().real for O_nn in overlaps(system, C_Kn)])
    return [(symbol := group.symbol(value_g)) and symbol.lower()
            for value_g in value_gn.T]


def of_determinant(system: System, orbitals: Orbitals) -> str | None:
    """None if it is a mixture, as from one degenerate shell to another."""
    group = group_of(system)
    if group is None or any((block.f_n % 1).any() for block in orbitals):
        return None
    return group.symbol(np.prod([
        [np.linalg.det(O_nn)**len(block.spins)
         for O_nn in overlaps(system, block.C_Kn[:, block.occupied])]
        for block in orbitals], axis=0).real)


def on_pairs(system: System, C_Kn: Array, hole_p: Array,
             electron_p: Array) -> list[Array]:
    """Each operation's matrix between these pairs of a closed shell's orbitals."""
    used, (i_p, a_p) = np.unique([hole_p, electron_p], return_inverse=True)
    return [O_nn[np.ix_(i_p, i_p)] * O_nn[np.ix_(a_p, a_p)]
            for O_nn in overlaps(system, C_Kn[:, used])]


def images(system: System, C_Kn: Array) -> Array:
    """Does an operation take a part of one of these orbitals to another?"""
    is_image_nn = np.eye(C_Kn.shape[1], dtype=bool)
    for O_nn in overlaps(system, C_Kn):
        is_image_nn |= O_nn**2 > 1 - _CLOSED
    return is_image_nn


def shell_of(system: System, C_Kn: Array, n: int) -> Array:
    """Which of these orbitals symmetry makes equal to the n-th."""
    integrals = system.geometry.integrals_k[0]
    operations = system.kept(_operations)
    if len(system.atoms) == 1 and not system.atoms.pbc.any():
        R_gvv = Rotation.random(_SAMPLES, 0).as_matrix()
        operations = list(_representations(system.geometry.basis, PointGroup(
            'sphere', R_gvv, np.zeros((_SAMPLES, 1), int), {})))
    c_M, is_equal_n = integrals.X_MK @ C_Kn[:, n], np.arange(C_Kn.shape[1]) == n
    for R_MM in operations:
        is_equal_n |= (C_Kn.T @ (integrals.inverse_KM @ (R_MM @ c_M)))**2 > _EQUAL
    return is_equal_n


def pure_states(H_pp: Array, R_gpp: list[Array]) -> tuple[Array, Array]:
    """The eigenvalues and vectors of the symmetrized matrix.  States of two symmetries
    that are degenerate by chance, as those of a far dimer are, come out unmixed."""
    H_pp = symmetrizer(R_gpp)(H_pp)
    weight_g = _PARTING * np.sin(np.arange(len(R_gpp))**2) / np.sqrt(len(R_gpp) or 1)
    U_pk = np.linalg.eigh(H_pp + sum(weight * (R_pp + R_pp.T) for weight, R_pp
                                     in zip(weight_g, R_gpp, strict=True)))[1]
    energy_k = (U_pk * (H_pp @ U_pk)).sum(0)
    return np.sort(energy_k), U_pk[:, np.argsort(energy_k)]


def of_mixtures(system: System, R_gpp: list[Array], U_pk: Array) -> list[str | None]:
    """Of states that mix pairs, on which the operations have these matrices."""
    group = group_of(system)
    if group is None:
        return [None] * U_pk.shape[1]
    value_gk = np.array([(U_pk * (R_pp @ U_pk)).sum(0) for R_pp in R_gpp])
    return [group.symbol(value_g) for value_g in value_gk.T]


def symmetrizer(R_gpp: list[Array]) -> Callable[[Array], Array]:
    """The function that takes a matrix to its mean over the operations, among the pairs
    whose images are all there."""
    if len(R_gpp) < 2:
        return lambda A_pp: A_pp
    is_closed_p = np.min([(R_pp**2).sum(1) for R_pp in R_gpp], axis=0) > _CLOSED
    closed = np.ix_(is_closed_p, is_closed_p)
    turns = [nearest_unitary(R_pp[closed]) for R_pp in R_gpp]

    def symmetrized(A_pp: Array) -> Array:
        mean_pp, part_pp = A_pp.copy(), A_pp[closed]
        mean_pp[closed] = np.mean([R_pp @ part_pp @ R_pp.T for R_pp in turns], axis=0)
        return mean_pp

    return symmetrized
