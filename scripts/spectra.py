"""gpaw-domom spectrum: its pairs against PySCF's, its bands, and its compact basis."""
import contextlib
import io
import json
import warnings
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
from ase.io import read
from ase.units import Ha
from common import Results, attach, parser, print_table, reference_states
from scipy.optimize import linear_sum_assignment

from gpaw_domom import DOMOM, gaussian_basis
from gpaw_domom.arrays import Array
from gpaw_domom.cli import main as command
from gpaw_domom.spectrum.pairs import PairSpace
from gpaw_domom.spectrum.restricted import RestrictedSearches

FINAL = ('PBE0', 'r2SCAN0')
BANDS = {'benzene': ['--below', '7.3', '--triplets', '0'],
         'naphthalene': ['--below', '6', '--triplets', '0'], 'porphine': []}
DYES = ['azulene', 'nitroaniline', 'coumarin', 'BODIPY']


def structure(name: str, args: Namespace) -> str:
    return str(next(args.reference.rglob(f'{name}.xyz')))


def pairs(entry: dict[str, Any], args: Namespace) -> dict[str, dict[str, Any]]:
    atoms: Any = read(structure(entry['molecule'], args))
    atoms.center(vacuum=6.5 if 'aug' in entry['basis'] else 5.0)
    survey = attach(atoms, basis=gaussian_basis(entry['basis']),
                    eigensolver=DOMOM()).survey()
    space, found = PairSpace(survey.system, survey.ground.get()), {}
    searches = [RestrictedSearches(space, survey.like, survey.rules, xc)
                for xc in FINAL]
    index = {space.name(x): x for x in range(len(space.gap_x))}
    for name in (pair['excitation'] for pair in entry['pairs']):
        finals = [one.finished(index[name], one.on_model(index[name])).final
                  for one in searches]
        if all(finals):
            found[name] = dict(zip(FINAL, (Ha * np.array(finals)).tolist(),
                                   strict=True))
    return found


def pair_errors(entry: dict[str, Any], found: dict[str, dict[str, Any]],
                xc: str) -> Array:
    """Orbitals that are nearly degenerate may be numbered otherwise, so the pairs are
    matched by their energies."""
    theirs = np.array([[pair[xc]['singlet'], pair[xc]['triplet']]
                       for pair in entry['pairs']])
    error_ijs = np.array([one[xc] for one in found.values()])[:, None] - theirs
    return error_ijs[linear_sum_assignment((error_ijs**2).sum(2))]


def spectrum(name: str, options: list[str], args: Namespace) -> list[dict[str, Any]]:
    with (contextlib.redirect_stdout(io.StringIO()) as output,
          contextlib.redirect_stderr(io.StringIO())):
        command(['spectrum', structure(name, args), '--json', '--xc=r2SCAN0', *options])
    return json.loads(output.getvalue())['states']


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('part', choices=['pairs', 'bands', 'basis'])
    args = arguments.parse_args()
    results, rows = Results(args.results / 'spectra'), []
    warnings.simplefilter('ignore')
    if args.part == 'pairs':
        for entry in reference_states(args.reference, 'spectrum_pyscf'):
            found = results.get(['pairs', entry['molecule']],
                                partial(pairs, entry, args))
            rows.append([entry['molecule'], len(found),
                         *(abs(pair_errors(entry, found, xc)).max() for xc in FINAL)])
        print_table(['Molecule', 'Pairs',
                     *(f'{xc}, largest error in eV' for xc in FINAL)], rows)
    elif args.part == 'bands':
        for name, options in BANDS.items():
            rows += [[name, state['name'], state['symmetry'],
                      state['excitation_energy'], state['oscillator_strength']]
                     for state in results.get(['bands', name],
                                              partial(spectrum, name, options, args))
                     if state['spin'] == 'singlet' and state['kind'] == 'pi->pi*']
        print_table(['Molecule', 'State', 'Symmetry', 'eV', 'f'], rows)
    else:
        def lowest(name: str, basis: str) -> list[float]:
            options = ['--singlets', '2', '--triplets', '2', '--basis', basis]
            states = results.get(['basis', name, basis],
                                 partial(spectrum, name, options, args))
            return [state['excitation_energy'] for state in states]

        rows = [[name,
                 *np.subtract(lowest(name, 'def2-SVP'), lowest(name, 'aug-cc-pVDZ'))]
                for name in DYES]
        print_table(['def2-SVP less aug-cc-pVDZ, eV', 'S1', 'S2', 'T1', 'T2'], rows)


if __name__ == '__main__':
    main()
