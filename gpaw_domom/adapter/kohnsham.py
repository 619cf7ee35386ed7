"""The full Kohn-Sham functional, with GPAW's numbers."""
import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gpaw.core.atom_arrays import AtomArraysLayout
from gpaw.new.density import Density
from gpaw.utilities import unpack_density

from gpaw_domom.adapter import basis
from gpaw_domom.adapter.geometry import Geometry, add_to_spins, by_kpoint
from gpaw_domom.adapter.mesh import is_rectangular
from gpaw_domom.adapter.potential import (
    FastPotentialCalculator,
    FastXC,
    has_fast_fields,
    has_fast_kernel,
    packed,
)
from gpaw_domom.arrays import Array
from gpaw_domom.optimize.orbitals import Block, Orbitals, Point

TABLE_BYTES = 2e9  # beyond this, GPAW's own routines work on the basis


class Fields(NamedTuple):
    """GPAW's objects for one evaluation."""

    density: Any
    potential: Any
    energies: Any


class KohnSham:
    def __init__(self, geometry: Geometry):
        self.geometry = geometry
        self.builder = geometry.builder
        self.stock = self.builder.create_potential_calculator()
        self.functions = geometry.functions()  # now: all ranks must take part
        self.vHt_r = None  # an iterative Poisson solver's start

    @cached_property
    def pot_calc(self) -> Any:
        builder, geometry = self.builder, self.geometry
        if not has_fast_kernel(builder.xc):
            return self.stock
        if has_fast_fields(builder, is_rectangular(builder.grid.cell_cv)):
            pot_calc = FastPotentialCalculator(self.stock, geometry.mesh,
                                               geometry.comm)
        else:
            pot_calc = copy.copy(self.stock)
        pot_calc.xc = FastXC(builder.xc, geometry.projectors,
                             builder.atomdist.indices)
        return pot_calc

    @cached_property
    def basis_k(self) -> dict[int, basis.GridBasis]:
        g = self.geometry
        return {k: basis.fastest(self.functions, g.bloch_vector(k), q,
                                 TABLE_BYTES / len(g.my_kpts))
                for q, k in enumerate(g.my_kpts)}

    def __call__(self, orbitals: Orbitals) -> Point:
        geometry = self.geometry
        if geometry.comm.size > 1:
            orbitals = [_from_first_rank(b, geometry.comm) for b in orbitals]
        C_uMn = [geometry.weighted(block) for block in orbitals]
        D_sp = geometry.atomic_density(orbitals, C_uMn, self.builder.nspins)
        fields, H_uKK = self.respond(self._density(orbitals, C_uMn, D_sp),
                                     orbitals)
        # Not from the band energy, which is off where GPAW rescales a
        # density that leaves the cell.
        kinetic = sum(
            len(block.spins)
            * np.vdot(C_Mn, geometry.integrals_k[block.k].T_MM @ C_Mn).real
            for block, C_Mn in zip(orbitals, C_uMn, strict=True))
        kinetic += (geometry.projectors.kinetic_p @ D_sp.sum(0)
                    + sum(setup.Kc for setup in geometry.setups))
        energies = fields.energies
        energies.set(kinetic=kinetic, entropy=0.0, extrapolation=0.0,
                     band=kinetic - energies._energies['kinetic_correction'])
        energy_1 = np.array([energies.total_free], float)
        geometry.comm.broadcast(energy_1, 0)
        return Point(orbitals, float(energy_1[0]), H_uKK, details=fields)

    def density(self, orbitals: Orbitals) -> Density:
        C_uMn = [self.geometry.weighted(block) for block in orbitals]
        return self._density(orbitals, C_uMn, self.geometry.atomic_density(
            orbitals, C_uMn, self.builder.nspins))

    def respond(self, density: Density,
                like: Orbitals) -> tuple[Fields, list[Array]]:
        """The potential of any density, and each block's Hamiltonian."""
        start_r = None if self.vHt_r is None else self.vHt_r.copy()
        potential, energies, _ = self.pot_calc.calculate(density, None, start_r)
        self.vHt_r = potential.vHt_x
        dH_sp = packed(potential.dH_asii, self.geometry.projectors,
                       self.builder.grid.comm)
        return (Fields(density, potential, energies),
                self.hamiltonians(like, potential.vt_sR.data, dH_sp))

    def hamiltonians(self, orbitals: Orbitals, vt_sR: Array,
                     dH_sp: Array) -> list[Array]:
        g, spins = self.geometry, len(vt_sR)
        V_uMM = self.matrices(orbitals, vt_sR)
        return [g.hamiltonian(b.k, V_MM + g.integrals_k[b.k].T_MM,
                              dH_sp[b.spins[0] % spins])
                for b, V_MM in zip(orbitals, V_uMM, strict=True)]

    def matrices(self, orbitals: Orbitals, v_sR: Array) -> Array:
        """For each block, the matrix of its spin's potential on the grid."""
        S_MM = self.geometry.integrals_k[0].S_MM
        V_uMM = np.zeros((len(orbitals), *S_MM.shape), S_MM.dtype)
        for k, blocks in self._mine(orbitals):
            V_uMM[blocks] = self.basis_k[k].matrices(
                v_sR[[orbitals[u].spins[0] % len(v_sR) for u in blocks]])
        self.geometry.comm.sum(V_uMM)
        return V_uMM

    def valence_density(self, orbitals: Orbitals, C_uMn: list[Array]) -> Array:
        n_sR = self.builder.grid.zeros(self.builder.nspins).data
        for k, blocks in self._mine(orbitals):
            n_uR = self.basis_k[k].densities([C_uMn[u] for u in blocks])
            for u, n_R in zip(blocks, n_uR, strict=True):
                add_to_spins(n_sR, orbitals[u], n_R)
        self.builder.communicators['k'].sum(n_sR)
        return n_sR

    def _mine(self, orbitals: Orbitals) -> list[tuple[int, list[int]]]:
        rank = self.builder.communicators['k'].rank
        owned = ((k, [u for u in blocks if rank
                      == self.geometry.rank_ks[k, orbitals[u].spins[0]]])
                 for k, blocks in by_kpoint(orbitals))
        return [(k, blocks) for k, blocks in owned if blocks]

    def _density(self, orbitals: Orbitals, C_uMn: list[Array],
                 D_sp: Array) -> Density:
        density = copy.copy(self._empty_density)
        density.nt_sR = density.nt_sR.new(
            self.valence_density(orbitals, C_uMn) + density.nct_R.data)
        density.D_asii = density.D_asii.new()
        for a, D_sii in density.D_asii.items():
            D_sii[:] = unpack_density(
                D_sp[:, self.geometry.projectors.slice_a[a]])
        density.normalize(0.0)
        return density

    @cached_property
    def _empty_density(self) -> Density:
        b = self.builder
        layout = AtomArraysLayout([(s.ni, s.ni) for s in b.setups], b.atomdist)
        density = Density.from_data_and_setups(
            b.grid.empty(b.nspins), None, layout.empty(b.nspins), b.charge,
            b.setups, b.get_pseudo_core_densities(), b.get_pseudo_core_ked())
        density.nct_R  # noqa: B018 (made now, so that the copies share it)
        return density


def _from_first_rank(block: Block, comm: Any) -> Block:
    """Every rank runs the search; this keeps rounding from parting them."""
    block = block.new(C_Kn=block.C_Kn.copy(order='C'), f_n=block.f_n.copy())
    comm.broadcast(block.C_Kn, 0)
    comm.broadcast(block.f_n, 0)
    return block
