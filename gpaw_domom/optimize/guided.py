"""Searches that run on a surrogate and visit the full functional rarely."""
from gpaw_domom.optimize.overlap import distance
from gpaw_domom.optimize.search import Referee, Search
from gpaw_domom.optimize.surrogate import Guide
from gpaw_domom.optimize.swivel import swivel
from gpaw_domom.orbitals import EV, Functional, Orbitals, Point

_GAIN = 1e-4  # by which the surrogate's residual is cut between visits
_MOST_STEPS = 40
_PATIENCE = 8  # visits that do not halve the lowest residual
_CLOSE = (0.03 * EV)**2  # residual below which only a soft mode can be left


def converge(search: Search, referee: Referee, guide: Guide | None,
             orbitals: Orbitals) -> Point:
    """Converge on the full functional; by plain steps if no guide helps."""
    referee.stage = 'direct' if guide is None else 'guided'
    point = referee(orbitals)
    if guide is not None:
        point = _guided(search, referee, guide, point)
    referee.stage = 'direct'
    return search.converge(referee, point)


def _guided(search: Search, referee: Referee, guide: Guide,
            point: Point) -> Point:
    best, idle, swivelled = point, 0, False
    while idle < _PATIENCE:
        guide.learn(point)
        if referee.converged(point):
            return point
        close = best.residual < _CLOSE
        if close and idle >= 2 and not swivelled:
            swivelled = True
            if (turned := swivel(referee, guide, point)) is not None:
                search.follow(turned.orbitals)
                return turned
            referee.stage = 'guided'
            point = best
            guide.learn(point)
        point = referee(_propose(
            search, guide.surrogate(), point,
            _radius(best) * 0.7**idle, referee.tolerance))
        idle = 0 if point.residual < 0.5 * best.residual else idle + 1
        best = min(best, point, key=lambda p: p.residual)
    referee.note('The model does not help: taking plain steps')
    search.reset()
    return best


def _radius(point: Point) -> float:
    """How far the gradient would lead against a curvature of 2 eV."""
    slope = (point.electrons * point.residual)**0.5
    return min(max(slope / EV, 0.1), 0.6)


def _propose(search: Search, surrogate: Functional, point: Point, radius: float,
             tolerance: float) -> Orbitals:
    """The surrogate's stationary point, or where the way leaves the radius."""
    goal = max(_GAIN * point.residual, 0.1 * min(tolerance, point.residual))
    return search.run(
        surrogate, point, lambda trial: trial.residual < goal
        or distance(trial.orbitals, point.orbitals) > radius,
        _MOST_STEPS).orbitals
