"""The full Kohn-Sham functional, with GPAW's numbers.

    E = T_s + V_ext[n] + J[n] + E_xc[n_a, n_b]        Eq. (1)

with the terms of Eq. (2) to Eq. (4), the density of Eq. (5), and the
Hamiltonian of Eq. (8) as the matrix of Eq. (A.8).  Each has its PAW part.
"""
import copy
from functools import cached_property
from typing import cast

import numpy as np

from gpaw_domom.adapter.host import Comm, Density
from gpaw_domom.adapter.output import Parts
from gpaw_domom.adapter.potential import (
    Densities,
    FDPotentialCalculator,
    Fields,
    PluggedPotential,
    PluggedXC,
    has_fast_fields,
    has_fast_kernel,
    packed,
    whole,
)
from gpaw_domom.arrays import Array
from gpaw_domom.fields import pbe
from gpaw_domom.fields.workers import Ranks
from gpaw_domom.functionals import basis
from gpaw_domom.functionals.geometry import Geometry, add_to_spins, by_kpoint
from gpaw_domom.functionals.local import LocalPotential
from gpaw_domom.functionals.onsite import OnSiteXC
from gpaw_domom.orbitals import Block, Orbitals, Point

TABLE_BYTES = 2e9  # beyond this, GPAW's own routines work on the basis


class KohnSham:
    def __init__(self, geometry: Geometry):
        self.geometry = geometry
        self.builder = geometry.builder
        self.stock = self.builder.create_potential_calculator()
        self.functions = geometry.functions()  # now: all ranks must take part
        self.vHt_r = None  # an iterative Poisson solver's start

    @cached_property
    def local(self) -> LocalPotential | None:
        """Our solvers for the potential, where they apply."""
        if not has_fast_fields(self.builder):
            return None
        return LocalPotential(
            self.geometry.mesh, self.builder.xc.name == 'PBE',
            whole(self.stock.restrict(self.stock.vbar_r)), Ranks(self.geometry.comm))

    @cached_property
    def pot_calc(self) -> FDPotentialCalculator:
        xc, projectors = self.builder.xc, self.geometry.projectors
        if not has_fast_kernel(xc):
            return self.stock
        pot_calc = (copy.copy(self.stock) if self.local is None
                    else PluggedPotential(self.stock, self.local))
        pot_calc.xc = PluggedXC(xc, projectors, pbe.evaluate, OnSiteXC(
            projectors, xc.name == 'PBE', atoms=self.builder.atomdist.indices))
        return pot_calc

    @cached_property
    def densities(self) -> Densities:
        return Densities(self.builder, self.geometry.projectors)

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
        fields, H_uKK = self.respond(
            self.densities(self.valence_density(orbitals, C_uMn), D_sp), orbitals)
        # Not from the band energy, which is off where GPAW rescales a
        # density that leaves the cell.
        kinetic = sum(
            len(block.spins)
            * np.vdot(C_Mn, geometry.integrals_k[block.k].T_MM @ C_Mn).real
            for block, C_Mn in zip(orbitals, C_uMn, strict=True))
        kinetic += (geometry.projectors.kinetic_p @ D_sp.sum(0)
                    + sum(setup.Kc for setup in geometry.setups))
        energy_1 = np.array([fields.total_energy(kinetic)])
        geometry.comm.broadcast(energy_1, 0)
        return Point(orbitals, float(energy_1[0]), H_uKK, details=fields)

    def complete_fields(self, point: Point) -> Fields:
        """With the Hartree potential on the fine grid."""
        fields = self.fields(point)
        potential = copy.copy(fields.potential)
        if potential.vHt_x is None:
            potential.vHt_x = self.pot_calc.hartree_potential(fields.density)
        return Fields(fields.density, potential, fields.energies)

    def fields(self, point: Point) -> Fields:
        """A point that was read from a file may have to compute them."""
        if point.details is None:
            point.details = self(point.orbitals).details
        return cast(Fields, point.details)

    def parts(self, point: Point, orbitals: Orbitals, eps_un: list[Array]) -> Parts:
        """For GPAW's DFT object, which is to show these orbitals and energies."""
        g = self.geometry
        return Parts(self.builder, g.projectors, g.integrals_k, g.functions, g.my_kpts,
                     self.stock, self.complete_fields(point), orbitals, eps_un,
                     None if point.unitary_invariant else point.correction)

    def density(self, orbitals: Orbitals) -> Density:
        C_uMn = [self.geometry.weighted(block) for block in orbitals]
        return self.densities(
            self.valence_density(orbitals, C_uMn),
            self.geometry.atomic_density(orbitals, C_uMn, self.builder.nspins))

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


def _from_first_rank(block: Block, comm: Comm) -> Block:
    """Every rank runs the search; this keeps rounding from parting them."""
    block = block.new(C_Kn=block.C_Kn.copy(order='C'), f_n=block.f_n.copy())
    comm.broadcast(block.C_Kn, 0)
    comm.broadcast(block.f_n, 0)
    return block
