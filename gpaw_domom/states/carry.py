"""Orbitals of one geometry as the guess for another."""
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array, dagger
from gpaw_domom.functionals.geometry import Geometry
from gpaw_domom.optimize.overlap import completed
from gpaw_domom.orbitals import Orbitals


class Luggage(NamedTuple):
    """Orbitals, with what it takes to carry them away from their geometry."""

    orbitals: Orbitals
    relpos_ac: Array
    V_kMK: list[Array]

    @classmethod
    def of(cls, geometry: Geometry, orbitals: Orbitals) -> 'Luggage':
        return cls(orbitals, geometry.builder.relpos_ac,
                   [integrals.V_MK for integrals in geometry.integrals_k])

    def at(self, geometry: Geometry) -> Orbitals:
        """The orbitals there that have the same Löwdin coefficients."""
        # An atom that crosses a wall is replaced by its periodic image.
        jump_ac = (geometry.builder.relpos_ac - self.relpos_ac).round()
        jump_Mc = np.repeat(jump_ac * geometry.atoms.pbc,
                            [s.nao for s in geometry.setups], axis=0)
        result = []
        for block in self.orbitals:
            n = block.occupied
            Y_Mn = self.V_kMK[block.k] @ block.C_Kn[:, n]
            if not geometry.gamma_only:
                Y_Mn *= np.exp(2j * np.pi * jump_Mc
                               @ geometry.kpt_kc[block.k])[:, None]
            result.append(completed(
                dagger(geometry.integrals_k[block.k].V_MK) @ Y_Mn,
                block.f_n[n], block))
        return result
