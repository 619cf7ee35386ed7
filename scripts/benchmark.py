"""Evaluations, wall time and peak memory, against stock GPAW's etdm-lcao.

Each program runs in a process of its own, in turn, on a ground state and
its excited states.  The time is that of the whole process.
"""
import json
import os
import resource
import subprocess
import sys
import time
from argparse import SUPPRESS, Namespace
from functools import partial
from pathlib import Path
from typing import Any

import gpaw
import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.io import read
from common import TIGHT, Results, attach, parser, print_table

from gpaw_domom import DOMOM

STATES = [('homo->lumo', 'mixed'), ('homo-1->lumo', 'mixed'),
          ('homo-1->lumo', 'triplet')]


def tridecanal() -> Atoms:
    """A straight aldehyde with ten times the atoms of formaldehyde."""
    atoms = Atoms()
    for i in range(13):
        side, carbon_v = (-1)**i, np.array([1.27 * i, 0.43 * (-1)**i, 0.0])
        offsets = [('C', (0, 0, 0))] + [('H', (0, 0.64 * side, z))
                                        for z in (0.88, -0.88)] * (i > 0)
        offsets += [('O', (-1.12, -0.46, 0)), ('H', (0.17, 1.1, 0))] * (i == 0)
        offsets += [('H', (0.9, -0.62, 0))] * (i == 12)
        for symbol, offset_v in offsets:
            atoms += Atoms(symbol, [carbon_v + offset_v])
    return atoms


def load(name: str, args: Namespace) -> Atoms:
    files = sorted(args.geometries.glob(f'{name}.*')) if args.geometries else []
    atoms: Any = (read(files[0]) if files else
                  tridecanal() if name == 'tridecanal' else molecule(name))
    atoms.center(vacuum=args.vacuum)
    return atoms


def ours(atoms: Atoms, basis: str,
         states: list[tuple[str, str]]) -> list[dict[str, Any]]:
    ground = attach(atoms, basis=basis, eigensolver=DOMOM(), convergence=TIGHT)
    results = []
    for names in [None, *states]:
        start = time.perf_counter()
        state = (ground.excite(*names) if names else ground).state
        results.append({'energy': state.energy, 'evaluations': state.evaluations,
                        'seconds': time.perf_counter() - start})
    return results


def child(args: Namespace) -> None:
    program, name = args.child
    gpaw.setup_paths.insert(0, str(args.reference / 'basis'))
    job = load(name, args), args.basis, STATES[:args.states]
    if program == 'peer':
        import peer
        states = peer.run(*job, TIGHT['eigenstates'])
    else:
        states = ours(*job)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({'states': states, 'megabytes': peak}))


def measure(name: str, args: Namespace) -> dict[str, Any]:
    """Both programs in one go, so that they meet the same machine."""
    threads = dict.fromkeys(['OMP_NUM_THREADS', 'OPENBLAS_NUM_THREADS'],
                            str(args.threads))
    result = {}
    for program in ('ours', 'peer'):
        start = time.perf_counter()
        output = subprocess.run(
            [sys.executable, *sys.argv, '--child', program, name], check=True,
            stdout=subprocess.PIPE, env={**os.environ, **threads}).stdout
        result[program] = {**json.loads(output.splitlines()[-1]),
                           'seconds': time.perf_counter() - start}
    return result


def figures(run: dict[str, Any]) -> list[float]:
    excited = run['states'][1:]
    return [sum(state['evaluations'] for state in run['states']), run['seconds'],
            float(np.mean([state['seconds'] for state in excited])), run['megabytes']]


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add('molecules', nargs='*', help='names in the folder or in G2, or tridecanal')
    add('--geometries', type=Path, help='a folder of structure files')
    add('--basis', default='dzp')
    add('--vacuum', type=float, default=5.0)
    add('--states', type=int, default=3, choices=[1, 2, 3])
    add('--threads', type=int, default=1)
    add('--child', nargs=2, help=SUPPRESS)
    args = arguments.parse_args()
    if args.child:
        return child(args)
    if args.geometries and not args.geometries.is_dir():
        arguments.error(f'there is no folder {args.geometries}')
    names = args.molecules or (
        sorted(path.stem for path in args.geometries.iterdir())
        if args.geometries else ['H2O', 'H2CO'])
    results = Results(args.results / 'benchmark')
    # The kernels are compiled once per installation, not once per run.
    ours(molecule('H2', vacuum=2.5), 'dzp', [('homo->lumo', 'mixed')])
    rows = []
    for name in names:
        both = results.get([name, args.basis, args.vacuum, args.states, args.threads],
                           partial(measure, name, args))
        mine, theirs = figures(both['ours']), figures(both['peer'])
        difference = max(abs(a['energy'] - b['energy']) for a, b in zip(
            both['ours']['states'], both['peer']['states'], strict=True))
        rows.append([name, *(f'{a:.{d}f} / {b:.{d}f} = {a / b:.2f}' for a, b, d
                             in zip(mine, theirs, (0, 1, 1, 0), strict=True)),
                     f'{1000 * difference:.2f}'])
    print('Ours / the peer = ratio')
    print_table(['Molecule', 'Evaluations', 'Wall time, s', 'Per state, s',
                 'Peak memory, MB', 'Energies differ, meV'], rows)


if __name__ == '__main__':
    main()
