"""gpaw-domom orbitals"""
import json
from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.calculator import DOMOM
from gpaw_domom.cli import common
from gpaw_domom.cli.output import FORMAT, print_table, say
from gpaw_domom.errors import InputError

_KEYS = ['name', 'band', 'occupation', 'energy', 'degeneracy', 'extent',
         'atom_weights', 'l_weights']


def _largest(weight_x: Array, names: Sequence[str]) -> str:
    order = np.argsort(-weight_x.round(3), kind='stable')[:4]
    return '  '.join(f'{names[x]} {weight_x[x]:.0%}' for x in order
                     if weight_x[x] >= 0.05 or x == order[0])


def run(args: Namespace) -> int:
    if args.count < 1:
        raise InputError(f'--count {args.count} lists nothing. Give 1 or more.')
    atoms = common.structure_of(args)
    arguments = common.gpaw_arguments(args, atoms)
    vacuum = common.vacuum_for(args, atoms, arguments['basis'])
    calc = common.calculator(atoms, vacuum, DOMOM(sic=args.sic), arguments)
    orbitals = calc.frontier_orbitals(args.count)
    if args.json:
        say(json.dumps(
            {'format': FORMAT, 'symbols': list(atoms.symbols),
             'orbitals': [{key: getattr(orbital, key) for key in _KEYS}
                          for orbital in orbitals]},
            default=np.ndarray.tolist, indent=1))
        return 0
    labels = [f'{symbol}{a}' for a, symbol in enumerate(atoms.symbols)]
    say('')
    print_table(
        ['orbital', 'band', 'occupation', 'energy/eV', 'degeneracy', 'extent/Å',
         'by angular momentum', 'by atom'],
        [[o.name, str(o.band), f'{o.occupation:g}', f'{o.energy:.3f}',
          str(o.degeneracy), '' if o.extent is None else f'{o.extent:.2f}',
          _largest(o.l_weights, 'spdfg'), _largest(o.atom_weights, labels)]
         for o in reversed(orbitals)], left=(0, 6, 7))
    return 0
