"""The search for the lowest states in single steps, which can be saved and shared."""
from pathlib import Path

from ase.io import ulm

from gpaw_domom.calculator.packing import Codec, Tree, write_tree
from gpaw_domom.calculator.protocol import Calculator
from gpaw_domom.calculator.restart import FORMAT
from gpaw_domom.io.files import replacing
from gpaw_domom.states.ordinals import Goal
from gpaw_domom.states.survey import Findings, Outcome, Stage, Task

_STAGES = {Stage.MODEL: 'on the model', Stage.CHECKED: 'checked',
           Stage.FINAL: 'converged'}


class StateSearch:
    def __init__(self, ground: Calculator):
        self._survey = ground.survey()
        self._codec = Codec(self._survey.system)

    def tasks(self, goal: Goal, most: int) -> list[Task]:
        return self._survey.tasks(goal, most)

    def work(self, task: Task) -> Tree:
        """The result is plain data, with an 'energy' in eV and a 'stage'."""
        with self._survey.system.geometry.ranks.in_step():
            self._survey.outcomes[task.key] = outcome = self._survey.work(task)
        return {'format': FORMAT, 'key': list(task.key), 'energy': outcome.energy,
                'stage': 'failed' if outcome.failure else _STAGES[outcome.stage],
                'model_energy': outcome.model_energy, 'failure': outcome.failure,
                'determinant': outcome.determinant and self._codec.pack_determinant(
                    outcome.determinant)}

    def learn(self, result: Tree) -> None:
        """From another rank, or an earlier run."""
        packed = result.get('determinant')
        stage = next((stage for stage, name in _STAGES.items()
                      if name == result['stage']), Stage.FINAL)
        self._survey.outcomes[tuple(result['key'])] = Outcome(
            stage, result['energy'],
            result['energy'] if stage == Stage.MODEL else result.get('model_energy'),
            self._codec.unpack_determinant(packed) if packed else None,
            result.get('failure'))

    def findings(self, goal: Goal) -> Findings:
        """With their warnings."""
        findings = self._survey.findings(goal)
        self._survey.report(findings)
        return findings


def save_result(result: Tree, path: Path) -> None:
    with replacing(path) as draft, ulm.Writer(draft, tag='gpaw-domom') as writer:
        write_tree(writer, result)


def load_result(path: Path) -> Tree:
    with ulm.Reader(path) as reader:
        return dict(reader.asdict())
