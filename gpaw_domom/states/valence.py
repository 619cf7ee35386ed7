"""Orbitals as a chemist draws them: in the atoms' valence functions alone."""
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array, dagger
from gpaw_domom.functionals.system import System


class Valence(NamedTuple):
    """Populations in a large basis mean little, so orbitals are projected on this."""

    a_m: Array  # each function's atom
    l_m: Array
    root_mm: Array  # S^(-1/2)
    Y_mK: Array  # from working coefficients to those in the orthogonalized functions

    @classmethod
    def of(cls, system: System) -> 'Valence':
        return system.kept(cls._new)

    @classmethod
    def _new(cls, system: System) -> 'Valence':
        a_M, l_M, bound_M = np.array([
            (a, f.l, j < sum(n > 0 for n in dataset.n_j))
            for a, dataset in enumerate(system.builder.setups)
            for j, f in enumerate(dataset.basis_functions_J)
            for _ in range(2 * f.l + 1)]).T
        m, integrals = np.flatnonzero(bound_M), system.geometry.integrals_k[0]
        value_m, V_mm = np.linalg.eigh(integrals.S_MM[np.ix_(m, m)])
        root_mm = V_mm / np.sqrt(np.maximum(value_m, 1e-6)) @ dagger(V_mm)
        return cls(a_M[m], l_M[m], root_mm,
                   root_mm @ integrals.S_MM[m] @ integrals.X_MK)

    def populations(self, C_Kn: Array) -> Array:
        """By atom.  Those of a Rydberg orbital add up to less than one."""
        q_an = np.zeros((self.a_m.max() + 1, C_Kn.shape[1]))
        np.add.at(q_an, self.a_m, abs(self.Y_mK @ C_Kn)**2)
        return q_an
