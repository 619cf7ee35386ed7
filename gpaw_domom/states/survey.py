"""The search for the lowest states, among all pairs of a hole and an electron.

What is known of each determinant is a lower bound of its energy, in three stages:

1. The gap between its orbitals, less a margin.  That costs nothing.
2. Its relaxed energy on the model, less a small margin.
3. Its converged energy.

The state with the lowest bound is always taken one stage further, until no bound lies
under the last state that is wanted.
"""
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import methodcaller
from typing import NamedTuple

import numpy as np
from ase.units import Ha

from gpaw_domom import memory
from gpaw_domom.errors import StateWarning, UnsupportedError
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.overlap import determinant_overlap
from gpaw_domom.optimize.strategy import KEPT
from gpaw_domom.optimize.surrogate import Guide
from gpaw_domom.states import doubts
from gpaw_domom.states.excited import Approach, Pursuit, ground_guide
from gpaw_domom.states.ranks import Goal, ground_multiplicity
from gpaw_domom.states.referee import MAXITER, ConvergenceError, Rules
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import Determinant, GroundState, Solution
from gpaw_domom.states.valence import Valence

# All in eV.  A determinant lies under its gap only by exchange between the hole and the
# electron, which takes a share of the same atoms.  N₂ has the most: 0.6 and 3.2 a
# share.
_GAP_MARGIN, _EXCHANGE = 0.15, {'mixed': 1.0, 'triplet': 4.0}
_MODEL_MARGIN = 0.1  # above the 0.07 by which the model's energies have been too high
_SIC_MARGIN = 0.5  # the rough correction errs by more
_HYBRID_MARGIN = 0.3  # the model is PBE's, and a hybrid lowers few states by more
_MOST_EVALUATIONS = 30  # of a candidate, by default: six times what a hard one takes
_APPROACH_SHARE = 0.1  # of the memory, for searches that wait for their finish

#: A determinant, by the excitation and the spin that name it.
Key = tuple[str, str]


class Outcome(NamedTuple):
    """The last stage that a determinant has reached."""

    energy: float  # eV above the ground state
    determinant: Determinant | None = None
    failure: str | None = None

    @property
    def final(self) -> bool:
        return self.determinant is not None or self.failure is not None


@dataclass
class _Pair:
    excitation: str
    gap: float
    shared: float  # Σ_atoms of the hole's population times the electron's

    def bound(self, spin: str) -> float:
        return self.gap - _GAP_MARGIN - _EXCHANGE[spin] * self.shared


@dataclass
class Findings:
    """The states that meet a goal, and what else a user should know."""

    solutions: list[Solution] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    level_with_ground: list[str] = field(default_factory=list)
    cutoff: float = np.inf


def _name(n: int, lumo: int, suffix: str) -> str:
    origin, offset = ('homo', n - lumo + 1) if n < lumo else ('lumo', n - lumo)
    return origin + (f'{offset:+}' if offset else '') + suffix


class Survey:
    """The surveys of one geometry share what they have found."""

    def __init__(self, system: System, ground: GroundState, like: Request,
                 rules: Rules):
        """The states get the method and the kind of the given request."""
        if not system.geometry.gamma_only:
            raise UnsupportedError('States are ranked at the Γ point alone. Leave kpts '
                                   'out, or name an orbital pair.')
        self.system, self.ground, self.like, self.rules = system, ground, like, rules
        self.closed = ground_multiplicity(ground.get().f_sn) == 1
        self.outcomes: dict[Key, Outcome] = system.kept(
            f'survey {ground.kind} {like.method} {rules.tolerance} {rules.further} '
            f'{rules.maxiter}', dict)
        self._approaches: dict[Key, Approach] = {}

    @cached_property
    def _pairs(self) -> dict[str, list[_Pair]]:
        """For each spin of a determinant, by their bounds."""
        ground, valence = self.ground.get(), Valence.of(self.system)
        channels = []
        for block, H_KK in zip(ground.orbitals, ground.point.H_uKK, strict=True):
            eps_n = (block.C_Kn.conj() * (H_KK @ block.C_Kn)).sum(0).real * Ha  # no sic
            channels += [(eps_n, valence.populations(block.C_Kn), len(block.occupied))
                         ] * len(block.spins)

        def between(hole: int, electron: int) -> Iterator[_Pair]:
            low_n, q_an, count = channels[hole]
            high_n, p_an, lumo = channels[electron]
            suffix = '' if self.closed else '_' + 'ab'[hole]
            for (i, a), shared in np.ndenumerate(q_an[:, :count].T @ p_an[:, lumo:]):
                ends = _name(i, count, suffix), _name(lumo + a, lumo, suffix)
                yield _Pair('->'.join(ends), high_n[lumo + a] - low_n[i], shared)

        spins = ({'mixed': [(0, 0)], 'triplet': [(1, 0)]} if self.closed
                 else {'mixed': [(0, 0), (1, 1)]})
        return {spin: sorted((pair for ends in ends_x for pair in between(*ends)),
                             key=methodcaller('bound', spin))
                for spin, ends_x in spins.items()}

    @cached_property
    def _guide(self) -> Guide:
        return ground_guide(self.system, self.ground.get(), self.like.sic)

    def _spins(self, goal: Goal) -> list[str]:
        """Of the determinants of a state."""
        if not self.closed:
            return ['mixed']
        return ['mixed', 'triplet'] if goal.multiplicity == 1 else ['triplet']

    def _request(self, excitation: str, spin: str) -> Request:
        return replace(self.like, excitation=excitation, spin=spin, occupations=None)

    def _margin(self, outcome: Outcome) -> float:
        return 0.0 if outcome.final else _SIC_MARGIN if self.like.sic else (
            _HYBRID_MARGIN if self.system.hybrid else _MODEL_MARGIN)

    def _bound(self, pair: _Pair, spins: list[str], slack: float) -> float:
        mixed, triplet = (self.outcomes.get((pair.excitation, spin))
                          for spin in ('mixed', 'triplet'))
        own = mixed if spins[0] == 'mixed' else triplet
        if own is None:
            bound = pair.bound(spins[0])
            if mixed is not None and mixed.failure is None:
                bound = max(bound, mixed.energy - pair.gap + bound)
            return bound - slack
        if len(spins) == 1:
            return own.energy - self._margin(own)
        if triplet is None:  # it lies at most a little above the mixed one
            return own.energy - self._margin(own) - _MODEL_MARGIN
        return (2 * own.energy - triplet.energy
                - max(self._margin(own), self._margin(triplet)))

    def _slack(self) -> float:
        """The margin of the gaps widens if any determinant has shown it too narrow."""
        slack = 0.0
        for spin, pairs in self._pairs.items():
            for pair in pairs[:2 * len(self.outcomes)]:
                outcome = self.outcomes.get((pair.excitation, spin))
                if outcome and outcome.determinant and (
                        outcome.determinant.character > KEPT
                        and outcome.energy < pair.bound(spin)):
                    slack = max(slack, pair.bound(spin) - outcome.energy + _GAP_MARGIN)
        return slack

    def tasks(self, goal: Goal, most: int = 1) -> list[Key]:
        """The determinants to work on next; none once the goal is met."""
        spins, slack = self._spins(goal), self._slack()
        cutoff = self.findings(goal).cutoff
        best: list[tuple[float, Key]] = []
        waiting = sum(spin == spins[0] for _, spin in self.outcomes)
        for pair in self._pairs[spins[0]]:
            floor = pair.bound(spins[0]) - slack
            known = [self.outcomes.get((pair.excitation, spin)) for spin in spins]
            waiting -= known[0] is not None
            if known[0] is None and floor > (best[-1][0] if len(best) == most
                                             else cutoff):
                if waiting:
                    continue
                break
            stages = [0 if one is None else 1 + one.final for one in known]
            if min(stages) == 2 or any(one and one.failure for one in known):
                continue
            if (bound := self._bound(pair, spins, slack)) < cutoff:
                best = sorted([*best, (bound, (pair.excitation,
                                               spins[int(np.argmin(stages))]))])[:most]
        return [key for _, key in best]

    def work(self, key: Key) -> Outcome:
        """Take a determinant one stage further."""
        ground, request, rules = self.ground.get(), self._request(*key), self.rules
        default = request.method.name == 'auto'
        if default and not request.sic and rules.maxiter == MAXITER:
            rules = replace(rules, maxiter=_MOST_EVALUATIONS)
        pursuit = Pursuit(self.system, request, rules, request.label())
        f_sn, = request.determinants(ground.f_sn)
        if key not in self.outcomes:
            approach = pursuit.approach(ground, f_sn, self._guide)
            size = 8 * sum(block.C_Kn.nbytes for block in approach.guess)
            comm = self.system.geometry.comm
            if default and size * (len(self._approaches) + 1) < comm.min_scalar(
                    _APPROACH_SHARE * memory.per_rank(comm.size)):
                self._approaches[key] = approach
            energy = (approach.energy - ground.point.energy) * Ha
            rules.log(f'Candidate {request.label()}: {energy:.3f} eV on the model',
                      flush=True)
            return Outcome(energy)
        try:
            found = (pursuit.from_approach(self._approaches.pop(key))
                     if key in self._approaches else pursuit.from_ground(ground, f_sn))
            doubts.check_not_gone(request, request.label(), found)
        except ConvergenceError as error:
            return Outcome(self.outcomes[key].energy, failure=str(error))
        return Outcome((found.point.energy - ground.point.energy) * Ha, found)

    def findings(self, goal: Goal) -> Findings:
        """So far."""
        spins, result, found, failed = self._spins(goal), Findings(), [], []
        for excitation in dict.fromkeys(excitation for excitation, _ in self.outcomes):
            outcomes = [one for spin in spins
                        if (one := self.outcomes.get((excitation, spin)))]
            parts = [one.determinant for one in outcomes if one.determinant]
            failed += [(outcomes[0].energy, one.failure)
                       for one in outcomes if one.failure]
            if len(parts) == len(spins):
                spin = 'singlet' if len(spins) == 2 else spins[0]
                found.append(Solution(self.system, self._request(excitation, spin),
                                      self.ground, parts))
        zero = self.ground.get().point.energy
        distinct: list[Solution] = []
        found.sort(key=lambda one: -min(d.character for d in one.determinants))
        for solution in found:
            if not self.closed and abs(solution.energy - zero) * Ha < -doubts.BELOW:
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
        result.failures = [text for energy, text in failed
                           if energy < result.cutoff + _MODEL_MARGIN]
        return result

    def _same(self, first: Solution, second: Solution) -> bool:
        known: dict[tuple[int, int], bool] = self.system.kept('same solutions', dict)
        a, b = first.point.orbitals, second.point.orbitals
        key = id(first.point), id(second.point)  # the outcomes keep them alive
        if key not in known:
            known[key] = determinant_overlap(a, b) > doubts.SAME
        return known[key]

    def run(self, goal: Goal) -> Findings:
        with self.system.geometry.ranks.in_step():
            while keys := self.tasks(goal):
                self.outcomes[keys[0]] = self.work(keys[0])
        return self.findings(goal)

    def report(self, findings: Findings) -> None:
        """Warn of all that is doubtful."""
        for text in findings.failures:
            doubts.warn(StateWarning(f'{text} It is left out, so the ranks of the '
                                     'higher states may be too low.'), self.rules)
        for label in findings.level_with_ground:
            self.rules.log(f'{label} is degenerate with the ground state, and not '
                           'counted.')
        for solution in findings.solutions:
            doubts.check(solution, self.rules)
