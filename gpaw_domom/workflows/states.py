"""The lowest states of one structure, shared among the ranks and saved step by step.

Each rank has a calculator of its own, and takes one candidate at a time.
"""
import csv
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ase import Atoms

from gpaw_domom.calculator import (
    GPAW,
    Calculator,
    Goal,
    KohnShamConvergenceError,
    Ordinal,
    StateSearch,
    gathered,
    load_result,
    save_result,
    serial_comm,
    world,
)
from gpaw_domom.errors import InputError, StateWarning
from gpaw_domom.io.files import replacing
from gpaw_domom.workflows.curves import cell_of
from gpaw_domom.workflows.progress import Reporter
from gpaw_domom.workflows.records import NM, Record, record_of
from gpaw_domom.workflows.store import Store

FORMAT = 1
COLUMNS = ['name', 'excitation', 'spin', 'symmetry', 'kind', 'excitation_energy',
           'wavelength', 'oscillator_strength', 'response_energy', 'weight',
           'transfer_distance', 'dipole_change', 's2', 'character', 'energy']
_PARTNERS = 0.03  # eV; the grid splits a degenerate state by up to so much
_STEPS = 5  # of the search, for each state that is wanted


class SharedSearch:
    """The store's progress lists the files of the candidates."""

    def __init__(self, atoms: Atoms, arguments: dict[str, Any], store: Store | None,
                 done: list[str]):
        self.store, self.done, self.reporter = store, list(done), Reporter()
        self.note: dict[str, object] = {}  # more for the store's progress
        arguments = {**arguments, 'communicator': serial_comm,
                     'txt': None if world.rank else arguments['txt']}
        if store is not None and done:
            self.reporter.say(f'Resuming from {store.folder}: {len(done)} determinants '
                              'are known.')
            self.ground: Calculator = GPAW(store.folder / 'ground.gpw', **{
                name: arguments[name] for name in ('communicator', 'txt', 'maxiter')})
        else:
            self.reporter.say('Computing the ground state.')
            self.ground = GPAW(**arguments)
            self.ground.get_potential_energy(atoms)
            if store is not None:
                store.write(lambda: self.ground.write(store.folder / 'ground.gpw'))
        self.search = StateSearch(self.ground)
        for result in (load_result(store.folder / name) for name in done if store):
            if not result.get('failure'):  # that is tried again, as maxiter may differ
                self.search.learn(result)

    def states(self, goals: Sequence[Goal]) -> list[Record]:
        steps = 0
        # Singlets and triplets share most of their determinants.
        expected = _STEPS * max((goal.states for goal in goals if goal.below is None),
                                default=0)
        for goal in goals:
            while keys := self.search.tasks(goal, world.size):
                idle = world.rank >= len(keys)
                own = {} if idle else self.search.work(keys[world.rank])
                for rank, result in enumerate(gathered(own, world)[:len(keys)]):
                    steps += 1
                    self._keep(result, rank)
                    excitation, spin = result['key']
                    self.reporter.step(
                        f'{excitation} ({spin}): {result["energy"]:.3f} eV, '
                        f'{result["stage"]}', steps, max(expected - steps, 0))
        return [record for goal in goals for record in self._records(goal)]

    def _keep(self, result: dict[str, Any], rank: int) -> None:
        if rank != world.rank:
            self.search.learn(result)
        if (store := self.store) is not None:
            name = 'candidates/{}-{}.ulm'.format(*result['key']).replace('->', '-to-')
            store.write(lambda: (store.folder / 'candidates').mkdir(exist_ok=True))
            store.write(lambda: save_result(result, store.folder / name))
            self.done = list(dict.fromkeys([*self.done, name]))
            store.save(done=self.done, **self.note)

    def _records(self, goal: Goal) -> list[Record]:
        findings = self.search.findings(goal)
        for label in findings.level_with_ground:
            warnings.warn(f'{label} is degenerate with the ground state, and is not '
                          'counted.', StateWarning, stacklevel=2)
        numbered = [(Ordinal(goal.multiplicity, number), solution)
                  for number, solution in enumerate(findings.solutions, 1)]
        own = [self._record(ordinal, self.ground.holding(solution))
               for ordinal, solution in numbered[world.rank::world.size]]
        records = sorted((record for part in gathered(own, world) for record in part),
                         key=lambda record: int(
                             record['name'].lstrip('SDTQ').split('-')[-1]))
        for record in records:
            record['partners'] = [other['name'] for other in records
                                  if other is not record
                                  and _are_partners(record, other)]
        return records

    def _record(self, ordinal: Ordinal, calc: Calculator) -> Record:
        record = {'name': str(ordinal), **record_of(calc, calc.solution.request.spin),
                  'oscillator_strength': None, 'response_energy': None, 'weight': None}
        energy = record['excitation_energy']
        record['wavelength'] = NM / energy if energy > 0 else None
        try:
            response = calc.response()
        except (InputError, KohnShamConvergenceError) as error:
            record['no_response'] = str(error)
        else:
            record.update(oscillator_strength=response.oscillator_strength,
                          response_energy=response.energy, weight=response.weight)
        if self.store is not None:
            calc.write(self.store.folder / f'{ordinal}.gpw')
        return record


def _are_partners(first: Record, second: Record) -> bool:
    """The grid splits a state of linear response less than its determinants."""
    a, b = first['response_energy'], second['response_energy']
    one_root = None not in (a, b) and abs(a - b) < _PARTNERS
    return (abs(first['energy'] - second['energy']) < _PARTNERS * (3 if one_root else 1)
            and first['symmetry'] == second['symmetry']
            and not (first['symmetry'] or '').startswith(('A', 'B', 'Sigma')))


def write_table(path: Path, records: Sequence[Record], charge: float,
                multiplicity: float) -> None:
    with (replacing(path) as draft,
          draft.open('w', newline='', encoding='utf-8') as file):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*COLUMNS, 'format', 'charge', 'multiplicity'])
        writer.writerows([*(cell_of(record.get(name)) for name in COLUMNS), FORMAT,
                          charge, multiplicity] for record in records)
