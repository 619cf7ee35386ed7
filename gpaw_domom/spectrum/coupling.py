"""The matrix among the chosen pairs, whose eigenvectors are the states.

    H = [Δ^½ (Δ + K') Δ^½]^½ - (ij|ab) / 4

with each pair's own energy on the diagonal.  The relaxation of the orbitals has mixed
the pairs that share their hole or their electron, so their attraction is left out.  A
hybrid leaves them uncoupled.  PBE-ST takes all elements between the relaxed pairs, and
keeps the kernel's, except for degenerate shells.

The changes are averaged over degenerate shells.  They then commute with a rotation of
a shell, so partners stay degenerate whichever members the ground state has.
"""
from copy import copy

import numpy as np

from gpaw_domom.analysis import symmetry
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.final import EXACT_SHARE
from gpaw_domom.orbitals import EV
from gpaw_domom.spectrum.energies import FinalEnergy
from gpaw_domom.spectrum.neighbours import RelaxedPairs
from gpaw_domom.spectrum.pairs import fading
from gpaw_domom.spectrum.screening import ScreenedResponse
from gpaw_domom.spectrum.thresholds import SETTINGS


def nearness(difference: Array) -> Array:
    """The share of a pair's push on a level, from so far away, that counts."""
    return np.exp(-(difference / SETTINGS.reach)**2)


def _signed_root(A_pp: Array) -> Array:
    """An unstable ground state has a negative square."""
    square_k, U_pk = np.linalg.eigh(A_pp)
    return U_pk * (np.sign(square_k) * np.sqrt(abs(square_k))) @ U_pk.T


def _normalized(W_pq: Array) -> Array:
    return W_pq / W_pq.sum(1, keepdims=True)


def _common_part(H_pp: Array, kept_p: Array, moved_p: Array,
                 likeness_pp: Array) -> Array:
    """Of the elements between pairs that keep one orbital and differ in the moved one.
    It is their mean over the kept orbital's shell."""
    _, p_k, k_p = np.unique(kept_p, return_index=True, return_inverse=True)
    moved_m, m_p = np.unique(moved_p, return_inverse=True)
    p, q = np.nonzero((k_p[:, None] == k_p) & (m_p[:, None] != m_p))
    place = k_p[p], m_p[p], m_p[q]
    element_kmm, count_kmm = np.zeros((2, len(p_k), len(moved_m), len(moved_m)))
    element_kmm[place], count_kmm[place] = H_pp[p, q], 1
    summed_kmm, weight_kmm = (np.tensordot(likeness_pp[np.ix_(p_k, p_k)], A_kmm, 1)
                              for A_kmm in (element_kmm, count_kmm))
    common_pp = np.zeros(H_pp.shape)
    common_pp[p, q] = summed_kmm[place] / weight_kmm[place]
    return common_pp


class Coupling:
    """The matrix of one spin, for any energies of its pairs."""

    def __init__(self, response: ScreenedResponse, s: int, final: FinalEnergy):
        space, self.x_p = response.space, response.x_p
        self.screened, self.is_fitted = response.screened_s[s], final.is_fitted
        self.space, self.gap_p = space, space.gap_x[self.x_p]
        self.i_p, self.a_p = i_p, a_p = (space.hole_x[self.x_p],
                                         space.electron_x[self.x_p])
        # The model's coarse grid would split partners by up to 0.1 eV.
        self.R_gpp = symmetry.on_pairs(space.system, space.C_Kn, i_p, a_p)
        # One member of a degenerate ground term lacks the molecule's symmetry.
        K_pp, solvent_pp, self.attraction_pp = map(
            symmetry.symmetrizer(self.R_gpp if len(space.open_shell) < 2 else []),
            (self.screened.K_pp, self.screened.solvent_pp, response.attraction_pp))
        self.kernel_pp = self._raised_by(K_pp)
        self.response_energy_p = self.gap_p + self.kernel_pp.diagonal()
        #: A solvent's answer to the transition densities, which no search has.
        self.solvent_pp = np.zeros(K_pp.shape)
        if final.is_fitted:
            own_pp = self._raised_by(K_pp - solvent_pp)
            self.solvent_pp = self.kernel_pp - own_pp
            # Between chromophores, the kernel is Coulomb's law and needs no fit.
            together_pp = 1 - space.parted(i_p, i_p)
            self.kernel_pp = own_pp * (1 + (final.weights.kernel - 1) * together_pp)

        self._holes_pp = space.likeness(i_p, i_p)
        self._electrons_pp = space.likeness(a_p, a_p)
        self.partners_pp = self._holes_pp * self._electrons_pp
        #: The weights of a mean over the pairs between the same two shells.
        self.mean_pp = _normalized(self.partners_pp)

    def combined(self, share_pp: Array | float, other: 'Coupling',
                 others_pp: Array | float) -> 'Coupling':
        """With these shares of our elements and of the other's."""
        both = copy(self)
        both.kernel_pp = share_pp * self.kernel_pp + others_pp * other.kernel_pp
        both.attraction_pp = (share_pp + others_pp) * self.attraction_pp
        both.response_energy_p = self.response_energy_p + (
            others_pp * np.diag(other.response_energy_p - self.gap_p)).diagonal()
        return both

    def _raised_by(self, K_pp: Array) -> Array:
        """What this kernel adds to the gaps in linear response."""
        gap_pp, root_p = np.diag(self.gap_p), np.sqrt(self.gap_p)
        return _signed_root(root_p[:, None] * (gap_pp + K_pp) * root_p) - gap_pp

    def _unshared(self, A_pp: Array) -> Array:
        """Without the elements between pairs that share an orbital."""
        return (A_pp - _common_part(A_pp, self.i_p, self.a_p, self._holes_pp)
                - _common_part(A_pp, self.a_p, self.i_p, self._electrons_pp))

    def response_between(self, relaxed: RelaxedPairs) -> Array:
        """The matrix among the relaxed pairs, before it has their own energies."""
        kernel_pp, attraction_pp = (relaxed.O_pp.T @ A_pp @ relaxed.O_pp
                                    for A_pp in (self.kernel_pp, self.attraction_pp))
        unshared_pp = self._unshared(kernel_pp)
        kept_pp = self.is_fitted * np.outer(relaxed.single_p, relaxed.single_p)
        return (np.diag(self.gap_p) - EXACT_SHARE * self._unshared(attraction_pp)
                + unshared_pp + kept_pp * (kernel_pp - unshared_pp))

    def matrix(self, energy_p: Array, t_pp: Array, relaxed: RelaxedPairs) -> Array:
        """Among the unrelaxed pairs.  Within its shells, each pair's energy is that of
        a row of t."""
        response_pp = self.response_between(relaxed)
        searched_pp = relaxed.matrix(energy_p)
        energy_p = searched_pp.diagonal()
        push_p = self._far_pushes(response_pp, t_pp, self.mean_pp @ energy_p)
        shift_p = energy_p + push_p - (t_pp @ response_pp * t_pp).sum(1)
        common_p = self.mean_pp @ shift_p
        H_pp = response_pp + np.diag(common_p)
        H_pp += (self._within_shells(H_pp, t_pp, shift_p - common_p)
                 + searched_pp - np.diag(energy_p))
        return relaxed.O_pp @ H_pp @ relaxed.O_pp.T + self.solvent_pp

    def states(self, energy_p: Array, t_pp: Array,
               relaxed: RelaxedPairs) -> tuple[Array, Array]:
        """The energies and the vectors of that matrix."""
        H_pp = self.matrix(energy_p, t_pp, relaxed)
        if self.space.local is not None:  # the grid tells like chromophores apart
            return symmetry.pure_states(H_pp, self.R_gpp)
        return np.linalg.eigh(H_pp)

    def _far_pushes(self, H_pp: Array, t_pp: Array, energy_p: Array) -> Array:
        """By how much the far pairs lower each one.

        A pair's own energy stands for all screening by those.  So their push is taken
        back, or the states would sink with each pair that is chosen.  PBE-ST's stronger
        kernel also needs how they screen each other.
        """
        above_pq = energy_p - energy_p[:, None]
        inverse_pq = (1 - nearness(above_pq)) * above_pq / (above_pq**2 + 1e-20)
        among_qq = self.is_fitted * (H_pp - np.diag(H_pp.diagonal()))
        element_pq = t_pp @ H_pp
        amplitude_pq1 = np.linalg.solve(
            np.eye(len(H_pp)) + inverse_pq[:, :, None] * among_qq,
            (inverse_pq * element_pq)[:, :, None])
        return (element_pq * amplitude_pq1[:, :, 0]).sum(1)

    def _within_shells(self, H_pp: Array, t_pp: Array, shift_p: Array) -> Array:
        """What the shifts of a shell's pairs differ by, as shifts of the states that
        these pairs make among themselves.  Degenerate ones get the same."""
        U_pk = np.linalg.eigh(H_pp * self.partners_pp)[1]
        energy_k = (U_pk * (H_pp @ U_pk)).sum(0)
        shift_k = shift_p @ (t_pp @ U_pk)**2
        degenerate_kk = ((U_pk**2).T @ self.partners_pp @ U_pk**2
                         * fading((energy_k[:, None] - energy_k) / SETTINGS.degenerate))
        return U_pk * (_normalized(degenerate_kk) @ shift_k) @ U_pk.T

    def amplitudes(self, U_pk: Array) -> Array:
        """Of singlets: the transition dipoles, times the root of half their energy."""
        return self.screened.r_vp * np.sqrt(self.gap_p) @ U_pk

    def strengths(self, U_pk: Array) -> Array:
        """Of singlets."""
        return 4 / 3 * (self.amplitudes(U_pk)**2).sum(0)

    def outside_pushes(self, energy_k: Array, U_pk: Array,
                       relaxed: RelaxedPairs) -> Array:
        """For each pair that is not chosen, the most it would move these states."""
        gap_x, energy_k1 = self.space.gap_x, energy_k[:, None]
        kernel_kx = gap_x * (
            (U_pk.T * np.sqrt(self.gap_p)).astype(np.float32) @ self.screened.Y_px)
        element_kx = np.sqrt(gap_x) * kernel_kx / (abs(energy_k1) + gap_x)
        above_kx = np.maximum(gap_x - energy_k1, 0.5 * EV)
        held_kx = (U_pk.T @ relaxed.O_pp).astype(np.float32) @ relaxed.slope_px
        return ((element_kx**2 * nearness(above_kx) + held_kx**2) / above_kx).max(
            0, initial=0.0)
