"""Converging a rotation that is nearly free.

A half-filled degenerate shell can turn about a molecule's axis at a cost
of meV, set by the grid alone.  The valley is curved and its floor is no
parabola, so quasi-Newton steps go astray in it, and the model is too crude
to say where it ends.  Here a stiff spring holds that one angle while all
else converges.  The spring's force is then the torque, whose zero is
found by marching and the secant method.
"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.hessian import soft_modes
from gpaw_domom.optimize.rotation import Chart
from gpaw_domom.optimize.saddle import SaddleSearch
from gpaw_domom.optimize.search import Referee
from gpaw_domom.optimize.surrogate import Guide
from gpaw_domom.orbitals import EV, Functional, Orbitals, Point

_SOFT = 0.3 * EV  # largest curvature of a mode that is treated here
_SPRING = 10 * EV
_FIRST, _LONGEST = 0.1, 0.25  # steps of the angle
_MOST_VISITS = 40


class _Angle:
    """A linear function of the density matrices, along a chord."""

    def __init__(self, start: Orbitals, end: Orbitals):
        Q_uKK = [b.density_matrix() - a.density_matrix()
                 for a, b in zip(start, end, strict=True)]
        norm = np.sqrt(2 * sum(b.weight * np.vdot(Q_KK, Q_KK).real
                               for b, Q_KK in zip(end, Q_uKK, strict=True)))
        self.Q_uKK: list[Array] = [Q_KK / norm for Q_KK in Q_uKK]

    def __call__(self, orbitals: Orbitals) -> float:
        return sum(b.weight * np.vdot(Q_KK, b.density_matrix()).real
                   for b, Q_KK in zip(orbitals, self.Q_uKK, strict=True))

    def hold(self, functional: Functional, start: Orbitals, target: float,
             goal: float) -> tuple[Orbitals, float]:
        """Converge with the angle held; give the orbitals and the torque."""
        def held(orbitals: Orbitals) -> Point:
            point, offset = functional(orbitals), self(orbitals) - target
            return Point(orbitals, point.energy + 0.5 * _SPRING * offset**2,
                         [H_KK + _SPRING * offset * Q_KK for H_KK, Q_KK
                          in zip(point.H_uKK, self.Q_uKK, strict=True)])

        end = SaddleSearch(start).run(held, held(start),
                                      lambda p: p.residual < goal, 40).orbitals
        return end, _SPRING * (target - self(end))


def _next_angle(samples: list[tuple[float, float]]) -> float:
    """From pairs of angle and torque."""
    x, torque = samples[-1]
    if len(samples) == 1:
        return x + _FIRST
    before, earlier = samples[-2]
    slope = (torque - earlier) / (x - before)
    step = -torque / slope if slope else _LONGEST
    across = [y for y, t in samples if t * torque < 0]
    if across:
        gap = min(across, key=lambda y: abs(y - x)) - x
        return x + (step if 0 < step / gap < 1 else gap / 2)
    if len(samples) > 2 and step * (x - before) < 0:  # a dip with no zero
        step = np.copysign(_LONGEST, x - before)
    return x + float(np.clip(step, -_LONGEST, _LONGEST))


def swivel(referee: Referee, guide: Guide, point: Point) -> Point | None:
    """The converged point, or None if no soft mode is to blame."""
    chart = Chart.canonical(point)
    values, vectors = soft_modes(guide.surrogate(), point, chart)
    softest = np.argmin(abs(values))
    if abs(values[softest]) > _SOFT:
        return None
    referee.note('Converging a nearly free rotation by itself')
    referee.stage = 'swivel'
    angle = _Angle(point.orbitals,
                   chart.rotate(point.orbitals, 1e-3 * vectors[softest]))
    samples: list[tuple[float, float]] = []
    x = 0.0
    for _ in range(_MOST_VISITS):
        surrogate, goal = guide.surrogate(), 1e-5 * point.residual
        orbitals, torque = angle.hold(surrogate, point.orbitals,
                                      angle(point.orbitals), goal)
        # The model errs by a few per cent of the gradient that it removes.
        if 4 * point.electrons * point.residual < 100 * torque**2:
            samples.append((x, torque))
            step = _next_angle(samples) - x
            start, x = orbitals, x + step
            orbitals, _ = angle.hold(surrogate, start, angle(start) + step, goal)
            if abs(step) > 0.5 * _FIRST:
                angle = (_Angle(start, orbitals) if step > 0
                         else _Angle(orbitals, start))
        point = referee(orbitals)
        guide.learn(point)
        if referee.converged(point):
            return point
    return None
