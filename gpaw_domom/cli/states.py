"""gpaw-domom states"""
import json
import sys
from argparse import Namespace
from collections import defaultdict
from importlib import import_module
from pathlib import Path

from gpaw_domom.calculator import (
    DOMOM,
    LOW_WEIGHT,
    Goal,
    multiplicity,
    point_group,
    world,
)
from gpaw_domom.cli.job import Job
from gpaw_domom.cli.output import FORMAT, collected_warnings, print_notes, say
from gpaw_domom.cli.tables import basis_remarks, print_states
from gpaw_domom.errors import InputError
from gpaw_domom.io.files import check_writable
from gpaw_domom.workflows import states
from gpaw_domom.workflows.records import Record
from gpaw_domom.workflows.store import Store, fingerprint, with_stored_basis

_COUNT = 5
_IMPURE = 0.3  # above the <S²> of the ground state's spin
_COLUMNS = ['name', 'excitation_energy', 'wavelength', 'oscillator_strength',
            'symmetry', 'kind', 'excitation', 'transfer_distance', 'character',
            'weight', 's2', 'note']


def _goals(args: Namespace, ground: float) -> list[Goal]:
    if ground % 1:
        raise InputError('States cannot be ranked with a fractional --charge. Give a '
                         'whole one, or use excite.')
    counts = {1: args.singlets, 3: args.triplets}
    if ground != 1:
        given = [count for count in counts.values() if count is not None]
        if given:
            say(f'The ground state has multiplicity {ground}: listing states of that '
                'spin.', sys.stderr)
        counts = {int(ground): max(given) if given else None}
    return [Goal(spin, _COUNT if count is None else count, args.below)
            for spin, count in counts.items() if count != 0]


def _note(record: Record, ground: float) -> str:
    notes = {'= ' + ', '.join(record['partners']): record['partners'],
             'low weight': (record['weight'] or 1.0) < LOW_WEIGHT,
             'impure spin': ground > 1 and record['s2'] > (ground**2 - 1) / 4 + _IMPURE,
             'character lost': not record['character_kept']}
    return '; '.join(text for text, applies in notes.items() if applies)


def _remarks(records: list[Record]) -> list[str]:
    reasons: dict[str, list[str]] = defaultdict(list)
    for record in records:
        if 'no_response' in record:
            reasons[record['no_response']].append(record['name'])
    remarks = [f'There is no oscillator strength for {", ".join(names)}. {text}'
               for text, names in reasons.items()]
    if low := [r['name'] for r in records if (r['weight'] or 1.0) < LOW_WEIGHT]:
        remarks.append(f'One determinant describes {", ".join(low)} badly: linear '
                       'response mixes several orbital pairs there, so trust neither '
                       'the energy nor the strength.')
    return remarks


def _store(job: Job) -> Store | None:
    args, atoms = job.args, job.atoms
    if args.output is None:
        return None
    settings = {name: getattr(args, name)
                for name in ('basis', 'lmax', 'h', 'vacuum', 'smooth')}
    return Store(Path(args.output), 'states', states.FORMAT, fingerprint([
        atoms.numbers, atoms.positions.round(8) + 0, atoms.cell.round(8) + 0, atoms.pbc,
        atoms.get_initial_magnetic_moments(), settings, job.arguments['xc'], job.charge,
        job.unpaired, job.ground_options]), world)


def run(args: Namespace) -> int:
    if args.singlets == args.triplets == 0:
        raise InputError('--singlets 0 and --triplets 0 leave no state. Raise one.')
    Goal.checked(max(args.singlets or 1, args.triplets or 1), None, args.below)
    if args.plot:
        spectra = import_module('gpaw_domom.io.spectra')
        spectra.check_plot_name(args.plot)
    job = Job(args)
    store = _store(job)
    if args.plot:
        check_writable(args.plot)
    if store is not None:
        job.arguments = with_stored_basis(job.arguments, store.folder, 'states')
    stored = (store and store.load()) or {'done': [], 'vacuum': job.vacuum}
    job.vacuum, done = stored['vacuum'], stored['done']
    while True:
        with collected_warnings() as caught:
            job.put_in_box()
            search = states.SharedSearch(job.atoms,
                                         {**job.arguments,
                                          'eigensolver': DOMOM(**job.ground_options)},
                                         store, done)
            search.note = {'vacuum': job.vacuum}
            ground = multiplicity(search.ground)
            records = search.states(_goals(args, ground))
        if not job.widened(caught):
            break
        done = []
    notes = job.notes + print_notes([*(w.message for w in caught), *_remarks(records),
                                     *basis_remarks(records, job)])
    group = point_group(search.ground)
    if args.json:
        say(json.dumps({'format': FORMAT, **job.settings(ground), 'point_group': group,
                        'ground_energy': search.ground.state.energy,
                        'ground_symmetry': search.ground.state.symmetry,
                        'states': records, 'warnings': notes}, indent=1))
    else:
        say(job.heading(ground, *[group] if group else []))
        print_states([{**record, 'note': _note(record, ground)} for record in records],
                     [name for name in _COLUMNS if name != 's2' or ground > 1])
        if not records:
            say(f'There is no state below {args.below} eV.')
    if store is not None:
        store.write(lambda: states.write_table(store.folder / 'states.csv', records,
                                               job.charge, ground))
    if args.plot and world.rank == 0:
        spectra.plot_states(records, job.heading(ground).strip(), args.plot)
    return int(any('It is left out' in note for note in notes))
