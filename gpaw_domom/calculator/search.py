"""The search for the lowest states in single steps, which can be saved and shared."""
from collections.abc import Iterator
from pathlib import Path
from typing import NotRequired, TypedDict, cast

from ase.io import ulm

from gpaw_domom.analysis.pictured import PicturedPair, of_solution
from gpaw_domom.calculator.packing import Codec, PackedDeterminant, write_nested
from gpaw_domom.calculator.protocol import Calculator
from gpaw_domom.calculator.restart import FORMAT
from gpaw_domom.files import replacing
from gpaw_domom.states.ordinals import Goal
from gpaw_domom.states.spin import SpinScheme
from gpaw_domom.states.survey import Findings, Key, Outcome, Stage, Task
from gpaw_domom.version import VERSION

_STAGES = {Stage.MODEL: 'on the model', Stage.CHECKED: 'checked',
           Stage.FINAL: 'converged'}


class PackedPair(TypedDict):
    """The outcome of a spectrum's pair; its energies are in Hartree."""

    index: int
    on_model: list[float]
    shift: NotRequired[list[float]]
    direction: list[tuple[int, float]]
    final: NotRequired[list[float] | None]
    character: float
    lacks_diffuse: bool
    kind: NotRequired[str | None]
    vacuum: NotRequired[float | None]
    escaped: NotRequired[float]


class TaskResult(TypedDict):
    """An outcome as plain data; energies are in eV above the ground state."""

    format: int
    version: NotRequired[str]
    key: list[str]  # the excitation and the spin
    stage: str
    energy: float
    model_energy: NotRequired[float | None]
    failure: NotRequired[str | None]
    determinant: NotRequired[PackedDeterminant | None]
    pair: NotRequired[PackedPair]


def stage_name(stage: Stage, failure: str | None) -> str:
    """As a result has it."""
    return 'failed' if failure else _STAGES[stage]


def stage_of(result: TaskResult) -> Stage:
    """The reverse of ``stage_name``."""
    return next((stage for stage, name in _STAGES.items() if name == result['stage']),
                Stage.FINAL)


class StateSearch:
    """A survey whose single tasks a workflow hands out."""

    def __init__(self, ground: Calculator):
        self._survey = ground.survey()
        self._codec = Codec(self._survey.system)

    def tasks(self, goal: Goal, most: int) -> list[Task]:
        return self._survey.tasks(goal, most)

    def work(self, task: Task) -> TaskResult:
        with self._survey.system.geometry.ranks.in_step():
            self._survey.outcomes[task.key] = outcome = self._survey.work(task)
        found = outcome.determinant
        return {'format': FORMAT, 'version': VERSION, 'key': list(map(str, task.key)),
                'stage': stage_name(outcome.stage, outcome.failure),
                'energy': outcome.energy, 'model_energy': outcome.model_energy,
                'failure': outcome.failure,
                'determinant': self._codec.pack_determinant(found) if found else None}

    def learn(self, result: TaskResult) -> None:
        """From another rank, or an earlier run."""
        (excitation, spin), packed = result['key'], result.get('determinant')
        stage = stage_of(result)
        self._survey.outcomes[Key(excitation, SpinScheme.named(spin))] = Outcome(
            stage, result['energy'],
            result['energy'] if stage == Stage.MODEL else result.get('model_energy'),
            self._codec.unpack_determinant(packed) if packed else None,
            result.get('failure'))

    def pictured(self, excitation: str, spin: str) -> Iterator[PicturedPair]:
        """The hole and the electron of a state that is converged."""
        return of_solution(self._survey.solution(excitation, SpinScheme.named(spin)))

    def findings(self, goal: Goal) -> Findings:
        """With their warnings."""
        findings = self._survey.findings(goal)
        self._survey.report(findings)
        return findings


def is_finished(result: TaskResult) -> bool:
    """Has it converged, or failed for good?"""
    return stage_of(result) == Stage.FINAL


def save_result(result: TaskResult, path: Path) -> None:
    """As a file of ASE's ULM format."""
    with replacing(path) as draft, ulm.Writer(draft, tag='gpaw-domom') as writer:
        write_nested(writer, result)


def load_result(path: Path) -> TaskResult:
    """The reverse of ``save_result``."""
    with ulm.Reader(path) as reader:
        return cast(TaskResult, reader.asdict())
