"""The Perdew-Zunger self-interaction correction, as one more term.

    E = -scale Σ_n (J[ρ_n] + E_xc[ρ_n, 0]),   ρ_n = f_n |ψ_n|²      Eq. (9)
    V_n = -scale (∫ ρ_n(r') / |r - r'| dr' + v_xc[ρ_n])             Eq. (11)

The matrices of V_n, Eq. (A.9), enter the self-interaction gradient, Eq. (A.7),
which vanishes where Eq. (10) holds.  Our V_n includes the minus sign.

Each part has its PAW correction, and J its compensation charges.  As in
GPAW's own correction, both are taken on the grid of the orbitals, not on
the fine one.  The ranks share the orbitals, each on a whole grid.
"""
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ase.units import Bohr

from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.checks import check_sic
from gpaw_domom.adapter.host import madelung
from gpaw_domom.adapter.parameters import Settings
from gpaw_domom.arrays import Array, dagger
from gpaw_domom.fields.poisson import OpenSpace, Poisson
from gpaw_domom.functionals.kohnsham import TABLE_SHARE, KohnSham
from gpaw_domom.functionals.mesh import Mesh, coarser
from gpaw_domom.functionals.onsite import OnSiteXC
from gpaw_domom.functionals.smooth import SmoothFields
from gpaw_domom.functionals.terms import Term, Traits
from gpaw_domom.orbitals import Functional, Orbitals, Point

# Finer than the model of the total density, since one orbital is sharper.
_ROUGH_SPACING = 0.26 / Bohr


class _OwnInteraction(NamedTuple):
    """One orbital's interaction with itself, and its derivatives."""

    energy: float
    v_R: Array
    dH_p: Array
    n_R: Array
    Q_L: Array


class _GridFields:
    """The solvers of SmoothFields, with the compensation charges on the grid."""

    def __init__(self, mesh: Mesh, gradient: bool):
        self.mesh, self.semilocal = mesh, mesh.semilocal(gradient)
        self.poisson = mesh.poisson() if mesh.grid.pbc_c.all() else OpenSpace(
            Poisson(mesh.axes, mesh.box_cb), mesh.box_cb)

    def hartree(self, n_R: Array, Q_L: Array) -> tuple[float, Array, Array]:
        energy, v_R, v_b = self.poisson.solve(n_R, self.mesh.sharp_charge(Q_L))
        return energy, v_R, self.mesh.multipoles(v_b)

    def forces(self, n_R: Array, Q_L: Array) -> Array:
        return self.mesh.charge_forces(
            self.poisson.solve(n_R, self.mesh.sharp_charge(Q_L))[2], Q_L)


class SelfInteraction(Term):
    """The correction.  A rough one, on a coarser grid, serves to find a start."""

    name = 'self_interaction'
    traits = Traits(unitary_invariant=False, from_density=False, modelled=False)

    @classmethod
    def check(cls, builder: Builder, settings: Settings) -> None:
        check_sic(builder, settings.functional)

    def __init__(self, kohn_sham: KohnSham, scale: float, rough: bool = False):
        self.kohn_sham, self.scale = kohn_sham, scale
        self.geometry = g = kohn_sham.geometry
        grid = g.builder.grid
        gradient, smooth = g.builder.xc.name == 'PBE', g.builder.smooth and not rough
        steps_c = coarser(grid, _ROUGH_SPACING) if rough else grid.size_c
        self.fields: SmoothFields | _GridFields = (
            SmoothFields(g) if smooth
            else _GridFields(Mesh(g.builder, steps_c, False), gradient))
        self.table, = (
            kohn_sham.table_k if g.comm.size == 1 and not rough
            else g.tables('the correction', steps_c, TABLE_SHARE, shared=False))
        self.onsite = OnSiteXC(g.projectors, gradient, thinned=rough, smooth=smooth)
        # The potential that undoes that of a unit charge's images.
        self.images = float(madelung(grid.cell_cv)) if grid.pbc_c.all() else 0.0

    def _interaction(self, c_M1: Array) -> _OwnInteraction:
        projectors = self.geometry.projectors
        n_R = self.table.densities([c_M1])[0]
        D_p = projectors.density(self.geometry.integrals_k[0].P_MI.T @ c_M1)
        Q_L = projectors.Delta_pL.T @ D_p
        e_hartree, v_R, V_L = self.fields.hartree(n_R, Q_L)
        e_xc, vxc_R = self.fields.semilocal.one_spin(n_R)
        e_a, dH_sp = self.onsite(np.array([D_p, 0 * D_p]), core=False)
        coulomb_p = projectors.coulomb_pp @ D_p
        return _OwnInteraction(e_hartree + e_xc + e_a.sum() + D_p @ coulomb_p,
                               v_R + vxc_R,
                               dH_sp[0] + 2 * coulomb_p + projectors.Delta_pL @ V_L,
                               n_R, Q_L)

    def _each(self, orbitals: Orbitals) -> list[tuple[int, int, Array]]:
        return [(u, int(n), c_M[:, None]) for u, block in enumerate(orbitals)
                for n, c_M in zip(block.occupied,
                                  self.geometry.weighted(block).T, strict=True)]

    @cached_property
    def _rough(self) -> 'SelfInteraction':
        return SelfInteraction(self.kohn_sham, self.scale, rough=True)

    def in_model(self) -> Functional:
        return self._rough

    def __call__(self, orbitals: Orbitals) -> Point:
        g, scale, items = self.geometry, self.scale, self._each(orbitals)
        size = len(orbitals[0].C_Kn)
        e_j, V_jKK = np.zeros(len(items)), np.zeros((len(items), size, size))
        for j in g.ranks.apart(range(len(items))):
            u, n, c_M1 = items[j]
            own, f = self._interaction(c_M1), orbitals[u].f_n[n]
            e_j[j] = -scale * (own.energy + 0.5 * f**2 * self.images)
            V_jKK[j] = -scale * (f * self.images * np.eye(size)
                                 + g.hamiltonian(0, self.table.matrices(
                                     own.v_R[None])[0], own.dH_p))
        g.ranks.sum(e_j, V_jKK)
        V_unKK: list[dict[int, Array]] = [{} for _ in orbitals]
        e_un = [np.zeros(size) for _ in orbitals]
        for (u, n, _), e, V_KK in zip(items, e_j, V_jKK, strict=True):
            e_un[u][n], V_unKK[u][n] = e, V_KK
        point = Point(orbitals, 0.0, V_unKK=V_unKK, corrections_un=e_un)
        return replace(point, energy=point.correction)

    def forces(self, orbitals: Orbitals) -> Array:
        g = self.geometry
        P_IM = g.integrals_k[0].P_MI.T
        F_av, weight_IM = np.zeros((len(g.setups), 3)), np.zeros(P_IM.shape)
        for u, _, c_M1 in g.ranks.apart(self._each(orbitals)):
            own, weight = self._interaction(c_M1), -self.scale * orbitals[u].weight
            F_av += weight * self.table.forces(self.table.unsampled([c_M1]),
                                               own.v_R[None])
            F_av += weight * self.fields.forces(own.n_R, own.Q_L)
            weight_IM += 2 * weight * (g.projectors.operator(own.dH_p)
                                       @ (P_IM @ c_M1) @ dagger(c_M1)).real
        F_av += g.integral_forces([], [], [weight_IM])
        g.ranks.sum(F_av)
        return F_av
