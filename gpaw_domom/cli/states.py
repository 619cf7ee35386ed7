"""gpaw-domom states"""
import json
from argparse import Namespace
from importlib import import_module
from pathlib import Path

from gpaw_domom.calculator import DOMOM, LOW_WEIGHT, multiplicity, point_group, world
from gpaw_domom.cli import lowest
from gpaw_domom.cli.job import Job
from gpaw_domom.cli.output import print_notes, say
from gpaw_domom.cli.pictures import draw
from gpaw_domom.cli.prerelax import relax_first
from gpaw_domom.cli.tables import basis_remarks, print_states
from gpaw_domom.workflows import states
from gpaw_domom.workflows.records import StateRecord
from gpaw_domom.workflows.store import described, digest

_IMPURE = 0.3  # above the <S²> of the ground state's spin
_COLUMNS = ['name', 'excitation_energy', 'wavelength', 'oscillator_strength',
            'symmetry', 'kind', 'excitation', 'transfer_distance', 'character',
            'weight', 's2', 'note']


def _note(record: StateRecord, ground: float) -> str:
    notes = {'= ' + ', '.join(record['partners']): record['partners'],
             'low weight': (record['weight'] or 1.0) < LOW_WEIGHT,
             'impure spin': ground > 1 and record['s2'] > (ground**2 - 1) / 4 + _IMPURE,
             'character lost': not record['character_kept']}
    return '; '.join(text for text, applies in notes.items() if applies)


def _remarks(records: list[StateRecord], coupled: bool) -> list[str]:
    low = [one['name'] for one in records if (one['weight'] or 1.0) < LOW_WEIGHT]
    return [f'One determinant describes {", ".join(low)} badly: linear response mixes '
            'several orbital pairs there, so trust neither the energy nor the strength.'
            + ' gpaw-domom spectrum mixes them too.' * coupled
            ] if low else []


def _format_1_fingerprint(job: Job) -> str:
    """Of a folder of that format, with the atoms before they get their box."""
    options = {name: getattr(job.args, name)
               for name in ('basis', 'lmax', 'h', 'vacuum', 'smooth')}
    return digest([*described(job.atoms), options, job.arguments['xc'], job.charge,
                   job.unpaired, job.ground_options])


def run(args: Namespace) -> int:
    """Print the lowest states; the status is 1 if a candidate was left out."""
    lowest.check_options(args)
    job = Job(args)
    relax_first(job)
    earlier = None if job.solvent else _format_1_fingerprint(job)
    job.put_in_box()
    search = states.LowestStates(
        job.atoms, job.vacuum,
        {**job.arguments, 'eigensolver': DOMOM(**job.ground_options)},
        None if args.output is None else Path(args.output), earlier)
    records, caught = lowest.in_a_wide_box(job, search, search.states)
    ground = multiplicity(search.ground)
    coupled = ground == 1 and not job.atoms.pbc.any()
    notes = job.notes + print_notes([*(w.message for w in caught),
                                     *_remarks(records, coupled),
                                     *basis_remarks(records, job)])
    group = point_group(search.ground)
    if args.json:
        say(json.dumps({**job.settings(ground), 'point_group': group,
                        'ground_energy': search.ground.state.energy,
                        'ground_symmetry': search.ground.state.symmetry,
                        'states': records, 'warnings': notes}, indent=1))
    else:
        say(job.heading(ground, *[group] if group else []))
        print_states([{**record, 'note': _note(record, ground)} for record in records],
                     [name for name in _COLUMNS if name != 's2' or ground > 1])
        if not records:
            say(f'There is no state below {args.below} eV.')
    if (store := search.store) is not None:
        store.write(lambda: states.write_table(store.folder / 'states.csv', records,
                                               job.charge, ground))
    if args.plot and world.rank == 0:
        import_module('gpaw_domom.plots.absorption').plot_states(
            records, job.heading(ground).strip(), args.plot)
    if args.pictures:
        draw(args.pictures, job, ground, [
            (record, search.search.pictured(str(record['excitation']), record['spin']))
            for record in records])
    return lowest.exit_status(caught)
