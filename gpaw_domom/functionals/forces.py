"""The Kohn-Sham forces at fixed orbitals, as the slope of the reported energy.

    F = -∂E/∂R + Σ_μν W_νμ ∂S_μν/∂R,   W = C λ C†

λ is the whole Lagrange matrix of Eq. (7), or of Eq. (10) with the
self-interaction correction; the second term is Pulay's.

GPAW's Hamiltonian is not quite the derivative of its energy.  It scales
the density by a factor s to hold the right charge, and s varies as atoms
move over the grid, which is worth up to 0.1 eV/Å.  The exact derivative has
the potential s (v - v̄), with v̄ the mean of v over the density, and the same
shift in the PAW terms.  In a charged open cell it also has only half of
the potential that GPAW adds for the walls.
"""
from dataclasses import replace

import numpy as np

from gpaw_domom.adapter.forces import LagrangeWaveFunctions, all_terms
from gpaw_domom.adapter.potential import Fields, packed
from gpaw_domom.arrays import Array, dagger
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.orbitals import Point


def with_exact_derivative(kohn_sham: KohnSham, point: Point) -> Point:
    geometry, grid = kohn_sham.geometry, kohn_sham.builder.grid
    density, potential, energies = kohn_sham.complete_fields(point)
    potential = potential.copy()
    if kohn_sham.local and (walls := kohn_sham.local.surplus_of_walls(density.charge)):
        kohn_sham.pot_calc.add(potential, *walls)
    n_sR, v_sR = density.nt_sR.data, potential.vt_sR.data
    raw_sR = density.nct_R.data + kohn_sham.valence_density(
        point.orbitals, [geometry.weighted(block) for block in point.orbitals])
    sums = np.array([n_sR.sum(), raw_sR.sum(), np.vdot(n_sR, v_sR)])
    grid.comm.sum(sums)
    mean = sums[2] / sums[0]
    v_sR[:] = sums[0] / sums[1] * (v_sR - mean)
    for a, dH_sii in potential.dH_asii.items():
        dH_sii -= mean * geometry.setups[a].dO_ii
    dH_sp = packed(potential.dH_asii, geometry.projectors, grid.comm)
    return replace(point, details=Fields(density, potential, energies),
                   H_uKK=kohn_sham.hamiltonians(point.orbitals, v_sR, dH_sp))


def kohn_sham_forces(kohn_sham: KohnSham, point: Point) -> Array:
    lagrange_uMM = []
    for block, F_nn in zip(point.orbitals, point.F_unn, strict=True):
        n = block.occupied
        C_Mn = kohn_sham.geometry.integrals_k[block.k].X_MK @ block.C_Kn[:, n]
        lambda_nn = F_nn[np.ix_(n, n)] * block.f_n[n]
        lagrange_uMM.append(C_Mn @ (lambda_nn + dagger(lambda_nn)) @ dagger(C_Mn) / 2)
    parts = kohn_sham.parts(point, point.orbitals, [b.f_n for b in point.orbitals])
    return all_terms(parts.as_dft(kohn_sham.builder.log, kind=LagrangeWaveFunctions),
                     point.orbitals, lagrange_uMM)
