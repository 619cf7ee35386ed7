"""The matrix among the chosen pairs, whose eigenvectors are the states.

    H = [Δ^½ (Δ + K') Δ^½]^½ - (ij|ab) / 4

with each pair's own energy on the diagonal.  Pairs that share their hole or their
electron are not coupled, since the relaxation of the orbitals has mixed them already.

Both changes are averaged over degenerate shells.  They then commute with a rotation of
a shell, so partners stay degenerate whichever members the ground state has.
"""
import numpy as np

from gpaw_domom.analysis import symmetry
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.final import EXACT_SHARE
from gpaw_domom.orbitals import EV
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
    first_e, second_e = np.nonzero(
        (kept_p[:, None] == kept_p) & (moved_p[:, None] != moved_p))
    _, move_e = np.unique(moved_p[first_e] * (moved_p.max() + 1) + moved_p[second_e],
                          return_inverse=True)
    common_pp = np.zeros(H_pp.shape)
    for move in range(move_e.max(initial=-1) + 1):
        p, q = first_e[move_e == move], second_e[move_e == move]
        common_pp[p, q] = _normalized(likeness_pp[np.ix_(p, p)]) @ H_pp[p, q]
    return common_pp


class Coupling:
    """The matrix of one spin, for any energies of its pairs."""

    def __init__(self, response: ScreenedResponse, s: int):
        space, self.x_p = response.space, response.x_p
        self.screened = response.screened_s[s]
        self.space, self.gap_p = space, space.gap_x[self.x_p]
        i_p, a_p = space.hole_x[self.x_p], space.electron_x[self.x_p]
        root_p = np.sqrt(self.gap_p)
        # The model's coarse grid would split partners by up to 0.1 eV.
        self.R_gpp = symmetry.on_pairs(space.system, space.C_Kn, i_p, a_p)
        K_pp, attraction_pp = (symmetry.symmetrized(A_pp, self.R_gpp)
                               for A_pp in (self.screened.K_pp, response.attraction_pp))
        H_pp = _signed_root(root_p[:, None] * (np.diag(self.gap_p) + K_pp) * root_p)
        self.response_energy_p = H_pp.diagonal().copy()
        H_pp -= EXACT_SHARE * attraction_pp

        holes_pp, electrons_pp = space.likeness(i_p, i_p), space.likeness(a_p, a_p)
        self.partners_pp = holes_pp * electrons_pp
        #: The weights of a mean over the pairs between the same two shells.
        self.mean_pp = _normalized(self.partners_pp)
        self.H_pp = (H_pp - _common_part(H_pp, i_p, a_p, holes_pp)
                     - _common_part(H_pp, a_p, i_p, electrons_pp))

    def states(self, energy_p: Array, t_pp: Array) -> tuple[Array, Array]:
        """Their energies and vectors.  Each pair's energy is that of a row of t."""
        mean_p = self.mean_pp @ energy_p
        # A pair's own energy stands for all screening by the far ones.  So their push
        # is taken back, or the states would sink with each pair that is chosen.
        above_pq = mean_p - mean_p[:, None]
        push_p = ((t_pp @ self.H_pp)**2 * (1 - nearness(above_pq))
                  * above_pq / (above_pq**2 + 1e-20)).sum(1)
        shift_p = energy_p + push_p - (t_pp @ self.H_pp * t_pp).sum(1)
        common_p = self.mean_pp @ shift_p
        H_pp = self.H_pp + np.diag(common_p)
        return np.linalg.eigh(H_pp
                              + self._within_shells(H_pp, t_pp, shift_p - common_p))

    def _within_shells(self, H_pp: Array, t_pp: Array, shift_p: Array) -> Array:
        """What the shifts of a shell's pairs differ by, as shifts of the states that
        these pairs make among themselves.  Degenerate ones get the same."""
        energy_k, U_pk = np.linalg.eigh(H_pp * self.partners_pp)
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

    def outside_pushes(self, energy_k: Array, U_pk: Array) -> Array:
        """For each pair that is not chosen, the most it would move these states."""
        gap_x, energy_k1 = self.space.gap_x, energy_k[:, None]
        kernel_kx = gap_x * (
            (U_pk.T * np.sqrt(self.gap_p)).astype(np.float32) @ self.screened.Y_px)
        element_kx = np.sqrt(gap_x) * kernel_kx / (abs(energy_k1) + gap_x)
        above_kx = np.maximum(gap_x - energy_k1, 0.5 * EV)
        return (element_kx**2 / above_kx * nearness(above_kx)).max(0, initial=0.0)
