"""The PAW spheres of all atoms, as vectors over pairs of projectors."""
import numpy as np
from gpaw.setup import Setups
from scipy import sparse

from gpaw_domom.arrays import Array


class Projectors:
    """In GPAW's packing: density matrices sum the pairs ij and ji."""

    def __init__(self, setups: Setups):
        self.setups = setups
        self.start_a = np.cumsum([0] + [setup.ni for setup in setups])
        pairs = [np.add(np.triu_indices(setup.ni), start)
                 for setup, start in zip(setups, self.start_a, strict=False)]
        self.first_p, self.second_p = np.hstack(pairs)
        self.count_p = 2.0 - (self.first_p == self.second_p)
        bounds = np.cumsum([0] + [pair.shape[1] for pair in pairs])
        self.slice_a = list(map(slice, bounds, bounds[1:]))
        self.overlap_p = np.concatenate(
            [s.dO_ii[np.triu_indices(s.ni)] for s in setups])
        self.Delta_pL = sparse.block_diag([s.Delta_pL for s in setups], 'csr')
        self.coulomb_pp = sparse.block_diag([s.M_pp for s in setups], 'csr')
        self.kinetic_p = np.concatenate([s.K_p for s in setups])

        size = len(self.first_p)
        index = sparse.csr_array((np.arange(1, size + 1),
                                  (self.first_p, self.second_p)),
                                 shape=[self.start_a[-1]] * 2)
        self.index_II = index.maximum(index.T)

    def density(self, P_MI: Array, C_Mn: Array) -> Array:
        """Of orbitals that carry the roots of their occupations."""
        P_In = P_MI.T @ C_Mn
        return self.count_p * np.einsum(
            'pn,pn->p', P_In[self.first_p].conj(), P_In[self.second_p]).real

    def matrix(self, P_MI: Array, dH_p: Array) -> Array:
        """An operator within the spheres, in the atomic basis."""
        index = self.index_II
        dH_II = sparse.csr_array(
            (dH_p[index.data - 1], index.indices, index.indptr), index.shape)
        return P_MI.conj() @ (dH_II @ P_MI.T)
