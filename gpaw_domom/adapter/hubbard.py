"""GPAW's Hubbard correction, as a function of the packed atomic density matrices."""
import numpy as np
from gpaw.utilities import unpack_density

from gpaw_domom.adapter.projectors import Projectors
from gpaw_domom.arrays import Array


class Hubbard:
    """The correction on all atoms that have a U."""

    def __init__(self, projectors: Projectors):
        self.projectors = projectors
        self.atoms = [a for a, dataset in enumerate(projectors.setups)
                      if dataset.hubbard_u is not None]

    def __call__(self, D_sp: Array) -> tuple[float, Array]:
        """The energy, and its derivative.  A single row holds both spins."""
        energy, dH_sp = 0.0, np.zeros(D_sp.shape)
        for a in self.atoms:
            dataset, own = self.projectors.setups[a], self.projectors.slice_a[a]
            part, dH_sii = dataset.hubbard_u.calculate(dataset,
                                                       unpack_density(D_sp[:, own]))
            energy += part
            dH_sp[:, own] = dH_sii[(..., *np.triu_indices(dataset.ni))]
        return energy, dH_sp

    def self_interaction(self, P_In: Array) -> Array:
        """For each orbital, the part of the energy that is quadratic in its
        occupation, and which its level therefore lacks.  It is negative."""
        energy_n = np.zeros(P_In.shape[1])
        for n, P_I in enumerate(P_In.T if self.atoms else ()):
            D_sp = np.outer([1, 0], self.projectors.density(P_I[:, None]))
            energy_n[n] = (self(D_sp)[0] + self(-D_sp)[0]) / 2
        return energy_n
