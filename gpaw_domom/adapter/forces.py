"""GPAW's force terms, for any Lagrange matrix."""
import numpy as np
from gpaw.new.calculation import DFT
from gpaw.new.lcao.forces import add_atomic_density_term
from gpaw.new.lcao.wave_functions import LCAOWaveFunctions
from gpaw.utilities import unpack_hermitian

from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.integrals import calculator
from gpaw_domom.adapter.projectors import Projectors
from gpaw_domom.arrays import Array
from gpaw_domom.orbitals import Orbitals


class LagrangeWaveFunctions(LCAOWaveFunctions):
    lagrange_MM: Array

    def calculate_density_matrix(self, *, eigs: bool = False,
                                 transposed: bool = False) -> Array:
        if not eigs:
            return super().calculate_density_matrix(transposed=transposed)
        W_MM = self.weight * self.spin_degeneracy * self.lagrange_MM
        return W_MM if transposed else W_MM.conj()


def all_terms(dft: DFT, orbitals: Orbitals, lagrange_uMM: list[Array]) -> Array:
    """The DFT object must hold LagrangeWaveFunctions."""
    for wfs in dft.ibzwfs:
        wfs.lagrange_MM = next(
            W_MM for block, W_MM in zip(orbitals, lagrange_uMM, strict=True)
            if block.k == wfs.k and wfs.spin in block.spins)
    return dft._calculate_forces()


class ProjectorForces:
    """Through the projections, for an operator within the spheres at Γ."""

    def __init__(self, builder: Builder, projectors: Projectors, P_MI: Array):
        setups, self.projectors = builder.setups, projectors
        self.dPdR_akvMi = calculator(builder, builder.ibz.kpt_kc, float).P_aqMi(
            range(len(setups)), True)
        self.P_aMi = np.split(P_MI, projectors.start_a[1:-1], 1)
        self.rows = [(a, M, M + setups[a].nao) for a, M in enumerate(setups.M_a)]

    def __call__(self, dH_p: Array, rho_MM: Array) -> Array:
        F_av = np.zeros((len(self.rows), 3))
        for a, P_Mi in enumerate(self.P_aMi):
            add_atomic_density_term(
                a, unpack_hermitian(dH_p[self.projectors.slice_a[a]]), P_Mi.copy(),
                self.dPdR_akvMi[a][0], rho_MM, self.rows, F_av, (0, len(rho_MM)))
        return F_av
