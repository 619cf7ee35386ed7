"""A hybrid functional, as one more term beyond PBE.

    E = E_PBE + E_x[w] + (E_semilocal - E_xc,PBE)        in Eq. (1)

Its operator Δ is known on the occupied orbitals alone.  A point's Hamiltonian is PBE's
plus the part of Δ between unequal occupations.  That has the exact gradient, and, with
the model's response, nearly the right curvature: Δ widens the gaps, but the response
of exchange takes most of that back.  The rest of Δ only shifts the levels.

A search mostly takes exchange from a coarse grid.  To that it adds the tangent of the
coarse grid's error, at the nearest orbitals that the fine one has seen: an *anchor*.
"""
from collections import deque
from dataclasses import replace
from functools import cached_property, partial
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
from gpaw_domom.orbitals import EV, Block, Orbitals, Point

RECIPES = {
    'PBE0': (Interaction(0.25), Shares(pbe_exchange=-0.25)),
    'HSE06': (Interaction(0.0, 0.25, 0.11), Shares(0.11, pbe_short=-0.25)),
    'B3LYP': (Interaction(0.2),
              Shares(pbe=-1.0, slater=0.08, becke=0.72, vwn_rpa=0.19, lyp=0.81)),
    'CAM-B3LYP': (Interaction(0.65, -0.46, 0.33),
                  Shares(0.33, pbe=-1.0, becke=0.35, becke_short=0.46, vwn=0.19,
                         lyp=0.81))}
_DEAR = 3e7  # pairs times points, which take about a second; fewer need no shortcut
# More than its gradient errs by for each rad from an anchor, or with none.
_ERROR = 0.2 * EV
_ANCHORS = 5  # for a closed shell and the two determinants of a singlet


class _Local(NamedTuple):
    """The semilocal part's energy and its derivatives."""

    energy: float
    v_sR: Array
    dH_sp: Array


class _Operator(NamedTuple):
    """Δ on some orbitals of a block."""

    energy: float  # of exchange, for one spin
    C_Kn: Array
    f_n: Array
    HC_Kn: Array
    applied: Applied  # exchange, with all that the spheres add

    @property
    def D_KK(self) -> Array:
        return self.C_Kn * self.f_n @ dagger(self.C_Kn)


class _Anchor(NamedTuple):
    """A density matrix of one spin, and what the coarse grid lacks there."""

    D_KK: Array
    energy: float
    A_KK: Array

    def distance(self, D_KK: Array) -> float:
        """In rad."""
        return float(np.linalg.norm(D_KK - self.D_KK) / 2**0.5)


def _hermitian(A_Kn: Array, C_Kn: Array) -> Array:
    half_KK = A_Kn @ dagger(C_Kn)
    return half_KK + dagger(half_KK)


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
        self.table = kohn_sham.table_k[0]
        self._is_dear = g.builder.nelectrons**2 / 8 * grid.size_c.prod() > _DEAR
        self.exchange = Exchange(g, w, self.table, cropped=self._is_dear
                                 and g.builder.smooth and not grid.pbc_c.any())
        self._anchors: deque[_Anchor] = deque(maxlen=_ANCHORS)
        # The last orbitals that the coarse grid has seen, with what it has found.
        self._last: tuple[Orbitals, _Local, list[_Operator]] | None = None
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

    @cached_property
    def coarse(self) -> Exchange | None:
        """None where it would save little."""
        is_open = not self.exchange.grid.pbc_c.any()
        return self.exchange.on_coarse_grid(is_open) if self._is_dear else None

    def _operator(self, exchange: Exchange, C_Kn: Array, f_n: Array, local: _Local,
                  spin: int, forces: bool = False) -> _Operator:
        g, s, table = self.geometry, spin % len(local.v_sR), self.table
        integrals = g.integrals_k[0]
        C_Mn = integrals.X_MK @ C_Kn
        P_In, applied = integrals.P_MI.T @ C_Mn, exchange.apply(C_Mn, f_n, forces)
        energy, A_In = exchange.within_spheres(P_In, f_n, P_In)
        A_In += applied.A_In + g.projectors.operator(local.dH_sp[s]) @ P_In
        V_Mn, = table.applied(table.unsampled([C_Mn]), local.v_sR[[s]])
        return _Operator(
            energy + applied.energy, C_Kn, f_n,
            dagger(integrals.X_MK) @ (applied.W_Mn + V_Mn + integrals.P_MI @ A_In),
            applied._replace(A_In=A_In))

    def _on_occupied(self, exchange: Exchange, orbitals: Orbitals, local: _Local,
                     forces: bool = False) -> list[_Operator]:
        """Of each block that has electrons.  They are localized if they are many."""
        return [self._operator(exchange, b.C_Kn @ exchange.localizing(b.C_Kn, b.f_n),
                               b.f_n, local, b.spins[0], forces)
                for b in map(Block.filled, orbitals) if len(b.f_n)]

    def __call__(self, orbitals: Orbitals) -> Point:
        """If the coarse grid has just seen these orbitals, they become anchors."""
        last, self._last = self._last, None
        with self.geometry.clock('hybrid terms'):
            _, local, rough_u = last if last and last[0] is orbitals else (
                orbitals, self._local(orbitals), [])
            operators = self._on_occupied(self.exchange, orbitals, local)
            for fine, rough in zip(operators, rough_u, strict=False):
                C_Kn, error_Kn = fine.C_Kn, fine.HC_Kn - rough.HC_Kn
                error_Kn -= C_Kn @ (dagger(C_Kn) @ error_Kn) / 2
                self._anchors.append(_Anchor(fine.D_KK, fine.energy - rough.energy,
                                             _hermitian(error_Kn, C_Kn)))
            return self._point(orbitals, local, operators)

    def roughly(self, orbitals: Orbitals) -> tuple[Point, float]:
        if self.coarse is None:
            return self(orbitals), 0.0
        with self.geometry.clock('hybrid terms'):
            local, corrected, doubt = self._local(orbitals), [], 0.0
            operators = self._on_occupied(self.coarse, orbitals, local)
            self._last = orbitals, local, operators
            for rough in operators:
                D_KK, distance = rough.D_KK, 1.0
                if self._anchors:
                    distance_j = [one.distance(D_KK) for one in self._anchors]
                    anchor = self._anchors[int(np.argmin(distance_j))]
                    distance = min(*distance_j, distance)
                    rough = rough._replace(
                        energy=rough.energy + anchor.energy
                        + np.vdot(anchor.A_KK, D_KK - anchor.D_KK).real,
                        HC_Kn=rough.HC_Kn + anchor.A_KK @ rough.C_Kn)
                corrected.append(rough)
                doubt += orbitals[0].weight * (_ERROR * distance)**2
            return self._point(orbitals, local, corrected), doubt

    def _point(self, orbitals: Orbitals, local: _Local,
               operators: list[_Operator]) -> Point:
        energy, waiting = local.energy + self.exchange.core_energy, iter(operators)
        H_uKK = [np.zeros(block.C_Kn.shape) for block in orbitals]
        shift_uKK = H_uKK.copy()
        for u, block in enumerate(orbitals):
            if len(block.occupied):
                own, C_Kn, f_n, HC_Kn, _ = next(waiting)
                energy += block.weight * own
                inside_nn = dagger(C_Kn) @ HC_Kn
                outside_Kn = HC_Kn - C_Kn @ inside_nn
                inside_nn = (inside_nn + dagger(inside_nn)) / 2
                level_nn = inside_nn * (f_n[:, None] == f_n)
                outside_Kn += C_Kn @ (inside_nn - level_nn) / 2
                H_uKK[u] = _hermitian(outside_Kn, C_Kn)
                shift_uKK[u] = C_Kn @ level_nn @ dagger(C_Kn)
        return Point(orbitals, energy, H_uKK, shift_uKK=shift_uKK)

    def with_empty_levels(self, point: Point, empty_uKa: list[Array]) -> Point:
        """With Δ among these lowest empty orbitals too.  The others move as the
        highest."""
        local, shift_uKK = self._local(point.orbitals), []
        for block, C_Ka, shift_KK in zip(point.orbitals, empty_uKa, point.shift_uKK,
                                         strict=True):
            if C_Ka.size:
                n = block.occupied
                HC_Ka = self._operator(
                    self.exchange, np.hstack([block.C_Kn[:, n], C_Ka]),
                    np.pad(block.f_n[n], (0, C_Ka.shape[1])), local, block.spins[0]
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
        for block, (_, C_Kn, f_n, HC_Kn, applied) in zip(
                (block for block in orbitals if len(block.occupied)),
                self._on_occupied(self.exchange, orbitals, local, forces=True),
                strict=True):
            C_Mn, weight_n = g.integrals_k[0].X_MK @ C_Kn, block.weight * f_n
            F_av += block.weight * applied.F_av + self.table.forces(
                self.table.unsampled([C_Mn * np.sqrt(weight_n)]),
                local.v_sR[[block.spins[0] % len(local.v_sR)]])
            lambda_nn = dagger(C_Kn) @ HC_Kn * (f_n[:, None] == f_n) * weight_n
            lambda_nn = (lambda_nn + dagger(lambda_nn)) / 2
            overlap_MM -= (C_Mn @ lambda_nn @ dagger(C_Mn)).real
            projection_IM += 2 * ((applied.A_In * weight_n
                                   - dO_II @ (P_IM @ C_Mn) @ lambda_nn)
                                  @ dagger(C_Mn)).real
        return F_av + g.integral_forces([overlap_MM], [], [projection_IM])
