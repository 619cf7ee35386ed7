"""The spectrum of a closed shell or a radical: its states, labels and warnings."""
from collections import defaultdict
from collections.abc import Sequence
from operator import call

import numpy as np
from ase.units import Ha

from gpaw_domom.analysis import symmetry
from gpaw_domom.analysis.pictured import OrbitalPair, Pictured
from gpaw_domom.arrays import Array
from gpaw_domom.fields.workers import mapped
from gpaw_domom.spectrum.doubts import Doubts
from gpaw_domom.spectrum.levels import SpectrumState, SpinOrbit, radiative_lifetime
from gpaw_domom.spectrum.pairs import PairSpace
from gpaw_domom.spectrum.pulls import StatePull
from gpaw_domom.spectrum.radicals import RadicalSelection
from gpaw_domom.spectrum.restricted import PairOutcome, RestrictedSearches
from gpaw_domom.spectrum.results import Spectrum
from gpaw_domom.spectrum.selection import Mixtures, Selection, cutoff_of, wanted
from gpaw_domom.spectrum.shared import shared_ground
from gpaw_domom.spectrum.spinorbit import with_spin_orbit
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states import diagnostics
from gpaw_domom.states.ordinals import SPINS, Goal, Ordinal
from gpaw_domom.states.survey import Stage, Survey, Task


class CoupledPairs:
    """Finds the states of a molecule as mixtures of relaxed pairs."""

    def __init__(self, survey: Survey, xc: str, for_bands: bool = False):
        """The survey has the ground state, and the rules for searches."""
        self.system, self.rules = survey.system, survey.rules
        self._ground = survey.ground
        self.space = PairSpace(self.system, survey.ground.get(),
                               None if survey.closed else shared_ground(survey))
        self.searches = RestrictedSearches(self.space, survey.like, self.rules, xc,
                                           for_bands)
        self.selection = (Selection if survey.closed else RadicalSelection)(
            self.space, self.searches.final)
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
                          lambda: self.searches.shifts])
        searches = self.searches
        with self.system.geometry.ranks.in_step():
            _ = searches.model, searches.shifts, searches.zero, searches.pulls

    def mixtures(self, goal: Goal) -> Mixtures:
        """The states of a goal that is met."""
        return wanted(goal, self.selection.mixtures(goal, likely=True))

    def spectrum(self, goals: Sequence[Goal], spin_orbit: bool) -> Spectrum:
        """Of goals that are met."""
        states, mixed = [state for goal in goals for state in self.states(goal)], None
        self.doubts.check_ground()
        if spin_orbit:
            with self.system.geometry.ranks.in_step():
                states, mixed = with_spin_orbit(
                    self.selection, states, self.system.settings.refractive_index
                ) if states else (states, SpinOrbit({}, [], {}))
        found = list(map(self.mixtures, goals))
        pairs = [self._natural_pairs(U_gcp) for one in found
                 for U_gcp in np.moveaxis(one.U_gcpk, -1, 0)]
        return Spectrum(
            states, self.searches.final.name, True, mixed,
            pictured=Pictured(self._ground, pairs),
            pulls=[pull for one in found for pull in self._pulls(one)],
            ground_degeneracy=max(len(self.space.open_shell), 1))

    def _pulls(self, mixtures: Mixtures) -> list[StatePull | None]:
        """Of these states, from those of their finished pairs."""
        if (pulls := self.searches.pulls) is None:
            return []
        x_p = self.selection.response.x_p
        return [pulls.mixed([(weight, pull)
                             for x, weight in _by_weight(x_p, weight_p).items()
                             if x in self.outcomes and (pull := self.outcomes[x].pull)])
                for weight_p in mixtures.weights(self.selection.relaxed()).T]

    def states(self, goal: Goal, first: int = 1) -> list[SpectrumState]:
        """Those of a goal that is met, from this number on, with their warnings."""
        space, selection, mixtures = self.space, self.selection, self.mixtures(goal)
        s, relaxed = selection.channels(goal)[0], selection.relaxed()
        x_p, weight_pk = selection.response.x_p, mixtures.weights(relaxed)
        relaxed_ypk = relaxed.O_pp.T @ np.concatenate(list(mixtures.U_gcpk))
        symbols = symmetry.of_mixtures(self.system, mixtures.R_gff, mixtures.U_fk)
        # Only the first channel of the ground state's spin has a transition dipole.
        strength_k = (s == 0) * np.sum([selection.coupling_s[0].strengths(U_pk)
                                        for U_pk in mixtures.U_gcpk[:, 0]], axis=0)
        states = []
        for k in range(first - 1, len(mixtures.energy_k)):
            weights = _by_weight(x_p, weight_pk[:, k])
            named_x = np.sum([space.canonical_amplitudes(x_p, U_p)**2
                              for U_p in relaxed_ypk[..., k]], axis=0)
            listed_x = np.flatnonzero(named_x > SETTINGS.listed)
            energy, strength = float(mixtures.energy_k[k] * Ha), float(strength_k[k])
            states.append(SpectrumState(
                str(Ordinal(goal.multiplicity, k + 1)), SPINS[goal.multiplicity],
                energy, strength,
                radiative_lifetime(energy, strength,
                                   self.system.settings.refractive_index),
                symbols[k], self._kind(weights),
                {space.name(x): weight
                 for x, weight in _by_weight(listed_x, named_x[listed_x]).items()},
                any(outcome.lacks_diffuse
                    for outcome in self.doubts.telling(weights).values())))
            self.doubts.check_state(states[-1], weights)
        self.doubts.check_failures(s, cutoff_of(goal, mixtures), weight_pk)
        self.doubts.check_metals(states, weight_pk[:, first - 1:])
        diagnostics.check_energies(self.system, space.ground, {
            state.name: state.excitation_energy / Ha for state in states}, self.rules)
        return states

    def _natural_pairs(self, U_gcp: Array) -> list[OrbitalPair]:
        """The leading natural transition orbitals of a state, in its largest
        channel."""
        space = self.space
        U_p = max(np.concatenate(list(U_gcp)), key=lambda part_p: part_p @ part_p)
        amplitude_x = np.zeros(len(space.gap_x))
        amplitude_x[self.selection.response.x_p] = U_p / np.linalg.norm(U_p)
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


def _by_weight(x_p: Array, weight_p: Array) -> dict[int, float]:
    """The pairs' weights, the largest first."""
    return {int(x_p[p]): float(weight_p[p])
            for p in np.argsort(-weight_p, kind='stable')}
