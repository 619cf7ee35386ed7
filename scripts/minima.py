"""The minima of --relax against QUEST's structures: their bonds, and their spectra.

Each molecule starts from QUEST's structure.  The two lowest singlets and triplets at
the minimum are compared, in order, with those that r²SCAN0 gives at that start.
"""
import io
from functools import partial

import numpy as np
from ase.io import read
from common import Results, parser, print_table, run_command

from gpaw_domom.geometries.bonds import bonds

#: The basis of --relax was chosen on the bonds of these.
CHOSEN_ON = ['formaldehyde_1', 'nitrous_acid', 'thioacrolein', 'glyoxal', 'furan',
             'pyrazine']
OTHERS = ['acetaldehyde', 'acetone', 'acrolein', 'butadiene', 'carbon_monoxide',
          'cyclopropenone', 'diazomethane_1', 'ethylene', 'formamide', 'ketene_1',
          'methanimine', 'nitrosomethane_1', 'pyridine', 'pyrrole',
          'thioformaldehyde_1', 'thiophene']


def errors(name: str, args, results: Results) -> tuple[np.ndarray, np.ndarray]:
    """Of the bonds between heavy atoms, and of the energies."""
    path = args.reference.resolve() / 'geometries' / f'{name}.xyz'
    words = ['spectrum', str(path), '--xc=r2SCAN0', '--singlets=2', '--triplets=2']
    at_start = results.get([name], partial(run_command, words))
    relaxed = results.get([name, 'relaxed'], partial(run_command, [*words, '--relax']))
    start, end = read(path), read(io.StringIO(relaxed['files'][0]), format='extxyz')
    pairs = bonds(start)
    pairs = pairs.only((pairs.a_x < pairs.b_x) & (start.numbers[pairs.a_x] > 1)
                       & (start.numbers[pairs.b_x] > 1))
    before, after = (np.linalg.norm(pairs.vectors(atoms.positions), axis=1)
                     for atoms in (start, end))
    first, second = (np.array([state['excitation_energy'] for state in run['states']])
                     for run in (at_start, relaxed))
    return after - before, second - first


def summary(title: str, found: list[tuple[np.ndarray, np.ndarray]]) -> list[str]:
    row = [title]
    for error_x, digits in zip(map(np.concatenate, zip(*found, strict=True)), (4, 3),
                               strict=True):
        row += [f'{error_x.mean():+.{digits}f}', f'{abs(error_x).mean():.{digits}f}',
                f'{error_x[abs(error_x).argmax()]:+.{digits}f}']
    return row


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('molecules', nargs='*', default=CHOSEN_ON + OTHERS)
    args = arguments.parse_args()
    results = Results(args.results / 'minima')
    found = {name: errors(name, args, results) for name in args.molecules}
    groups = {'the basis was chosen on': [name for name in found if name in CHOSEN_ON],
              'others': [name for name in found if name not in CHOSEN_ON],
              'all': list(found)}
    print_table(['Molecules', 'Bonds/Å: mean', 'MAE', 'largest', 'Energies/eV: mean',
                 'MAE', 'largest'],
                [*(summary(name, [own]) for name, own in found.items()),
                 *(summary(f'{len(names)} {title}', [found[name] for name in names])
                   for title, names in groups.items() if names)])


if __name__ == '__main__':
    main()
