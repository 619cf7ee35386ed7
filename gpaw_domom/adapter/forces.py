"""Forces that are the slope of the energy as it is reported.

GPAW's Hamiltonian is not quite the derivative of that energy.  It scales
the density by a factor s to hold the right charge, and s varies as atoms
move over the grid, which is worth up to 0.1 eV/Å.  The exact derivative has
the potential s (v - v̄), with v̄ the mean of v over the density, and the same
shift in the PAW terms.  In a charged open cell it also has only half of
the potential that GPAW adds for the walls.

GPAW's force terms are taken with that potential, and with the whole
Lagrange matrix, which a self-interaction correction needs.  The orbitals are
stationary for GPAW's Hamiltonian and so not quite for the exact one; their
response is found on the model, and costs one more evaluation.
"""
from dataclasses import replace

import numpy as np
from gpaw.new.lcao.wave_functions import LCAOWaveFunctions

from gpaw_domom.adapter.kohnsham import Fields, KohnSham
from gpaw_domom.adapter.output import as_dft
from gpaw_domom.adapter.potential import FastPotentialCalculator, packed
from gpaw_domom.adapter.system import System
from gpaw_domom.arrays import Array, dagger
from gpaw_domom.optimize.orbitals import EV, Point
from gpaw_domom.optimize.saddle import SaddleSearch

# Residuals of the exact derivative above which the orbitals' response is
# added, and above which it is added to second order.
_SMALL, _LARGE = (0.001 * EV)**2, (0.02 * EV)**2


class _WaveFunctions(LCAOWaveFunctions):
    lagrange_MM: Array

    def calculate_density_matrix(self, *, eigs: bool = False,
                                 transposed: bool = False) -> Array:
        if not eigs:
            return super().calculate_density_matrix(transposed=transposed)
        W_MM = self.weight * self.spin_degeneracy * self.lagrange_MM
        return W_MM if transposed else W_MM.conj()


def _exact(kohn_sham: KohnSham, point: Point) -> Point:
    """The same point, with the exact derivative of its energy."""
    geometry, grid = kohn_sham.geometry, kohn_sham.builder.grid
    density, potential, energies = point.details
    potential = potential.copy()
    if potential.vHt_x is None:
        potential.vHt_x = kohn_sham.pot_calc.hartree_potential(density)
    if isinstance(kohn_sham.pot_calc, FastPotentialCalculator):
        kohn_sham.pot_calc.halve_walls(potential, density.charge)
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


def _terms(kohn_sham: KohnSham, point: Point) -> Array:
    dft = as_dft(kohn_sham, point, kohn_sham.builder.log)
    for wfs in dft.ibzwfs:
        block, F_nn = next(
            pair for pair in zip(point.orbitals, point.F_unn, strict=True)
            if pair[0].k == wfs.k and wfs.spin in pair[0].spins)
        n = block.occupied
        C_Mn = kohn_sham.geometry.integrals_k[block.k].X_MK @ block.C_Kn[:, n]
        lambda_nn = F_nn[np.ix_(n, n)] * block.f_n[n]
        wfs.__class__ = _WaveFunctions
        wfs.lagrange_MM = C_Mn @ (lambda_nn + dagger(lambda_nn)) @ dagger(C_Mn) / 2
    return dft._calculate_forces()


def forces(system: System, point: Point, sic: float) -> Array:
    kohn_sham = system.kohn_sham
    exact = _exact(kohn_sham, system.with_fields(point))
    if sic:
        return (_terms(kohn_sham, exact)
                + system.self_interaction.forces(point.orbitals, sic))
    guide = system.guide(point.orbitals, 0.0) if exact.residual > _SMALL else None
    if guide is None:
        return _terms(kohn_sham, exact)
    guide.learn(exact)
    settled = SaddleSearch(point.orbitals, 0.02).run(
        guide.surrogate(), exact, lambda p: p.residual < 1e-3 * exact.residual, 12)
    if settled.residual > exact.residual:
        return _terms(kohn_sham, exact)
    moved = kohn_sham(settled.orbitals)
    if exact.residual < _LARGE:
        return _terms(kohn_sham, _exact(kohn_sham, moved))
    return (_terms(kohn_sham, exact) + _terms(kohn_sham, moved)
            - _terms(kohn_sham, point))
