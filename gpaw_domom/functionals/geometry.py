"""The basis at one set of positions, and what follows from it alone.

Orbitals are expanded as in Eq. (A.1).  The searches see them in an orthonormal
working basis, C_Mn = X_MK C_Kn with X† S X = 1, where the constraint of
Eq. (A.2) says that C_Kn is unitary.
"""
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from ase import Atoms

from gpaw_domom.adapter.basis import domain_functions
from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.host import BasisFunctions
from gpaw_domom.adapter.integrals import Integrals, two_centre_integrals
from gpaw_domom.adapter.projectors import Projectors
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.mesh import Mesh
from gpaw_domom.orbitals import Block, Orbitals


class Geometry:
    """Never changes: a move of the atoms makes a new one."""

    def __init__(self, builder: Builder):
        self.builder = builder
        self.atoms: Atoms = builder.atoms
        self.setups = builder.setups
        self.comm = builder.communicators['w']
        self.projectors = Projectors(self.setups)
        self.gamma_only = bool(builder.ibz.bz.gamma_only)
        self.kpt_kc = builder.ibz.kpt_kc
        self.rank_ks = builder.ibz.ranks(builder.communicators['k'],
                                         builder.nspins)
        mine_ks = self.rank_ks == builder.communicators['k'].rank
        self.my_kpts = np.flatnonzero(mine_ks.any(1)).tolist()
        self._functions: dict[type, BasisFunctions] = {}

    @cached_property
    def integrals_k(self) -> list[Integrals]:
        return two_centre_integrals(self.builder, self.projectors)

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh(self.builder, self.builder.grid.size_c, refined=True)

    def functions(self, dtype: type = float) -> BasisFunctions:
        """GPAW's basis functions, on this rank's domain."""
        dtype = dtype if self.gamma_only else complex
        if dtype not in self._functions:
            self._functions[dtype] = domain_functions(self.builder, dtype)
        return self._functions[dtype]

    def bloch_vector(self, k: int) -> Array | None:
        return None if self.gamma_only else self.kpt_kc[k]

    def weighted(self, block: Block) -> Array:
        """The occupied orbitals' coefficients, scaled to give one spin's
        density."""
        n = block.occupied
        return self.integrals_k[block.k].X_MK @ (
            block.C_Kn[:, n] * np.sqrt(block.k_weight * block.f_n[n]))

    def atomic_density(self, orbitals: Orbitals, C_uMn: list[Array],
                       spins: int) -> Array:
        D_sp = np.zeros((spins, len(self.projectors.count_p)))
        for block, C_Mn in zip(orbitals, C_uMn, strict=True):
            add_to_spins(D_sp, block, self.projectors.density(
                self.integrals_k[block.k].P_MI, C_Mn))
        return D_sp

    def hamiltonian(self, k: int, V_MM: Array, dH_p: Array) -> Array:
        """A potential's matrix and its PAW part, in the working basis."""
        integrals = self.integrals_k[k]
        return integrals.working(
            V_MM + self.projectors.matrix(integrals.P_MI, dH_p))


def add_to_spins(total_sx: Array, block: Block, part_x: Array) -> None:
    """With one row in the total, that row holds both spins."""
    for s in block.spins:
        total_sx[s % len(total_sx)] += part_x


def by_kpoint(orbitals: Orbitals) -> Iterator[tuple[int, list[int]]]:
    for k in sorted({block.k for block in orbitals}):
        yield k, [u for u, block in enumerate(orbitals) if block.k == k]
