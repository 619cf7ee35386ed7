"""A cheap model of how the Hamiltonian responds to the density.

    E_model = J[n] + E_xc[n_a, n_b] + E_Hubbard

These are the terms of Eq. (1) that are not linear in the density matrix, here
on one coarse grid and with thinned PAW spheres.  The surrogate takes the linear
ones, exactly, from the full functional.  The paper has no such model.
"""
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from gpaw_domom.adapter.grids import CoreDensity, is_rectangular
from gpaw_domom.adapter.hubbard import Hubbard
from gpaw_domom.arrays import Array, Arrays, both, dagger, each, each_one, times
from gpaw_domom.fields.localkernel import LocalKernel
from gpaw_domom.fields.poisson import OpenSpace, Poisson
from gpaw_domom.fields.table import BasisTable, Waves
from gpaw_domom.functionals.geometry import Geometry, add_to_spins, by_kpoint
from gpaw_domom.functionals.grades import RESPONSE_WAVE, USUAL, Grade
from gpaw_domom.functionals.mesh import Mesh, coarser
from gpaw_domom.functionals.onsite import OnSiteXC
from gpaw_domom.orbitals import Block, Functional, Orbitals, Point

TABLE_SHARE = 0.1  # of the memory; the table is a tenth of the full functional's
_EDGE = (4, 6, 6)  # of a cube: smaller ones hold fewer functions, but cost more calls
# The share of a function's squared norm that the table may leave out, times that
# of the most nearly dependent combination.  The model's error does not grow by it.
_TAIL = 1e-2
_CHARGE_TAIL = 1e-9  # the same for the compensation charges
# With a smaller squared norm than this, X has elements that cancel beyond what single
# precision can hold.
_DEPENDENT = 1e-3
CALLS = 'model calls'
#: From a change of the smooth density and of the multipoles to an energy that is
#: quadratic in them, and its derivatives by both.
Reaction = Callable[[Array, Array], tuple[float, Array, Array]]


class _Energy(NamedTuple):
    """An energy, and its derivatives by the densities."""

    energy: float
    v_sR: Array
    dH_sp: Array


@dataclass
class _Density:
    """The model's density on the grid and in the spheres."""

    n_sR: Array
    D_sp: Array
    xc: _Energy | None = None  # once it is needed


class _SampledOrbitals(NamedTuple):
    """The needed orbitals, as the model sees them."""

    orbitals: Orbitals
    waves_k: dict[int, Waves]
    P_uIn: Arrays
    density: _Density


class Model:
    """The cheap likeness of the Hartree, exchange-correlation and Hubbard terms."""

    def __init__(self, geometry: Geometry, grade: Grade = USUAL):
        self.geometry, self.name = geometry, grade.name
        builder, ranks = geometry.builder, geometry.ranks
        grid = builder.grid
        self.mesh = Mesh(
            builder, coarser(grid, grade.spacing) if grade.spacing else grid.size_c,
            is_rectangular(grid.cell_cv), _CHARGE_TAIL)
        least = min(i.value_M[i.dropped] for i in geometry.integrals_k)
        self.nearly_dependent = least < _DEPENDENT
        self._tables = partial(
            geometry.tables, steps_c=self.mesh.grid.size_c, share=TABLE_SHARE,
            edge_c=_EDGE,
            tail=geometry.large * _TAIL * min(grade.tails * least, 0.01))
        gradient = builder.xc.type == 'GGA'
        self.poisson = self.mesh.poisson(ranks, np.float32,
                                         grade.half_waves[geometry.large])
        self.semilocal: Callable[[Array], tuple[float, Array]] = self.mesh.semilocal(
            gradient, ranks, grade.refined, grade.precision)
        self.onsite = OnSiteXC(geometry.projectors, gradient, thinned=True, ranks=ranks)
        self.xc_share, self.hubbard = 1.0, Hubbard(geometry.projectors)
        self.core_R = CoreDensity(geometry.setups, self.mesh.grid,
                                  builder.relpos_ac).n_R
        self._borrows = False  # its tables
        self._last: _SampledOrbitals | None = None
        # The densities of the last anchor, and of where the last search has ended.
        self._known: dict[str, tuple[Orbitals, _Density]] = {}

    @cached_property
    def table_k(self) -> list[BasisTable]:
        return self._tables(self.name, single=True)

    def on_tables(self, table_k: list[BasisTable]) -> 'Model':
        """The same with the full functional's tables, in single precision.  It is for
        anchors, so it gives whole matrices, and keeps no orbital on that grid."""
        other = copy(self)
        other.table_k, other._borrows = table_k, True  # noqa: SLF001
        return other

    def in_double_precision(self) -> 'Model':
        """The same with another table."""
        other = copy(self)
        other.table_k = self._tables(f'{self.name} (double)')
        other._last, other._known = None, {}  # noqa: SLF001
        return other

    def with_local_kernel(self, share: float, open_space: bool = False) -> 'Model':
        """The same for linear response, with this share of LDA's kernel in place of its
        functional.  In open space, the walls of a rectangular box do not screen."""
        other, ranks = copy(self), self.geometry.ranks
        other.poisson = self.mesh.poisson(ranks, np.float32, RESPONSE_WAVE)
        if open_space:
            other.poisson = OpenSpace(cast(Poisson, other.poisson), self.mesh.box_cb)
        other.table_k, other.xc_share = self.table_k, share
        other.semilocal = LocalKernel(self.mesh.grid.dv)
        other.onsite = OnSiteXC(self.geometry.projectors, False, thinned=True,
                                ranks=ranks)
        other._last, other._known = None, {}  # noqa: SLF001
        return other

    def coulomb_integrals(self, C_Kn: Array, n_i: Array, n_a: Array,
                          known: dict[tuple[int, int], tuple[Array, Array]]) -> Array:
        """(ij|ab) of the real orbitals with these indices.  The potentials of
        the products ij are added to the known ones."""
        projectors, integrals = self.geometry.projectors, self.geometry.integrals_k[0]
        C_Mi, C_Ma = integrals.X_MK @ C_Kn[:, n_i], integrals.X_MK @ C_Kn[:, n_a]
        P_Ii, P_Ia = integrals.P_MI.T @ C_Mi, integrals.P_MI.T @ C_Ma
        psi_iR, psi_aR = (self.table_k[0].values(C_Mn, dtype=np.float32)
                          for C_Mn in (C_Mi, C_Ma))
        reached_x = np.flatnonzero(psi_aR.any(0))
        psi_ax = psi_aR.reshape(len(psi_aR), -1)[:, reached_x]
        J_ijab = np.empty(2 * (len(psi_iR),) + 2 * (len(psi_ax),))
        for i, j in zip(*np.triu_indices(len(psi_iR)), strict=True):
            if (n_i[i], n_i[j]) not in known:
                D_p = (projectors.density(P_Ii[:, [i]] + P_Ii[:, [j]])
                       - projectors.density(P_Ii[:, [i]] - P_Ii[:, [j]])) / 4
                _, v_R, dH_p = self._coulomb(psi_iR[i] * psi_iR[j], D_p)
                known[n_i[i], n_i[j]] = v_R.ravel().astype(np.float32), dH_p
            v_x, dH_p = known[n_i[i], n_i[j]]
            J_ijab[i, j] = J_ijab[j, i] = (
                self.mesh.grid.dv * (psi_ax * v_x[reached_x] @ psi_ax.T)
                + P_Ia.T @ (projectors.operator(dH_p) @ P_Ia))
        return J_ijab

    def about(self, orbitals: Orbitals,
              reactions: Sequence[Reaction] = ()) -> Functional:
        """The energy, with these reactions to its charge, less its tangent at these
        orbitals.

        Only the change of the potential meets the single precision.
        """
        anchor = next((density for known, density in self._known.values()
                       if _same(known, orbitals)), None
                      ) or self._sampled(orbitals).density
        self._known['anchor'] = orbitals, anchor
        return lambda orbitals: self._remainder(anchor, orbitals, reactions)

    def release_memory(self) -> None:
        """Free the memory that serves the calls of one search.  The forces will start
        where it has ended."""
        if self._last is not None:
            self._known['end'] = self._last.orbitals, self._last.density
            self._last = None

    def wall_energy(self, first: Orbitals, second: Orbitals) -> float:
        """What the grounded walls of a rectangular box take from the Coulomb energy of
        the difference of two densities.  It matters if that is charged."""
        before, after = (self._sampled(one).density for one in (first, second))
        mesh, Delta_pL = self.mesh, self.geometry.projectors.Delta_pL
        charge = ((after.n_sR - before.n_sR).sum(0),
                  mesh.sharp_charge(Delta_pL.T @ (after.D_sp - before.D_sp).sum(0)))
        grounded = Poisson(mesh.axes, mesh.box_cb)
        return (OpenSpace(grounded, mesh.box_cb).solve(*charge)[0]
                - grounded.solve(*charge)[0])

    def polarized(self, block: Block, excess_dn: Array) -> list[tuple[float, Array]]:
        """Of determinants d in which the first spin has so much more of each orbital of
        a paired block than the second.  For each: its energy above the block's, and
        half of the difference between the spins' potentials, on the needed orbitals."""
        sampled, is_open_n = self._sampled([block]), excess_dn.any(0)
        g, total, found = self.geometry, sampled.density, []
        C_Mm = g.integrals_k[0].X_MK @ block.C_Kn[:, is_open_n]
        n_mR = self.table_k[0].densities(list(C_Mm.T[..., None]))
        D_mp = [g.projectors.density(P_I[:, None])
                for P_I in C_Mm.T @ g.integrals_k[0].P_MI]
        for excess_m in excess_dn[:, is_open_n]:
            share_sm = np.outer([0.5, -0.5], excess_m)
            energy, (a_R, b_R), (a_p, b_p) = self._xc(_Density(
                total.n_sR / 2 + np.tensordot(share_sm, n_mR, 1),
                total.D_sp / 2 + share_sm @ D_mp))
            W_Kn, = self._applied(sampled, (a_R - b_R)[None] / 2, (a_p - b_p)[None] / 2)
            found.append((energy - self._xc(total).energy, W_Kn))
        return found

    def _remainder(self, anchor: _Density, orbitals: Orbitals,
                   reactions: Sequence[Reaction]) -> Point:
        g, sampled = self.geometry, self._sampled(orbitals)
        energy, v_sR, dH_sp = self._change(anchor, sampled.density, reactions)
        spin_u = [block.spins[0] for block in orbitals]

        def matrices() -> list[Array]:
            H_uKK = {}
            with g.clock('model matrices'):
                for k, blocks in by_kpoint(orbitals):
                    V_uMM = self.table_k[k].matrices(v_sR[[spin_u[u] for u in blocks]],
                                                     self._borrows)
                    for u, V_MM in zip(blocks, V_uMM, strict=True):
                        H_uKK[u] = g.small_hamiltonian(k, V_MM, dH_sp[spin_u[u]])
            return [H_uKK[u] for u in range(len(orbitals))]

        if self._borrows:
            return Point(orbitals, float(energy), matrices())
        return Point(orbitals, float(energy), matrices,
                     applied_uKn=self._applied(sampled, v_sR, dH_sp))

    def _applied(self, sampled: _SampledOrbitals, v_sR: Array,
                 dH_sp: Array) -> list[Array]:
        """Each spin's potential, on the needed orbitals of its blocks."""
        g, (orbitals, waves_k, P_uIn, _) = self.geometry, sampled
        spin_u, dH_sp = [block.spins[0] for block in orbitals], g.cast(dH_sp)

        def apply(u: int) -> Array:
            X_MK, P_MI = cast_k[orbitals[u].k]
            dH_In = g.projectors.operator(dH_sp[spin_u[u]]) @ P_uIn[u]
            return times(dagger(X_MK), g.cast(VC_uMn[u]) + times(P_MI.conj(), dH_In))

        VC_uMn: dict[int, Array] = {}
        cast_k = g.cast_k
        with g.clock('model products'):
            for k, blocks in by_kpoint(orbitals):
                VC_uMn.update(zip(blocks, self.table_k[k].applied(
                    waves_k[k], v_sR[[spin_u[u] for u in blocks]]), strict=True))
            return each_one(apply, [block.C_Kn for block in orbitals])

    def _sampled(self, orbitals: Orbitals) -> _SampledOrbitals:
        """A search asks twice about each point that the full functional sees."""
        if self._last is None or not _same(self._last.orbitals, orbitals):
            spent_k, self._last = self._last.waves_k if self._last else {}, None
            with self.geometry.clock(CALLS):
                self._last = self._sample(orbitals, spent_k)
        return self._last

    def _sample(self, orbitals: Orbitals,
                spent_k: dict[int, Waves]) -> _SampledOrbitals:
        g, spins = self.geometry, 3 - len(orbitals[0].spins)
        f_un = [block.k_weight * block.f_n[block.needed] for block in orbitals]
        cast_k = g.cast_k

        def project(u: int) -> Arrays:
            block = orbitals[u]
            (X_MK, P_MI), C_Kn = cast_k[block.k], block.C_Kn[:, block.needed]
            C_Mn = (g.cast(times(g.integrals_k[block.k].X_MK, C_Kn))
                    if self.nearly_dependent else times(X_MK, g.cast(C_Kn)))
            P_In = times(P_MI.T, C_Mn)
            return C_Mn, P_In, g.projectors.density(P_In * np.sqrt(f_un[u]))

        C_uMn, P_uIn, D_up = zip(*each(project, [block.C_Kn for block in orbitals]),
                                 strict=True)
        n_sR = np.zeros((spins, *self.core_R.shape))
        D_sp = np.zeros((spins, len(g.projectors.count_p)))
        waves_k = {}
        for k, blocks in by_kpoint(orbitals):
            waves_k[k] = self.table_k[k].waves(
                [C_uMn[u] for u in blocks], [f_un[u] for u in blocks],
                keep=not self._borrows, single=self._borrows,
                spent=spent_k.pop(k, None))
            for u, n_R in zip(blocks, waves_k[k].n_sR, strict=True):
                add_to_spins(n_sR, orbitals[u], n_R)
                add_to_spins(D_sp, orbitals[u], D_up[u])
        return _SampledOrbitals(orbitals, waves_k, P_uIn, _Density(n_sR, D_sp))

    def _xc(self, at: _Density) -> _Energy:
        if at.xc is None:
            e_xc, v_sR = self.semilocal(at.n_sR + self.core_R / len(at.n_sR))
            e_a, dH_sp = self.onsite(at.D_sp)
            e_hubbard, hubbard_sp = self.hubbard(at.D_sp)
            share = self.xc_share
            at.xc = _Energy(share * (e_xc + e_a.sum()) + e_hubbard,
                            v_sR if share == 1 else share * v_sR,
                            share * dH_sp + hubbard_sp)
        return at.xc

    def _coulomb(self, n_R: Array, D_p: Array,
                 reactions: Sequence[Reaction] = ()) -> _Energy:
        mesh, projectors = self.mesh, self.geometry.projectors
        Q_L = projectors.Delta_pL.T @ D_p
        energy, v_R, v_b = self.poisson.solve(n_R, mesh.sharp_charge(Q_L))
        V_L = mesh.multipoles(v_b)
        for more, more_R, more_L in (reaction(n_R, Q_L) for reaction in reactions):
            energy, v_R, V_L = energy + more, v_R + more_R, V_L + more_L
        coulomb_p = projectors.coulomb_pp @ D_p
        return _Energy(energy + D_p @ coulomb_p, v_R,
                       2 * coulomb_p + projectors.Delta_pL @ V_L)

    def _change(self, anchor: _Density, now: _Density,
                reactions: Sequence[Reaction]) -> _Energy:
        """The remainder.  J is quadratic, so its remainder is J of the change in the
        charge."""
        n_sR, D_sp = now.n_sR - anchor.n_sR, now.D_sp - anchor.D_sp
        with self.geometry.clock('model products'):
            old = self._xc(anchor)
            new, coulomb = both(
                lambda: self._xc(now),
                lambda: self._coulomb(n_sR.sum(0), D_sp.sum(0), reactions))
        return _Energy(new.energy - old.energy - np.vdot(old.dH_sp, D_sp)
                       - self.mesh.grid.dv * np.vdot(old.v_sR, n_sR) + coulomb.energy,
                       new.v_sR - old.v_sR + coulomb.v_sR,
                       new.dH_sp - old.dH_sp + coulomb.dH_sp)


def _same(first: Orbitals, second: Orbitals) -> bool:
    return len(first) == len(second) and all(
        (a.spins, a.watched) == (b.spins, b.watched) and np.array_equal(a.f_n, b.f_n)
        and (a.C_Kn is b.C_Kn or np.array_equal(a.C_Kn, b.C_Kn))
        and a.C_Kn.dtype == b.C_Kn.dtype for a, b in zip(first, second, strict=True))
