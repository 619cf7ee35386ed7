"""Orbitals, and the contract that every functional meets.

Orbitals are the columns of unitary matrices in an orthonormal basis, one
block per spin and k-point.  A functional returns the energy and, for each
orbital c, a Hermitian matrix F = H + V such that

    dE = Σ_blocks weight Σ_n f_n 2 Re <dc_n| F_n |c_n>.

H is common to a block.  V belongs to one occupied orbital, and only
functionals with a self-interaction correction have it.  The gradient follows from

    L_lk = f_k <c_l| F_k |c_k> - f_l <c_l| F_l |c_k>,

which is Eq. (A.7) of the paper, JCTC 16, 6968 (2020), with the sign turned.
Its V terms are the self-interaction gradient.
"""
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gpaw_domom.arrays import Array, dagger

EV = 1 / 27.211386  # for thresholds, which are easier to read in eV
T = TypeVar('T')


@dataclass(frozen=True, eq=False)
class Block:
    C_Kn: Array
    f_n: Array
    spins: tuple[int, ...] = (0,)  # both, for the pairs of a closed shell
    k: int = 0
    k_weight: float = 1.0

    @property
    def weight(self) -> float:
        return self.k_weight * len(self.spins)

    @property
    def occupied(self) -> Array:
        return np.flatnonzero(self.f_n)

    def levels(self) -> Iterator[Array]:
        """The indices of each set of equally occupied orbitals."""
        return (np.flatnonzero(self.f_n == f) for f in np.unique(self.f_n))

    def density_matrix(self) -> Array:
        C_Kn = self.C_Kn[:, self.occupied]
        return (C_Kn * self.f_n[self.occupied]) @ dagger(C_Kn)

    def new(self, **changes: Any) -> 'Block':
        return replace(self, **changes)


Orbitals = list[Block]


def unpair(orbitals: Orbitals) -> Orbitals:
    """Give each spin a block of its own."""
    return [b.new(spins=(s,)) for b in orbitals for s in b.spins]


@dataclass(eq=False)
class Point:
    """What a functional found for some orbitals."""

    orbitals: Orbitals
    energy: float
    H_uKK: list[Array]
    V_unKK: list[dict[int, Array]] = field(default_factory=list)
    corrections_un: list[Array] = field(default_factory=list)  # energies of V
    details: object = None  # the functional's own

    @property
    def unitary_invariant(self) -> bool:
        return not self.V_unKK

    @property
    def electrons(self) -> float:
        return float(sum(b.weight * b.f_n.sum() for b in self.orbitals))

    @property
    def correction(self) -> float:
        """The part of the energy that belongs to single orbitals."""
        return float(sum(block.weight * e_n.sum() for block, e_n
                         in zip(self.orbitals, self.corrections_un,
                                strict=False)))

    def _elements(self, u: int, columns: Array) -> Array:
        C_Kn = self.orbitals[u].C_Kn
        FC_Kn = self.H_uKK[u] @ C_Kn[:, columns]
        for i, n in enumerate(columns if self.V_unKK else ()):
            if n in self.V_unKK[u]:
                FC_Kn[:, i] += self.V_unKK[u][n] @ C_Kn[:, n]
        return dagger(C_Kn) @ FC_Kn

    @cached_property
    def F_unn(self) -> list[Array]:
        """The elements <c_m| F_n |c_n>."""
        return [self._elements(u, np.arange(len(block.f_n)))
                for u, block in enumerate(self.orbitals)]

    @cached_property
    def L_unn(self) -> list[Array]:
        """The anti-Hermitian matrices of Eq. (A.7), zero at a stationary point."""
        matrices = []
        for u, block in enumerate(self.orbitals):
            n = block.occupied
            Ff_nn = np.zeros(block.C_Kn.shape, block.C_Kn.dtype)
            Ff_nn[:, n] = self._elements(u, n) * block.f_n[n]
            matrices.append(Ff_nn - dagger(Ff_nn))
        return matrices

    @cached_property
    def residual(self) -> float:
        """Summed squared residual of the orbital equations, per electron."""
        total = sum(block.weight * 0.5 * np.vdot(L_nn, L_nn).real
                    for block, L_nn in zip(self.orbitals, self.L_unn,
                                           strict=True))
        return float(total / self.electrons)

    @property
    def gradient_rms(self) -> float:
        """Root mean square over the rotations that change the energy."""
        total = count = 0.0
        for block, L_nn in zip(self.orbitals, self.L_unn, strict=True):
            pairs = (block.f_n[:, None] < block.f_n).sum()
            if self.V_unKK:
                pairs += sum(len(level) * (len(level) - 1) / 2 for level
                             in block.levels() if block.f_n[level[0]])
            total += 2 * block.weight * np.vdot(L_nn, L_nn).real
            count += block.weight * pairs
        return float(np.sqrt(total / (count or 1.0)))

    def unpaired(self) -> 'Point':
        def spread(values: list[T]) -> list[T]:
            return [value for value, block
                    in zip(values, self.orbitals, strict=False)
                    for _ in block.spins]

        return Point(unpair(self.orbitals), self.energy, spread(self.H_uKK),
                     spread(self.V_unKK), spread(self.corrections_un),
                     self.details)


Functional = Callable[[Orbitals], Point]
