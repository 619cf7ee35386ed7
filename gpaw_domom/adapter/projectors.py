"""The PAW spheres of all atoms, as vectors over pairs of projectors."""
import numpy as np
from gpaw.setup import Setups
from scipy import sparse

from gpaw_domom.arrays import Array, times


class Projectors:
    """In GPAW's packing: density matrices sum the pairs ij and ji."""

    def __init__(self, setups: Setups):
        self.setups = setups
        self.start_a = np.cumsum([0] + [dataset.ni for dataset in setups])
        pairs = [np.add(np.triu_indices(dataset.ni), start)
                 for dataset, start in zip(setups, self.start_a, strict=False)]
        self.first_p, self.second_p = np.hstack(pairs)
        self.count_p = 2.0 - (self.first_p == self.second_p)
        bounds = np.cumsum([0] + [pair.shape[1] for pair in pairs])
        self.slice_a = list(map(slice, bounds, bounds[1:]))
        self.overlap_p = np.concatenate(
            [s.dO_ii[np.triu_indices(s.ni)] for s in setups])
        self.Delta_pL = sparse.block_diag([s.Delta_pL for s in setups], 'csr')
        self.coulomb_pp = sparse.block_diag([s.M_pp for s in setups], 'csr')
        self.kinetic_p = np.concatenate([s.K_p for s in setups])

        ni_a = np.diff(self.start_a)
        self._alike = [  # the atoms with each number of projectors
            (self.start_a[:-1][ni_a == ni, None] + np.arange(ni),
             bounds[:-1][ni_a == ni, None] + np.arange(ni * (ni + 1) // 2),
             np.triu_indices(ni)) for ni in np.unique(ni_a)]
        size = len(self.first_p)
        index = sparse.csr_array((np.arange(1, size + 1),
                                  (self.first_p, self.second_p)),
                                 shape=[self.start_a[-1]] * 2)
        self.index_II = index.maximum(index.T)

    def density(self, P_In: Array) -> Array:
        """From projections that carry the roots of their occupations."""
        D_p = np.empty(len(self.count_p))
        for I_ai, p_ap, (i_p, j_p) in self._alike:
            P_ain = P_In[I_ai]
            D_p[p_ap] = (P_ain.conj() @ P_ain.swapaxes(1, 2)).real[:, i_p, j_p]
        return self.count_p * D_p

    def operator(self, dH_p: Array) -> sparse.csr_array:
        """An operator within the spheres, between the projectors."""
        index = self.index_II
        return sparse.csr_array((dH_p[index.data - 1], index.indices, index.indptr),
                                index.shape)

    def matrix(self, P_MI: Array, dH_p: Array) -> Array:
        """The same in the atomic basis."""
        return times(P_MI.conj(), self.operator(dH_p) @ P_MI.T)
