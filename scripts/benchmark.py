"""Wall time and peak memory, as ratios to another program in the same run.

Each program runs in a process of its own, in turn, on a ground state and its
excited states.  The whole time is that of the process, with its imports.
"""
import json
import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import bulk, molecule
from ase.io import read
from common import Results, checked_out, parser, print_table

SCRIPTS = Path(__file__).resolve().parent
PEERS = ('etdm', 'pyscf')
Run = dict[str, Any]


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


def nv_centre(cells: int) -> Atoms:
    atoms = bulk('C', a=3.567, cubic=True).repeat(cells)
    atoms.symbols[1] = 'N'
    near_a = atoms.get_distances(0, range(len(atoms)), mic=True) < 1.7
    atoms.set_initial_magnetic_moments(2 / 3 * (near_a & (atoms.symbols == 'C')))
    del atoms[0]
    return atoms


def load(name: str, args: Namespace) -> Atoms:
    if name in ('NV63', 'NV215'):
        return nv_centre(2 if name == 'NV63' else 3)
    files = sorted(args.geometries.glob(f'{name}.*')) if args.geometries else []
    atoms: Any = (read(files[0]) if files else
                  tridecanal() if name == 'tridecanal' else molecule(name))
    atoms.center(vacuum=args.vacuum)
    return atoms


def task_of(atoms: Atoms, args: Namespace) -> dict[str, Any]:
    defect = bool(atoms.pbc.all())
    return {'atoms': {'numbers': atoms.numbers.tolist(), 'pbc': defect,
                      'positions': atoms.positions.tolist(),
                      'cell': atoms.cell[:].tolist(),
                      'magmoms': atoms.get_initial_magnetic_moments().tolist()},
            'charge': -defect, 'channel': '_b' * defect,
            'gaussian': not args.basis.endswith(('zp', 'sz')),
            **{key: getattr(args, key) for key in (
                'basis', 'xc', 'states', 'forces', 'dynamics', 'tolerance', 'smooth',
                'singlet')}}


def timed(program: str, task: dict[str, Any], args: Namespace, threads: int = 1,
          ranks: int = 1, source: Path = SCRIPTS.parent) -> Run:
    variables = {'OMP_NUM_THREADS': str(threads), 'OPENBLAS_NUM_THREADS': str(threads),
                 'PYTHONPATH': str(source),
                 'PYTHONDONTWRITEBYTECODE': ''}  # an installed package has its bytecode
    if (args.reference / 'basis').is_dir():
        import gpaw
        variables['GPAW_SETUP_PATH'] = os.pathsep.join(
            map(str, [args.reference / 'basis', *gpaw.setup_paths]))
    launcher = []
    if ranks > 1:
        launcher, variables['GPAW_MPI_BACKEND'] = ['mpiexec', '-n', str(ranks)], 'cgpaw'
    start = time.perf_counter()
    output = subprocess.run(
        [*launcher, sys.executable, SCRIPTS / 'timed.py', program, json.dumps(task)],
        check=True, stdout=subprocess.PIPE, env={**os.environ, **variables}).stdout
    return {**json.loads(output.splitlines()[-1]),
            'seconds': time.perf_counter() - start}


def measure(task: dict[str, Any], args: Namespace) -> dict[str, Run]:
    """All programs in one go, so that they meet the same machine."""
    # The kernels are compiled once per installation, not once per run.
    small, large = ({**task_of(molecule(name, vacuum=3.0), args), 'states': 1,
                     'basis': basis, 'gaussian': basis != 'dzp', 'dynamics': False,
                     'forces': task['forces'] or task['dynamics']}
                    for name, basis in [('H2O', 'dzp'), ('C6H6', 'def2-TZVPP')])
    large['xc'] = 'PBE'
    for one in (small, large):  # the larger has kernels in single precision
        timed('ours', one, args)
    with tempfile.TemporaryDirectory() as folder:
        programs = {'ours': partial(timed, 'ours', task, args, args.threads)}
        for other in args.against:
            if other in PEERS:
                programs[other] = partial(timed, other, task, args, args.threads)
            elif other == 'cores':
                programs['2 threads'] = partial(timed, 'ours', task, args, threads=2)
                programs['2 ranks'] = partial(timed, 'ours', task, args, ranks=2)
                for n in (1, 2):
                    programs[f'product {n}'] = partial(timed, 'product', task, args, n)
            else:
                source = checked_out(other, Path(tempfile.mkdtemp(dir=folder)))
                for one in (small, large):
                    timed('ours', one, args, source=source)
                programs[other] = partial(timed, 'ours', task, args, args.threads,
                                          source=source)
        rounds = [{name: run() for name, run in programs.items()}
                  for _ in range(args.repeat)]
    return {name: fastest([runs[name] for runs in rounds]) for name in programs}


def fastest(runs: list[Run]) -> Run:
    """Other work on the machine only ever slows a run down."""
    return {**min(runs, key=lambda run: run['seconds']),
            'rounds': [run['seconds'] for run in runs]}


def figures(run: Run) -> dict[str, float]:
    names = dict.fromkeys(stage['name'] for stage in run['stages'])
    return {'Whole run, s': run['seconds'], **{
        f'{name.capitalize()}, s': float(np.mean(
            [stage['seconds'] for stage in run['stages'] if stage['name'] == name]))
        for name in names}, 'Peak memory, MB': run['megabytes'],
        'Evaluations': sum(stage['evaluations'] for stage in run['stages'])}


def report_rounds(runs: dict[str, Run]) -> None:
    """If the machine's load drifts, the fastest runs met different loads.

    The runs of one round follow each other, so their ratios suffer less from that.
    """
    for program, run in runs.items():
        ratio = np.median(np.divide(run['rounds'], runs['ours']['rounds']))
        print(f'Whole runs of {program}, s:', *(f'{s:.1f}' for s in run['rounds']),
              f'(median ratio within a round: {ratio:.2f})')


def report(name: str, runs: dict[str, Run]) -> None:
    products = [runs.pop(key)['stages'][0]['seconds']
                for key in ('product 1', 'product 2') if key in runs]
    mine, *others = map(figures, runs.values())
    print(f'\n{name}; in brackets, the ratio to ours')
    print_table(['', *runs], [
        [key, f'{value:.1f}',
         *(f'{one[key]:.1f} ({one[key] / value:.2f})' for one in others)]
        for key, value in mine.items()])
    if len(runs['ours']['rounds']) > 1:
        report_rounds(runs)
    if products:
        print(f'A matrix product gains {products[0] / products[1]:.2f} by a second '
              'thread.')
    ours = runs['ours']['stages']
    for other, run in list(runs.items())[1:]:
        zero = run['stages'][0]['result'] - ours[0]['result'] if other == 'pyscf' else 0
        print(f'{other} differs from ours by', ', '.join(
            f'{abs(np.subtract(b["result"], a["result"]) - zero).max():.1e} '
            f'{"eV/Å" if a["name"] == "forces" else "eV"}'
            for a, b in zip(ours, run['stages'], strict=True)))


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add('systems', nargs='*',
        help='names in the folder or in G2, C60, tridecanal, NV63 or NV215')
    add('--against', nargs='*', default=['etdm'], help="etdm (stock GPAW's), pyscf, a "
        'commit, or cores for two threads and two ranks')
    add('--geometries', type=Path, help='a folder of structure files')
    add('--basis', default='dzp')
    add('--xc', default='PBE')
    add('--vacuum', type=float, default=5.0)
    add('--tolerance', type=float, default=4e-8)
    add('--states', type=int, default=3, choices=[0, 1, 2, 3])
    add('--singlet', action='store_true', help='the purified one, as the only state')
    add('--smooth', action='store_true', help='as relax has it')
    add('--forces', action='store_true', help='of the last state')
    add('--dynamics', action='store_true', help='ten steps in the last state')
    add('--threads', type=int, default=1)
    add('--repeat', type=int, default=1,
        help="rounds of all programs; each one's fastest run counts")
    args = arguments.parse_args()
    if args.geometries and not args.geometries.is_dir():
        arguments.error(f'there is no folder {args.geometries}')
    if args.repeat < 1:
        arguments.error(f'--repeat {args.repeat} runs nothing; give 1 or more')
    if 'pyscf' in args.against and (args.forces or args.dynamics):
        arguments.error('PySCF is timed on energies alone')
    if set(PEERS) & set(args.against) and (args.singlet or args.smooth):
        arguments.error('--singlet and --smooth are timed against a commit alone')
    results = Results(args.results / 'benchmark')
    settings = [getattr(args, key) for key in (
        'basis', 'xc', 'vacuum', 'tolerance', 'states', 'forces', 'dynamics',
        'threads', 'repeat', 'smooth', 'singlet')]
    for name in args.systems or (sorted(path.stem for path in args.geometries.iterdir())
                                 if args.geometries else ['H2O', 'H2CO']):
        report(name, results.get([name, *args.against, *settings],
                                 partial(measure, task_of(load(name, args), args),
                                         args)))


if __name__ == '__main__':
    main()
