"""gpaw-domom core"""
import json
from argparse import Namespace
from collections import defaultdict

from gpaw_domom.calculator import DOMOM, final_name, world
from gpaw_domom.cli import lowest
from gpaw_domom.cli.job import Job
from gpaw_domom.cli.output import collected_warnings, print_notes, print_table, say
from gpaw_domom.cli.pictures import check_drawings
from gpaw_domom.cli.prerelax import relax_first
from gpaw_domom.errors import InputError
from gpaw_domom.workflows.core import CoreLevel, CoreResult, chosen_sets, core_levels


def _atoms(level: CoreLevel, most: int = 6) -> str:
    names = [f'{level["element"]}{a}' for a in level['atoms']]
    return ' '.join(names if len(names) <= most
                    else [*names[:most - 1], f'and {len(names) - most + 1} more'])


def _print(result: CoreResult) -> None:
    levels = result['levels']
    print_table(['atoms', 'count', 'binding energy/eV', 'shift/eV'], [
        [_atoms(level), str(len(level['atoms'])),
         '-' if level['binding_energy'] is None else f'{level["binding_energy"]:.2f}',
         f'{level["shift"]:.2f}'] for level in levels])
    rows = [[_atoms(level), str(number), f'{state["excitation_energy"]:.2f}',
             f'{(level["binding_energy"] or 0.0) - state["excitation_energy"]:z.2f}',
             f'{state["oscillator_strength"]:.4f}', state['kind'] or '-']
            for level in levels
            for number, state in enumerate(level.get('states', []), 1)]
    if rows:
        say('')
        print_table(['atoms', 'singlet', 'energy/eV', 'below threshold/eV',
                     'f per atom', 'kind'], rows, left=(0, 5))
    if result['references']:
        say('\nEach element has one constant, which gives its reference molecule the '
            'measured energy:')
        say(', '.join(f'{element} from {one["molecule"]} at '
                      f'{one["binding_energy"]:.2f} eV'
                      for element, one in result['references'].items()) + '.')


def _plot(result: CoreResult, title: str, filename: str) -> None:
    from gpaw_domom.plots.absorption import in_greek
    from gpaw_domom.plots.edges import Peak, plot_core_levels
    peaks, thresholds = defaultdict(list), defaultdict(list)
    for level in result['levels']:
        element, count, name = level['element'], len(level['atoms']), _atoms(level, 3)
        energy = level['binding_energy'] or level['shift']
        if 'states' not in level:
            peaks[element].append(Peak(name, energy, count))
            continue
        thresholds[element].append(energy)
        peaks[element] += [
            Peak(f'{name}\n{in_greek(state["kind"])}', state['excitation_energy'],
                 count * state['oscillator_strength']) for state in level['states']]
    quantity = 'binding energy' if result['references'] else 'shift'
    plot_core_levels(peaks, thresholds, 'photon energy' if thresholds else quantity,
                     title, filename)


def run(args: Namespace) -> int:
    """Print the core levels; the status is 1 if a state of an edge was left out."""
    if args.sic:
        raise InputError('Core levels start from plain PBE. Leave --sic out.')
    check_drawings(args.plot, within=args.output)
    args.xc = final_name(args.xc)
    job = Job(args, orbitals_from='PBE')
    chosen_sets(job.atoms, args.element)  # its errors come before the relaxation
    relax_first(job)
    with collected_warnings() as caught:
        job.put_in_box()
        result = core_levels(job.atoms, args.element, edge=args.edge,
                             output=args.output,
                             eigensolver=DOMOM(**job.ground_options),
                             **{**job.arguments, 'xc': args.xc})
    notes = job.notes + print_notes(one.message for one in caught)
    heading = job.heading(result['multiplicity'])
    if args.json:
        say(json.dumps({**result, **job.settings(result['multiplicity']),
                        'warnings': notes}, indent=1))
    else:
        say(heading)
        _print(result)
    if args.plot and world.rank == 0:
        _plot(result, heading.strip(), args.plot)
    return lowest.exit_status(caught)
