"""A cheap model, corrected to agree with the full functional.

Call B(D) the full Hamiltonian less the model's, at density matrix D.  It
is known at the *anchors*, the full evaluations so far.  The surrogate is
the model plus the expansion about the last anchor

    <B, dD> + <dD, W dD> / 2,

where the symmetric, low-rank W is fitted to the earlier anchors.
"""
from collections.abc import Callable, Sequence

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.orbitals import Functional, Orbitals, Point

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


def _densities(orbitals: Orbitals, like: Array) -> Array:
    return _joined(orbitals, [b.density_matrix() for b in orbitals], like)


class Guide:
    """A model with its anchors, which makes surrogates."""

    def __init__(self, model: Functional, most: int = MOST_ANCHORS,
                 correction: Callable[[Point], Point] | None = None):
        """The correction adds a rough self-interaction term to a point."""
        self.model, self.most, self.correction = model, most, correction
        self.anchors: list[Point] = []  # the full functional less the model

    def learn(self, full: Point) -> None:
        model = self.model(full.orbitals)
        self.anchors.append(Point(
            full.orbitals, full.energy - model.energy,
            [a - b for a, b in zip(full.H_uKK, model.H_uKK, strict=True)]))
        del self.anchors[:-self.most]

    def rough(self) -> Functional:
        """A stand-in for the whole functional, good enough to find a start."""
        surrogate, correction = self.surrogate(), self.correction
        if correction is None:
            return surrogate
        return lambda orbitals: correction(surrogate(orbitals))

    def surrogate(self) -> Functional:
        last = self.anchors[-1]
        like = last.H_uKK[0]
        secant = Secant([(_densities(a.orbitals, like),
                          _joined(a.orbitals, a.H_uKK, like))
                         for a in self.anchors])

        def evaluate(orbitals: Orbitals) -> Point:
            point = self.model(orbitals)
            energy, b = secant(_densities(orbitals, like))
            return Point(orbitals, point.energy + last.energy + energy, [
                H_KK + _matrix(part, like) / block.weight**0.5
                for block, H_KK, part in zip(
                    orbitals, point.H_uKK, np.split(b, len(orbitals)),
                    strict=True)])

        return evaluate
