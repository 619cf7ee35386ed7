"""Minimization by quasi-Newton steps that are never allowed uphill.

    x ← x - B g        Eq. (15)

B starts from the inverse size of the curvatures of Eq. (22), and is updated by
L-BFGS.  A step that raises the energy is cut back to the minimum of a parabola
(Nocedal and Wright, Numerical Optimization, chapter 3).
"""
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.quasinewton import LBFGS, InverseHessian
from gpaw_domom.optimize.rotation import Chart, capped
from gpaw_domom.optimize.search import Search
from gpaw_domom.orbitals import EV, Functional, Point

SETTLED = 0.01 * EV  # a slope at which the softest rotations have settled

@dataclass(frozen=True)
class DescentSettings:
    """The thresholds of a descent."""

    # The least curvature in the preconditioner.  Across a smaller gap, the response of
    # the potential outweighs the orbital energies.
    softest: float = 2 * EV
    # The path after which the preconditioner is built again: by then an orbital may
    # have given a quarter of its weight to others.
    reach: float = 0.5


SETTINGS = DescentSettings()
# GPAW's potential is not quite the derivative of its energy where it
# rescales the density or the cell is charged.  Over so short a step, the
# gradients at its ends say more than the energies do.
SHORT = 0.05


class Descent(Search):
    """With climb, it goes uphill along the rotations whose estimated
    curvature is negative, and so ends on a saddle of about that order."""

    def __init__(self, update: type[InverseHessian] = LBFGS, memory: int = 60,
                 max_step: float = 0.5, frozen_un: Sequence[Array] | None = None,
                 climb: bool = False, eps_un: Sequence[Array] | None = None,
                 first_share: float = 1.0):
        """With the energies of the first orbitals, it needs no whole matrix there.  It
        takes this share of its first step."""
        self.eps_un, self.first_share = eps_un, first_share
        self.update, self.memory, self.max_step = update, memory, max_step
        self.frozen_un, self.climb = frozen_un, climb
        self.reset()

    def reset(self) -> None:
        self.path = np.inf
        self.reach = 0.0
        self.radius = self.max_step
        self.stretch = self.first_share

    def _gradient(self, point: Point) -> Array:
        return self.sign * self.chart.gradient(point)

    def slope(self, point: Point) -> float:
        """The length of the gradient along the rotations that are free."""
        if self.path > self.reach:
            self._restart(point)
        return float(np.linalg.norm(self.chart.gradient(point)))

    def step(self, functional: Functional, point: Point) -> Point:
        if self.path > self.reach:
            self._restart(point)
        gradient = self._gradient(point)
        step = -self.inverse.apply(gradient)
        if step @ gradient >= 0:
            self.inverse.terms.clear()
            step = -self.inverse.apply(gradient)
        step = capped(self.stretch * step, self.radius)
        for _ in range(8):
            trial = functional(self.chart.rotate(point.orbitals, step))
            change = self._gradient(trial) - gradient
            work = step * (gradient + 0.5 * change)
            slope, length = step @ gradient, float(np.linalg.norm(step))
            rise = (work.sum() if length < SHORT else trial.energy
                    - point.energy + 2 * work[self.sign < 0].sum())
            if rise <= 0:
                break
            step = step * np.clip(-0.5 * slope / (rise - slope), 0.1, 0.5)
        if step @ change > 0:
            self.inverse.update(step, change)
            self.stretch = 1.0
        else:  # concave, which the update cannot hold: go further instead
            self.stretch *= 3
        self.radius = min(max(4 * length, 0.5 * self.radius, 0.05), self.max_step)
        self.path += float(np.linalg.norm(step[self.chart.moves_density]))
        return trial

    def _restart(self, point: Point) -> None:
        self.chart = (Chart.canonical(point, self.frozen_un) if self.eps_un is None
                      else Chart.plain(point, self.eps_un, self.frozen_un))
        self.eps_un = None
        h = self.chart.curvature
        self.sign = np.where(self.climb & (h < 0), -1.0, 1.0)
        self.inverse = self.update(
            1 / np.where(self.chart.moves_density,
                         np.maximum(abs(h), SETTINGS.softest), h), self.memory)
        self.path = 0.0
        self.reach = 2 * self.reach or SETTINGS.reach


def relax(search: Descent, functional: Functional, point: Point,
          slope: float, most: int = 100) -> Point:
    """Descend until the slope is that small."""
    if search.slope(point) < slope:
        return point
    return search.run(functional, point,
                      lambda trial: search.slope(trial) < slope, most)
