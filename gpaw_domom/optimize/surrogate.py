"""A cheap model, corrected to agree with the full functional.

Call B(D) the full Hamiltonian less the model's, at density matrix D.  It
is known at the *anchors*, the full evaluations so far.  The surrogate is
the model plus the expansion about the last anchor

    <B, dD> + <dD, W dD> / 2,

where the symmetric, low-rank W is fitted to the earlier anchors.  A
self-interaction term gets the same treatment, orbital by orbital.
"""
from collections.abc import Sequence

import numpy as np

from gpaw_domom.arrays import Array, dagger
from gpaw_domom.optimize.orbitals import Functional, Orbitals, Point

MOST_ANCHORS = 12
_INDEPENDENT = 0.02  # least new share of a direction that is fitted


class Secant:
    """A quadratic function whose gradient is given at some points."""

    def __init__(self, samples: Sequence[tuple[Array, Array]]):
        """Pairs of position and gradient; the last is matched exactly."""
        self.x0, self.b0 = samples[-1]
        q_jx: list[Array] = []
        y_jx: list[Array] = []
        differences = [(x - self.x0, b - self.b0) for x, b in samples[:-1]]
        for s, y in sorted(differences, key=lambda pair: pair[0] @ pair[0]):
            length = np.linalg.norm(s)
            for q, wq in zip(q_jx, y_jx, strict=True):
                share = q @ s
                s, y = s - share * q, y - share * wq
            rest = np.linalg.norm(s)
            if rest > _INDEPENDENT * length and rest > 1e-10:
                q_jx.append(s / rest)
                y_jx.append(y / rest)
        self.q_jx = np.reshape(q_jx, (-1, len(self.x0)))
        self.y_jx = np.reshape(y_jx, (-1, len(self.x0)))
        # Of two estimates of one element of W, the nearer sample's is kept.
        T_jj = np.triu(self.q_jx @ self.y_jx.T, 1)
        self.T_jj = T_jj + T_jj.T + np.diag((self.q_jx * self.y_jx).sum(1))

    def __call__(self, x: Array) -> tuple[float, Array]:
        dx = x - self.x0
        c_j = self.q_jx @ dx
        db = c_j @ self.y_jx + (self.y_jx @ dx - self.T_jj @ c_j) @ self.q_jx
        return float((self.b0 + 0.5 * db) @ dx), self.b0 + db


def _flat(matrix: Array, like: Array) -> Array:
    """A real vector; a real Hamiltonian feels no imaginary part."""
    if np.iscomplexobj(like):
        return matrix.astype(complex).ravel().view(float)
    return matrix.real.ravel()


def _matrix(vector: Array, like: Array) -> Array:
    return vector.view(like.dtype).reshape(like.shape)


def _joined(orbitals: Orbitals, matrices: Sequence[Array],
            like: Array) -> Array:
    return np.concatenate([block.weight**0.5 * _flat(matrix, like) for
                           block, matrix in zip(orbitals, matrices,
                                                strict=True)])


def _projector(orbitals: Orbitals, u: int, n: int, like: Array) -> Array:
    c_K1 = orbitals[u].C_Kn[:, n:n + 1]
    return _flat(orbitals[u].f_n[n] * c_K1 @ dagger(c_K1), like)


class Surrogate:
    def __init__(self, model: Functional, anchors: Sequence[Point],
                 orbitals: Orbitals):
        """Each anchor is a difference; orbitals are where it will start."""
        self.model = model
        self.energy = anchors[-1].energy
        self.like = like = anchors[-1].H_uKK[0]
        self.common = Secant([
            (_joined(a.orbitals, [b.density_matrix() for b in a.orbitals],
                     like), _joined(a.orbitals, a.H_uKK, like))
            for a in anchors])
        self.own: dict[tuple[int, int], Secant] = {}
        for u, block in enumerate(orbitals):
            for n in block.occupied:
                samples = [
                    (_projector(a.orbitals, u, m, like), _flat(V_KK, like))
                    for a in anchors if a.V_unKK
                    for m, V_KK in a.V_unKK[u].items()
                    if abs(np.vdot(a.orbitals[u].C_Kn[:, m],
                                   block.C_Kn[:, n]))**2 > 0.6]
                if samples:
                    self.own[u, n] = Secant(samples)

    def __call__(self, orbitals: Orbitals) -> Point:
        point, like = self.model(orbitals), self.like
        energy, b = self.common(_joined(
            orbitals, [block.density_matrix() for block in orbitals], like))
        H_uKK = [H_KK + _matrix(part, like) / block.weight**0.5
                 for block, H_KK, part in zip(
                     orbitals, point.H_uKK, np.split(b, len(orbitals)),
                     strict=True)]
        V_unKK = [dict(V_nKK) for V_nKK in point.V_unKK]
        for (u, n), secant in self.own.items():
            if V_unKK and n in V_unKK[u]:
                e, b = secant(_projector(orbitals, u, n, like))
                energy += orbitals[u].weight * e
                V_unKK[u][n] = V_unKK[u][n] + _matrix(b, like)
        return Point(orbitals, point.energy + self.energy + energy, H_uKK,
                     V_unKK)


class Guide:
    """A model with its anchors, which makes surrogates."""

    def __init__(self, model: Functional, most: int = MOST_ANCHORS,
                 invariant_model: Functional | None = None):
        """The invariant model is the same without orbital terms."""
        self.model, self.most = model, most
        self.invariant_model = invariant_model or model
        self.anchors: list[Point] = []

    def learn(self, full: Point) -> None:
        model = (self.invariant_model if full.unitary_invariant
                 else self.model)(full.orbitals)
        self.anchors.append(Point(
            full.orbitals, full.energy - model.energy,
            [a - b for a, b in zip(full.H_uKK, model.H_uKK, strict=True)],
            [{n: a[n] - b[n] for n in a}
             for a, b in zip(full.V_unKK, model.V_unKK, strict=True)]))
        del self.anchors[:-self.most]

    def surrogate(self, orbitals: Orbitals,
                  invariant: bool = False) -> Functional:
        return Surrogate(self.invariant_model if invariant else self.model,
                         self.anchors, orbitals)
