"""What is known of a search's candidates, as plain data for files and other workers."""
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

import numpy as np
from ase.io import ulm
from ase.units import Ha

from gpaw_domom.calculator.packing import Codec, PackedDeterminant, write_nested
from gpaw_domom.calculator.restart import FORMAT
from gpaw_domom.files import replacing
from gpaw_domom.optimize.strategy import KEPT
from gpaw_domom.spectrum.coupled import CoupledPairs
from gpaw_domom.spectrum.energies import PairTerms
from gpaw_domom.spectrum.neighbours import Neighbour
from gpaw_domom.spectrum.pulls import Pull
from gpaw_domom.spectrum.restricted import PairOutcome
from gpaw_domom.states.spin import RESTRICTED, SpinScheme
from gpaw_domom.states.survey import Key, Outcome, Stage, Survey
from gpaw_domom.version import VERSION

_STAGES = {Stage.MODEL: 'on the model', Stage.CHECKED: 'checked',
           Stage.FINAL: 'converged'}


class TaskResult(TypedDict):
    """An outcome of either search; energies are in eV above the ground state."""

    format: int
    version: NotRequired[str]
    key: list[str]  # the excitation and the spin
    stage: str
    energy: float
    failure: NotRequired[str | None]
    model_energy: NotRequired[float | None]
    determinant: NotRequired[PackedDeterminant | None]
    #: The index of a spectrum's pair, and the other fields of its ``PairOutcome``.
    pair: NotRequired[dict[str, Any]]


def stage_of(result: TaskResult) -> Stage:
    """One that has failed is final."""
    return next((stage for stage, name in _STAGES.items() if name == result['stage']),
                Stage.FINAL)


def pack(search: CoupledPairs | Survey, key: Key | int,
         outcome: PairOutcome | Outcome) -> TaskResult:
    """A pair's own energy is its singlet's."""
    result = TaskResult(format=FORMAT, version=VERSION, key=[], energy=0.0,
                        stage='failed' if outcome.failure else _STAGES[outcome.stage],
                        failure=outcome.failure)
    if isinstance(outcome, PairOutcome):
        pair = {**outcome._asdict(), 'index': key,
                'direction': list(outcome.direction.items()),
                'neighbours': list((outcome.neighbours or {}).items()),
                'pull': outcome.pull and [part.tolist() for part in outcome.pull]}
        del pair['stage'], pair['failure']
        return {**result, 'energy': (outcome.final or outcome.on_model)[0] * Ha,
                'key': [cast(CoupledPairs, search).space.name(cast(int, key)),
                        RESTRICTED.name],
                'pair': pair}
    found = outcome.determinant
    return {**result, 'key': list(map(str, cast(Key, key))),
            'energy': outcome.energy, 'model_energy': outcome.model_energy,
            'determinant': Codec(search.system).pack_determinant(found) if found
            else None}


def still_holds(search: CoupledPairs | Survey, result: TaskResult) -> bool:
    """A failure is tried again, as maxiter may differ.  So is a pair from a folder of
    format 1, if its orbitals were not localized, or it may have slid to another's,
    and a finished one that lacks the pull which bands need."""
    if result.get('failure'):
        return False
    if not isinstance(search, CoupledPairs):
        return True
    if (pair := result.get('pair')) is None:  # a radical's determinant
        return False
    if search.searches.for_bands and pair.get('final') and not pair.get('pull'):
        return False
    return 'terms' in pair or (search.space.local is None and pair['character'] >= KEPT)


def learn(search: CoupledPairs | Survey, result: TaskResult) -> Hashable:
    """Take in the reverse of ``pack``, and return its key."""
    stage, failure = stage_of(result), result.get('failure')
    if isinstance(search, CoupledPairs):
        pair = {'shift': (0.0, 0.0), **result['pair'],
                'direction': dict(result['pair']['direction'])}
        x: int = pair.pop('index')
        if 'terms' in pair:
            pair.update(terms=PairTerms(*pair['terms']), neighbours={
                y: Neighbour(*values) for y, values in pair['neighbours']})
        pair['with_open'] = [PairTerms(*one) for one in pair.get('with_open', ())]
        if pair.get('pull'):
            pair['pull'] = Pull(*map(np.array, pair['pull']))
        search.outcomes[x] = PairOutcome(stage, failure=failure, **pair)
        return x
    (excitation, spin), packed = result['key'], result.get('determinant')
    search.outcomes[key := Key(excitation, SpinScheme.named(spin))] = Outcome(
        stage, result['energy'],
        result['energy'] if stage == Stage.MODEL else result.get('model_energy'),
        Codec(search.system).unpack_determinant(packed) if packed else None, failure)
    return key


def save_result(result: TaskResult, path: Path) -> None:
    """As a file of ASE's ULM format."""
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as draft, ulm.Writer(draft, tag='gpaw-domom') as writer:
        write_nested(writer, result)


def load_result(path: Path) -> TaskResult:
    """The reverse of ``save_result``."""
    with ulm.Reader(path) as reader:
        return cast(TaskResult, reader.asdict())
