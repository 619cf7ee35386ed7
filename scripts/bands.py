"""The bands of anthracene and perylene in cyclohexane, beside the measured ones.

Each starts from its SMILES string.  The part spectrum is gpaw-domom spectrum --relax
--bands, and relax is gpaw-domom relax --refine --bands.  Further options go to that
command.  With --plots, each one's plot is kept, with the measured absorption.
"""
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import Results, parser, print_table, run_command
from scipy.signal import find_peaks

NM = 1239.842
SMILES = {'anthracene': 'c1ccc2cc3ccccc3cc2c1',
          'perylene': 'c1cc2cccc3c4cccc5cccc(c(c1)c23)c45'}
#: The first three peaks in nm, and their heights, as the reference's README has them.
MEASURED = {('anthracene', 'absorption'): ([376, 356, 339], [0.92, 1, 0.67]),
            ('anthracene', 'emission'): ([375, 397, 420], [0.94, 1, 0.47]),
            ('perylene', 'absorption'): ([436, 408, 387], [1, 0.74, 0.34]),
            ('perylene', 'emission'): ([435, 463, 496], [1, 0.77, 0.27])}


def run(name: str, part: str, more: list[str], measured: Path,
        plots: Path | None) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        own = (['--relax', '--plot', f'{folder}/bands.png'] if part == 'spectrum'
               else ['--state', 'homo:lumo singlet', '--refine'])
        found = run_command([part, f'smiles:{SMILES[name]}', '--solvent', 'cyclohexane',
                             '--bands', '--measured', f'{measured.resolve()}@{name}',
                             '--output', folder, *own, *more])
        if plots:
            shutil.copy(next(Path(folder).glob('*bands.png')),
                        plots / f'{name}-{part}.png')
    return found


def row(name: str, side: str, band: dict[str, Any]) -> list[Any]:
    """Each entry has ours, and then the measured value."""
    order = slice(None, None, 1 if side == 'absorption' else -1)
    energy_x = np.array(band['energy'])[order]
    value_x = np.array(band.get('molar_absorption') or band['intensity'])[order]
    nm_p, height_p = MEASURED[name, side]
    first = value_x[abs(energy_x - NM / nm_p[1]) < 0.5].max()
    x_p = find_peaks(value_x, prominence=0.03 * first)[0][:3]
    spacings = (abs(np.diff(e_p)).mean()
                for e_p in (energy_x[x_p], np.divide(NM, nm_p)))
    return [name, side, f'{energy_x[x_p[0]]:.2f}; {NM / nm_p[0]:.2f}',
            '{:.3f}; {:.3f}'.format(*spacings),
            '; '.join(', '.join(f'{y:.2f}' for y in y_p)
                      for y_p in (value_x[x_p] / value_x[x_p].max(), height_p)),
            f'{value_x[x_p].max():.0f}' if 'molar_absorption' in band else '']


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('part', choices=['spectrum', 'relax'])
    arguments.add_argument('--only', choices=list(SMILES))
    arguments.add_argument('--plots', type=Path, metavar='FOLDER')
    args, more = arguments.parse_known_args()
    results, rows = Results(args.results / 'bands'), []
    for name in [args.only] if args.only else SMILES:
        found = results.get([name, args.part, *more], partial(
            run, name, args.part, more, args.reference / 'bands' / 'aromatics.csv',
            args.plots))
        bands = found.get('bands') or {'absorption': found['band'], **found['band']}
        rows += [[*row(name, side, bands[side]), bands['products'],
                  f'{found["seconds"]:.0f}']
                 for side in ('absorption', 'emission') if side in bands]
    print_table(['Molecule', 'Band', 'Origin/eV', 'Spacing/eV', 'Heights', 'Peak ε',
                 'Products', 'Seconds'], rows)


if __name__ == '__main__':
    main()
