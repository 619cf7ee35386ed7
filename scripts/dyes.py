"""The whole way from a SMILES string to a spectrum in a solvent, for each dye.

Keeps each run's steps, time and states, and its structure as NAME.xyz.  A force call is
one of DFT, on either grid, with the probes for a saddle point.  With --against, another
checkout runs the same command, right before this one.  With --relaxed, the structures
that an earlier run has kept take the place of the strings and their relaxation.
With --bands, the maximum of a band takes the place of its vertical energy.
"""
import csv
import json
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import Results, parser, print_table, run_command

NM = 1239.842
STRONG = 0.05  # the oscillator strength of a band that counts


def file_name(dye: dict[str, str]) -> str:
    return re.sub(r'\W+', '-', dye['name']) + '.xyz'


def measured(dye: dict[str, str], source: Path | None,
             structures: Path | None = None, bands: bool = False) -> dict[str, Any]:
    start = ([str((structures / file_name(dye)).resolve())] if structures
             else [f'smiles:{dye["smiles"]}', '--relax'])
    with tempfile.TemporaryDirectory() as folder:
        run = run_command(['spectrum', *start, '--solvent', dye['solvent'],
                           '--singlets', '3', '--triplets', '1', '--output', folder,
                           *['--bands'] * bands], source)
        kept, relaxed = Path(folder, 'relax', 'relax.json'), Path(folder, 'relaxed.xyz')
        samples = json.loads(kept.read_text())['samples'] if kept.is_file() else {}
        return {**run, 'calls': {name: len(own) for name, own in samples.items()},
                'xyz': relaxed.read_text() if relaxed.is_file() else None}


def first_band(run: dict[str, Any]) -> float:
    """In eV."""
    return next((state.get('maximum') or state['excitation_energy']
                 for state in run.get('states', [])
                 if state['oscillator_strength'] > STRONG), np.nan)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('dyes', nargs='*', help='by name; default: all')
    arguments.add_argument('--against', type=Path, metavar='CHECKOUT')
    arguments.add_argument('--relaxed', type=Path, metavar='FOLDER')
    arguments.add_argument('--bands', action='store_true')
    args = arguments.parse_args()
    with (args.reference / 'dyes.csv').open(encoding='utf-8') as file:
        table = {dye['name']: dye for dye in csv.DictReader(file)}
    results, rows, calls, errors = Results(args.results / 'dyes'), [], [], []
    for name in args.dyes or table:
        dye = table[name]
        other = results.find([name, 'other'])
        if args.against:
            other = results.get([name, 'other'], partial(measured, dye, args.against))
        run = results.get([name, *['relaxed'] * bool(args.relaxed),
                           *['bands'] * args.bands],
                          partial(measured, dye, None, args.relaxed, args.bands))
        if run['xyz']:
            (results.folder / file_name(dye)).write_text(run['xyz'])
        calls.append(sum(run['calls'].values()))
        errors.append(first_band(run) - NM / float(dye['measured_nm']))
        rows.append([
            name, run['status'], run['calls'].get('coarse', 0),
            run['calls'].get('ground', 0), f'{run["seconds"]:.0f}',
            *([sum(other['calls'].values()), f'{other["seconds"] / run["seconds"]:.2f}']
              if other else ['', '']),
            f'{NM / first_band(run):.0f}', dye['measured_nm'], f'{errors[-1]:+.2f}'])
    print_table(['Dye', 'Status', 'Coarse calls', 'Fine calls', 'Seconds',
                 "The other's calls", 'Its time over ours', 'Band/nm', 'Experiment/nm',
                 'Error/eV'], rows)
    print(f'Force calls: {np.mean(calls):.1f} on average, and at most {max(calls)}.')
    print('From 0.25 eV under to 0.4 eV over the measured maximum:',
          sum(-0.25 <= error <= 0.4 for error in errors))
    print(f'MAE of the first band with f over {STRONG}: '
          f'{np.nanmean(np.abs(errors)):.2f} eV, for {np.isfinite(errors).sum()} dyes.')


if __name__ == '__main__':
    main()
