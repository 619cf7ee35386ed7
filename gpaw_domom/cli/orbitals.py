"""gpaw-domom orbitals"""
import json
from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.calculator import multiplicity
from gpaw_domom.cli.job import Job
from gpaw_domom.cli.output import collected_warnings, print_notes, print_table, say
from gpaw_domom.errors import InputError

_KEYS = ['name', 'band', 'occupation', 'energy', 'degeneracy', 'extent',
         'atom_weights', 'l_weights', 'symmetry', 'kind']


def _largest(weight_x: Array, names: Sequence[str]) -> str:
    order = np.argsort(-weight_x.round(3), kind='stable')[:4]
    return '  '.join(f'{names[x]} {weight_x[x]:.0%}' for x in order
                     if weight_x[x] >= 0.05 or x == order[0])


def run(args: Namespace) -> int:
    """Print the frontier orbitals."""
    if args.count < 1:
        raise InputError(f'--count {args.count} lists nothing. Give 1 or more.')
    job = Job(args)
    with collected_warnings() as caught:
        atoms, calc = job.atoms, job.calculator(0)
        orbitals = calc.frontier_orbitals(args.count)
    notes = job.notes + print_notes(warning.message for warning in caught)
    if args.json:
        say(json.dumps(
            {**job.settings(multiplicity(calc)),
             'symbols': list(atoms.symbols), 'warnings': notes,
             'orbitals': [{key: getattr(orbital, key) for key in _KEYS}
                          for orbital in orbitals]},
            default=np.ndarray.tolist, indent=1))
        return 0
    labels = [f'{symbol}{a}' for a, symbol in enumerate(atoms.symbols)]
    say(job.heading(multiplicity(calc)))
    print_table(
        ['orbital', 'band', 'occupation', 'energy/eV', 'degeneracy', 'extent/Å',
         'symmetry', 'kind', 'by angular momentum', 'by atom'],
        [[o.name, str(o.band), f'{o.occupation:g}', f'{o.energy:.3f}',
          str(o.degeneracy), '' if o.extent is None else f'{o.extent:.2f}',
          o.symmetry or '-', o.kind or '-',
          _largest(o.l_weights, 'spdfg'), _largest(o.atom_weights, labels)]
         for o in reversed(orbitals)], left=(0, 6, 7, 8, 9))
    return 0
