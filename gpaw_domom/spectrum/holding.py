"""A penalty that keeps a pair's hole and electron from turning into their neighbours.

    E = Σ_nj k_nj (2 <j|ρ|n>)²

n is the hole or the electron that the search began with, j a neighbour, and ρ the
density matrix of one spin.  Turning n into j by a small angle θ so costs k θ².  Where
the search ends, the penalty's operator cancels the element of the Hamiltonian between
the two.  That element couples the pair to the one that has j for n.
"""
from collections.abc import Collection

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.terms import Term
from gpaw_domom.orbitals import Block, Functional, Orbitals, Point
from gpaw_domom.spectrum.pairs import PairSpace
from gpaw_domom.spectrum.thresholds import SETTINGS


class Holding(Term, offered=False):
    """That penalty, as a term of the energy."""

    name = 'holding'

    def __init__(self, space: PairSpace, stiffness_nn: Array):
        """The stiffness k is in the row of j and the column of n."""
        rows, columns = (np.flatnonzero(stiffness_nn.any(axis)) for axis in (1, 0))
        self.C_Kj, self.C_Kn = space.C_Kn[:, rows], space.C_Kn[:, columns]
        self.stiffness_jn = stiffness_nn[np.ix_(rows, columns)]

    def _density(self, block: Block) -> Array:
        filled = block.filled()
        return (self.C_Kj.T @ filled.C_Kn * filled.f_n) @ (filled.C_Kn.T @ self.C_Kn)

    def __call__(self, orbitals: Orbitals) -> Point:
        energy, F_uKn, HC_uKn = 0.0, [], []
        for block in orbitals:
            rho_jn = self._density(block)
            force_jn = 2 * self.stiffness_jn * rho_jn
            energy += block.weight * float(np.vdot(force_jn, rho_jn))
            F_uKn.append(F_Kn := self.C_Kj @ force_jn)
            C_Km = block.C_Kn[:, block.needed]
            HC_uKn.append(F_Kn @ (self.C_Kn.T @ C_Km) + self.C_Kn @ (F_Kn.T @ C_Km))
        return Point(orbitals, energy, applied_uKn=HC_uKn, matrices=lambda: [
            F_Kn @ self.C_Kn.T + self.C_Kn @ F_Kn.T for F_Kn in F_uKn])

    def widening(self, block: Block) -> Array:
        """k, as the rotations between these orbitals and the occupied ones feel it."""
        k_nn = ((block.C_Kn.T @ self.C_Kj)**2 @ self.stiffness_jn
                @ (self.C_Kn.T @ block.C_Kn)**2)
        return (k_nn + k_nn.T)[:, block.occupied]

    def in_model(self) -> Functional:
        return self


def holding_of(space: PairSpace, x: int, avoided: Collection[int]) -> Holding | None:
    """A pair is held from other chromophores, and from the avoided orbitals.  It may
    turn within its degenerate shells."""
    n_n = np.arange(len(space.eps_n))
    stiffness_nn = np.zeros(2 * n_n.shape)
    for n, held_n in zip((space.hole_x[x], space.electron_x[x]), space.held_from(x),
                         strict=True):
        is_avoided_n = np.isin(n_n, list(avoided)) & space.level(n)
        is_own_n = space.shell(n)
        firmness_n = np.maximum(held_n, is_avoided_n) * ~is_own_n
        stiffness_nn[:, is_own_n] = SETTINGS.stiffness * firmness_n[:, None]
    return Holding(space, stiffness_nn) if stiffness_nn.any() else None
