"""core_levels, with no options, against QUEST's 1s energies and measured lines.

levels:  the shifts from each element's reference molecule, for QUEST's 26 energies
edges:   the 1s->pi* lines of four molecules, at QUEST's geometries
cost:    the time of one more atom, over that of a ground state and one excited state
"""
import time
import warnings
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import molecule
from common import (
    Results,
    attach,
    parser,
    print_table,
    reference_atoms,
    reference_states,
)

from gpaw_domom import DOMOM, core_levels, gaussian_basis
from gpaw_domom.calculator.corehole import CoreHoles
from gpaw_domom.procedures.calibration import REFERENCES

MEASURED = {('carbon_monoxide', 'C'): 287.4, ('carbon_monoxide', 'O'): 534.2,
            ('dinitrogen', 'N'): 400.9, ('formaldehyde_1', 'C'): 285.6,
            ('formaldehyde_1', 'O'): 530.8, ('ethylene', 'C'): 284.7}


def level(atoms: Atoms, element: str, args: Namespace, edge: int = 0) -> Any:
    return core_levels(atoms, element, edge=edge, basis=args.basis, xc=args.xc,
                       progress=False)['levels'][0]


def levels(args: Namespace, results: Results) -> None:
    errors = {}
    for row in reference_states(args.reference, 'core_levels'):
        atoms = Atoms(row['symbols'], row['positions'])
        key = row['molecule'], row['element']
        found = results.get([*key, args.basis, args.xc],
                            partial(level, atoms, key[1], args))
        errors[key] = found['binding_energy'] - row['energy']
    shifts = {(name, element): error - errors[REFERENCES[element][0], element]
              for (name, element), error in errors.items()}
    print_table(['Molecule', 'Element', 'Error, eV', 'Of the shift'],
                [[*key, errors[key], shifts[key]] for key in errors])
    rows = []
    for element in [*'CNOF', 'all']:
        keys = [key for key in errors if element in (key[1], 'all')]
        others = np.abs([shifts[key]
                         for key in keys if key[0] != REFERENCES[key[1]][0]])
        own = np.array([errors[key] for key in keys])
        rows.append([element, len(others), others.mean(), others.max(),
                     abs(own - own.mean()).mean()])
    print_table(['Element', 'Shifts', 'Mean error', 'Largest', 'Mean deviation'], rows)


def edges(args: Namespace, results: Results) -> None:
    rows = []
    for (name, element), measured in MEASURED.items():
        atoms = reference_atoms(args.reference, name, 6.5)
        found = results.get([name, element, 'edge', args.basis, args.xc],
                            partial(level, atoms, element, args, 5))
        line = max((state for state in found['states']
                    if state['excitation_energy'] < found['binding_energy']),
                   key=lambda state: state['oscillator_strength'])
        rows.append([name, element, line['kind'], line['excitation_energy'], measured,
                     line['oscillator_strength']])
    print_table(['Molecule', 'Edge', 'Strongest line', 'eV', 'Measured', 'f'], rows)


def cost(args: Namespace, results: Results) -> None:
    rows, basis = [], gaussian_basis(args.basis)
    for name in ['CH3CHO', 'C5H5N', 'CF3CN']:
        atoms = molecule(name, vacuum=6.5)
        holes = CoreHoles(atoms, {'mode': 'lcao', 'xc': 'PBE', 'txt': None,
                                  'basis': basis, 'eigensolver': DOMOM()}, args.xc)
        first, second = np.flatnonzero(atoms.symbols == 'C')[:2].tolist()
        holes.binding_energy(first)  # the first atom also makes the dataset
        seconds = np.full(2, np.inf)
        for _ in range(3):
            singlet = attach(atoms, basis=basis,
                             eigensolver=DOMOM('homo->lumo', 'singlet'))
            for i, work in enumerate([partial(holes.binding_energy, second),
                                      singlet.get_potential_energy]):
                start = time.perf_counter()
                work()
                seconds[i] = min(seconds[i], time.perf_counter() - start)
        rows.append([name, *seconds, seconds[0] / seconds[1]])
    print_table(['Molecule', 'One more atom, s', 'Ground state and one singlet, s',
                 'Ratio'], rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('part', choices=['levels', 'edges', 'cost'])
    arguments.add_argument('--basis', default='aug-cc-pVDZ')
    arguments.add_argument('--xc', default='PBE0')
    args = arguments.parse_args()
    warnings.simplefilter('once', UserWarning)
    {'levels': levels, 'edges': edges, 'cost': cost}[args.part](
        args, Results(args.results / 'core'))


if __name__ == '__main__':
    main()
