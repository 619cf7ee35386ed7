"""The basis at one set of positions, and what follows from it alone.

Orbitals are expanded as in Eq. (A.1).  The searches see them in an orthonormal
working basis, C_Mn = X_MK C_Kn with X† S X = 1, where the constraint of
Eq. (A.2) says that C_Kn is unitary.
"""
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from ase import Atoms
from ase.units import Bohr

from gpaw_domom import memory
from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.integrals import Integrals
from gpaw_domom.adapter.projectors import Projectors
from gpaw_domom.arrays import Array, dagger, single, times
from gpaw_domom.fields.cubes import Cubes
from gpaw_domom.fields.table import BasisTable
from gpaw_domom.fields.workers import Ranks
from gpaw_domom.functionals.mesh import Mesh
from gpaw_domom.functionals.twocentre import TwoCentre
from gpaw_domom.orbitals import Block, Orbitals

_LARGE = 200  # basis functions
_USUAL_STEP = 0.22 / Bohr  # the longest that h = 0.2 Å is rounded to
# Of a cube.  With a power of two for its points, all rows of its table would compete
# for one set of the cache.
_EDGE = (6, 6, 8)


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
        self.ranks, self.clock = Ranks(self.comm), builder.clock
        # Shortcuts that cost symmetry or digits are taken only where they save seconds.
        self.large = bool(self.setups.nao > _LARGE)
        self.step_c = np.linalg.norm(builder.grid.cell_cv, axis=1) / builder.grid.size_c
        #: How much coarser its grid is than those that other shortcuts are made for.
        self.coarseness = max(float(self.step_c.max()) / _USUAL_STEP, 1.0)
        self.basis = builder.splines.basis(builder.position_av)
        self._projector_functions = builder.splines.projectors(builder.position_av)

    @cached_property
    def _pairs(self) -> tuple[TwoCentre, TwoCentre]:
        """Of two basis functions, and of a projector and a basis function."""
        grid = self.builder.grid
        return (TwoCentre(self.basis, self.basis, grid.cell_cv, grid.pbc_c),
                TwoCentre(self._projector_functions, self.basis, grid.cell_cv,
                          grid.pbc_c))

    @cached_property
    def integrals_k(self) -> list[Integrals]:
        with self.clock('integrals'):
            splines, (both, mixed) = self.builder.splines, self._pairs
            kpt_kc = None if self.gamma_only else self.kpt_kc
            return [Integrals(O_MM, T_MM, P_IM.T, self.projectors, self.comm)
                    for O_MM, T_MM, P_IM in zip(
                        both.matrices(splines.overlap, kpt_kc),
                        both.matrices(splines.kinetic, kpt_kc),
                        mixed.matrices(splines.projection, kpt_kc), strict=True)]

    def integral_forces(self, overlap_kMM: list[Array], kinetic_kMM: list[Array],
                        projection_kIM: list[Array]) -> Array:
        """Of the traces of these weights' adjoints with the three integrals."""
        splines, (both, mixed) = self.builder.splines, self._pairs
        where = None if self.gamma_only else self.kpt_kc, len(self.atoms)
        return (both.forces(splines.overlap, overlap_kMM, *where)
                + both.forces(splines.kinetic, kinetic_kMM, *where)
                + mixed.forces(splines.projection, projection_kIM, *where))

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh(self.builder, self.builder.grid.size_c, refined=True)

    def tables(self, name: str, steps_c: Array, share: float,
               edge_c: tuple[int, int, int] = _EDGE,
               single: bool = False, tail: float = 0.0,
               shared: bool = True) -> list[BasisTable]:
        """The basis on a grid, for each k-point, in this share of the memory."""
        grid = self.builder.grid
        cubes = Cubes(grid.cell_cv, steps_c, grid.pbc_c, edge_c)
        room = share * memory.per_rank(self.comm.size) / len(self.kpt_kc)
        with self.clock('tables'):
            table_k = [BasisTable(cubes, self.basis, self.bloch_vector(k), single, tail,
                                  room, self.ranks if shared else None)
                       for k in range(len(self.kpt_kc))]
        size, stored = (sum(t.nbytes for t in table_k),
                        sum(t.stored_bytes for t in table_k))
        self.builder.log(f'Table of {name}: {size / 1e6:.0f} MB on this rank, ' + (
            'all in memory' if stored == size else
            f'{stored / 1e6:.0f} MB in memory and the rest computed block by block'))
        return table_k

    def cast(self, A: Array) -> Array:
        """To single precision, if the system is large."""
        return single(A) if self.large else A

    @cached_property
    def cast_k(self) -> list[tuple[Array, Array]]:
        """X_MK and P_MI in that precision."""
        return [(self.cast(i.X_MK), self.cast(i.P_MI)) for i in self.integrals_k]

    def small_hamiltonian(self, k: int, V_MM: Array, dH_p: Array) -> Array:
        """As ``hamiltonian``, for a change of it, which needs fewer digits."""
        X_MK, P_MI = self.cast_k[k]
        H_MM = self.cast(V_MM) + self.projectors.matrix(P_MI, self.cast(dH_p))
        return times(dagger(X_MK), times(H_MM, X_MK))

    def bloch_vector(self, k: int) -> Array | None:
        return None if self.gamma_only else self.kpt_kc[k]

    def weighted(self, block: Block) -> Array:
        """The occupied orbitals' coefficients, scaled to give one spin's
        density."""
        n = block.occupied
        return times(self.integrals_k[block.k].X_MK,
                     block.C_Kn[:, n] * np.sqrt(block.k_weight * block.f_n[n]))

    def atomic_density(self, orbitals: Orbitals, C_uMn: list[Array],
                       spins: int) -> Array:
        D_sp = np.zeros((spins, len(self.projectors.count_p)))
        for block, C_Mn in zip(orbitals, C_uMn, strict=True):
            add_to_spins(D_sp, block, self.projectors.density(
                times(self.integrals_k[block.k].P_MI.T, C_Mn)))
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
    """Each k-point, with the indices of its blocks."""
    for k in sorted({block.k for block in orbitals}):
        yield k, [u for u, block in enumerate(orbitals) if block.k == k]
