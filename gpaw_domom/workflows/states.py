"""The lowest states of one structure, as records and as a table."""
import csv
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from ase import Atoms

from gpaw_domom.calculator import (
    NM,
    PARTNERS,
    Arguments,
    Calculator,
    ConvergenceError,
    Goal,
    Ordinal,
    StateSearch,
    gathered,
    world,
)
from gpaw_domom.errors import (
    DegenerateGroundWarning,
    InputError,
    NoResponseWarning,
    Part,
)
from gpaw_domom.files import replacing
from gpaw_domom.version import VERSION
from gpaw_domom.workflows.curves import cell_of
from gpaw_domom.workflows.records import StateRecord, record_of
from gpaw_domom.workflows.shared import Folder, SharedSearch

FORMAT, _FOLDER_FORMAT = 1, 2  # of the table, and of states.json
COLUMNS = ['name', 'excitation', 'spin', 'symmetry', 'kind', 'excitation_energy',
           'wavelength', 'oscillator_strength', 'response_energy', 'weight',
           'transfer_distance', 'dipole_change', 's2', 'character', 'energy']


class LowestStates(SharedSearch[StateSearch]):
    """The search of the command ``states``."""

    def __init__(self, atoms: Atoms, vacuum: float | None, arguments: Arguments,
                 folder: Path | None, earlier_fingerprint: str | None = None):
        super().__init__(atoms, vacuum, arguments, StateSearch,
                         None if folder is None else Folder(
            folder, 'states', _FOLDER_FORMAT, None, earlier_fingerprint))

    def states(self, goals: Sequence[Goal]) -> list[StateRecord]:
        self.run(goals)
        return [record for goal in goals for record in self._records(goal)]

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
    one_root = a is not None and b is not None and abs(a - b) < PARTNERS
    return (abs(first['energy'] - second['energy']) < PARTNERS * (3 if one_root else 1)
            and first['symmetry'] == second['symmetry']
            and not (first['symmetry'] or '').startswith(('A', 'B', 'Sigma')))


def write_table(path: Path, records: Sequence[Mapping[str, object]], charge: float,
                multiplicity: float, columns: Sequence[str] = COLUMNS) -> None:
    """As a CSV file."""
    with (replacing(path) as draft,
          draft.open('w', newline='', encoding='utf-8') as file):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*columns, 'format', 'charge', 'multiplicity', 'version'])
        writer.writerows([*(cell_of(record.get(name)) for name in columns), FORMAT,
                          charge, multiplicity, VERSION] for record in records)
