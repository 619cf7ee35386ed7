"""GPAW's basis functions on this rank's domain, and its routines for them."""
from collections.abc import Sequence

import numpy as np
from gpaw.lfc import BasisFunctions
from gpaw.new.basis import create_basis

from gpaw_domom.adapter.builder import Builder
from gpaw_domom.arrays import Array, dagger


def domain_functions(b: Builder, dtype: type) -> BasisFunctions:
    return create_basis(b.ibz, b.nspins, b.atoms.pbc, b.grid, b.setups, dtype,
                        b.relpos_ac, *(b.communicators[name] for name in 'wkbD'),
                        gpu_add_and_integrate=False)


class PlainBasis:
    """The table's interface on GPAW's own, slower and leaner, routines."""

    def __init__(self, functions: BasisFunctions, q: int):
        self.functions, self.q = functions, q

    def densities(self, C_sMn: Sequence[Array]) -> Array:
        n_sR = self.functions.gd.zeros(len(C_sMn))
        for C_Mn, n_R in zip(C_sMn, n_sR, strict=True):
            rho_MM = C_Mn.conj() @ C_Mn.T
            if self.functions.dtype is float:
                rho_MM = rho_MM.real.copy()
            self.functions.construct_density(rho_MM, n_R, self.q)
        return n_sR

    def matrices(self, v_sR: Array) -> Array:
        size = self.functions.Mmax
        V_sMM = np.empty((len(v_sR), size, size), self.functions.dtype)
        for v_R, V_MM in zip(v_sR, V_sMM, strict=True):
            self.functions.calculate_potential_matrix(
                np.ascontiguousarray(v_R), V_MM, self.q)
            V_MM[:] = (np.tril(V_MM) + dagger(np.tril(V_MM, -1))).conj()
        return V_sMM
