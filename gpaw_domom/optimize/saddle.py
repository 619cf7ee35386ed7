"""L-SR1 with MOM in a trust region, for the self-interaction correction.

    x ← x - B g        Eq. (15), with B from Eq. (19) and Eq. (22)

The energy cannot judge a step on a saddle, so the gradient does: the
radius follows how well its change was foreseen.
"""
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpaw_domom.optimize.overlap import maximum_overlap
from gpaw_domom.optimize.quasinewton import LSR1, nearly_orthogonal
from gpaw_domom.optimize.rotation import Chart, capped
from gpaw_domom.optimize.search import Search
from gpaw_domom.orbitals import EV, Functional, Orbitals, Point


@dataclass(frozen=True)
class SaddleSettings:
    """The thresholds of L-SR1 in a trust region."""

    softest: float = 1.0 * EV  # below it, the potential's response outweighs Eq. (22)
    memory: int = 60  # steps; more than most searches take
    reach: float = 1.0  # rad, after which the preconditioner belongs to other orbitals
    least_radius: float = 0.02  # rad; the energy is a parabola over so short a step


SETTINGS = SaddleSettings()


class _RelativeSR1(LSR1):
    """Skips every unstable update."""

    def update(self, s: np.ndarray, y: np.ndarray) -> None:
        if not nearly_orthogonal(s - self.apply(y), y):
            super().update(s, y)


class SaddleSearch(Search):
    """Goes to the nearest stationary point, and keeps its occupations by MOM."""

    def __init__(self, guess: Orbitals, max_radius: float = 0.3,
                 note: Callable[[str], None] = lambda text: None):
        self.guess, self.max_radius, self.note = guess, max_radius, note
        self.reset()

    def reset(self) -> None:
        self.path = np.inf
        self.radius = 0.5 * self.max_radius

    def accepts(self, functional: Functional, point: Point) -> bool:
        return not maximum_overlap(point.orbitals, self.guess)[1]

    def step(self, functional: Functional, point: Point) -> Point:
        orbitals, change = maximum_overlap(point.orbitals, self.guess)
        if change:
            self.note(change)
            self.reset()
            return functional(orbitals)
        if self.path > SETTINGS.reach or len(self.inverse.terms) == SETTINGS.memory:
            self._restart(point)
        gradient = self.chart.gradient(point)
        full = -self.inverse.apply(gradient)
        step = capped(full, self.radius)
        trial = functional(self.chart.rotate(point.orbitals, step))
        change_x = self.chart.gradient(trial) - gradient
        self.inverse.update(step, change_x)

        length = float(np.linalg.norm(step))
        if length == 0.0:
            return trial
        foreseen = -length / np.linalg.norm(full) * gradient
        metric = abs(self.inverse.diagonal)
        # How far the surprise would move the orbitals, against this step.
        error = np.linalg.norm(metric * (change_x - foreseen)) / length
        if error > 1.0:
            self.radius = max(0.5 * min(length, self.radius), SETTINGS.least_radius)
        elif error < 0.5:
            self.radius = min(max(self.radius, 2 * length), self.max_radius)
        self.path += length
        return trial

    def _restart(self, point: Point) -> None:
        self.chart = Chart.canonical(point)
        h = self.chart.curvature
        self.inverse = _RelativeSR1(
            np.where(h < 0, -1, 1) / np.maximum(abs(h), SETTINGS.softest),
            SETTINGS.memory)
        self.path = 0.0
