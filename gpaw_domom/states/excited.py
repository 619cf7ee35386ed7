"""One excited determinant: its guess, and the search that the user named."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize import strategy
from gpaw_domom.optimize.following import follow_modes
from gpaw_domom.optimize.localize import nearest_optimal, twisted
from gpaw_domom.optimize.published import PublishedSearch, PublishedSettings
from gpaw_domom.optimize.strategy import Promoted
from gpaw_domom.optimize.surrogate import CorrectedModel
from gpaw_domom.orbitals import Orbitals, Point
from gpaw_domom.states.convergence import FullFunctional, Rules
from gpaw_domom.states.cost import Cost, Meter
from gpaw_domom.states.extrapolation import TRAIL, Snapshot, extrapolated
from gpaw_domom.states.ground import Ground, as_complex, wants_complex
from gpaw_domom.states.models import corrected_model, stand_in
from gpaw_domom.states.orientation import facing_each_other
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import Determinant
from gpaw_domom.states.spin import SpinScheme


def promoted_guess(system: System, ground: Ground, f_sn: Array,
                   spin: SpinScheme) -> tuple[Orbitals, Promoted]:
    """The ground state's orbitals, with these occupations."""
    orbitals = spin.blocks(ground.orbitals)
    eps_un = spin.for_blocks(ground.orbitals, ground.eps_un)
    f_un = [np.pad(f_sn[block.spins[0]], (0, len(block.f_n) - f_sn.shape[1]))
            for block in orbitals]
    frozen_un = [f_n != block.f_n for block, f_n in zip(orbitals, f_un, strict=True)]
    electron_un = [f_n > block.f_n for block, f_n in zip(orbitals, f_un, strict=True)]
    orbitals = facing_each_other(system, orbitals, eps_un, frozen_un)
    guess = [block.new(f_n=f_n) for block, f_n in zip(orbitals, f_un, strict=True)]
    invariant = system.traits.unitary_invariant
    if not invariant:
        guess = list(map(nearest_optimal, guess, spin.blocks(ground.point.orbitals),
                         frozen_un))
    if wants_complex(system, f_sn):
        guess = as_complex(guess)
    if not invariant:
        guess = [twisted(block, size=0.05) for block in guess]
    return guess, Promoted(frozen_un, eps_un if invariant else None, electron_un)


def ground_model(system: System, ground: Ground, spin: SpinScheme,
                 rough: bool = False) -> CorrectedModel:
    """For excited states.  Unless it is rough, it has all that the ground state's
    search has learned."""
    anchor = ground.point if spin.paired else ground.point.unpaired()
    model = corrected_model(system, anchor.orbitals, rough=rough)
    model.learn(anchor)
    model.secant_pairs = [spin.for_blocks(ground.orbitals, pair)
                          for pair in ground.secant_pairs if not rough]
    return model


class ModelSolution(NamedTuple):
    """A determinant that is converged on the model alone."""

    point: Point
    guess: Orbitals
    model: CorrectedModel
    prepared: strategy.Prepared
    cost: Cost
    is_brief: bool = False


class DeterminantSearch:
    """Finds one excited determinant: from the ground state, from its solution on the
    model, or from the last geometry."""

    def __init__(self, system: System, request: Request, rules: Rules, label: str):
        self.system, self.request = system, request
        self.rules, self.label = rules, label
        self.recipe, self.meter = request.method.recipe(), Meter(system)

    def on_model(self, ground: Ground, f_sn: Array, model: CorrectedModel,
                 brief: bool = False) -> ModelSolution:
        """The model is the ground state's, and stays as it is."""
        guess, promoted = promoted_guess(self.system, ground, f_sn, self.request.spin)
        objective = FullFunctional(self.system, self.rules, self.label)
        prepared = strategy.prepare(objective, model, guess,
                                    promoted._replace(brief=brief))
        return ModelSolution(cast(Point, prepared.point), guess, copy.copy(model),
                             prepared, self.meter.read(), brief)

    def checked_energy(self, start: ModelSolution) -> float:
        """Its energy on the model, once one full evaluation has corrected that."""
        objective = FullFunctional(self.system, self.rules, self.label)
        return self.system.finished(
            strategy.estimate(objective, copy.copy(start.model), start.prepared)).energy

    def from_model(self, start: ModelSolution, brief: bool = False) -> Determinant:
        """A brief search is for energies to a few meV.  The close model may stand in
        for the full functional, and it may end on the surrogate."""
        objective = self._objective(start.guess, 'the ground-state orbitals')
        if brief and not self.rules.further:
            objective.stand_in = stand_in(self.system, cast(Point, start.model.anchor))
        finish = strategy.finish_briefly if brief else strategy.finish
        point = finish(objective, start.model, start.prepared)
        found = self._determinant(point, start.guess, objective)
        return replace(found, cost=Cost(found.cost.model_calls + start.cost.model_calls,
                                        found.cost.seconds + start.cost.seconds))

    def from_ground(self, ground: Ground, f_sn: Array) -> Determinant:
        spin = self.request.spin
        guess, promoted = promoted_guess(self.system, ground, f_sn, spin)
        changes = ', '.join(
            f'{n}{"ab"[s]} = {f_sn[s, n]:g}'
            for s, n in zip(*(f_sn != ground.f_sn).nonzero(), strict=True))
        objective = self._objective(guess, 'the ground-state orbitals, with the '
                                    f'occupations {changes or "unchanged"}')
        if self.recipe is not None:
            return self._published(objective, self.recipe, guess, promoted.eps_un)
        return self._default(objective, ground_model(self.system, ground, spin), guess,
                             promoted, self.request.method.order)

    def from_earlier(self, earlier: System, before: Determinant) -> Determinant:
        geometry = self.system.geometry
        trail = [*before.trail[1 - TRAIL:],
                 Snapshot.of(earlier.geometry, before.point.orbitals)]
        guess = trail[-1].at(geometry)
        objective = self._objective(guess,
                                    'the occupied orbitals of the previous geometry')
        if self.recipe is not None:
            return self._published(objective, self.recipe, guess, None)
        model = corrected_model(self.system, guess)
        start = extrapolated(trail, geometry)
        return replace(self._default(objective, model, guess, start, before.order),
                       trail=trail)

    def from_nearby(self, guess: Orbitals) -> Determinant:
        """From its orbitals at this geometry, under a slightly different energy."""
        objective = self._objective(guess, 'its orbitals as they are')
        return self._default(objective, corrected_model(self.system, guess), guess,
                             guess, None)

    def _objective(self, guess: Orbitals, reference: str) -> FullFunctional:
        self.rules.log(f'\nState {self.label}:\nMOM refers to {reference}.')
        return FullFunctional(self.system, self.rules, f'The state {self.label}', guess)

    def _determinant(self, point: Point, guess: Orbitals, objective: FullFunctional,
                     order: int | None = None) -> Determinant:
        self.system.release_memory()
        return Determinant(self.system.finished(point), guess, objective.history,
                           self.meter.read(), order)

    def _published(self, objective: FullFunctional, recipe: PublishedSettings,
                   guess: Orbitals, eps_un: Sequence[Array] | None) -> Determinant:
        point = objective(guess)
        search = PublishedSearch(recipe, point, eps_un, objective.note)
        return self._determinant(search.converge(objective, point), guess, objective)

    def _default(self, objective: FullFunctional, model: CorrectedModel,
                 guess: Orbitals,
                 start: Promoted | Orbitals, order: int | None) -> Determinant:
        if self.request.method.name == 'gmf' and start is not guess:
            point, order = follow_modes(objective, model, guess, start, order)
        else:
            point = strategy.find_state(objective, model, guess, start)
        return self._determinant(point, guess, objective, order)
