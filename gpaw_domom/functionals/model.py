"""A cheap model of how the Hamiltonian responds to the density.

    E_model = J[n] + E_xc[n_a, n_b]

These are the terms of Eq. (1) that are not linear in the density matrix, here
on one coarse grid and with thinned PAW spheres.  The surrogate takes the linear
ones, exactly, from the full functional.  The paper has no such model.
"""
import numpy as np
from ase.units import Bohr

from gpaw_domom.adapter.grids import core_density, is_rectangular
from gpaw_domom.functionals import basis
from gpaw_domom.functionals.geometry import Geometry, add_to_spins, by_kpoint
from gpaw_domom.functionals.mesh import Mesh, coarser
from gpaw_domom.functionals.onsite import OnSiteXC
from gpaw_domom.orbitals import Orbitals, Point

# A fifth of the points of h = 0.2 Å.  The model then still errs by only a few per
# cent of the gradient that it removes.
SPACING = 0.33 / Bohr
TABLE_BYTES = 1e9  # beyond this there is no model


class Model:
    """Raises TableTooLargeError if it would pass its bound on memory."""

    def __init__(self, geometry: Geometry):
        self.geometry = geometry
        builder = geometry.builder
        grid = builder.grid
        self.mesh = Mesh(builder, coarser(grid, SPACING),
                         refined=is_rectangular(grid.cell_cv))
        functions = self.mesh.basis_functions()
        count = len(geometry.kpt_kc)
        self.table_k = [basis.table(functions, geometry.bloch_vector(k),
                                    TABLE_BYTES / count)
                        for k in range(count)]
        gradient = builder.xc.type == 'GGA'
        self.poisson = self.mesh.poisson()
        self.semilocal = self.mesh.semilocal(gradient, refined=False)
        self.onsite = OnSiteXC(geometry.projectors, gradient, thinned=True)
        self.core_R = core_density(geometry.setups, self.mesh.grid, builder.relpos_ac)

    def __call__(self, orbitals: Orbitals) -> Point:
        g, mesh, projectors = self.geometry, self.mesh, self.geometry.projectors
        spins = 3 - len(orbitals[0].spins)
        C_uMn = [g.weighted(block) for block in orbitals]
        D_sp = g.atomic_density(orbitals, C_uMn, spins)
        n_sR = np.zeros((spins, *self.core_R.shape))
        for k, blocks in by_kpoint(orbitals):
            n_uR = self.table_k[k].densities([C_uMn[u] for u in blocks])
            for u, n_R in zip(blocks, n_uR, strict=True):
                add_to_spins(n_sR, orbitals[u], n_R)

        D_p = D_sp.sum(0)
        e_hartree, v_R, v_b = self.poisson.solve(
            n_sR.sum(0), mesh.sharp_charge(projectors.Delta_pL.T @ D_p))
        e_xc, v_sR = self.semilocal(n_sR + self.core_R / spins)
        v_sR += v_R
        e_a, dH_sp = self.onsite(D_sp)
        coulomb_p = projectors.coulomb_pp @ D_p
        dH_sp += 2 * coulomb_p + projectors.Delta_pL @ mesh.multipoles(v_b)

        H_uKK = {}
        for k, blocks in by_kpoint(orbitals):
            spin_u = [orbitals[u].spins[0] for u in blocks]
            V_uMM = self.table_k[k].matrices(v_sR[spin_u])
            for u, s, V_MM in zip(blocks, spin_u, V_uMM, strict=True):
                H_uKK[u] = g.hamiltonian(k, V_MM, dH_sp[s])
        return Point(orbitals,
                     e_hartree + e_xc + e_a.sum() + D_p @ coulomb_p,
                     [H_uKK[u] for u in range(len(orbitals))])
