"""Orbital rotations, as flat real vectors, and their preconditioner.

    C ← C exp(A),   A = -A†        Eq. (13), Eq. (14) and Eq. (A.4); A is θ there

A vector holds A[m, n] for each pair that changes the energy, Eq. (A.5).  With
fractional occupations, those are all pairs of unequal occupation.  Complex
rotations have the real parts before the imaginary ones, block after block.

At A = 0 the gradient of Eq. (A.6) is 2 weight L[m, n], with L from Eq. (A.7).
Elsewhere that is the first term of the series in Eq. (A.10), which is all that
the searches need.
"""
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from gpaw_domom.arrays import Array, dagger
from gpaw_domom.optimize.canonical import canonical_rotation
from gpaw_domom.orbitals import Block, Orbitals, Point

# The curvature between two optimal orbitals comes from the response of their
# potentials.  It is guessed as this, plus a share of their energy difference.
# Both only scale the first steps, until L-BFGS has learned the true values.
_SOFTEST = 0.05
_SHARE = 0.3


def rotate_two_levels(C_Kn: Array, lower: Array, upper: Array,
                      X_ul: Array) -> Array:
    """C exp(A) where A couples two sets of orbitals and nothing else.

    Hutter, Parrinello and Vogel's closed form, here by a singular value
    decomposition: its cost is set by the smaller set.
    """
    U, angle, Vh = np.linalg.svd(X_ul, full_matrices=False)
    low, high = C_Kn[:, lower] @ dagger(Vh), C_Kn[:, upper] @ U
    sin, cos1 = np.sin(angle), -2 * np.sin(angle / 2)**2
    C_Kn = C_Kn.copy()
    C_Kn[:, lower] += (low * cos1 + high * sin) @ Vh
    C_Kn[:, upper] += (high * cos1 - low * sin) @ dagger(U)
    return C_Kn


class Pairs:
    """The rotations of one block.

    Those that move the density are between the columns of C W, and those
    within a level between the columns of C itself.
    """

    def __init__(self, block: Block, mask_nn: Array, W_nn: Array | None):
        self.m, self.n = np.nonzero(mask_nn)
        self.unequal = block.f_n[self.m] != block.f_n[self.n]
        self.complex = np.iscomplexobj(block.C_Kn)
        self.size = len(self.m) * (1 + self.complex)
        # The rectangle of A that moves the density, and each pair's place in it.
        self.upper, row = np.unique(self.m[self.unequal], return_inverse=True)
        self.lower, column = np.unique(self.n[self.unequal], return_inverse=True)
        self.place = row, column
        self.rectangle = np.ix_(self.upper, self.lower)
        if W_nn is None:
            W_nn = np.eye(len(mask_nn))
        self.W_uu = W_nn[np.ix_(self.upper, self.upper)]
        self.W_ll = W_nn[np.ix_(self.lower, self.lower)]
        self.two_levels = self.unequal.all() and not np.intersect1d(
            self.upper, self.lower).size

    def gather(self, L_nn: Array) -> Array:
        x = L_nn[self.m, self.n]
        x[self.unequal] = (dagger(self.W_uu)
                           @ (L_nn[self.rectangle] @ self.W_ll))[self.place]
        return np.concatenate([x.real, x.imag]) if self.complex else x

    def rotate(self, C_Kn: Array, x: Array) -> Array:
        if not x.any():
            return C_Kn
        if self.complex:
            x = x[:len(self.m)] + 1j * x[len(self.m):]
        X_ul = np.zeros((len(self.upper), len(self.lower)), C_Kn.dtype)
        X_ul[self.place] = x[self.unequal]
        X_ul = self.W_uu @ X_ul @ dagger(self.W_ll)
        if self.two_levels:
            return rotate_two_levels(C_Kn, self.lower, self.upper, X_ul)
        A_nn = np.zeros(C_Kn.shape[1:] * 2, C_Kn.dtype)
        A_nn[self.rectangle] = X_ul
        A_nn[self.m, self.n] += x * ~self.unequal
        return C_Kn @ expm(A_nn - dagger(A_nn))


def _mask(block: Block, equal: bool) -> Array:
    f_m, f_n = block.f_n[:, None], block.f_n
    return (f_m < f_n) | (equal & np.tril((f_m == f_n) & (f_n > 0), -1))


class Chart:
    """Coordinates for rotations, with an estimate of their curvatures.

    The estimate is the preconditioner of Eq. (22), 2 weight (ε_m - ε_n) (f_n - f_m):
    the diagonal of the Hessian without the response of the potential.
    """

    def __init__(self, pairs_u: list[Pairs], curvature_u: list[Array]):
        self.pairs_u = pairs_u
        self.curvature = np.concatenate(
            [np.tile(h, 1 + pairs.complex)
             for pairs, h in zip(pairs_u, curvature_u, strict=True)])
        self.moves_density = np.concatenate(
            [np.tile(pairs.unequal, 1 + pairs.complex) for pairs in pairs_u])
        self.splits = np.cumsum([pairs.size for pairs in pairs_u])[:-1]

    @classmethod
    def plain(cls, point: Point, eps_un: Sequence[Array]) -> 'Chart':
        """Rotations between the orbitals as they are, of given energies."""
        pairs_u, curvature_u = [], []
        for block, eps_n in zip(point.orbitals, eps_un, strict=True):
            p = Pairs(block, _mask(block, not point.unitary_invariant), None)
            pairs_u.append(p)
            curvature_u.append(2 * block.weight * (eps_n[p.m] - eps_n[p.n])
                               * (block.f_n[p.n] - block.f_n[p.m]))
        return cls(pairs_u, curvature_u)

    @classmethod
    def canonical(cls, point: Point,
                  frozen_un: Sequence[Array] | None = None) -> 'Chart':
        """Rotations between the canonical orbitals of a point."""
        pairs_u, curvature_u = [], []
        for u, block in enumerate(point.orbitals):
            frozen_n = None if frozen_un is None else frozen_un[u]
            eps_n, W_nn = canonical_rotation(block, point.F_unn[u], frozen_n)
            mask_nn = _mask(block, not point.unitary_invariant)
            if frozen_n is not None:
                mask_nn &= ~frozen_n[:, None] & ~frozen_n
            p = Pairs(block, mask_nn, W_nn)
            h_mn = 2 * (eps_n[:, None] - eps_n) * (block.f_n
                                                   - block.f_n[:, None])
            if not point.unitary_invariant:
                h_mn += _own_curvature(block, point.F_unn[u], W_nn,
                                       point.V_unKK[u])
            pairs_u.append(p)
            curvature_u.append(block.weight * h_mn[p.m, p.n])
        return cls(pairs_u, curvature_u)

    def gradient(self, point: Point) -> Array:
        return np.concatenate(
            [2 * block.weight * pairs.gather(L_nn) for block, pairs, L_nn
             in zip(point.orbitals, self.pairs_u, point.L_unn, strict=True)])

    def rotate(self, orbitals: Orbitals, x: Array) -> Orbitals:
        return [block.new(C_Kn=pairs.rotate(block.C_Kn, part))
                for block, pairs, part in zip(
                    orbitals, self.pairs_u, np.split(x, self.splits),
                    strict=True)]


def _own_curvature(block: Block, F_nn: Array, W_nn: Array,
                   V_nKK: dict[int, Array]) -> Array:
    """What the orbitals' own potentials add to the curvature of a pair."""
    C_Kn = block.C_Kn @ W_nn
    felt_mn = np.zeros(W_nn.shape)  # by m, of the potential that belongs to n
    for n, V_KK in V_nKK.items():
        felt_mn[:, n] = block.f_n[n] * (C_Kn.conj() * (V_KK @ C_Kn)).sum(0).real
    eps_n, f_m = F_nn.diagonal().real, block.f_n[:, None]
    return (2 * (f_m == 0) * (felt_mn @ abs(W_nn)**2) + (f_m == block.f_n)
            * (_SOFTEST + _SHARE * abs(eps_n[:, None] - eps_n)))


def capped(step: Array, length: float) -> Array:
    norm = np.linalg.norm(step)
    return step if norm <= length else step * (length / norm)
