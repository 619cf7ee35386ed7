"""Quasi-Newton steps to a minimum, in internal coordinates and within a trust radius.

The Hessian is kept as a Cartesian matrix at the lowest point so far.  It goes on to the
next point by way of the internal coordinates, and the steps are straight in those
(Peng, Ayala, Schlegel and Frisch, J. Comput. Chem. 17, 49, 1996).  The coordinates are
chosen anew at each point, so bonds may break and angles straighten on the way.
"""
from typing import NamedTuple

import numpy as np
from ase import Atoms
from scipy.optimize import brentq

from gpaw_domom.arrays import Array
from gpaw_domom.geometries.internals import Tangent

_NOISE = 1e-3  # eV; a smaller change of the energy says nothing of a step's quality
# Shares of the predicted gain, under which the radius shrinks and over which it grows.
_POOR, _GOOD = 0.25, 0.6
_SHORTEST = 0.01  # Å, of the radius
# A step may lower the curvature along it to this share, and no further.  That keeps the
# Hessian positive where the surface is not (Powell's damping).
_SOFTENING = 0.2


class _Place(NamedTuple):
    """A point that the walk has accepted."""

    tangent: Tangent
    energy: float | None  # None if it was on another surface
    gradient_x: Array


def longest(move_x: Array) -> float:
    """The distance of the atom that moves most."""
    return float(np.linalg.norm(move_x.reshape(-1, 3), axis=1).max())


class Walk:
    """What the steps so far have shown of a surface."""

    def __init__(self, atoms: Atoms, H_xx: Array, widest: float):
        """The Hessian is that at the atoms' positions.  The trust radius, which bounds
        each atom's step, never grows beyond the widest."""
        self._atoms, self.H_xx = atoms.copy(), H_xx
        self.radius = self.widest = widest
        self._place = _Place(Tangent.of(atoms), None, np.zeros(len(H_xx)))

    @property
    def position_av(self) -> Array:
        """Of the lowest point."""
        return self._place.tangent.position_av

    @property
    def gradient_x(self) -> Array:
        return self._place.gradient_x

    def start_again(self) -> None:
        """Keep the Hessian alone, for another surface or another valley."""
        self._place, self.radius = self._place._replace(energy=None), self.widest

    def learn(self, position_av: Array, energy: float, gradient_x: Array) -> bool:
        """Take in a point, and go there unless it is higher.  Has it gone there?"""
        here, self._atoms.positions = self._place, position_av
        there = Tangent(here.tangent.internals, position_av)
        if here.energy is not None:
            step_x = here.tangent.way_to(position_av)
            self._judge(step_x, energy - here.energy)
            carried_x = here.tangent.B_qx.T @ there.by_internals(gradient_x)
            self._update(step_x, carried_x - here.gradient_x)
            if energy > here.energy + _NOISE and longest(step_x) > 2 * _SHORTEST:
                return False
        T_xx = here.tangent.carrier(there)
        self.H_xx = T_xx.T @ self.H_xx @ T_xx
        self._place = _Place(Tangent.of(self._atoms), energy, gradient_x)
        return True

    def _judge(self, step_x: Array, change: float) -> None:
        predicted = (self.gradient_x + self.H_xx @ step_x / 2) @ step_x
        if change > _POOR * predicted + _NOISE:
            self.radius = max(longest(step_x) / 2, _SHORTEST)
        elif change < _GOOD * predicted:
            self.radius = min(max(self.radius, 2 * longest(step_x)), self.widest)

    def _update(self, step_x: Array, change_x: Array) -> None:
        """By the formula of Broyden, Fletcher, Goldfarb and Shanno."""
        expected_x = self.H_xx @ step_x
        expected, found = expected_x @ step_x, change_x @ step_x
        if expected <= 0:
            return
        if found < _SOFTENING * expected:
            share = (1 - _SOFTENING) * expected / (expected - found)
            change_x = share * change_x + (1 - share) * expected_x
        self.H_xx = (self.H_xx + np.outer(change_x, change_x) / (change_x @ step_x)
                     - np.outer(expected_x, expected_x) / expected)

    def step(self, U_xm: Array) -> Array:
        """Downhill by these moves, within the radius."""
        curvature_m, V_mm = np.linalg.eigh(U_xm.T @ self.H_xx @ U_xm)
        mode_xm = U_xm @ V_mm
        force_m, curvature_m = -self.gradient_x @ mode_xm, curvature_m.clip(1e-6)

        def shifted(shift: float) -> Array:
            return mode_xm @ (force_m / (curvature_m + shift))

        if longest(shifted(0.0)) <= self.radius:
            return shifted(0.0)
        return shifted(brentq(lambda shift: longest(shifted(shift)) - self.radius, 0.0,
                              2 * np.linalg.norm(force_m) / self.radius))

    def arrival(self, step_x: Array, U_xm: Array) -> Array:
        """The positions after a step from the lowest point, by these moves alone."""
        return self._place.tangent.arrival(step_x, U_xm)

    def proposal(self, U_xm: Array) -> Array:
        """The positions to try next."""
        return self.arrival(self.step(U_xm), U_xm)
