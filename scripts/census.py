"""How the search fares on the eight pairs of smallest gap of many molecules.

Each pair is converged mixed and as a triplet; in a radical, with the spin kept and
with it raised.  Several copies of the script share the molecules by --part.
"""
import warnings
from argparse import Namespace
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
from common import CHARGES, Results, attach, parser, print_table, reference_atoms
from gpaw import KohnShamConvergenceError

from gpaw_domom import DOMOM, StateWarning
from gpaw_domom.optimize.overlap import determinant_overlap

PAIRS = 8
CAP = 30  # evaluations, after which a state has failed
SAME = 0.5  # overlap of two determinants that are one solution


def smallest_gaps(ground: Any, spin: str) -> list[str]:
    orbitals = ground.frontier_orbitals(PAIRS)

    def allowed(hole: Any, electron: Any) -> bool:
        channels = hole.name.partition('_')[2] + electron.name.partition('_')[2]
        return bool(hole.occupation and not electron.occupation) and channels in (
            ('', 'aa', 'bb') if spin == 'mixed' else ('', 'ba'))

    gaps = sorted((round(e.energy - h.energy, 3), f'{h.name}->{e.name}')
                  for h, e in product(orbitals, orbitals) if allowed(h, e))
    return [name for _, name in gaps[:PAIRS]]


def molecule(name: str, args: Namespace) -> list[dict[str, Any]]:
    atoms = reference_atoms(args.reference, name, 4.0)
    if args.turn:
        rng = np.random.default_rng(list(name.encode()))
        atoms.rotate(rng.uniform(20, 160), rng.normal(size=3))
        atoms.center(vacuum=4.0)
    ground = attach(atoms, basis='dzp', eigensolver=DOMOM(), maxiter=CAP,
                    charge=CHARGES.get(name, 0))
    rows, found = [], []
    for spin in ('mixed', 'triplet'):
        for excitation in smallest_gaps(ground, spin):
            row: dict[str, Any] = {'molecule': name, 'excitation': excitation,
                                   'spin': spin, 'silent_twin': False}
            rows.append(row)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter('always', StateWarning)
                calc = ground.excite(excitation, spin)
                try:
                    state = calc.state
                except KohnShamConvergenceError:
                    continue
            row.update({key: getattr(state, key) for key in (
                'excitation_energy', 'evaluations', 'model_calls', 'seconds',
                'character')}, warnings=[str(w.message) for w in caught
                          if issubclass(w.category, StateWarning)])
            found.append((row, calc.solution.point.orbitals))
    for (first, a), (second, b) in combinations(found, 2):
        if first['spin'] == second['spin'] and determinant_overlap(a, b) > SAME:
            second['silent_twin'] |= not second['warnings']
    return rows


def report(rows: list[dict[str, Any]]) -> None:
    done = [row for row in rows if 'evaluations' in row]
    print(f'{len({row["molecule"] for row in rows})} molecules, {len(rows)} '
          f'determinants, {len(rows) - len(done)} failures, '
          f'{np.mean([row["evaluations"] <= 8 for row in done]):.1%} in at most 8 '
          f'evaluations, {sum(bool(row["warnings"]) for row in done)} with a warning, '
          f'{sum(row["silent_twin"] for row in rows)} on one solution without one')
    print_table(['Per determinant', 'Mean', 'Median', '99% within', 'Most'], [
        [title, *(f'{x:.1f}' for x in (np.mean(values), np.median(values), np.quantile(
            values, 0.99, method='higher'), max(values)))]
        for key, title in [('evaluations', 'Evaluations'),
                           ('model_calls', 'Model calls'), ('seconds', 'Seconds')]
        for values in [[row[key] for row in done]]])
    header = ['Molecule', 'Excitation', 'Spin', 'Evaluations', 'Character', 'Warnings']
    print_table(header, [
        [row['molecule'], row['excitation'], row['spin'],
         row.get('evaluations', 'fails'),
         row.get('character', ''), len(row.get('warnings', ''))]
        for row in rows if row.get('evaluations', CAP) > 8 or row['warnings']])


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add('molecules', nargs='*', help='default: all of the reference folder')
    add('--most-atoms', type=int, default=100, help='leave larger molecules out')
    add('--turn', action='store_true', help='turn each molecule off the axes')
    add('--part', nargs=2, type=int, default=(0, 1), metavar=('I', 'N'),
        help='take every N-th molecule, from the I-th')
    args = arguments.parse_args()
    names = args.molecules or sorted(
        path.stem for path in (args.reference / 'geometries').glob('*.xyz'))
    names = [name for name in names
             if len(reference_atoms(args.reference, name, 4.0)) <= args.most_atoms]
    if not names:
        raise SystemExit(f'{args.reference} has no such geometries. Give the folder of '
                         'reference data with --reference.')
    results = Results(args.results / ('census-turned' if args.turn else 'census'))
    report([row for name in names[args.part[0]::args.part[1]]
            for row in results.get([name], partial(molecule, name, args))])


if __name__ == '__main__':
    main()
