"""Where the pairs' searches have gone, among the pairs that share an orbital with them.

A search ends at a direction t among those pairs, with the energy E.  If it was held
from some of them, the holding cancels a slope g there:

    H t = E t + g

These equations give the matrix H between the relaxed pairs, however firmly each was
held.
"""
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array, nearest_unitary
from gpaw_domom.spectrum.pairs import PairSpace

_FAINT, _LEVEL = 0.01, 1e-6  # an overlap and a slope that are not worth keeping
_INDEPENDENT = 0.04  # the least eigenvalue of the directions' overlaps


class Neighbour(NamedTuple):
    """Another pair's part of t and of g.  The pair's own part of t is 1."""

    overlap: float
    slope: float


def neighbours_of(space: PairSpace, x: int, pair_Kn: Array,
                  holding_KK: Array | None) -> dict[int, Neighbour]:
    """From a pair's relaxed hole and electron, and the operator that held them."""
    i, a = int(space.hole_x[x]), int(space.electron_x[x])
    pulled_Kn = 0 * pair_Kn if holding_KK is None else holding_KK @ pair_Kn
    overlap_nm, pull_nm = (space.C_Kn.T @ A_Kn for A_Kn in (pair_Kn, pulled_Kn))
    neighbours = {}
    for m, (own, sign) in enumerate([(i, 1), (a, -1)]):
        own_part = np.copysign(abs(overlap_nm[:, m]).max(), overlap_nm[own, m])
        overlap_n = overlap_nm[:, m] / own_part
        slope_n = sign * pull_nm[:, m] / own_part
        slope_n[abs(slope_n) < _LEVEL] = 0.0
        for n in np.flatnonzero((abs(overlap_n) > _FAINT) | (slope_n != 0)).tolist():
            if n != own and space.f_n[n] == space.f_n[own]:
                neighbours[space.index(n, a) if own == i else space.index(i, n)] = (
                    Neighbour(float(overlap_n[n]), float(slope_n[n])))
    return neighbours


class RelaxedPairs:
    """The directions of the chosen pairs, made orthonormal by Löwdin's method."""

    def __init__(self, space: PairSpace, x_p: Sequence[int], partners_pp: Array,
                 known: Mapping[int, Mapping[int, Neighbour]], held_only: bool):
        """The ground state stands in for the pairs that are not known, and for those of
        degenerate shells, which may have turned within them.  If held_only, the pairs
        that no search was held from count as unmixed."""
        #: 1 for a pair that has no partner, and 0 for one of a degenerate shell.
        self.single_p = np.clip(2 - partners_pp.sum(1), 0, 1)
        trust_p1 = (np.isin(x_p, list(known)) * self.single_p)[:, None]
        place_x = {x: p for p, x in enumerate(x_p)}
        overlap_pp = np.zeros(partners_pp.shape)
        #: Of each chosen pair, towards all others.
        self.slope_px = np.zeros((len(x_p), len(space.gap_x)), np.float32)
        for p, (x, (trust,)) in enumerate(zip(x_p, trust_p1, strict=True)):
            held = space.held_couplings(x)
            self.slope_px[p, list(held)] = (1 - trust) * np.array([*held.values()])
            for y, (overlap, slope) in known.get(x, {}).items():
                self.slope_px[p, y] += trust * slope
                if y in place_x:
                    overlap_pp[p, place_x[y]] = trust * overlap
        g_pp = self.slope_px[:, x_p].astype(float)
        overlap_pp *= 1 - partners_pp
        is_held_pp = (g_pp != 0) | (g_pp.T != 0) | np.eye(len(x_p), dtype=bool)
        if held_only:
            overlap_pp *= is_held_pp
        # A pair that is not known gives way to those that are.
        t_pp = np.eye(len(x_p)) + overlap_pp - (1 - trust_p1) * overlap_pp.T
        length_p1 = np.linalg.norm(t_pp, axis=1, keepdims=True)
        g_pp -= np.diag((g_pp * t_pp).sum(1))  # the slope is at right angles to t
        t_pp, g_pp = t_pp / length_p1, g_pp / length_p1
        #: Its columns are the relaxed pairs, in terms of the unrelaxed ones.
        self.O_pp = nearest_unitary(t_pp).T
        # Two free searches would end at right angles if the energy were linear in the
        # density matrix.  What they lack of that says nothing about H.
        self._overlap_pp = is_held_pp * (t_pp @ t_pp.T)
        self._slope_pp = is_held_pp * (g_pp @ t_pp.T)
        value_j, V_pj = np.linalg.eigh(self._overlap_pp)
        self._inverse_root_pp = V_pj / np.maximum(value_j, _INDEPENDENT)**0.5 @ V_pj.T
        # Each element of H follows from both of its pairs.
        self._share_pp = (trust_p1 + 1e-6) / (trust_p1 + trust_p1.T + 2e-6)

    def matrix(self, energy_p: Array) -> Array:
        """H, if the searches have ended at these energies."""
        lowest, root_pp = energy_p.min(), self._inverse_root_pp
        half_pp = self._share_pp * ((energy_p - lowest)[:, None] * self._overlap_pp
                                    + self._slope_pp)
        return root_pp @ (half_pp + half_pp.T) @ root_pp + lowest * np.eye(len(root_pp))
