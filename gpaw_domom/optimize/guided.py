"""Searches that run on a surrogate and seldom evaluate the full functional.

    x_{k+1} = the stationary point, Eq. (7), of the surrogate anchored at x_k

The full functional alone decides convergence.  This is a trust-region method
with a model that agrees to first order (Alexandrov, Dennis, Lewis and Torczon,
Struct. Optim. 15, 16, 1998).
"""
from collections.abc import Callable
from dataclasses import dataclass

from gpaw_domom.optimize.overlap import distance
from gpaw_domom.optimize.search import Objective, Search
from gpaw_domom.optimize.surrogate import CorrectedModel
from gpaw_domom.orbitals import Orbitals, Point


@dataclass(frozen=True)
class GuidedSettings:
    """The thresholds of the steps between two full evaluations."""

    # By so much the surrogate's residual is cut between evaluations.  The model errs by
    # about 1% of the gradient, so more would be wasted.
    gain: float = 1e-4
    # Share of the tolerance to aim at, which leaves room for that error.
    margin: float = 0.5
    # A goal so near the tolerance is lowered, in the hope of saving an evaluation.
    near_tolerance: float = 10
    most_steps: int = 25  # between evaluations: several times what that gain takes
    # An evaluation is poor that leaves this share of the residual, and so many times
    # what the surrogate has left.  One may be the first sight of a soft mode; two mean
    # that the model's grid exerts a torque of its own on it.
    poor_share: float = 0.1
    surprise: float = 2
    poor_evaluations: int = 2
    patience: int = 10  # evaluations that do not halve the lowest residual
    # How far the surrogate may lead, in rad.  Along a soft mode the next stationary
    # point is up to π/4 away.
    radius: float = 0.8
    # In a flat valley, one badly learned curvature can send a search to another state.
    # It may start afresh so often; after that, the state has no nearer solution.
    fresh_starts: int = 2


SETTINGS = GuidedSettings()


def converge(search: Search, objective: Objective, model: CorrectedModel,
             start: Orbitals | Point,
             has_lost_state: Callable[[Point], bool] = lambda point: False) -> Point:
    """Converge on the full functional; by plain steps if the model does not help.  The
    start may be evaluated already."""
    objective.stage = 'guided'
    point = start if isinstance(start, Point) else objective(start)
    point = _TrustRegion(search, objective, model, point, has_lost_state).run()
    objective.stage = 'direct'
    return search.converge(objective, point)


class _TrustRegion:
    """Alternates between a search on the surrogate and one full evaluation."""

    def __init__(self, search: Search, objective: Objective, model: CorrectedModel,
                 start: Point, has_lost_state: Callable[[Point], bool]):
        self.search, self.objective, self.model = search, objective, model
        self.has_lost_state = has_lost_state
        self.start = self.best = start  # the best has the lowest residual
        self.best_of_coarse_model: Point | None = None
        self.fruitless = self.poor = self.fresh_starts = 0

    def run(self) -> Point:
        """To convergence, or to the best point if the model stops helping."""
        point = self.start
        while not self.objective.converged(point):
            if self.fruitless >= SETTINGS.patience:
                self.objective.note('The model does not help: taking plain steps')
                self.search.reset()
                return self.best
            if self.poor >= SETTINGS.poor_evaluations and self.model.refine():
                point = self._start_again_with_finer_model()
            point = self._evaluate(self._proposal_from(point))
        return point

    def _start_again_with_finer_model(self) -> Point:
        """From the start, to undo where the coarse grid's torque has led."""
        self.objective.note('Going on with the finer model')
        self.search.reset()
        if self.best is not self.start:
            self.best_of_coarse_model = self.best
        self.best, self.fruitless = self.start, 0
        return self.start

    def _proposal_from(self, anchor: Point) -> Point:
        """If that has lost the state, the search forgets all and tries again."""
        self.model.learn(anchor)
        proposal = self._stationary_point(anchor)
        if (self.fresh_starts >= SETTINGS.fresh_starts
                or not self.has_lost_state(proposal) or self.has_lost_state(anchor)):
            return proposal
        self.fresh_starts += 1
        self.search.reset()
        other = self.best_of_coarse_model
        if anchor is self.start and other and not self.has_lost_state(other):
            # The search was fresh already, and from the same anchor would end the same.
            anchor = self.best = other
            self.model.learn(anchor)
        return self._stationary_point(anchor)

    def _stationary_point(self, anchor: Point) -> Point:
        """That of the surrogate, or where the way to it leaves the trust radius."""
        tolerance = self.objective.tolerance
        goal = max(SETTINGS.gain * anchor.residual,
                   SETTINGS.margin * min(tolerance, anchor.residual))
        if goal < SETTINGS.near_tolerance * tolerance:
            goal = min(goal, SETTINGS.margin * tolerance)
        self.search.aim(goal)
        return self.search.run(
            self.model.surrogate(), anchor, lambda trial: trial.residual < goal
            or distance(trial.orbitals, anchor.orbitals) > SETTINGS.radius,
            SETTINGS.most_steps)

    def _evaluate(self, proposal: Point) -> Point:
        """With the full functional, which judges how well the model has done."""
        point, lowest = self.objective(proposal.orbitals), self.best.residual
        self.poor += point.residual > max(SETTINGS.poor_share * lowest,
                                          SETTINGS.surprise * proposal.residual)
        self.fruitless = 0 if point.residual < 0.5 * lowest else self.fruitless + 1
        if point.residual < lowest:
            self.best = point
        return point
