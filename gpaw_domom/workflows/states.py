"""The lowest states of one structure, shared among the ranks and saved step by step.

Each rank has a calculator of its own, and takes one candidate at a time.
"""
import csv
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ase import Atoms

from gpaw_domom.calculator import (
    GPAW,
    NM,
    Arguments,
    Calculator,
    ConvergenceError,
    Goal,
    Ordinal,
    StateSearch,
    TaskResult,
    gathered,
    load_result,
    save_result,
    serial_comm,
    world,
)
from gpaw_domom.errors import (
    DegenerateGroundWarning,
    InputError,
    NoResponseWarning,
    Part,
)
from gpaw_domom.io.files import replacing
from gpaw_domom.version import VERSION
from gpaw_domom.workflows.curves import cell_of
from gpaw_domom.workflows.progress import Reporter
from gpaw_domom.workflows.records import StateRecord, record_of
from gpaw_domom.workflows.store import Store, Stored

FORMAT, _FOLDER_FORMAT = 1, 2  # of the table, and of states.json
COLUMNS = ['name', 'excitation', 'spin', 'symmetry', 'kind', 'excitation_energy',
           'wavelength', 'oscillator_strength', 'response_energy', 'weight',
           'transfer_distance', 'dipole_change', 's2', 'character', 'energy']
_PARTNERS = 0.03  # eV; the grid splits a degenerate state by up to so much
_STEPS = 5  # of the search, for each state that is wanted


class _StoredSearch(Stored):
    """The files of the candidates, and the vacuum that they were computed in."""

    done: list[str]
    vacuum: float | None


class SharedSearch:
    """Finds the lowest states in a box, and again if that must be wider."""

    def __init__(self, atoms: Atoms, vacuum: float | None, arguments: Arguments,
                 folder: Path | None, earlier_fingerprint: str | None = None):
        """The atoms are in their first box.  A folder may hold a wider vacuum."""
        self.arguments = {**arguments, 'communicator': serial_comm,
                          'txt': None if world.rank else arguments['txt']}
        self.vacuum, self.reporter = vacuum, Reporter()
        self.done: list[str] = []
        self.store: Store[_StoredSearch] | None = None
        if folder is not None:
            self.store = Store(folder, 'states', _FOLDER_FORMAT, self.arguments, world)
            self.arguments = self.store.arguments
            if stored := self.store.begin([atoms], None, earlier_fingerprint):
                self.vacuum, self.done = stored['vacuum'], stored['done']

    def start(self, atoms: Atoms, vacuum: float | None) -> None:
        """With the ground state; what is known for this vacuum is read."""
        if vacuum != self.vacuum:
            self.vacuum, self.done = vacuum, []
        store = self.store
        if store is not None and self.done:
            self.reporter.say(f'Resuming from {store.folder}: {len(self.done)} '
                              'determinants are known.')
            self.ground = store.reopen('ground.gpw')
        else:
            self.reporter.say('Computing the ground state.')
            self.ground = GPAW(**self.arguments)
            self.ground.get_potential_energy(atoms)
            if store is not None:
                store.write(lambda: self.ground.write(store.folder / 'ground.gpw'))
        self.search = StateSearch(self.ground)
        for result in (load_result(store.folder / name) for name in self.done if store):
            if not result.get('failure'):  # that is tried again, as maxiter may differ
                self.search.learn(result)

    def states(self, goals: Sequence[Goal]) -> list[StateRecord]:
        steps = 0
        # Singlets and triplets share most of their determinants.
        expected = _STEPS * max((goal.states for goal in goals if goal.below is None),
                                default=0)
        for goal in goals:
            while tasks := self.search.tasks(goal, world.size):
                own = list(map(self.search.work, tasks[world.rank:world.rank + 1]))
                for rank, (result,) in enumerate(gathered(own, world)[:len(tasks)]):
                    steps += 1
                    self._keep(result, rank)
                    excitation, spin = result['key']
                    self.reporter.step(
                        f'{excitation} ({spin}): {result["energy"]:.3f} eV, '
                        f'{result["stage"]}', steps, max(expected - steps, 0))
        return [record for goal in goals for record in self._records(goal)]

    def _keep(self, result: TaskResult, rank: int) -> None:
        if rank != world.rank:
            self.search.learn(result)
        if (store := self.store) is not None:
            name = 'candidates/{}-{}.ulm'.format(*result['key']).replace('->', '-to-')
            store.write(lambda: (store.folder / 'candidates').mkdir(exist_ok=True))
            store.write(lambda: save_result(result, store.folder / name))
            self.done = list(dict.fromkeys([*self.done, name]))
            store.save(done=self.done, vacuum=self.vacuum)

    def _records(self, goal: Goal) -> list[StateRecord]:
        findings = self.search.findings(goal)
        for label in findings.level_with_ground:
            warnings.warn(DegenerateGroundWarning(
                f'{label} is degenerate with the ground state, and is not counted.',
                state=label), stacklevel=2)
        own = {number: self._record(Ordinal(goal.multiplicity, number),
                                    self.ground.holding(solution))
               for number, solution in enumerate(findings.solutions, 1)
               if (number - 1) % world.size == world.rank}
        found = {number: one for part in gathered(own, world)
                 for number, one in part.items()}
        records = [found[number][0] for number in sorted(found)]
        lacking: dict[tuple[Part, ...], list[str]] = defaultdict(list)
        for number, record in enumerate(records, 1):
            record['partners'] = [other['name'] for other in records
                                  if other is not record
                                  and _are_partners(record, other)]
            if reason := found[number][1]:
                lacking[reason].append(record['name'])
        for reason, names in lacking.items():
            warnings.warn(NoResponseWarning(
                f'There is no oscillator strength for {", ".join(names)}. ', *reason,
                states=names), stacklevel=2)
        return records

    def _record(self, ordinal: Ordinal,
                calc: Calculator) -> tuple[StateRecord, tuple[Part, ...]]:
        """Also the reason, if linear response has no such state."""
        record = record_of(calc, str(ordinal))
        energy = record['excitation_energy']
        record.update({'wavelength': NM / energy if energy > 0 else None,
                       'weight': None,
                       'oscillator_strength': None, 'response_energy': None})
        if self.store is not None:
            calc.write(self.store.folder / f'{ordinal}.gpw')
        try:
            response = calc.response()
        except (InputError, ConvergenceError) as error:
            record['no_response'] = str(error)
            return record, error.parts
        record.update({'oscillator_strength': response.oscillator_strength,
                       'response_energy': response.energy, 'weight': response.weight})
        return record, ()


def _are_partners(first: StateRecord, second: StateRecord) -> bool:
    """The grid splits a state of linear response less than its determinants."""
    a, b = first['response_energy'], second['response_energy']
    one_root = a is not None and b is not None and abs(a - b) < _PARTNERS
    return (abs(first['energy'] - second['energy']) < _PARTNERS * (3 if one_root else 1)
            and first['symmetry'] == second['symmetry']
            and not (first['symmetry'] or '').startswith(('A', 'B', 'Sigma')))


def write_table(path: Path, records: Sequence[StateRecord], charge: float,
                multiplicity: float) -> None:
    """As states.csv."""
    with (replacing(path) as draft,
          draft.open('w', newline='', encoding='utf-8') as file):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*COLUMNS, 'format', 'charge', 'multiplicity', 'version'])
        writer.writerows([*(cell_of(record.get(name)) for name in COLUMNS), FORMAT,
                          charge, multiplicity, VERSION] for record in records)
