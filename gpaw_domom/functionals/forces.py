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

The forces are those of the exact derivative, at orbitals that have responded to the
surplus.  They are right to first order in it.  A large surplus is taken at the
converged orbitals instead (states/forces.py), and a smooth energy has none.
"""
import numpy as np

from gpaw_domom.adapter.forces import core_forces, local_forces, zero_forces
from gpaw_domom.adapter.potential import Fields, whole
from gpaw_domom.arrays import Array, both, cleared, dagger, times
from gpaw_domom.fields.table import Waves
from gpaw_domom.functionals.geometry import by_kpoint
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.functionals.local import LocalPotential
from gpaw_domom.functionals.smooth import SmoothPotential
from gpaw_domom.orbitals import Orbitals, Point


class Forces:
    """Kohn-Sham's forces at one converged point."""

    def __init__(self, kohn_sham: KohnSham, point: Point, surplus: bool = True):
        self.kohn_sham, self.point = kohn_sham, point
        self.fields = kohn_sham.fields(point)
        self.v_sR, self.dH_sp = kohn_sham.arrays(self.fields)
        self.walls_b: Array | None = None
        self.surplus_R, self.surplus_p = 0 * self.v_sR[0], 0 * self.dH_sp[0]
        self.surplus_kKK: list[Array] = []
        if surplus and not kohn_sham.builder.smooth:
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
        kohn_sham, g = self.kohn_sham, self.kohn_sham.geometry
        orbitals = [block.filled() for block in responded or self.point.orbitals]
        C_uMn, fields = list(map(g.weighted, orbitals)), self.fields
        if responded is None:
            waves_k = {k: kohn_sham.table_k[k].unsampled([C_uMn[u] for u in blocks],
                                                         g.large)
                       for k, blocks in by_kpoint(orbitals)}
            F_unn = [F_Kn[b.occupied][:, b.f_n[b.needed] != 0] for b, F_Kn
                     in zip(self.point.orbitals, self.point.F_uKn, strict=True)]
        else:
            waves_k = kohn_sham.waves(orbitals, C_uMn, g.large, keep=not g.large)
            fields = kohn_sham.potential(kohn_sham.densities(
                kohn_sham.summed(orbitals, waves_k),
                g.atomic_density(orbitals, C_uMn, len(self.v_sR))))
            F_unn = self._elements(orbitals, C_uMn, waves_k, fields)
        if self.surplus_kKK:
            F_unn = [F_nn + dagger(b.C_Kn) @ times(self.surplus_kKK[b.k], b.C_Kn)
                     for b, F_nn in zip(orbitals, F_unn, strict=True)]
        v_sR, dH_sp = kohn_sham.arrays(fields)
        return np.add(*both(
            lambda: self._on_sources(fields, v_sR) + self._on_grid(
                orbitals, waves_k, v_sR + self.surplus_R),
            lambda: self._on_integrals(orbitals, F_unn, dH_sp + self.surplus_p)))

    def _on_grid(self, orbitals: Orbitals, waves_k: dict[int, Waves],
                 v_sR: Array) -> Array:
        return len(orbitals[0].spins) * np.sum([self.kohn_sham.table_k[k].forces(
            waves_k[k], v_sR[[orbitals[u].spins[0] % len(v_sR) for u in blocks]])
            for k, blocks in by_kpoint(orbitals)], axis=0)

    def _elements(self, orbitals: Orbitals, C_uMn: list[Array],
                  waves_k: dict[int, Waves], fields: Fields) -> list[Array]:
        """Of the Hamiltonian of these fields, between the occupied orbitals."""
        g, F_unn = self.kohn_sham.geometry, {}
        v_sR, dH_sp = map(np.subtract, self.kohn_sham.arrays(fields),
                          (self.v_sR, self.dH_sp))
        for k, blocks in by_kpoint(orbitals):
            spins = [orbitals[u].spins[0] % len(v_sR) for u in blocks]
            VC_uMn = self.kohn_sham.table_k[k].applied(waves_k[k], v_sR[spins])
            for u, s, VC_Mn in zip(blocks, spins, VC_uMn, strict=True):
                C_Kn, P_In = orbitals[u].C_Kn, times(g.integrals_k[k].P_MI.T, C_uMn[u])
                root_n = np.sqrt(orbitals[u].k_weight * orbitals[u].f_n)
                change_nn = (dagger(C_uMn[u]) @ VC_Mn
                             + dagger(P_In) @ (g.projectors.operator(dH_sp[s]) @ P_In))
                F_unn[u] = (dagger(C_Kn) @ times(self.point.H_uKK[u], C_Kn)
                            + change_nn / np.outer(root_n, root_n))
        return [F_unn[u] for u in range(len(orbitals))]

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

    def _on_integrals(self, orbitals: Orbitals, F_unn: list[Array],
                      dH_sp: Array) -> Array:
        g = self.kohn_sham.geometry
        dO_II = g.projectors.operator(g.projectors.overlap_p)
        dtype = np.result_type(orbitals[0].C_Kn, g.integrals_k[0].P_MI)
        size, projectors = g.integrals_k[0].P_MI.shape
        overlap_kMM, kinetic_kMM, projection_kIM = (
            list(cleared((len(g.kpt_kc), rows, size), dtype))
            for rows in (size, size, projectors))
        for block, F_nn in zip(orbitals, F_unn, strict=True):
            k, f_n = block.k, block.weight * block.f_n
            C_Mn = times(g.integrals_k[k].X_MK, block.C_Kn)
            P_In = times(g.integrals_k[k].P_MI.T, C_Mn)
            lambda_nn = (F_nn * f_n + dagger(F_nn * f_n)) / 2
            dH_II = g.projectors.operator(dH_sp[block.spins[0] % len(dH_sp)])
            overlap_kMM[k] -= times(C_Mn @ lambda_nn, dagger(C_Mn))
            kinetic_kMM[k] += times(C_Mn * f_n, dagger(C_Mn))
            projection_kIM[k] += times(
                2 * (dH_II @ P_In * f_n - dO_II @ P_In @ lambda_nn), dagger(C_Mn))
        return g.integral_forces(overlap_kMM, kinetic_kMM, projection_kIM)
