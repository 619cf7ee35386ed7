"""All pairs of a closed shell's occupied and empty orbitals, and their shells."""
import numpy as np

from gpaw_domom.analysis.response import LEAST_GAP
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.orbitals import EV
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.spectrum.transfer import transfer_energies
from gpaw_domom.states.candidates import lower_bound
from gpaw_domom.states.excitation import orbital_name
from gpaw_domom.states.ground import Ground
from gpaw_domom.states.orientation import radial_indices
from gpaw_domom.states.valence import Valence


def fading(x: Array) -> Array:
    """It stays near 1 up to a half, and is gone by one and a half."""
    return np.exp(-x**4)


class PairSpace:
    """A pair is an index x, whose hole and electron are band indices."""

    def __init__(self, system: System, ground: Ground):
        self.system, self.ground = system, ground
        block, self.eps_n = ground.orbitals[0], ground.eps_un[0]
        self.C_Kn, self.occupied = block.C_Kn, len(block.occupied)
        self.C_Ki, self.C_Ka = np.split(self.C_Kn, [self.occupied], axis=1)
        pair_x = np.arange(self.C_Ka.shape[1] * self.occupied)
        above_lumo_x, self.hole_x = np.divmod(pair_x, self.occupied)
        self.electron_x = self.occupied + above_lumo_x
        self.gap_x = np.maximum(self.eps_n[self.electron_x] - self.eps_n[self.hole_x],
                                LEAST_GAP)

        self._population_an = Valence.of(system).populations(self.C_Kn)
        q_ai, q_ab = np.split(self._population_an, [self.occupied], axis=1)
        self.shared_x = (q_ab.T @ q_ai).ravel()  # the share of the atoms that both have
        #: What each pair lies above its gap, at least, for the charge that it moves.
        self.transfer_x = SETTINGS.transfer_share * transfer_energies(
            system, self.C_Ki, self.C_Ka, self.gap_x.reshape(-1, self.occupied)).ravel()
        j_M = radial_indices(system)
        Y_Mn = system.geometry.integrals_k[0].lowdin(self.C_Kn)
        self._make_up_jn = np.eye(j_M.max() + 1)[:, j_M] @ Y_Mn**2

    def name(self, x: int) -> str:
        return '->'.join(orbital_name(int(n), self.occupied)
                         for n in (self.hole_x[x], self.electron_x[x]))

    def elements(self, A_KK: Array) -> Array:
        """Of an operator, between each pair's electron and hole."""
        return (self.C_Ka.T @ (A_KK @ self.C_Ki)).ravel()

    def lower_bounds(self, triplet: bool) -> Array:
        """Of each pair's energy, from its gap and the charge that it moves."""
        return (EV * lower_bound(self.gap_x / EV, self.shared_x, triplet)
                + self.transfer_x)

    def likeness(self, n_p: Array, m_q: Array) -> Array:
        """Between these orbitals and those: 1 within a degenerate shell, and else 0."""
        root_an = np.sqrt(self._population_an / (self._population_an.sum(0) + 1e-12))
        unlike_pq = np.linalg.norm(
            self._make_up_jn[:, n_p, None] - self._make_up_jn[:, None, m_q], axis=0)
        apart_pq = 1 - root_an[:, n_p].T @ root_an[:, m_q]
        split_pq = self.eps_n[n_p, None] - self.eps_n[m_q]
        likeness_pq = (fading(split_pq / SETTINGS.shell_width)
                       * fading(unlike_pq / SETTINGS.unlike)
                       * fading(apart_pq / SETTINGS.elsewhere))
        return np.where(n_p[:, None] == m_q, 1.0, likeness_pq)

    def in_shells(self, x: int, hole_K: Array, electron_K: Array) -> dict[int, float]:
        """A search may turn a pair within its shells.  This is where it has gone, as a
        unit vector over the pair and its partners."""
        own, x_q = np.array([x]), self.with_partners(np.array([x]))
        t_q = np.ones(len(x_q))
        for n_x, c_K in [(self.hole_x, hole_K), (self.electron_x, electron_K)]:
            t_q *= self.likeness(n_x[own], n_x[x_q])[0] * (c_K @ self.C_Kn[:, n_x[x_q]])
        return dict(zip(x_q.tolist(), (t_q / np.linalg.norm(t_q)).tolist(),
                        strict=True))

    def kept_in_shells(self, x: int, hole_K: Array, electron_K: Array) -> float:
        """The smaller of the two orbitals' overlaps with the shells of this pair."""
        n_n = np.arange(len(self.eps_n))
        return min(
            float(np.sqrt(self.likeness(n_x[[x]], n_n)[0] @ (c_K @ self.C_Kn)**2))
            for n_x, c_K in [(self.hole_x, hole_K), (self.electron_x, electron_K)])

    def with_partners(self, x_p: Array) -> Array:
        """These pairs, and all others between the same two shells."""
        n_n = np.arange(len(self.eps_n))
        hole_pi = self.likeness(self.hole_x[x_p], n_n[:self.occupied])
        electron_pa = self.likeness(self.electron_x[x_p], n_n[self.occupied:])
        return np.flatnonzero((1.0 * (electron_pa.T > 0.02) @ (hole_pi > 0.02)).ravel())
