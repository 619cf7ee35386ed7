"""One excited determinant: its guess, and the search that the user named."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize import strategy
from gpaw_domom.optimize.following import follow_modes
from gpaw_domom.optimize.localize import nearest_optimal, twisted
from gpaw_domom.optimize.published import PublishedSearch, Recipe
from gpaw_domom.optimize.strategy import Promoted
from gpaw_domom.optimize.surrogate import Guide
from gpaw_domom.orbitals import Orbitals, unpair
from gpaw_domom.states.carry import TRAIL, Luggage, extrapolated
from gpaw_domom.states.cost import Cost, Meter
from gpaw_domom.states.ground import Ground, as_complex, wants_complex
from gpaw_domom.states.guides import guide_for
from gpaw_domom.states.orientation import facing_each_other
from gpaw_domom.states.referee import Referee, Rules
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import Determinant


def promoted_guess(system: System, ground: Ground, f_sn: Array,
                   sic: float) -> tuple[Orbitals, Promoted]:
    """The ground state's orbitals, with these occupations."""
    orbitals, optimal = unpair(ground.orbitals), unpair(ground.point.orbitals)
    eps_un = [eps_n for block, eps_n in zip(ground.orbitals, ground.eps_un, strict=True)
              for _ in block.spins]
    f_un = [np.pad(f_sn[block.spins[0]], (0, len(block.f_n) - f_sn.shape[1]))
            for block in orbitals]
    frozen_un = [f_n != block.f_n for block, f_n in zip(orbitals, f_un, strict=True)]
    orbitals = facing_each_other(system, orbitals, eps_un, frozen_un)
    guess = [block.new(f_n=f_n) for block, f_n in zip(orbitals, f_un, strict=True)]
    if sic:
        guess = list(map(nearest_optimal, guess, optimal, frozen_un))
    if wants_complex(system, sic, f_sn):
        guess = as_complex(guess)
    if sic:
        guess = [twisted(block, size=0.05) for block in guess]
    return guess, Promoted(frozen_un, None if sic else eps_un)


def ground_guide(system: System, ground: Ground, sic: float) -> Guide:
    """For excited states, with all that the ground state's search has learned."""
    anchor = ground.point.unpaired()
    guide = guide_for(system, anchor.orbitals, sic)
    guide.learn(anchor)
    guide.lessons = [[part for part, block in zip(lesson, ground.orbitals, strict=True)
                      for _ in block.spins] for lesson in ground.lessons]
    return guide


class Approach(NamedTuple):
    """A determinant that is converged on the model alone."""

    energy: float
    guess: Orbitals
    guide: Guide
    prepared: strategy.Prepared
    cost: Cost


class Pursuit:
    def __init__(self, system: System, request: Request, rules: Rules, label: str):
        self.system, self.request = system, request
        self.rules, self.label = rules, label
        self.recipe, self.meter = request.method.recipe(), Meter(system)

    def approach(self, ground: Ground, f_sn: Array, guide: Guide) -> Approach:
        """The guide is the ground state's, and stays as it is."""
        guess, promoted = promoted_guess(self.system, ground, f_sn, self.request.sic)
        referee = Referee(self.system, self.request.sic, self.rules, self.label)
        prepared = strategy.prepare(referee, guide, guess, promoted)
        return Approach(guide.rough()(prepared.start).energy, guess, copy.copy(guide),
                        prepared, self.meter.read())

    def checked_energy(self, approach: Approach) -> float:
        """Its energy on the model, once one full evaluation has corrected that."""
        referee = Referee(self.system, self.request.sic, self.rules, self.label)
        return strategy.estimate(referee, copy.copy(approach.guide), approach.prepared)

    def from_approach(self, approach: Approach) -> Determinant:
        referee = self._referee(approach.guess, 'the ground-state orbitals')
        point = strategy.finish(referee, approach.guide, approach.prepared)
        self.system.rest()
        cost, before = self.meter.read(), approach.cost
        return Determinant(point, approach.guess, referee.history, Cost(
            cost.model_calls + before.model_calls, cost.seconds + before.seconds))

    def from_ground(self, ground: Ground, f_sn: Array) -> Determinant:
        sic = self.request.sic
        guess, promoted = promoted_guess(self.system, ground, f_sn, sic)
        changes = ', '.join(
            f'{n}{"ab"[s]} = {f_sn[s, n]:g}'
            for s, n in zip(*(f_sn != ground.f_sn).nonzero(), strict=True))
        referee = self._referee(guess,
                                'the ground-state orbitals, with the occupations '
                                + (changes or 'unchanged'))
        if self.recipe is not None:
            return self._published(referee, self.recipe, guess, promoted.eps_un)
        return self._default(referee, ground_guide(self.system, ground, sic), guess,
                             promoted, self.request.method.order)

    def from_earlier(self, earlier: System, before: Determinant) -> Determinant:
        geometry, sic = self.system.geometry, self.request.sic
        trail = [*before.trail[1 - TRAIL:],
                 Luggage.of(earlier.geometry, before.point.orbitals)]
        guess = trail[-1].at(geometry)
        referee = self._referee(guess, 'the occupied orbitals of the previous geometry')
        if self.recipe is not None:
            return self._published(referee, self.recipe, guess, None)
        guide = guide_for(self.system, guess, sic)
        start = extrapolated(trail, geometry)
        return replace(self._default(referee, guide, guess, start, before.order),
                       trail=trail)

    def _referee(self, guess: Orbitals, reference: str) -> Referee:
        self.rules.log(f'\nState {self.label}:\nMOM refers to {reference}.')
        return Referee(self.system, self.request.sic, self.rules,
                       f'The state {self.label}', guess)

    def _published(self, referee: Referee, recipe: Recipe, guess: Orbitals,
                   eps_un: Sequence[Array] | None) -> Determinant:
        point = referee(guess)
        search = PublishedSearch(recipe, point, eps_un, referee.note)
        point = search.converge(referee, point)
        return Determinant(point, guess, referee.history, self.meter.read())

    def _default(self, referee: Referee, guide: Guide, guess: Orbitals,
                 start: Promoted | Orbitals, order: int | None) -> Determinant:
        if self.request.method.name == 'gmf':
            point, order = follow_modes(referee, guide, guess, start, order)
        else:
            point = strategy.find_state(referee, guide, guess, start)
        self.system.rest()
        return Determinant(point, guess, referee.history, self.meter.read(), order)
