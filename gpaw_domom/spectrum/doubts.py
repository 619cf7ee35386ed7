"""The warnings of a coupled spectrum."""
from collections.abc import Mapping, Sequence

import numpy as np
from ase.units import Ha

from gpaw_domom.analysis.kinds import is_metal
from gpaw_domom.arrays import Array
from gpaw_domom.errors import (
    Advice,
    Argument,
    BoxWarning,
    LeftOutWarning,
    LimitWarning,
    LostCharacterWarning,
    SmallGapWarning,
    Vacuum,
)
from gpaw_domom.functionals.final import FITTED, UNFITTED
from gpaw_domom.optimize.strategy import KEPT
from gpaw_domom.spectrum.levels import SpectrumState
from gpaw_domom.spectrum.restricted import PairOutcome
from gpaw_domom.spectrum.selection import Selection
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states import diagnostics
from gpaw_domom.states.convergence import Rules


class Doubts:
    """Tells of all that makes the states of these pairs doubtful."""

    def __init__(self, selection: Selection, rules: Rules):
        self.selection, self.space, self.rules = selection, selection.space, rules

    def _warn(self, warning: Warning) -> None:
        diagnostics.warn(warning, self.rules)

    def telling(self, weights: Mapping[int, float]) -> dict[int, PairOutcome]:
        """The pairs that make up much of a state with these weights."""
        return {x: self.selection.outcomes[x] for x, weight in weights.items()
                if weight > SETTINGS.telling and x in self.selection.outcomes}

    def check_state(self, state: SpectrumState, weights: Mapping[int, float]) -> None:
        name, telling = state.name, self.telling(weights)
        diagnostics.check_above(name, state.excitation_energy, self.rules)
        diagnostics.check_in_cavity(name, sum(
            weights[x] * outcome.escaped for x, outcome in telling.items()), self.rules)
        for x, outcome in telling.items():
            pair = self.space.name(x)
            if outcome.failure:
                self._warn(LeftOutWarning(
                    f'{outcome.failure} So {name} has only an estimate for that '
                    'pair: do not trust it.', state=name))
            elif outcome.character < KEPT:
                self._warn(LostCharacterWarning(
                    f'The pair {pair} of {name} has changed much as it relaxed, and '
                    f'keeps a character of {outcome.character:.2f}. The state may be '
                    'less accurate.', state=name, character=outcome.character))
            if outcome.vacuum:
                self._warn(BoxWarning(f'The cell cuts off the electron of {pair}. ',
                                      Vacuum(outcome.vacuum), '.',
                                      vacuum=outcome.vacuum))
        leading = next((one.final for one in telling.values() if one.final), None)
        if (leading and name == 'S1' and state.kind in ('pi->pi*', None)
                and not self.selection.final.is_fitted):
            self._check_gap(leading[0] - leading[1])

    def _check_gap(self, gap: float) -> None:
        if gap < SETTINGS.polarization:
            self._warn(SmallGapWarning(
                f'S1 lies only {gap * Ha:.2f} eV above the triplet of its pair. Spin '
                f'polarization, which {FITTED} has and {self.selection.final.name} '
                'lacks, may put it below. ', Advice.POLARIZED_GAP, '.', state='S1',
                gap=gap * Ha))

    def check_failures(self, s: int, cutoff: float, weight_pk: Array) -> None:
        """Warn of a failed pair that is in none of the states with these weights, but
        might lie under the cutoff."""
        coupling = self.selection.coupling_s[s]
        is_absent_p = (weight_pk <= SETTINGS.telling).all(1)
        for x in coupling.x_p[is_absent_p & (coupling.response_energy_p < cutoff)]:
            if (outcome := self.selection.outcomes.get(x)) and outcome.failure:
                self._warn(LeftOutWarning(
                    f'{outcome.failure} Its state may be missing.',
                    state=self.space.name(x)))

    def check_metals(self, states: Sequence[SpectrumState], weight_pk: Array) -> None:
        """Warn of the states whose hole or electron lies on one."""
        space, x_p = self.space, self.selection.response.x_p
        atoms = space.system.atoms
        is_metal_a = is_metal(atoms.numbers)
        share_n = is_metal_a @ space.population_an
        share_k = np.maximum(share_n[space.hole_x[x_p]],
                             share_n[space.electron_x[x_p]]) @ weight_pk
        names = [state.name for state, share in zip(states, share_k, strict=True)
                 if share > SETTINGS.metallic]
        if names and self.selection.final.is_fitted:
            metals = ', '.join(dict.fromkeys(atoms.symbols[is_metal_a]))
            self._warn(LimitWarning(
                f'{FITTED} was fitted to molecules with no metal, and {metals} takes '
                f'part in {", ".join(names)}. The error may be 0.5 eV or more: compare '
                'with ', Argument('xc', UNFITTED), '.'))

    def check_ground(self) -> None:
        """Warn of a large open shell, or if a pair's triplet is low beside its
        splitting.  A closed shell is then near to breaking its spin symmetry."""
        if len(self.space.open_shell) > 2:
            self._warn(LimitWarning(
                f'The ground state has an open shell of {len(self.space.open_shell)} '
                'equal orbitals. The single excitations of one of its members mix the '
                'excited terms, so those may be off by 0.5 eV.'))
        for x, outcome in ({} if self.space.is_radical
                           else self.selection.outcomes).items():
            singlet, triplet = outcome.on_model
            if outcome.final and singlet > SETTINGS.diradical * triplet > 0:
                self._warn(LimitWarning(
                    'The ground state is partly a diradical, in the two orbitals of '
                    f'{self.space.name(x)}. One determinant describes that badly, so '
                    'the states may be off by up to 1 eV. Compare with a '
                    'multireference method.'))
                return
