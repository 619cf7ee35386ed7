"""Orbitals, and the contract that every functional meets.

Orbitals are the columns of unitary matrices in an orthonormal basis, one
block per spin and k-point.  A functional returns the energy and, for each
orbital c, a Hermitian matrix F = H + V such that

    dE = Σ_blocks weight Σ_n f_n 2 Re <dc_n| F_n |c_n>.

H is common to a block.  V belongs to one occupied orbital, and only a term such as
the self-interaction correction has it.  The gradient follows from

    L_lk = f_k <c_l| F_k |c_k> - f_l <c_l| F_l |c_k>,

which is Eq. (A.7) of the paper, JCTC 16, 6968 (2020), with the sign turned.
Its V terms are the self-interaction gradient.

So a gradient needs H on the occupied orbitals alone.  A functional may return
just those products, with a function that builds the whole matrices for a
preconditioner or an analysis.
"""
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Protocol, TypeVar

import numpy as np

from gpaw_domom.arrays import Array, dagger, each_one, times

EV = 1 / 27.211386  # for thresholds, which are easier to read in eV
T = TypeVar('T')


@dataclass(frozen=True, eq=False)
class Block:
    """All orbitals of one spin and k-point, with their occupations."""

    C_Kn: Array
    f_n: Array
    spins: tuple[int, ...] = (0,)  # both, for the pairs of a closed shell
    k: int = 0
    k_weight: float = 1.0
    watched: tuple[int, ...] = ()  # empty orbitals on which a search needs H too

    @property
    def weight(self) -> float:
        return self.k_weight * len(self.spins)

    @property
    def occupied(self) -> Array:
        return np.flatnonzero(self.f_n)

    @property
    def needed(self) -> Array:
        """The orbitals to which a functional must apply its Hamiltonian."""
        needed_n = self.f_n != 0
        needed_n[list(self.watched)] = True
        return np.flatnonzero(needed_n)

    def levels(self) -> Iterator[Array]:
        """The indices of each set of equally occupied orbitals."""
        return (np.flatnonzero(self.f_n == f) for f in np.unique(self.f_n))

    def density_matrix(self) -> Array:
        C_Kn = self.C_Kn[:, self.occupied]
        return (C_Kn * self.f_n[self.occupied]) @ dagger(C_Kn)

    def trace(self, HC_Kn: Array) -> float:
        """Of a matrix with the density matrix, from its product with the needed
        orbitals."""
        n = self.needed
        return float(self.weight * np.vdot(self.C_Kn[:, n] * self.f_n[n], HC_Kn).real)

    def filled(self) -> 'Block':
        """With the occupied orbitals alone."""
        n = self.occupied
        return self.new(C_Kn=self.C_Kn[:, n], f_n=self.f_n[n], watched=())

    def new(self, **changes: object) -> 'Block':
        return replace(self, **changes)  # type: ignore[arg-type]


Orbitals = list[Block]


def unpair(orbitals: Orbitals) -> Orbitals:
    """Give each spin a block of its own."""
    return [b.new(spins=(s,)) for b in orbitals for s in b.spins]


def per_spin(orbitals: Orbitals, value_u: Sequence[T]) -> list[T]:
    """From a value for each block to one for each block of ``unpair``."""
    return [value for value, b in zip(value_u, orbitals, strict=False) for _ in b.spins]


def _added(first_u: list[Array], second_u: list[Array]) -> list[Array]:
    """An empty list stands for zeros."""
    return list(map(np.add, first_u, second_u)) or first_u or second_u


@dataclass(eq=False)
class Point:
    """What a functional, or one term of it, found for some orbitals.  Points add up."""

    orbitals: Orbitals
    energy: float
    #: H for each block, or the function that builds it; none for a term without one.
    matrices: list[Array] | Callable[[], list[Array]] = field(default_factory=list)
    V_unKK: list[dict[int, Array]] = field(default_factory=list)
    corrections_un: list[Array] = field(default_factory=list)  # energies of V
    details: object = None  # the functional's own
    applied_uKn: list[Array] | None = None  # H on the needed orbitals
    #: A part of the operator that changes no gradient, and only shifts the levels.
    shift_uKK: list[Array] = field(default_factory=list)
    #: By name, the energy of each term that is added to Kohn-Sham's.
    term_energies: dict[str, float] = field(default_factory=dict)

    def __add__(self, other: 'Point') -> 'Point':
        """With one more term at the same orbitals."""
        matrices, applied_uKn = self.matrices, self.applied_uKn
        if callable(matrices) and other.matrices:
            applied_uKn = _added(self.HC_uKn, other.HC_uKn)
            matrices = partial(self._matrices_with, other)
        elif other.matrices:
            matrices, applied_uKn = self._matrices_with(other), None
        V_unKK = [{n: V_KK + more_nKK[n] for n, V_KK in V_nKK.items()}
                  for V_nKK, more_nKK
                  in zip(self.V_unKK, other.V_unKK, strict=False)]
        return Point(self.orbitals, self.energy + other.energy, matrices,
                     V_unKK or self.V_unKK or other.V_unKK,
                     _added(self.corrections_un, other.corrections_un), self.details,
                     applied_uKn, _added(self.shift_uKK, other.shift_uKK),
                     {**self.term_energies, **other.term_energies})

    def __sub__(self, other: 'Point') -> 'Point':
        """Without a term that has only an energy and a common operator."""
        return self + Point(other.orbitals, -other.energy,
                            lambda: [-H_KK for H_KK in other.H_uKK])

    def _matrices_with(self, other: 'Point') -> list[Array]:
        return _added(self.H_uKK, other.H_uKK)

    @cached_property
    def _with_levels(self) -> 'Point':
        return replace(self, matrices=_added(self.H_uKK, self.shift_uKK), shift_uKK=[])

    def with_level_shifts(self) -> 'Point':
        """With the Hamiltonian whose eigenvalues are the orbital energies."""
        return self._with_levels if self.shift_uKK else self

    @cached_property
    def H_uKK(self) -> list[Array]:
        return self.matrices() if callable(self.matrices) else self.matrices

    @cached_property
    def HC_uKn(self) -> list[Array]:
        """H on the needed orbitals."""
        if self.applied_uKn is not None:
            return self.applied_uKn
        H_uKK = self.H_uKK
        return self._each(lambda u, block: times(H_uKK[u], block.C_Kn[:, block.needed]))

    def _each(self, function: Callable[[int, Block], Array]) -> list[Array]:
        return each_one(lambda u: function(u, self.orbitals[u]),
                        [block.C_Kn for block in self.orbitals])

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
                         in zip(self.orbitals, self.corrections_un, strict=False)))

    def _elements(self, u: int, columns: Array, HC_Kn: Array) -> Array:
        C_Kn = self.orbitals[u].C_Kn
        if self.V_unKK:
            HC_Kn = HC_Kn.copy()
            for n, V_KK in self.V_unKK[u].items():
                HC_Kn[:, np.searchsorted(columns, n)] += V_KK @ C_Kn[:, n]
        return times(dagger(C_Kn), HC_Kn)

    @cached_property
    def F_unn(self) -> list[Array]:
        """All elements <c_m| F_n |c_n>, which takes the whole matrices."""
        H_uKK = self.H_uKK
        return self._each(lambda u, block: self._elements(
            u, np.arange(len(block.f_n)), times(H_uKK[u], block.C_Kn)))

    @cached_property
    def F_uKn(self) -> list[Array]:
        """The same for the needed orbitals n."""
        HC_uKn = self.HC_uKn
        return self._each(lambda u, block: self._elements(u, block.needed, HC_uKn[u]))

    @cached_property
    def L_uKn(self) -> list[Array]:
        """The occupied columns of L, which is zero at a stationary point."""
        matrices = []
        for block, F_Kn in zip(self.orbitals, self.F_uKn, strict=True):
            n = block.occupied
            L_Kn = F_Kn[:, block.f_n[block.needed] != 0] * block.f_n[n]
            L_Kn[n] -= dagger(L_Kn[n])
            matrices.append(L_Kn)
        return matrices

    @cached_property
    def _squared_gradient(self) -> float:
        """The weighted sum of |L|² over all pairs."""
        return float(sum(
            block.weight * (np.vdot(L_Kn, L_Kn).real
                            - 0.5 * np.linalg.norm(L_Kn[block.occupied])**2)
            for block, L_Kn in zip(self.orbitals, self.L_uKn, strict=True)))

    @property
    def residual(self) -> float:
        """Summed squared residual of the orbital equations, per electron."""
        return self._squared_gradient / self.electrons

    @property
    def gradient_rms(self) -> float:
        """Root mean square over the rotations that change the energy."""
        count = 0.0
        for block in self.orbitals:
            pairs = (block.f_n[:, None] < block.f_n[block.occupied]).sum()
            if self.V_unKK:
                pairs += sum(len(level) * (len(level) - 1) / 2 for level
                             in block.levels() if block.f_n[level[0]])
            count += block.weight * pairs
        return float(np.sqrt(4 * self._squared_gradient / (count or 1.0)))

    def unpaired(self) -> 'Point':
        old = self.orbitals
        return Point(unpair(old), self.energy, per_spin(old, self.H_uKK),
                     per_spin(old, self.V_unKK), per_spin(old, self.corrections_un),
                     self.details, None, per_spin(old, self.shift_uKK),
                     self.term_energies)


Functional = Callable[[Orbitals], Point]


class CheapModel(Protocol):
    """A likeness of the part of a functional that is not linear."""

    def about(self, orbitals: Orbitals) -> Functional:
        """Its energy less the tangent at these orbitals."""
