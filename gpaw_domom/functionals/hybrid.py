"""A hybrid functional, as one more term beyond PBE.

    E = E_PBE + E_x[w] + (E_semilocal - E_xc,PBE)        in Eq. (1)

Its operator Δ is known on the occupied orbitals alone.  A point's Hamiltonian is PBE's
plus the part of Δ between unequal occupations.  That has the exact gradient, and, with
the model's response, nearly the right curvature: Δ widens the gaps, but the response
of exchange takes most of that back.  The rest of Δ only shifts the levels.
"""
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.checks import check_hybrid
from gpaw_domom.adapter.grids import CoreDensity
from gpaw_domom.adapter.parameters import HYBRID_TERM, Settings
from gpaw_domom.arrays import Array, dagger
from gpaw_domom.fields import semihybrid
from gpaw_domom.fields.interaction import Interaction
from gpaw_domom.fields.isotropic import Isotropic
from gpaw_domom.fields.semihybrid import Shares
from gpaw_domom.functionals.exchange import Applied, Exchange
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.functionals.mesh import axes_of
from gpaw_domom.functionals.onsite import OnSiteXC
from gpaw_domom.functionals.smooth import SmoothPotential
from gpaw_domom.functionals.terms import Term, Traits
from gpaw_domom.orbitals import Block, Orbitals, Point

RECIPES = {
    'PBE0': (Interaction(0.25), Shares(pbe_exchange=-0.25)),
    'HSE06': (Interaction(0.0, 0.25, 0.11), Shares(0.11, pbe_short=-0.25)),
    'B3LYP': (Interaction(0.2),
              Shares(pbe=-1.0, slater=0.08, becke=0.72, vwn_rpa=0.19, lyp=0.81)),
    'CAM-B3LYP': (Interaction(0.65, -0.46, 0.33),
                  Shares(0.33, pbe=-1.0, becke=0.35, becke_short=0.46, vwn=0.19,
                         lyp=0.81))}


class _Local(NamedTuple):
    """The semilocal part's energy and its derivatives."""

    energy: float
    v_sR: Array
    dH_sp: Array


class _Operator(NamedTuple):
    """Δ on some orbitals of a block."""

    energy: float  # of exchange, for one spin
    C_Mn: Array
    applied: Applied  # with the semilocal part and the spheres
    HC_Kn: Array


class Hybrid(Term):
    """What a hybrid has beyond PBE: exact exchange, and another semilocal part."""

    name = HYBRID_TERM
    traits = Traits(from_density=False, modelled=False)

    @classmethod
    def check(cls, builder: Builder, settings: Settings) -> None:
        check_hybrid(builder, settings.functional)

    def __init__(self, kohn_sham: KohnSham, functional: str):
        self.kohn_sham, self.geometry = kohn_sham, kohn_sham.geometry
        g, (w, shares) = self.geometry, RECIPES[functional]
        grid, kernel = g.builder.grid, partial(semihybrid.evaluate, shares)
        self.exchange = Exchange(kohn_sham, w)
        unit_cv = grid.cell_cv / np.linalg.norm(grid.cell_cv, axis=1)[:, None]
        self.semilocal = Isotropic(axes_of(grid), True, kernel, unit_cv)
        self.onsite = OnSiteXC(g.projectors, True,
                               ranks=g.ranks,
                               smooth=g.builder.smooth, kernel=kernel)
        self.core = CoreDensity(g.setups, grid, g.builder.relpos_ac)
        local = kohn_sham.local
        self.smooth = local if isinstance(local, SmoothPotential) else None

    def _local(self, orbitals: Orbitals) -> _Local:
        g = self.geometry
        C_uMn = [g.weighted(block) for block in orbitals]
        n_sR = self.kohn_sham.valence_density(orbitals, C_uMn)
        D_sp = g.atomic_density(orbitals, C_uMn, len(n_sR))
        if len(orbitals[0].spins) == 2:
            n_sR, D_sp = n_sR.sum(0, keepdims=True), D_sp.sum(0, keepdims=True)
        core_R = self.core.n_R + (self.smooth.filling.n_R if self.smooth else 0.0)
        energy, v_sR = self.semilocal(n_sR + core_R / len(n_sR))
        e_a, dH_sp = self.onsite(D_sp)
        return _Local(energy + e_a.sum(), v_sR, dH_sp)

    def _operator(self, block: Block, C_Kn: Array, f_n: Array, local: _Local,
                  forces: bool = False) -> _Operator:
        g, exchange, s = self.geometry, self.exchange, block.spins[0] % len(local.v_sR)
        integrals = g.integrals_k[0]
        C_Mn = integrals.X_MK @ C_Kn
        P_In = integrals.P_MI.T @ C_Mn
        (W_nR, A_In, F_av), psi_nR = exchange.apply(C_Mn, f_n, forces)
        energy, more_In = exchange.within_spheres(P_In, f_n, P_In)
        dv = g.builder.grid.dv
        for n, f in enumerate(f_n):
            energy += 0.5 * f * (dv * np.vdot(psi_nR[n], W_nR[n])
                                 + np.vdot(P_In[:, n], A_In[:, n])).real
        W_nR += psi_nR * local.v_sR[s]
        A_In += more_In + g.projectors.operator(local.dH_sp[s]) @ P_In
        HC_Mn = exchange.in_basis(W_nR) + integrals.P_MI @ A_In
        return _Operator(energy, C_Mn, Applied(W_nR, A_In, F_av),
                         dagger(integrals.X_MK) @ HC_Mn)

    def _occupied(self, block: Block, local: _Local,
                  forces: bool = False) -> tuple[Array, Array, _Operator]:
        """The orbitals, localized if they are many, their occupations, and Δ on
        them."""
        C_Kn, f_n = block.C_Kn[:, block.occupied], block.f_n[block.occupied]
        C_Kn = C_Kn @ self.exchange.localizing(C_Kn, f_n)
        return C_Kn, f_n, self._operator(block, C_Kn, f_n, local, forces)

    def __call__(self, orbitals: Orbitals) -> Point:
        with self.geometry.clock('hybrid terms'):
            local = self._local(orbitals)
            energy, H_uKK, shift_uKK = local.energy + self.exchange.core_energy, [], []
            for block in orbitals:
                if not len(block.occupied):
                    H_uKK.append(np.zeros(block.C_Kn.shape))
                    shift_uKK.append(H_uKK[-1])
                    continue
                C_Kn, f_n, operator = self._occupied(block, local)
                energy += block.weight * operator.energy
                inside_nn = dagger(C_Kn) @ operator.HC_Kn
                outside_Kn = operator.HC_Kn - C_Kn @ inside_nn
                inside_nn = (inside_nn + dagger(inside_nn)) / 2
                level_nn = inside_nn * (f_n[:, None] == f_n)
                outside_Kn += C_Kn @ (inside_nn - level_nn) / 2
                half_KK = outside_Kn @ dagger(C_Kn)
                H_uKK.append(half_KK + dagger(half_KK))
                shift_uKK.append(C_Kn @ level_nn @ dagger(C_Kn))
        return Point(orbitals, energy, H_uKK, shift_uKK=shift_uKK)

    def with_empty_levels(self, point: Point, empty_uKa: list[Array]) -> Point:
        """With Δ among these lowest empty orbitals too.  The others move as the
        highest."""
        local, shift_uKK = self._local(point.orbitals), []
        for block, C_Ka, shift_KK in zip(point.orbitals, empty_uKa, point.shift_uKK,
                                         strict=True):
            if C_Ka.size:
                n = block.occupied
                HC_Ka = self._operator(block, np.hstack([block.C_Kn[:, n], C_Ka]),
                                       np.pad(block.f_n[n], (0, C_Ka.shape[1])), local,
                                       ).HC_Kn[:, len(n):]
                A_aa = dagger(C_Ka) @ HC_Ka
                most = np.linalg.eigvalsh(A_aa)[-1]
                A_aa = (A_aa + dagger(A_aa)) / 2 - most * np.eye(len(A_aa))
                all_Ka = block.C_Kn[:, block.f_n == 0]
                shift_KK = (shift_KK + most * all_Ka @ dagger(all_Ka)
                            + C_Ka @ A_aa @ dagger(C_Ka))
            shift_uKK.append(shift_KK)
        return replace(point, shift_uKK=shift_uKK)

    def forces(self, orbitals: Orbitals) -> Array:
        """All of Δ's, but for what the Hamiltonian of a point brings."""
        g, local = self.geometry, self._local(orbitals)
        P_IM = g.integrals_k[0].P_MI.T
        dO_II = g.projectors.operator(g.projectors.overlap_p)
        overlap_MM, projection_IM = np.zeros(P_IM.shape[1:] * 2), np.zeros(P_IM.shape)
        F_av = self.core.forces(local.v_sR.mean(0))
        if self.smooth:
            F_av += self.smooth.filling_forces(local.v_sR.mean(0))
        for block in (block for block in orbitals if len(block.occupied)):
            C_Kn, f_n, (_, C_Mn, applied, HC_Kn) = self._occupied(block, local, True)
            weight_n = block.weight * f_n
            F_av += (block.weight * applied.F_av
                     + self.exchange.grid_forces(2 * weight_n * C_Mn, applied.W_nR))
            lambda_nn = dagger(C_Kn) @ HC_Kn * (f_n[:, None] == f_n) * weight_n
            lambda_nn = (lambda_nn + dagger(lambda_nn)) / 2
            overlap_MM -= (C_Mn @ lambda_nn @ dagger(C_Mn)).real
            projection_IM += 2 * ((applied.A_In * weight_n
                                   - dO_II @ (P_IM @ C_Mn) @ lambda_nn)
                                  @ dagger(C_Mn)).real
        return F_av + g.integral_forces([overlap_MM], [], [projection_IM])
