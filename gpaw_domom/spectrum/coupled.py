"""The spectrum of a closed-shell molecule: its states, labels and warnings."""
from collections import defaultdict
from collections.abc import Sequence
from operator import call

import numpy as np
from ase.units import Ha

from gpaw_domom.analysis import symmetry
from gpaw_domom.analysis.pictured import OrbitalPair, Pictured
from gpaw_domom.arrays import Array
from gpaw_domom.fields.workers import mapped
from gpaw_domom.orbitals import EV
from gpaw_domom.spectrum.doubts import Doubts
from gpaw_domom.spectrum.levels import SpectrumState, SpinOrbit, radiative_lifetime
from gpaw_domom.spectrum.pairs import PairSpace
from gpaw_domom.spectrum.pulls import Pulls, StatePull
from gpaw_domom.spectrum.restricted import PairOutcome, RestrictedSearches
from gpaw_domom.spectrum.results import Spectrum
from gpaw_domom.spectrum.selection import Selection, spin_index, wanted_count
from gpaw_domom.spectrum.spinorbit import with_spin_orbit
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states import diagnostics
from gpaw_domom.states.ordinals import Goal, Ordinal
from gpaw_domom.states.survey import Stage, Survey, Task


class CoupledPairs:
    """Finds the states of a closed-shell molecule as mixtures of relaxed pairs."""

    def __init__(self, survey: Survey, xc: str, pulls: Pulls | None = None):
        """The survey has the ground state, and the rules for searches.  With pulls,
        each finished pair gets its own."""
        self.system, self.rules = survey.system, survey.rules
        self._ground = survey.ground
        self.space = PairSpace(self.system, survey.ground.get())
        self.searches = RestrictedSearches(self.space, survey.like, self.rules, xc,
                                           pulls)
        self.selection = Selection(self.space, self.searches.final)
        self.doubts = Doubts(self.selection, self.rules)
        self.outcomes = self.selection.outcomes
        self.tasks = self.selection.tasks

    def work(self, task: Task[int]) -> PairOutcome:
        """Take a pair to the stage of this task.  The outcome is not kept."""
        with self.system.geometry.ranks.in_step():
            return (self.searches.on_model(task.key) if task.stage == Stage.MODEL
                    else self.searches.finished(task.key, self.outcomes[task.key]))

    def prepare(self, goals: Sequence[Goal]) -> None:
        """Build all that the pairs share.  One thread chooses the first pairs while
        another takes the ground state's final energy, as neither gains from two."""
        if not self.outcomes:
            mapped(call, [lambda: [self.tasks(goal) for goal in goals],
                          lambda: self.searches.frozen])
        _ = self.searches.models, self.searches.frozen

    def vectors(self, goal: Goal) -> tuple[Array, Array]:
        """The energies and vectors of the states of a goal that is met."""
        s = spin_index(goal)
        energy_k, U_pk = self.selection.states(s, self.selection.estimates(s).likely_p)
        count = wanted_count(goal, energy_k)
        return energy_k[:count], U_pk[:, :count]

    def spectrum(self, goals: Sequence[Goal], spin_orbit: bool) -> Spectrum:
        """Of goals that are met."""
        states, mixed = [state for goal in goals for state in self.states(goal)], None
        self.doubts.check_ground()
        if spin_orbit:
            with self.system.geometry.ranks.in_step():
                states, mixed = with_spin_orbit(
                    self.selection, states, self.system.settings.refractive_index
                ) if states else (states, SpinOrbit({}, [], {}))
        U_kp = [U_p for goal in goals for U_p in self.vectors(goal)[1].T]
        return Spectrum(
            states, self.searches.final.name, True, mixed,
            pictured=Pictured(self._ground, list(map(self._natural_pairs, U_kp))),
            pulls=self._pulls(U_kp))

    def _pulls(self, U_kp: Sequence[Array]) -> list[StatePull | None]:
        """Of these states, from those of their finished pairs."""
        if (pulls := self.searches.pulls) is None:
            return []
        x_p, O_pp = self.selection.response.x_p, self.selection.relaxed().O_pp
        return [pulls.mixed([(weight, pull) for x, weight
                             in _by_weight(x_p, U_p @ O_pp).items()
                             if x in self.outcomes and (pull := self.outcomes[x].pull)])
                for U_p in U_kp]

    def states(self, goal: Goal, first: int = 1) -> list[SpectrumState]:
        """Those of a goal that is met, from this number on, with their warnings."""
        space, s = self.space, spin_index(goal)
        coupling, (energy_k, U_pk) = self.selection.coupling_s[s], self.vectors(goal)
        x_p, relaxed_pk = coupling.x_p, self.selection.relaxed().O_pp.T @ U_pk
        symbols = symmetry.of_mixtures(self.system, coupling.R_gpp, U_pk)
        strength_k = 0 * energy_k if s else coupling.strengths(U_pk)
        states = []
        for k in range(first - 1, len(energy_k)):
            ordinal = Ordinal(goal.multiplicity, k + 1)
            weights = _by_weight(x_p, relaxed_pk[:, k])
            named_x = space.canonical_amplitudes(x_p, relaxed_pk[:, k])
            listed_x = np.flatnonzero(named_x**2 > SETTINGS.listed)
            energy, strength = float(energy_k[k] * Ha), float(strength_k[k])
            states.append(SpectrumState(
                str(ordinal), ordinal.spin.name, energy, strength,
                radiative_lifetime(energy, strength,
                                   self.system.settings.refractive_index),
                symbols[k], self._kind(weights),
                {space.name(x): weight
                 for x, weight in _by_weight(listed_x, named_x[listed_x]).items()},
                any(outcome.lacks_diffuse
                    for outcome in self.doubts.telling(weights).values())))
            self.doubts.check_state(states[-1], weights)
        self.doubts.check_failures(s, goal.below * EV if goal.below else energy_k[-1],
                                   relaxed_pk**2)
        self.doubts.check_metals(states, relaxed_pk[:, first - 1:]**2)
        diagnostics.check_energies(self.system, space.ground, {
            state.name: state.excitation_energy / Ha for state in states}, self.rules)
        return states

    def _natural_pairs(self, U_p: Array) -> list[OrbitalPair]:
        """The leading natural transition orbitals of a state."""
        space = self.space
        amplitude_x = np.zeros(len(space.gap_x))
        amplitude_x[self.selection.response.x_p] = U_p
        U_aj, root_j, V_ji = np.linalg.svd(amplitude_x.reshape(-1, space.occupied),
                                           full_matrices=False)
        return [OrbitalPair(space.C_Ki @ V_ji[j], space.C_Ka @ U_aj[:, j],
                            float(root_j[j]**2))
                for j in range(int((root_j**2 > SETTINGS.pictured).sum()) or 1)]

    def _kind(self, weights: dict[int, float]) -> str | None:
        shares: dict[str | None, float] = defaultdict(float)
        for x, weight in weights.items():
            if outcome := self.outcomes.get(x):
                shares[outcome.kind] += weight
        return next((kind for kind, share in shares.items()
                     if share > SETTINGS.mostly), None)


def _by_weight(x_p: Array, amplitude_p: Array) -> dict[int, float]:
    """The pairs' weights, the largest first."""
    return {int(x_p[p]): float(amplitude_p[p]**2)
            for p in np.argsort(-abs(amplitude_p), kind='stable')}
