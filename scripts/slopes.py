"""How the states of a spectrum depend on the fitted numbers of PBE-ST."""
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from unittest.mock import patch

import numpy as np
from ase.units import Ha

from gpaw_domom.arrays import Array
from gpaw_domom.spectrum.coupled import CoupledPairs
from gpaw_domom.spectrum.coupling import Coupling
from gpaw_domom.spectrum.energies import FinalEnergy, Weights
from gpaw_domom.spectrum.levels import SpectrumState
from gpaw_domom.spectrum.restricted import PairOutcome
from gpaw_domom.spectrum.selection import Selection, spin_index
from gpaw_domom.states.ordinals import Goal

STEP = 1e-3  # of each number, as a share of it


def with_final(outcome: PairOutcome, final: FinalEnergy) -> PairOutcome:
    if outcome.terms is None:
        return outcome
    singlet, triplet = final.of_pair(outcome.terms)
    if outcome.final:
        return outcome._replace(final=(singlet, triplet))
    return outcome._replace(shift=(singlet - outcome.on_model[0],
                                   triplet - outcome.on_model[1]))


def energies(selection: Selection, s: int, weights: Weights) -> Array:
    """In eV, of one spin's states from the same pairs."""
    other = copy(selection)
    other.final = final = selection.final._replace(weights=weights)
    other.outcomes = {x: with_final(one, final) for x, one in other.outcomes.items()}
    other.coupling_s = 2 * [Coupling(other.response, s, final)]
    return Ha * other.states(s, other.estimates(s).likely_p)[0]


@contextmanager
def recorded_slopes() -> Iterator[dict[str, list[float]]]:
    """Gets, by its name, the derivatives of each state that is computed meanwhile."""
    slopes: dict[str, list[float]] = {}
    plain = CoupledPairs.states

    def recording(pairs: CoupledPairs, goal: Goal) -> list[SpectrumState]:
        if pairs.space.is_radical:  # no number is fitted to one
            return plain(pairs, goal)
        selection, s, weights = pairs.selection, spin_index(goal), Weights()
        energy_k, states = energies(selection, s, weights), plain(pairs, goal)
        slope_kw = np.transpose([
            (energies(selection, s, weights._replace(**{name: (1 + STEP) * value}))
             - energy_k) / (STEP * value) for name, value in weights._asdict().items()])
        slopes.update((state.name, slope_w.tolist())
                      for state, slope_w in zip(states, slope_kw, strict=False))
        return states

    with patch.object(CoupledPairs, 'states', recording):
        yield slopes
