"""The search for the lowest states, among all pairs of a hole and an electron.

What is known of each determinant is a lower bound of its energy, which each stage
tightens:

1. The gap between its orbitals, less a margin.  That costs nothing.
2. Its relaxed energy on the model, less a margin.
3. The same after one full evaluation has corrected the model.  Only a determinant that
   the model puts above the wanted states takes this stage.
4. Its converged energy.

The state with the lowest bound is always taken one stage further, until no bound lies
under the last state that is wanted.  The margins follow the errors that the stages have
made in this very system.
"""
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from operator import itemgetter
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from ase.units import Ha

from gpaw_domom import memory
from gpaw_domom.errors import Advice, LeftOutWarning, UnsupportedError
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.overlap import determinant_overlap
from gpaw_domom.optimize.strategy import KEPT
from gpaw_domom.optimize.surrogate import CorrectedModel
from gpaw_domom.states import diagnostics
from gpaw_domom.states.candidates import GAP_MARGIN, Candidate, candidates
from gpaw_domom.states.convergence import MAXITER, ConvergenceError, Rules
from gpaw_domom.states.excited import DeterminantSearch, ModelSolution, ground_model
from gpaw_domom.states.ordinals import Goal, ground_multiplicity
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import Determinant, GroundState, Solution
from gpaw_domom.states.solvation import for_excited
from gpaw_domom.states.spin import MIXED, TRIPLET, SpinScheme

# The least margins of the model, in eV.  With every term of the energy it has erred by
# 0.07.  Without one, the errors of a few states say too little of the next one's.
_COMPLETE_MODEL, _INCOMPLETE_MODEL = 0.1, 1.0
_SAFETY = 1.5  # times the largest error that was measured
# Of its correction, which a checked energy may still be off by.
_UNCORRECTED_SHARE = 0.25
MOST_EVALUATIONS = 30  # of a candidate, by default: six times what a hard one takes
_WAITING_SHARE = 0.1  # of the memory, for searches that wait for their finish


class Key(NamedTuple):
    """The name of a determinant."""

    excitation: str
    spin: SpinScheme


class Stage(IntEnum):
    """How far a determinant has come."""

    GAP = 0
    MODEL = 1
    CHECKED = 2
    FINAL = 3


K = TypeVar('K', Key, int)  # the latter is the index of a spectrum's pair


class Task(NamedTuple, Generic[K]):
    """A determinant or a spectrum's pair, and the stage that it is to reach."""

    key: K
    stage: Stage


class Outcome(NamedTuple):
    """What is known of a determinant; energies are in eV above the ground state."""

    stage: Stage
    energy: float
    model_energy: float | None  # None where an old folder has not kept it
    determinant: Determinant | None = None
    failure: str | None = None

    @property
    def model_error(self) -> float | None:
        """None unless the full functional has seen the same state."""
        lost = self.determinant is not None and self.determinant.character <= KEPT
        if self.stage < Stage.CHECKED or self.model_energy is None or (
                lost or self.failure):
            return None
        return abs(self.energy - self.model_energy)


class _Margins(NamedTuple):
    """In eV: by so much a determinant may lie lower than a stage says."""

    gap: float  # beyond what a candidate's own bound allows for
    model: float
    measured: bool  # has the full functional seen any determinant yet?

    def of(self, outcome: Outcome) -> float:
        if outcome.stage == Stage.CHECKED:
            return _COMPLETE_MODEL + _UNCORRECTED_SHARE * (outcome.model_error or 0.0)
        return self.model if outcome.stage == Stage.MODEL else 0.0


@dataclass
class Findings:
    """The states that meet a goal, and what else a user should know."""

    solutions: list[Solution] = field(default_factory=list)
    failures: list[tuple[Key, str]] = field(default_factory=list)  # with their causes
    level_with_ground: list[str] = field(default_factory=list)
    cutoff: float = np.inf


@dataclass
class _Knowledge:
    """What the surveys of one geometry have found, if their conditions are the same."""

    conditions: tuple[object, ...]
    outcomes: dict[Key, Outcome] = field(default_factory=dict)
    same_solution: dict[tuple[Key, Key], bool] = field(default_factory=dict)


def _all_knowledge(system: System) -> list[_Knowledge]:
    return []


class Survey:
    """The search for the lowest states of one geometry."""

    def __init__(self, system: System, ground: GroundState, like: Request,
                 rules: Rules, vertical: bool = False):
        """The states get the method and the ground state's options of this request.
        Vertical ones keep the ground state's slow polarization of a solvent."""
        if not system.geometry.gamma_only:
            raise UnsupportedError('States are numbered at the Γ point alone. Leave '
                                   'kpts out, or name an orbital pair.')
        system = for_excited(system, ground, vertical)
        self.system, self.ground, self.like, self.rules = system, ground, like, rules
        self.closed = ground_multiplicity(ground.get().f_sn) == 1
        conditions = (ground.options, like.method, rules.tolerance, rules.further,
                      rules.maxiter, tuple(system.replaced))
        shared = system.kept(_all_knowledge)
        if all(one.conditions != conditions for one in shared):
            shared.append(_Knowledge(conditions))
        self._known = next(one for one in shared if one.conditions == conditions)
        self.outcomes = self._known.outcomes
        self._on_model: dict[Key, ModelSolution] = {}

    @cached_property
    def _candidates(self) -> dict[SpinScheme, list[Candidate]]:
        return candidates(self.system, self.ground.get(), self.closed)

    @cached_property
    def _corrected_model(self) -> CorrectedModel:
        return ground_model(self.system, self.ground.get(), MIXED)

    def _scheme(self, goal: Goal) -> SpinScheme:
        return SpinScheme.of_multiplicity(goal.multiplicity) if self.closed else MIXED

    def _request(self, excitation: str, spin: SpinScheme) -> Request:
        return replace(self.like, excitation=excitation, spin=spin, occupations=None)

    def _margins(self) -> _Margins:
        errors = [error for outcome in self.outcomes.values()
                  if (error := outcome.model_error) is not None]
        least = _COMPLETE_MODEL if self.system.traits.modelled else _INCOMPLETE_MODEL
        model = max(least, _SAFETY * max(errors, default=0.0))
        # The gaps bound the model's energies, so they inherit its error.
        gap = model - _COMPLETE_MODEL
        for spin, candidates_x in self._candidates.items():
            for candidate in candidates_x[:2 * len(self.outcomes)]:
                outcome = self.outcomes.get(Key(candidate.excitation, spin))
                if outcome is not None and outcome.model_error is not None and (
                        outcome.energy < candidate.bound):
                    gap = max(gap, candidate.bound - outcome.energy + GAP_MARGIN)
        return _Margins(gap, model, any(
            outcome.stage > Stage.MODEL for outcome in self.outcomes.values()))

    def _bound(self, candidate: Candidate, spins: list[SpinScheme],
               margins: _Margins) -> float:
        """Of the state that is made of this pair's determinants of these spins."""
        mixed, triplet = (self.outcomes.get(Key(candidate.excitation, spin))
                          for spin in (MIXED, TRIPLET))
        first = mixed if spins[0] == MIXED else triplet
        if first is None:
            bound = candidate.bound
            if mixed is not None and mixed.failure is None:
                # A triplet relaxes as its mixed determinant does.
                bound += max(mixed.energy - candidate.gap, 0.0)
            return bound - margins.gap
        if len(spins) == 1:
            return first.energy - margins.of(first)
        if triplet is None:  # it lies at most a little above the mixed one
            return first.energy - margins.of(first) - _COMPLETE_MODEL
        singlet = 2 * first.energy - triplet.energy
        return singlet - max(margins.of(first), margins.of(triplet))

    def _next_task(self, candidate: Candidate, spins: list[SpinScheme],
                   cutoff: float) -> Task | None:
        """For the state's determinant that is least far; None if all are done."""
        keys = [Key(candidate.excitation, spin) for spin in spins]
        known = [self.outcomes[key] for key in keys if key in self.outcomes]
        if any(outcome.failure for outcome in known):
            return None
        stage, key = min(((self.outcomes[key].stage if key in self.outcomes
                           else Stage.GAP, key) for key in keys), key=itemgetter(0))
        if stage == Stage.FINAL:
            return None
        if stage == Stage.GAP:
            return Task(key, Stage.MODEL)
        expected = 2 * known[0].energy - known[-1].energy
        unlikely = stage == Stage.MODEL and expected > cutoff + _COMPLETE_MODEL
        return Task(key, Stage.CHECKED if unlikely else Stage.FINAL)

    def tasks(self, goal: Goal, most: int = 1) -> list[Task[Key]]:
        """What to do next, for the states of lowest bound; nothing once the goal is
        met."""
        spins, margins = self._scheme(goal).determinants, self._margins()
        cutoff = self.findings(goal).cutoff
        # No state may be ruled out before the model's error has been measured.
        limit = cutoff if margins.measured else np.inf
        chosen: list[tuple[float, Task]] = []
        begun = sum(spin == spins[0] for _, spin in self.outcomes)
        for candidate in self._candidates[spins[0]]:
            if Key(candidate.excitation, spins[0]) in self.outcomes:
                begun -= 1
            elif candidate.bound - margins.gap > limit:
                if begun:
                    continue
                break  # the later ones have higher bounds, and none is under way
            task = self._next_task(candidate, spins, cutoff)
            if task and (bound := self._bound(candidate, spins, margins)) < limit:
                chosen = sorted([*chosen, (bound, task)], key=itemgetter(0))[:most]
                if len(chosen) == most:
                    limit = chosen[-1][0]
        return [task for _, task in chosen]

    def work(self, task: Task[Key]) -> Outcome:
        """Take a determinant to the stage of this task.  The outcome is not kept."""
        with self.system.geometry.ranks.in_step():
            return self._work(task)

    def _work(self, task: Task[Key]) -> Outcome:
        ground, request, rules = self.ground.get(), self._request(*task.key), self.rules
        default = request.method.name == 'auto'
        quick = default and self.system.traits.unitary_invariant
        if quick and rules.maxiter == MAXITER:
            rules = replace(rules, maxiter=MOST_EVALUATIONS)
        search = DeterminantSearch(self.system, request, rules, request.label())
        f_sn, = request.determinants(ground.f_sn)
        start = self._on_model.pop(task.key, None)

        def above_ground(energy: float) -> float:
            return float((energy - ground.point.energy) * Ha)

        if task.stage < Stage.FINAL:
            start = start or search.on_model(ground, f_sn, self._corrected_model)
            if default and self._has_room_for(start):
                self._on_model[task.key] = start
            energy = on_model = above_ground(start.point.energy)
            rules.log(f'Candidate {request.label()}: {energy:.3f} eV on the model',
                      flush=True)
            if task.stage == Stage.CHECKED:
                energy = above_ground(search.checked_energy(start))
            return Outcome(task.stage, energy, on_model)
        before = self.outcomes[task.key]
        try:
            found = (search.from_ground(ground, f_sn) if start is None
                     else search.from_model(start))
            diagnostics.check_not_gone(request, request.label(), found)
        except ConvergenceError as error:
            return before._replace(stage=Stage.FINAL, failure=error.cause)
        return Outcome(Stage.FINAL, above_ground(found.point.energy),
                       before.model_energy, found)

    def _has_room_for(self, start: ModelSolution) -> bool:
        size = 8 * sum(block.C_Kn.nbytes for block in start.guess)
        comm = self.system.geometry.comm
        return bool(size * (len(self._on_model) + 1) < comm.min_scalar(
            _WAITING_SHARE * memory.per_rank(comm.size)))

    def _converged(self, scheme: SpinScheme) -> Iterator[Solution]:
        """The states that have all of their determinants."""
        for excitation in dict.fromkeys(key.excitation for key in self.outcomes):
            outcomes = [self.outcomes.get(Key(excitation, spin))
                        for spin in scheme.determinants]
            parts = [one.determinant for one in outcomes if one and one.determinant]
            if len(parts) == len(outcomes):
                yield Solution(self.system, self._request(excitation, scheme),
                               self.ground, parts)

    def findings(self, goal: Goal) -> Findings:
        """So far.  Of names with one solution, the truest to its guess counts."""
        scheme, result = self._scheme(goal), Findings()
        zero = self.ground.get().point.energy
        distinct: list[Solution] = []
        for solution in sorted(self._converged(scheme), key=lambda one: -min(
                part.character for part in one.determinants)):
            is_level = abs(solution.energy - zero) * Ha < -diagnostics.BELOW
            if is_level and not self.closed:
                result.level_with_ground.append(solution.request.label())
            elif not any(self._same(solution, other) for other in distinct):
                distinct.append(solution)
        distinct.sort(key=lambda one: one.energy)
        if goal.below is not None:
            result.cutoff = goal.below
            result.solutions = [one for one in distinct
                                if (one.energy - zero) * Ha < goal.below]
        else:
            result.solutions = distinct[:goal.states]
            if len(distinct) >= goal.states:
                result.cutoff = (result.solutions[-1].energy - zero) * Ha
        result.failures = [
            (key, outcome.failure) for key, outcome in self.outcomes.items()
            if outcome.failure and key.spin in scheme.determinants
            and outcome.energy < result.cutoff + self._margins().model]
        return result

    def _same(self, first: Solution, second: Solution) -> bool:
        a, b = (Key(str(one.request.excitation), one.request.spin.determinants[0])
                for one in (first, second))
        known = self._known.same_solution
        if (a, b) not in known:
            known[a, b] = determinant_overlap(first.point.orbitals,
                                              second.point.orbitals) > diagnostics.SAME
        return known[a, b]

    def run(self, goal: Goal) -> Findings:
        with self.system.geometry.ranks.in_step():
            while tasks := self.tasks(goal):
                self.outcomes[tasks[0].key] = self.work(tasks[0])
        return self.findings(goal)

    def report(self, findings: Findings) -> None:
        """Warn of all that is doubtful."""
        for key, cause in findings.failures:
            diagnostics.warn(LeftOutWarning(
                f'{cause} It is left out, so the numbers of the higher states may be '
                'too low. ', Advice.MORE_EVALUATIONS, '.',
                state=self._request(*key).label()), self.rules)
        for label in findings.level_with_ground:
            self.rules.log(f'{label} is degenerate with the ground state, and not '
                           'counted.')
        for solution in findings.solutions:
            diagnostics.check(solution, self.rules)
        diagnostics.check_bound(findings.solutions, self.rules)
