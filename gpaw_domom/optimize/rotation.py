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

from gpaw_domom.arrays import Array, dagger, each_one, times
from gpaw_domom.optimize.canonical import canonical_rotations
from gpaw_domom.orbitals import Block, Orbitals, Point

# The curvature between two optimal orbitals comes from the response of their
# potentials.  It is guessed as this, plus a share of their energy difference.
# Both only scale the first steps, until L-BFGS has learned the true values.
_SOFTEST = 0.05
_SHARE = 0.3


def rotate_two_levels(C_Kn: Array, lower: Array, X_Kl: Array) -> Array:
    """C exp(A) where A couples the lower orbitals to the others alone.

    X holds their columns of A.  This is the closed form of Hutter, Parrinello
    and Vogel, J. Chem. Phys. 101, 3862 (1994): only a small matrix is decomposed.
    """
    first = int(X_Kl.any(1).argmax())  # the leading lower orbitals have no rows
    X_ml = X_Kl[first:]
    square, V_ll = np.linalg.eigh(times(dagger(X_ml), X_ml))
    turns = np.sqrt(np.maximum(square, 0.0)) / np.pi
    sinc, half = np.sinc(turns), -0.5 * np.sinc(turns / 2)**2  # (cos - 1) / angle²
    XV_ml = times(X_ml, V_ll)
    low, high = times(C_Kn[:, lower], V_ll), times(C_Kn[:, first:], XV_ml)
    rotated = C_Kn.copy()
    rotated[:, first:] += times(high * half - low * sinc, dagger(XV_ml))
    rotated[:, lower] += times(low * (half * square) + high * sinc, dagger(V_ll))
    return rotated


def rotate_any_levels(C_Kn: Array, lower: Array, X_Kl: Array) -> Array:
    """The same where A also couples the lower orbitals among themselves.  It moves them
    within a space of twice their number, and only that part is exponentiated."""
    others = np.setdiff1d(range(len(X_Kl)), lower)
    Q_mj, R_jl = np.linalg.qr(X_Kl[others])
    count = len(lower)
    A_xx = np.zeros((count + len(R_jl),) * 2, X_Kl.dtype)
    A_xx[:, :count] = np.vstack([X_Kl[lower], R_jl])
    change_Kx = times(np.hstack([C_Kn[:, lower], times(C_Kn[:, others], Q_mj)]),
                      expm(A_xx - dagger(A_xx)) - np.eye(len(A_xx)))
    rotated = C_Kn.copy()
    rotated[:, lower] += change_Kx[:, :count]
    rotated[:, others] += times(change_Kx[:, count:], dagger(Q_mj))
    return rotated


class Pairs:
    """The rotations of one block, as masks on the occupied columns of A.

    Those that move the density are between the columns of C W, and come first.
    Those within a level are between the columns of C itself.
    """

    def __init__(self, block: Block, within: bool, W_nn: Array | None = None,
                 frozen_n: Array | None = None):
        self.occupied = n = block.occupied
        f_m = block.f_n[:, None]
        free_Kn = True if frozen_n is None else ~frozen_n[:, None] & ~frozen_n[n]
        self.moving_Kn = (f_m < block.f_n[n]) & free_Kn
        self.within_Kn = (within & free_Kn & (f_m == block.f_n[n])
                          & (np.arange(len(f_m))[:, None] > n))
        self.moving, self.within = int(self.moving_Kn.sum()), int(self.within_Kn.sum())
        self.complex = np.iscomplexobj(block.C_Kn)
        self.size = (self.moving + self.within) * (1 + self.complex)
        self.W_nn = W_nn
        self.W_ll = None if W_nn is None else W_nn[np.ix_(n, n)]
        self.two_levels = not self.within and not self.moving_Kn[n].any()

    def pick(self, moving_Kn: Array, within_Kn: Array | None = None) -> Array:
        """One value for each pair."""
        if not self.within:
            return moving_Kn[self.moving_Kn]
        within_Kn = moving_Kn if within_Kn is None else within_Kn
        return np.concatenate([moving_Kn[self.moving_Kn], within_Kn[self.within_Kn]])

    def gather(self, L_Kn: Array) -> Array:
        x = self.pick(L_Kn if self.W_nn is None
                      else dagger(self.W_nn) @ (L_Kn @ self.W_ll), L_Kn)
        return np.concatenate([x.real, x.imag]) if self.complex else x

    def rotate(self, C_Kn: Array, x: Array) -> Array:
        if not x.any():
            return C_Kn
        if self.complex:
            x = x[:len(x) // 2] + 1j * x[len(x) // 2:]
        X_Kl = np.zeros(self.moving_Kn.shape, C_Kn.dtype)
        X_Kl[self.moving_Kn] = x[:self.moving]
        if self.W_nn is not None and self.W_ll is not None:
            X_Kl = self.W_nn @ X_Kl @ dagger(self.W_ll)
        if self.two_levels:
            return rotate_two_levels(C_Kn, self.occupied, X_Kl)
        X_Kl[self.within_Kn] += x[self.moving:]
        return rotate_any_levels(C_Kn, self.occupied, X_Kl)


def bare_curvature(block: Block, eps_n: Array, wider_Kn: Array | float = 0.0) -> Array:
    """Eq. (22), between each orbital and each occupied one.  A stiff term may widen
    their gaps."""
    n = block.occupied
    return 2 * block.weight * ((eps_n[:, None] - eps_n[n] + wider_Kn)
                               * (block.f_n[n] - block.f_n[:, None]))


class Chart:
    """Coordinates for rotations, with an estimate of their curvatures.

    The estimate is the preconditioner of Eq. (22), 2 weight (ε_m - ε_n) (f_n - f_m):
    the diagonal of the Hessian without the response of the potential.
    """

    def __init__(self, pairs_u: list[Pairs], curvature_u: list[Array]):
        self.pairs_u = pairs_u
        self.curvature = self.spread(curvature_u)
        self.moves_density = self.spread(
            [np.arange(p.moving + p.within) < p.moving for p in pairs_u])
        self.splits = np.cumsum([pairs.size for pairs in pairs_u])[:-1]

    def spread(self, values_u: list[Array]) -> Array:
        """From a value for each pair to one for each coordinate."""
        return np.concatenate([np.tile(values, 1 + pairs.complex) for pairs, values
                               in zip(self.pairs_u, values_u, strict=True)])

    @classmethod
    def plain(cls, point: Point, eps_un: Sequence[Array],
              frozen_un: Sequence[Array] | None = None,
              wider_uKn: Sequence[Array] = ()) -> 'Chart':
        """Rotations between the orbitals as they are, of given energies."""
        pairs_u = [Pairs(block, not point.unitary_invariant, None,
                         None if frozen_un is None else frozen_un[u])
                   for u, block in enumerate(point.orbitals)]
        return cls(pairs_u, [
            pairs_u[u].pick(bare_curvature(block, eps_un[u],
                                           wider_uKn[u] if wider_uKn else 0.0))
            for u, block in enumerate(point.orbitals)])

    @classmethod
    def canonical(cls, point: Point,
                  frozen_un: Sequence[Array] | None = None) -> 'Chart':
        """Rotations between the canonical orbitals of a point."""
        pairs_u, curvature_u = [], []
        for u, (eps_n, W_nn) in enumerate(canonical_rotations(point, frozen_un)):
            block = point.orbitals[u]
            frozen_n = None if frozen_un is None else frozen_un[u]
            h_Kn = bare_curvature(block, eps_n)
            if not point.unitary_invariant:
                h_Kn += block.weight * _own_curvature(
                    block, point.F_unn[u], W_nn, point.V_unKK[u])[:, block.occupied]
            pairs_u.append(Pairs(block, not point.unitary_invariant, W_nn, frozen_n))
            curvature_u.append(pairs_u[-1].pick(h_Kn))
        return cls(pairs_u, curvature_u)

    def length(self, x: Array) -> float:
        """Of a step, in rad.  The many small angles of a large system do not add
        up: it is at most twice the angle by which one orbital turns."""
        most = 0.0
        for pairs, part in zip(self.pairs_u, np.split(x, self.splits), strict=True):
            square_Kn = np.zeros(pairs.moving_Kn.shape)
            square_Kn[pairs.moving_Kn] = (part**2).reshape(
                1 + pairs.complex, -1).sum(0)[:pairs.moving]
            most = max(most, square_Kn.sum(0).max(initial=0), square_Kn.sum(1).max())
        return min(float(np.linalg.norm(x)), 2 * most**0.5)

    def gradient(self, point: Point) -> Array:
        L_uKn = point.L_uKn
        return np.concatenate(each_one(lambda u: (
            2 * point.orbitals[u].weight * self.pairs_u[u].gather(L_uKn[u])), L_uKn))

    def rotate(self, orbitals: Orbitals, x: Array) -> Orbitals:
        x_u, C_uKn = np.split(x, self.splits), [block.C_Kn for block in orbitals]
        return [block.new(C_Kn=C_Kn) for block, C_Kn in zip(orbitals, each_one(
            lambda u: self.pairs_u[u].rotate(C_uKn[u], x_u[u]), C_uKn), strict=True)]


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
    """The step, shortened to this length if it is longer."""
    norm = np.linalg.norm(step)
    return step if norm <= length else step * (length / norm)
