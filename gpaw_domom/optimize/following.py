"""Generalized mode following to a saddle point of a given order.

Schmerwitz, Levi and Jónsson, JCTC 19, 3634 (2023): go uphill along the
lowest n modes of the Hessian and downhill along all others.  Here the
steps along those modes use their curvatures, and L-BFGS does the rest.
A mode whose curvature has the wrong sign is left by a step of fixed
length, since symmetry often makes its gradient zero.
"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.hessian import ZERO, Davidson, Modes
from gpaw_domom.optimize.orbitals import EV, Functional, Point
from gpaw_domom.optimize.rotation import Chart, capped
from gpaw_domom.optimize.search import Search
from gpaw_domom.quasinewton import LBFGS

_RADIUS = 0.15
_REACH = 0.03  # path length after which the modes are out of date
_SOFTEST = 2 * EV


class ModeFollowing(Search):
    may_swivel = False

    def __init__(self, order: int):
        self.order = order
        self.chart: Chart | None = None
        self.reset()

    def reset(self) -> None:
        self.path = np.inf

    def accepts(self, functional: Functional, point: Point) -> bool:
        if self.path > _REACH or functional is not self.functional:
            self._find_modes(functional, point)
        return not self._wrong().any()

    def step(self, functional: Functional, point: Point) -> Point:
        if self.path > _REACH:
            self._find_modes(functional, point)
        assert self.chart is not None
        values, vectors = self.modes
        gradient = self.chart.gradient(point)
        slope_j = vectors @ gradient
        uphill_j = np.where(np.arange(len(values)) < self.order, 1.0, -1.0)
        along_j = uphill_j * np.where(
            self._wrong(), np.where(slope_j < 0, -_RADIUS, _RADIUS),
            slope_j / np.hypot(np.maximum(abs(values), ZERO), slope_j))
        across = -self._rest(self.inverse.apply(self._rest(gradient)))
        step = capped(capped(along_j, _RADIUS) @ vectors + across,
                      1.5 * _RADIUS)
        trial = functional(self.chart.rotate(point.orbitals, step))
        s = self._rest(step)
        y = self._rest(self.chart.gradient(trial) - gradient)
        if s @ y > 0:
            self.inverse.update(s, y)
        self.path += float(np.linalg.norm(step))
        return trial

    def _wrong(self) -> Array:
        values = self.modes.values_j
        return np.where(np.arange(len(values)) < self.order,
                        values > ZERO, values < -ZERO)

    def _rest(self, x: Array) -> Array:
        return x - (self.modes.vectors_jx @ x) @ self.modes.vectors_jx

    def _find_modes(self, functional: Functional, point: Point) -> None:
        first = self.chart is None
        self.chart = self.chart or Chart.canonical(point)
        solver = Davidson(functional, point, self.chart)
        if first:
            solver.seed(self.order + 6)
        else:
            solver.extend(self.modes.vectors_jx)
        self.modes: Modes = solver.lowest(self.order + 1)
        self.inverse = LBFGS(
            1 / np.maximum(abs(self.chart.curvature), _SOFTEST), 30)
        self.functional = functional
        self.path = 0.0
