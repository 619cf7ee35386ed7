"""Limited-memory inverse Hessians on flat real vectors.

Each starts from a diagonal B0 and learns from pairs of a step s and the change
y of the gradient, Eq. (18).  With j = s - B y, Eq. (17), and u = y / y.y,
Eq. (B.2):

    SR1:     B += j j / j.y                 Eq. (16); as L-SR1, Eq. (19)
    Powell:  B += j u + u j - (j.y) u u     Eq. (B.1); as L-Powell, Eq. (B.3)
    Bofill:  (1 - φ) SR1 + φ Powell         Eq. (20)
             φ = 1 - (j.y)² / (y.y j.j)     Eq. (21)

L-BFGS is the two-loop recursion of Nocedal and Wright.
"""
from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from gpaw_domom.arrays import Array

_ORTHOGONAL = 1e-6  # the cosine under which two vectors count as such


def nearly_orthogonal(j: Array, y: Array) -> bool:
    """Then an SR1 update is unstable.  A small j.y alone does not show that, as both
    vectors become short near the solution."""
    return bool(abs(j @ y) <= _ORTHOGONAL * np.linalg.norm(j) * np.linalg.norm(y))


class InverseHessian(ABC):
    """A diagonal, and a limited number of updates to it."""

    def __init__(self, diagonal: Array, memory: int):
        self.diagonal = diagonal
        self.terms: deque[tuple] = deque(maxlen=memory)

    @abstractmethod
    def apply(self, v: Array) -> Array:
        """The product B v."""

    @abstractmethod
    def update(self, s: Array, y: Array) -> None:
        """Learn a pair, and forget the oldest if the memory is full."""


class LBFGS(InverseHessian):
    """The update of Broyden, Fletcher, Goldfarb and Shanno."""

    def apply(self, v: Array) -> Array:
        weights = []
        for s, y, sy in reversed(self.terms):
            weights.append(s @ v / sy)
            v = v - weights[-1] * y
        v = self.diagonal * v
        for s, y, sy in self.terms:
            v += (weights.pop() - y @ v / sy) * s
        return v

    def update(self, s: Array, y: Array) -> None:
        if s @ y != 0.0:
            self.terms.append((s, y, s @ y))


class LBofill(InverseHessian):
    """Bofill's mixture of the two updates below."""

    guard = 1e-12  # smallest size of an unstable SR1 denominator, as in the paper

    def powell_share(self, j: Array, y: Array) -> float:
        return 1.0 - float((j @ y)**2 / ((y @ y) * (j @ j)))

    def apply(self, v: Array) -> Array:
        out = self.diagonal * v
        for j, u, jy, denominator, share in self.terms:
            jv = j @ v
            if share < 1.0:
                out += (1.0 - share) * jv / denominator * j
            if share > 0.0:
                uv = u @ v
                out += share * (uv * j + (jv - jy * uv) * u)
        return out

    def update(self, s: Array, y: Array) -> None:
        if len(self.terms) == self.terms.maxlen:
            self.terms.popleft()  # first, so that B y = s holds afterwards
        j = s - self.apply(y)
        if (j @ j) * (y @ y) > 0.0:
            share = self.powell_share(j, y)
            u = y / (y @ y) if share > 0.0 else None
            jy = j @ y
            vanishes = abs(jy) < self.guard and nearly_orthogonal(j, y)
            self.terms.append((j, u, jy, self.guard if vanishes else jy, share))


class LSR1(LBofill):
    """The symmetric rank-one update."""

    def powell_share(self, j: Array, y: Array) -> float:
        return 0.0


class LPowell(LBofill):
    """Powell's symmetric update."""

    def powell_share(self, j: Array, y: Array) -> float:
        return 1.0
