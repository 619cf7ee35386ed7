"""Searches that run on a surrogate and visit the full functional rarely."""
from gpaw_domom.optimize.orbitals import Orbitals, Point
from gpaw_domom.optimize.overlap import distance
from gpaw_domom.optimize.search import Referee, Search
from gpaw_domom.optimize.surrogate import Guide

_GAIN = 1e-4  # by which the surrogate's residual is cut between visits
_MOST_STEPS = 40
_PATIENCE = 8  # visits without a new lowest residual


def converge(search: Search, referee: Referee, guide: Guide | None,
             orbitals: Orbitals) -> Point:
    """Converge on the full functional; by plain steps if no guide helps."""
    referee.stage = 'direct' if guide is None else 'guided'
    point = best = referee(orbitals)
    radius, gain, idle = 0.5, _GAIN, 0
    while guide is not None:
        guide.learn(point)
        if referee.converged(point):
            break
        if idle == _PATIENCE:
            referee.note('The model does not help: taking plain steps')
            search.reset()
            point = best
            break
        trial = referee(_propose(search, guide, point, radius, max(
            gain * point.residual,
            0.1 * min(referee.tolerance, point.residual))))
        moved = distance(point.orbitals, trial.orbitals)
        if trial.residual > point.residual:
            radius = max(0.5 * moved, 0.05)
        else:
            radius = max(radius, 2 * moved)
        # No use in converging the surrogate far past its own error.
        gain = min(max(0.03 * trial.residual / (point.residual or 1), _GAIN),
                   0.01)
        point = trial
        best, idle = ((point, 0) if point.residual < best.residual
                      else (best, idle + 1))
    referee.stage = 'direct'
    return search.converge(referee, point)


def _propose(search: Search, guide: Guide, point: Point, radius: float,
             goal: float) -> Orbitals:
    def done(trial: Point) -> bool:
        return (trial.residual < goal
                or distance(trial.orbitals, point.orbitals) > radius)

    return search.run(guide.surrogate(point.orbitals), point, done,
                      _MOST_STEPS).orbitals
