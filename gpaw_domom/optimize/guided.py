"""Searches that run on a surrogate and visit the full functional rarely.

    x_{k+1} = the stationary point, Eq. (7), of the surrogate anchored at x_k

The full functional alone decides convergence.  This is a trust-region method
with a model that agrees to first order (Alexandrov, Dennis, Lewis and Torczon,
Struct. Optim. 15, 16, 1998).
"""
from collections.abc import Callable

from gpaw_domom.optimize.overlap import distance
from gpaw_domom.optimize.search import Objective, Search
from gpaw_domom.optimize.surrogate import CorrectedModel
from gpaw_domom.orbitals import Functional, Orbitals, Point

# By so much the surrogate's residual is cut between visits.  The model errs by
# about 1% of the gradient, so more would be wasted.
_GAIN = 1e-4
_MARGIN = 0.5  # share of the tolerance to aim at, which leaves room for that error
_REACH = 10  # a goal so near the tolerance is lowered, in the hope of saving a visit
_MOST_STEPS = 25  # between visits: several times what that gain takes
# A visit is poor that leaves this share of the residual, and so many times what the
# surrogate has left.  One may be the first sight of a soft mode; two mean that the
# model's grid exerts a torque of its own on it.
_POOR, _SURPRISE, _POOR_VISITS = 0.1, 2, 2
_PATIENCE = 10  # visits that do not halve the lowest residual
# How far a visit may lead, in rad.  Along a soft mode the next stationary point is
# up to π/4 away; after fruitless visits, the model is trusted less.
_RADIUS, _DISTRUST = 0.8, 0.9
# In a flat valley, one badly learned curvature can send a search to another state.  It
# may start afresh so often; after that, the state has no nearer solution.
_FRESH_STARTS = 2


def converge(search: Search, objective: Objective, model: CorrectedModel | None,
             orbitals: Orbitals,
             astray: Callable[[Point], bool] = lambda point: False) -> Point:
    """Converge on the full functional; by plain steps if no guide helps."""
    objective.stage = 'direct' if model is None else 'guided'
    point = objective(orbitals)
    if model is not None:
        point = _guided(search, objective, model, point, astray)
    objective.stage = 'direct'
    return search.converge(objective, point)


def _guided(search: Search, objective: Objective, model: CorrectedModel, point: Point,
            astray: Callable[[Point], bool]) -> Point:
    first = best = undone = point
    idle = poor = starts = 0
    while idle < _PATIENCE:
        if objective.converged(point):
            return point
        if poor >= _POOR_VISITS and model.refine():
            objective.note('Going on with the finer model')
            search.reset()
            undone = best
            point, best, idle = first, first, 0  # undo where that torque has led
        model.learn(point)
        anchor, radius = point, _RADIUS * _DISTRUST**idle
        point = _propose(search, model.surrogate(), anchor, radius, objective.tolerance)
        if starts < _FRESH_STARTS and astray(point) and not astray(anchor):
            starts += 1
            search.reset()
            if anchor is first and undone is not first and not astray(undone):
                anchor = best = undone  # that start was fresh, and would end the same
                model.learn(anchor)
            point = _propose(search, model.surrogate(), anchor, radius,
                             objective.tolerance)
        promised, point = point.residual, objective(point.orbitals)
        poor += point.residual > max(_POOR * best.residual, _SURPRISE * promised)
        idle = 0 if point.residual < 0.5 * best.residual else idle + 1
        best = min(best, point, key=lambda p: p.residual)
    if objective.converged(point):
        return point
    objective.note('The model does not help: taking plain steps')
    search.reset()
    return best


def _propose(search: Search, surrogate: Functional, point: Point, radius: float,
             tolerance: float) -> Point:
    """The surrogate's stationary point, or where the way leaves the radius."""
    goal = max(_GAIN * point.residual, _MARGIN * min(tolerance, point.residual))
    if tolerance * _MARGIN < goal < _REACH * tolerance:
        goal = _MARGIN * tolerance
    search.aim(goal)
    return search.run(
        surrogate, point, lambda trial: trial.residual < goal
        or distance(trial.orbitals, point.orbitals) > radius,
        _MOST_STEPS)
