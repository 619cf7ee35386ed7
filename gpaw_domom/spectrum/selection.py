"""Which pairs a spectrum needs, and how well it must know each.

A pair is known by its gap and the charge that it moves; once it is chosen, by linear
response; then by its restricted search on the model, with an estimate of the final
functional's shift; and at last by its final energies.  Each stage gives a lower bound.
With those bounds on the diagonal, the lowest states of the matrix are the lowest that
can be.  Their pairs are taken further until the rest can hardly move them.
"""
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.strategy import KEPT
from gpaw_domom.orbitals import EV
from gpaw_domom.spectrum.coupling import Coupling, nearness
from gpaw_domom.spectrum.energies import FinalEnergy
from gpaw_domom.spectrum.neighbours import RelaxedPairs
from gpaw_domom.spectrum.pairs import PairSpace
from gpaw_domom.spectrum.restricted import PairOutcome
from gpaw_domom.spectrum.screening import ScreenedResponse
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states.ordinals import Goal
from gpaw_domom.states.survey import Stage, Task

_DOUBT = {Stage.GAP: SETTINGS.response_doubt, Stage.MODEL: SETTINGS.model_doubt}


class Estimates(NamedTuple):
    """The energies of the chosen pairs, for one spin."""

    least_p: Array
    likely_p: Array


class Mixtures(NamedTuple):
    """The states of one spin, lowest first."""

    energy_k: Array
    #: Among the unrelaxed pairs p, in each of the spin's channels c, and as each member
    #: g of the ground term sees them.  A closed shell has one of both.
    U_gcpk: Array
    #: The same in functions that the operations take into each other, and their
    #: matrices.
    U_fk: Array
    R_gff: list[Array]

    def lowest(self, count: int) -> 'Mixtures':
        return Mixtures(self.energy_k[:count], self.U_gcpk[..., :count],
                        self.U_fk[:, :count], self.R_gff)

    def weights(self, relaxed: RelaxedPairs) -> Array:
        """Of each relaxed pair, in each state."""
        return ((relaxed.O_pp.T @ self.U_gcpk)**2).sum((0, 1))


class Outlook(NamedTuple):
    """The next tasks of a goal's likely states, and those of the leading pairs of all
    rivals: the states that may lie under these."""

    likely: list[Task[int]]
    rivals: list[Task[int]]

    @property
    def tasks(self) -> list[Task[int]]:
        return list(dict.fromkeys([*self.likely, *self.rivals]))


def spin_index(goal: Goal) -> int:
    """0 for singlets and 1 for triplets."""
    return int(goal.multiplicity == 3)


def wanted(goal: Goal, mixtures: Mixtures) -> Mixtures:
    """Those that the goal asks for."""
    return mixtures.lowest(goal.states if goal.below is None
                           else int(np.searchsorted(mixtures.energy_k,
                                                    goal.below * EV)))


def cutoff_of(goal: Goal, mixtures: Mixtures) -> float:
    """The energy up to which it asks, given its states."""
    return float(goal.below * EV if goal.below else mixtures.energy_k.max(initial=0.0))


class Selection:
    """The chosen pairs of one geometry, with what is known of them.  Each pair has an
    energy in each channel s, which for a closed shell are the singlet and the
    triplet."""

    def __init__(self, space: PairSpace, final: FinalEnergy):
        self.space, self.final, self.response = space, final, ScreenedResponse(space)
        self.outcomes: dict[int, PairOutcome] = {}
        self.coupling_s: list[Coupling] = []
        self._bound_sx = self._first_bounds()
        # About so far a pair lies above its gap or its response.
        self._rise_x = np.maximum(_DOUBT[Stage.GAP], 2 * space.transfer_x)
        #: Many pairs crowd above a large molecule's states, so it has tighter bounds.
        self._is_crowded = (len(space.C_Kn) > SETTINGS.many_functions
                            and final.is_fitted and not space.is_radical)

    def channels(self, goal: Goal) -> list[int]:
        """Those that the states of a goal are made of."""
        return [spin_index(goal)]

    def _first_bounds(self) -> list[Array]:
        return [self.space.lower_bounds(triplet) for triplet in (False, True)]

    def _couplings(self) -> list[Coupling]:
        return [Coupling(self.response, s, self.final) for s in (0, 1)]

    def _drops(self, channel: int) -> Array:
        """How much further than usual each chosen pair may lie under its response."""
        return np.zeros(len(self.response.x_p))

    def choose(self, x_q: Array) -> None:
        """With their partners."""
        x_q = np.setdiff1d(self.space.with_images(x_q), self.response.x_p)
        if len(x_q):
            self.response.choose(x_q)
            self.coupling_s = self._couplings()

    def estimates(self, s: int) -> Estimates:
        coupling, rows = self.coupling_s[s], []
        share, usual = ((SETTINGS.tight_share, SETTINGS.tight_margin)
                        if self._is_crowded
                        else (SETTINGS.relaxed_share, SETTINGS.margin))
        least = {x: one.on_model[s] + one.shift[s] - share * abs(one.shift[s])
                 for x, one in self.outcomes.items()}
        # The margin grows if a finished pair has needed it.
        needed = [least[x] - one.final[s]
                  for x, one in self.outcomes.items() if one.final]
        margin = max(usual, max(needed, default=0.0) + usual / 2)
        exchange_share = (SETTINGS.fitted_exchange_share if self.final.is_fitted
                          else SETTINGS.exchange_share)
        for x, gap, response, further in zip(
                coupling.x_p, coupling.gap_p, coupling.response_energy_p,
                self._drops(s), strict=True):
            known = self.outcomes.get(x)
            # A search that has slid to another state says little of this one.
            if known is None or (known.final is None and known.character < KEPT):
                drop = further + max(SETTINGS.shared_atoms * self.space.shared_x[x],
                                     exchange_share * abs(response - gap))
                bound = (response + self.space.transfer_x[x]
                         - max(margin, SETTINGS.margin) - drop)
                if known and self._is_crowded:
                    bound = max(bound, least[x] - margin - SETTINGS.slid_margin)
                rows.append((bound, max(bound, response + self._rise_x[x])))
            elif known.final is None:
                rows.append((least[x] - margin, known.on_model[s] + known.shift[s]))
            else:
                rows.append((known.final[s], known.final[s]))
        return Estimates(*np.transpose(rows))

    def unchosen_energies(self) -> Array:
        """A guess for each pair, which is infinite for a chosen one."""
        energy_x = self.space.gap_x + self._rise_x
        energy_x[self.response.x_p] = np.inf
        return energy_x

    def relaxed(self) -> RelaxedPairs:
        """The chosen pairs, as far as their searches have told their directions."""
        known = {x: one.neighbours for x, one in self.outcomes.items()
                 if one.neighbours is not None and not one.failure}
        return RelaxedPairs(self.space, self.response.x_p.tolist(),
                            self.coupling_s[0].partners_pp, known,
                            held_only=not self.final.is_fitted)

    def directions(self) -> Array:
        """Where each pair's search has turned it, within its degenerate shells."""
        x_p = self.response.x_p.tolist()
        t_pp = np.eye(len(x_p))
        for p, x in enumerate(x_p):
            if (known := self.outcomes.get(x)) and len(known.direction) > 1:
                t_pp[p] = [known.direction.get(y, 0.0) for y in x_p]
        return t_pp

    def states(self, s: int, energy_p: Array,
               relaxed: RelaxedPairs | None = None) -> tuple[Array, Array]:
        """The energies and vectors of one channel, if its pairs have these energies."""
        return self.coupling_s[s].states(energy_p, self.directions(),
                                         relaxed or self.relaxed())

    def mixtures(self, goal: Goal, likely: bool,
                 relaxed: RelaxedPairs | None = None) -> Mixtures:
        """All states of a goal's spin: the likely ones, or the lowest that can be."""
        s, = self.channels(goal)
        energy_k, U_pk = self.states(s, self.estimates(s)[likely], relaxed)
        return Mixtures(energy_k, U_pk[None, None], U_pk, self.coupling_s[s].R_gpp)

    def _bounds(self, goal: Goal) -> Array:
        return np.min([self._bound_sx[s] for s in self.channels(goal)], axis=0)

    def _least(self, goal: Goal) -> Array:
        return np.min([self.estimates(s).least_p for s in self.channels(goal)], axis=0)

    def _more_pairs(self, goal: Goal, states: Mixtures, relaxed: RelaxedPairs) -> Array:
        """Those that can be among the wanted states, or that couple to them."""
        cutoff, bound_x = cutoff_of(goal, states), self._bounds(goal)
        pushes_x = np.max([
            self.coupling_s[s].outside_pushes(states.energy_k, U_pk, relaxed)
            for U_cpk in states.U_gcpk
            for s, U_pk in zip(self.channels(goal), U_cpk, strict=True)], axis=0)
        pushes_x *= len(states.U_gcpk) * np.isfinite(bound_x)
        outside_x = np.isin(range(len(pushes_x)), self.response.x_p, invert=True)

        def needed(leeway: float) -> Array:
            is_low_x = bound_x < cutoff + leeway * SETTINGS.slack
            is_coupled_x = leeway * pushes_x > SETTINGS.least_push
            return np.flatnonzero(outside_x & self.space.excites_x
                                  & (is_low_x | is_coupled_x))

        # If any, some more at once, as each choice screens all pairs anew.
        return needed(1.5) if len(needed(1.0)) else np.empty(0, int)

    def _unfinished(self, goal: Goal, states: Mixtures,
                    relaxed: RelaxedPairs) -> list[Task[int]]:
        """Those that may move these states too much; the lowest state's first."""
        coupling = self.coupling_s[0]
        stage_p = [self.outcomes[x].stage if x in self.outcomes else Stage.GAP
                   for x in coupling.x_p]
        doubt_p = np.array([_DOUBT.get(stage, 0.0) for stage in stage_p])
        least_p, places = coupling.mean_pp @ self._least(goal), []
        for energy, weight_p in zip(states.energy_k, states.weights(relaxed).T,
                                    strict=True):
            reach_p = weight_p * nearness(least_p - energy)
            shift_p = reach_p @ coupling.mean_pp * doubt_p
            order = np.argsort(shift_p, kind='stable')
            too_much_p = np.cumsum(shift_p[order]) > SETTINGS.tolerance
            places += order[too_much_p][::-1].tolist()
        return [Task(int(coupling.x_p[p]),
                     Stage.MODEL if stage_p[p] == Stage.GAP else Stage.FINAL)
                for p in dict.fromkeys(places)]

    def tasks(self, goal: Goal, most: int = 1) -> list[Task[int]]:
        """What to do next; nothing once the goal is met."""
        bound_x = np.where(self.space.excites_x, self._bounds(goal), np.inf)
        first_q = np.argsort(bound_x, kind='stable')[:1 if goal.below else goal.states]
        self.choose(np.array([*first_q, *self.outcomes]))
        while True:
            relaxed = self.relaxed()
            states = wanted(goal, self.mixtures(goal, False, relaxed))
            if not len(x_q := self._more_pairs(goal, states, relaxed)):
                return (self.outlook(goal).tasks if self._is_crowded
                        else self._unfinished(goal, states, relaxed))[:most]
            self.choose(x_q)

    def outlook(self, goal: Goal) -> Outlook:
        relaxed = self.relaxed()
        likely = wanted(goal, self.mixtures(goal, True, relaxed))
        rivals = self.mixtures(goal, False, relaxed)
        rivals = rivals.lowest(int(np.searchsorted(rivals.energy_k,
                                                   cutoff_of(goal, likely))))
        leading = self.response.x_p[
            rivals.weights(relaxed).max(1, initial=0.0) > SETTINGS.telling]
        return Outlook(self._unfinished(goal, likely, relaxed),
                       [task for task in self._unfinished(goal, rivals, relaxed)
                        if task.key in leading])
