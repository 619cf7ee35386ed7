"""Bands from a few products of the Hessian with a vector.

A band needs only the spectrum of the mass-weighted Hessian H as one vector sees it: the
way between the two minima, or the excited state's force at the ground state's.  Its
Ritz pairs in that vector's Krylov space are effective modes, and give the first 2 n
moments of the spectrum from n products (Lanczos).  Several bands share one space.
"""
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.geometries.oscillators import HBAR, Broadening, Curve, Oscillators

#: eV.  A force is divided by ω², so noise must not make a mode softer than this.
SOFTEST = 0.012
_NEW = 0.05  # the least part of a unit vector that lies outside the space, to count
_SHARP = 0.05  # of a line's width; modes that are known better need no more products
_STEADY = 2  # rounds, over which a band must have stopped changing


class Displacement(NamedTuple):
    """What sets the oscillators of one band going, in mass-weighted coordinates."""

    vector_x: Array
    is_force: bool  # or else the way to the other minimum
    broadening: Broadening

    def along(self, energy_m: Array, e_xm: Array) -> tuple[Array, Array]:
        """The energies of these modes as the band takes them, and the way along each.
        """
        part_m = self.vector_x @ e_xm
        if not self.is_force:
            return energy_m, part_m
        energy_m = np.maximum(energy_m, SOFTEST)
        return energy_m, part_m * (HBAR / energy_m)**2

    def band(self, oscillators: Oscillators) -> Curve:
        """From the energy that is known: the vertical one for a force, else the 0-0."""
        return oscillators.band(self.broadening).shifted(
            -self.is_force * oscillators.relaxation)


class EffectiveModes:
    """The Hessian on the vectors that it has been applied to, and some bands of it."""

    def __init__(self, displacements: Sequence[Displacement], tolerance: float):
        """A band has converged once it changes by less than this share of its area."""
        self.displacements, self.tolerance = displacements, tolerance
        self.v_jx, self.Hv_jx = np.empty((2, 0, len(displacements[0].vector_x)))
        self.energy_m, self.e_xm = np.empty(0), self.v_jx.T
        self._residual_xm = self.e_xm
        self._history_k: list[list[tuple[Curve, float]]] = [[] for _ in displacements]

    @property
    def products(self) -> int:
        return len(self.v_jx)

    def learn(self, v_jx: Sequence[Array], Hv_jx: Sequence[Array]) -> None:
        """Take in a round of products."""
        Q_xj, R_jj = np.linalg.qr(np.vstack([self.v_jx, v_jx]).T)
        self.v_jx = Q_xj.T
        self.Hv_jx = np.linalg.solve(R_jj.T, np.vstack([self.Hv_jx, Hv_jx]))
        T_jj = self.v_jx @ self.Hv_jx.T
        square_m, U_jm = np.linalg.eigh((T_jj + T_jj.T) / 2)
        self.energy_m = HBAR * np.sign(square_m) * np.sqrt(abs(square_m))
        self.e_xm = self.v_jx.T @ U_jm
        self._residual_xm = (self.Hv_jx - T_jj.T @ self.v_jx).T @ U_jm
        for k, one in enumerate(self.displacements):
            oscillators = self.oscillators(k)
            self._history_k[k].append((one.band(oscillators), oscillators.S_m.sum()))

    def oscillators(self, k: int) -> Oscillators:
        return Oscillators.displaced(
            *self.displacements[k].along(self.energy_m, self.e_xm))

    def way(self, k: int) -> Array:
        """To the other minimum, within the space."""
        return self.e_xm @ self.displacements[k].along(self.energy_m, self.e_xm)[1]

    def _blur(self, k: int) -> Array:
        """For each mode, the part of H e that is outside the space, as an energy, and
        weighted by its share of this band."""
        energy_m, S_m = self.oscillators(k)
        return (self._residual_xm * HBAR**2 * np.sqrt(S_m)
                / (2 * np.maximum(energy_m, SOFTEST)))

    def change(self, k: int) -> float:
        """The share of a band's area that the last rounds have moved.  From a way, it
        is at least that of the Huang-Rhys factor."""
        one, history = self.displacements[k], self._history_k[k]
        if np.linalg.norm(self._blur(k)) < _SHARP * one.broadening.deviation:
            return 0.0
        if len(history) <= _STEADY:
            return 1.0
        band, S = history[-1]
        return max(max(band.misplaced(earlier),
                       0.0 if one.is_force else abs(S - earlier_S) / max(S, 0.1))
                   for earlier, earlier_S in history[-1 - _STEADY:-1])

    def directions(self) -> list[Array]:
        """The unit vectors of the next round; none once all bands have converged."""
        if not self.products:
            wanted = [one.vector_x for one in self.displacements]
        else:
            wanted = [np.linalg.svd(self._blur(k), full_matrices=False)[0][:, 0]
                      for k in range(len(self.displacements))
                      if self.change(k) > self.tolerance]
        known_jx = self.v_jx
        for v_x in wanted:
            new_x = v_x - (known_jx @ v_x) @ known_jx
            if (length := np.linalg.norm(new_x)) > _NEW * np.linalg.norm(v_x):
                # The sign of a singular vector is rounding's choice.
                sign = np.copysign(1, new_x @ np.cos(np.arange(len(new_x))))
                known_jx = np.vstack([known_jx, sign * new_x / length])
        return list(known_jx[self.products:])
