"""Generalized mode following to a saddle point of a given order n.

    g ← g - 2 Σ_{j<n} v_j (v_j · g)

with v_j the lowest modes of the Hessian (Schmerwitz, Levi and Jónsson, JCTC 19,
3634, 2023): go uphill along those and downhill along all others.  Here the
steps along those modes use their curvatures, and L-BFGS does the rest.
A mode whose curvature has the wrong sign is left by a step of fixed
length, since symmetry often makes its gradient zero.
"""
from dataclasses import dataclass

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize import strategy
from gpaw_domom.optimize.hessian import ZERO, Davidson, Eigenpairs, soft_modes
from gpaw_domom.optimize.quasinewton import LBFGS
from gpaw_domom.optimize.rotation import Chart, capped
from gpaw_domom.optimize.search import Objective, Search
from gpaw_domom.optimize.strategy import Promoted
from gpaw_domom.optimize.surrogate import CorrectedModel
from gpaw_domom.orbitals import EV, Functional, Orbitals, Point


@dataclass(frozen=True)
class FollowingSettings:
    """The thresholds of mode following."""

    radius: float = 0.15  # rad; a tenth of the way from a minimum to the next maximum
    # Path after which the modes are found again: soft ones turn quickly.
    mode_reach: float = 0.03
    # And the chart, once an orbital may have lost 15% of its weight.
    chart_reach: float = 0.4
    # Across a smaller gap, the potential's response sets the curvature.
    softest: float = 2 * EV


SETTINGS = FollowingSettings()


class ModeFollowing(Search):
    """Goes uphill along the Hessian's lowest modes, and down along the rest."""

    def __init__(self, order: int):
        self.order = order
        self.path = self.chart_path = np.inf  # since the modes, and the chart

    def accepts(self, functional: Functional, point: Point) -> bool:
        if self.path > SETTINGS.mode_reach:
            self._find_modes(functional, point)
        return not self._wrong().any()

    def step(self, functional: Functional, point: Point) -> Point:
        if self.path > SETTINGS.mode_reach:
            self._find_modes(functional, point)
        values, vectors = self.modes
        gradient = self.chart.gradient(point)
        slope_j = vectors @ gradient
        uphill_j = np.where(np.arange(len(values)) < self.order, 1.0, -1.0)
        along_j = uphill_j * np.where(
            self._wrong(), np.where(slope_j < 0, -SETTINGS.radius, SETTINGS.radius),
            slope_j / np.hypot(np.maximum(abs(values), ZERO), slope_j))
        across = -self._across(self.inverse.apply(self._across(gradient)))
        step = capped(capped(along_j, SETTINGS.radius) @ vectors + across,
                      1.5 * SETTINGS.radius)
        trial = functional(self.chart.rotate(point.orbitals, step))
        s = self._across(step)
        y = self._across(self.chart.gradient(trial) - gradient)
        if s @ y > 0:
            self.inverse.update(s, y)
        self.path += float(np.linalg.norm(step))
        return trial

    def _wrong(self) -> Array:
        values = self.modes.values_j
        return np.where(np.arange(len(values)) < self.order,
                        values > ZERO, values < -ZERO)

    def _across(self, x: Array) -> Array:
        return x - (self.modes.vectors_jx @ x) @ self.modes.vectors_jx

    def _find_modes(self, functional: Functional, point: Point) -> None:
        self.chart_path += self.path
        if self.chart_path > SETTINGS.chart_reach:
            self.chart, self.chart_path = Chart.canonical(point), 0.0
        solver = Davidson(functional, point, self.chart)
        if self.chart_path:
            solver.extend(self.modes.vectors_jx)
        else:
            solver.seed(self.order + 4)
        self.modes: Eigenpairs = solver.lowest(self.order + 1)
        self.inverse = LBFGS(
            1 / np.maximum(abs(self.chart.curvature), SETTINGS.softest), 30)
        self.path = 0.0


def _possible_orders(objective: Objective, model: CorrectedModel,
                     point: Point) -> range:
    """The orders that a point may be said to have, given its zero modes."""
    objective.stage = 'Hessian'
    surrogate = None
    if objective.unitary_invariant:
        model.learn(point)
        surrogate = model.surrogate()
    modes = soft_modes(objective, point, Chart.canonical(point), surrogate)
    objective.note(f'Saddle order: {modes.order()}')
    return range(modes.order(), modes.order(-ZERO) + 1)


def follow_modes(objective: Objective, model: CorrectedModel, guess: Orbitals,
                 start: Promoted | Orbitals, order: int | None) -> tuple[Point, int]:
    """Converge to a saddle point of this order, or of that of the state
    which the default route finds.

    The modes are followed on the model; the full functional then converges
    the nearest point and checks its order.  If that is wrong, the modes are
    followed again on the better model, and at last on the functional itself.
    """
    if order is None:
        point = strategy.find_state(objective, model, guess, start)
        return point, _possible_orders(objective, model, point)[0]
    if isinstance(start, Promoted):
        start = strategy.freeze_and_release(strategy.new_search(objective, guess),
                                            model, guess, start).orbitals
    for _ in range(2):
        if model.anchor is not None:
            rough = model.rough()
            start = ModeFollowing(order).run(
                rough, rough(start), lambda p: p.residual < strategy.ROUGH, 60).orbitals
        point = strategy.finish(objective, model, strategy.Prepared(
            strategy.new_search(objective, start), start, start))
        if order in _possible_orders(objective, model, point):
            return point, order
        start = point.orbitals
        if not objective.unitary_invariant:
            break
    objective.stage = 'modes'
    return ModeFollowing(order).converge(objective, point), order
