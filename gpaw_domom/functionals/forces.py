"""The Kohn-Sham forces, as the slope of the reported energy.

    F = -∂E/∂R + Σ_μν W_νμ ∂S_μν/∂R,   W = C λ C†

λ is the whole Lagrange matrix of Eq. (7), or of Eq. (10) with the
self-interaction correction; the second term is Pulay's.

GPAW's Hamiltonian is not quite the derivative of its energy.  It scales
the density by a factor s to hold the right charge, and s varies as atoms
move over the grid, which is worth up to 0.1 eV/Å.  The exact derivative has
the potential s (v - v̄), with v̄ the mean of v over the density, and the same
shift in the PAW terms.  In a charged open cell it also has only half of
the potential that GPAW adds for the walls.  The difference is the *surplus*.

The forces are those of the surplus at the converged orbitals, plus those of
GPAW's Hamiltonian at orbitals that have responded to it.  Both are linear in
the density matrix, so they share one pass over the grid and the integrals.  A smooth
energy has no surplus.
"""
from typing import NamedTuple

import numpy as np

from gpaw_domom.adapter.forces import core_forces, local_forces, zero_forces
from gpaw_domom.adapter.potential import Fields, whole
from gpaw_domom.arrays import Array, dagger, times
from gpaw_domom.functionals.geometry import by_kpoint
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.functionals.local import LocalPotential
from gpaw_domom.functionals.smooth import SmoothPotential
from gpaw_domom.orbitals import Block, Orbitals, Point


class _Operator(NamedTuple):
    """A Hamiltonian, or the surplus, with the orbitals that it acts on."""

    orbitals: Orbitals
    F_uKn: list[Array]  # its elements, as in a Point
    dH_sp: Array
    kinetic: bool


class Forces:
    def __init__(self, kohn_sham: KohnSham, point: Point):
        self.kohn_sham, self.point = kohn_sham, point
        self.fields = kohn_sham.fields(point)
        self.v_sR, self.dH_sp = kohn_sham.arrays(self.fields)
        self.walls_b: Array | None = None
        self.surplus_R, self.surplus_p = 0 * self.v_sR[0], 0 * self.dH_sp[0]
        self.surplus_kKK: list[Array] = []
        if not kohn_sham.builder.smooth:
            self._find_surplus()

    def _find_surplus(self) -> None:
        kohn_sham, point, density = self.kohn_sham, self.point, self.fields.density
        g, local = kohn_sham.geometry, kohn_sham.local
        v_sR, dH_p = self.v_sR, self.surplus_p
        if isinstance(local, LocalPotential) and (
                walls := local.surplus_of_walls(density.charge)):
            walls_R, self.walls_b = walls
            v_sR = v_sR + walls_R
            dH_p = g.projectors.Delta_pL @ local.mesh.multipoles(self.walls_b)
        n_sR = whole(density.nt_sR)
        mean = np.vdot(n_sR, v_sR) / n_sR.sum()
        scale = n_sR.sum() / kohn_sham.unscaled_sum(point)
        # The spins' surpluses differ by 1e-4 of their potentials, so one serves both.
        self.surplus_R = (scale * (v_sR - mean) - self.v_sR).mean(0)
        self.surplus_p = dH_p - mean * g.projectors.overlap_p
        first_k = [point.orbitals[blocks[0]] for _, blocks in by_kpoint(point.orbitals)]
        self.surplus_kKK = kohn_sham.changes(first_k, self.surplus_R[None],
                                             self.surplus_p[None])

    def exact(self) -> Point:
        """The point with the exact derivative of its energy."""
        point = self.point
        return point if not self.surplus_kKK else Point(point.orbitals, point.energy, [
            H_KK + self.surplus_kKK[block.k]
            for block, H_KK in zip(point.orbitals, point.H_uKK, strict=True)])

    def __call__(self, responded: Orbitals | None = None) -> Array:
        kohn_sham, point, start = self.kohn_sham, self.point, self.point.orbitals
        fields, v_sR, dH_sp = self.fields, self.v_sR, self.dH_sp
        if responded is not None:
            fields = kohn_sham.potential(
                kohn_sham.density(responded, kohn_sham.geometry.large))
            v_sR, dH_sp = kohn_sham.arrays(fields)
            changes = kohn_sham.changes(responded, v_sR - self.v_sR, dH_sp - self.dH_sp)
            point = Point(responded, np.nan, list(map(np.add, point.H_uKK, changes)))
        operators = [_Operator(point.orbitals, point.F_uKn, dH_sp, True)]
        if self.surplus_kKK:
            surplus = Point(start, np.nan,
                            [self.surplus_kKK[block.k] for block in start])
            operators.append(_Operator(start, surplus.F_uKn, self.surplus_p[None],
                                       False))
        return (self._on_grid(point.orbitals, v_sR) + self._on_integrals(operators)
                + self._on_sources(fields, v_sR))

    def _on_sources(self, fields: Fields, v_sR: Array) -> Array:
        """On the atom-centred parts of the density and the potential."""
        kohn_sham, local = self.kohn_sham, self.kohn_sham.local
        if local is None:
            return local_forces(kohn_sham.stock, fields, self.surplus_R)
        sources = kohn_sham.pot_calc.sources(fields.density)
        F_av = core_forces(kohn_sham.stock, fields, self.surplus_R)
        if isinstance(local, SmoothPotential):
            return (F_av + zero_forces(kohn_sham.stock, fields.density)
                    + local.forces(sources, v_sR))
        return F_av + local.forces(sources, self.walls_b)

    def _density_matrix(self, block: Block) -> Array:
        C_Mn = self.kohn_sham.geometry.weighted(block)
        return len(block.spins) * times(C_Mn, dagger(C_Mn))

    def _on_grid(self, orbitals: Orbitals, v_sR: Array) -> Array:
        start, g = self.point.orbitals, self.kohn_sham.geometry
        F_av = np.zeros((len(g.atoms), 3))
        for k, blocks in by_kpoint(orbitals):
            rho_xMM = [self._density_matrix(orbitals[u]) for u in blocks]
            v_xR = v_sR[[orbitals[u].spins[0] % len(v_sR) for u in blocks]]
            if orbitals is start:
                v_xR += self.surplus_R
            else:
                rho_xMM.append(np.sum([self._density_matrix(start[u])
                                       for u in blocks], 0))
                v_xR = np.concatenate([v_xR, self.surplus_R[None]])
            F_av += self.kohn_sham.table_k[k].forces(rho_xMM, v_xR, g.large)
        return F_av

    def _on_integrals(self, operators: list[_Operator]) -> Array:
        g = self.kohn_sham.geometry
        dO_II = g.projectors.operator(g.projectors.overlap_p)
        dtype = np.result_type(self.point.orbitals[0].C_Kn, g.integrals_k[0].P_MI)
        size, projectors = g.integrals_k[0].P_MI.shape
        overlap_kMM, kinetic_kMM, projection_kIM = (
            list(np.zeros((len(g.kpt_kc), rows, size), dtype))
            for rows in (size, size, projectors))
        for orbitals, F_uKn, dH_sp, kinetic in operators:
            for block, F_Kn in zip(orbitals, F_uKn, strict=True):
                k, n = block.k, block.occupied
                C_Mn = times(g.integrals_k[k].X_MK, block.C_Kn[:, n])
                P_In = times(g.integrals_k[k].P_MI.T, C_Mn)
                f_n = block.weight * block.f_n[n]
                lambda_nn = F_Kn[n][:, block.f_n[block.needed] != 0] * f_n
                lambda_nn = (lambda_nn + dagger(lambda_nn)) / 2
                dH_II = g.projectors.operator(dH_sp[block.spins[0] % len(dH_sp)])
                overlap_kMM[k] -= times(C_Mn @ lambda_nn, dagger(C_Mn))
                if kinetic:
                    kinetic_kMM[k] += times(C_Mn * f_n, dagger(C_Mn))
                projection_kIM[k] += times(
                    2 * (dH_II @ P_In * f_n - dO_II @ P_In @ lambda_nn), dagger(C_Mn))
        return g.integral_forces(overlap_kMM, kinetic_kMM, projection_kIM)
