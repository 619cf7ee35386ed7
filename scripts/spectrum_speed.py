"""The whole time of gpaw-domom spectrum, as a ratio to others in the same run.

The others are gpaw-domom states, spectrum on two cores, and PySCF's TDA with PBE0 and
density fitting in aug-cc-pVDZ.  Each runs in a process of its own, in turn.
"""
import os
import subprocess
import sys
import time
from argparse import Namespace
from functools import partial

from common import Results, parser, print_table

TDA = """import sys
from pyscf import gto
ground = gto.M(atom=sys.argv[1], basis='aug-cc-pVDZ', verbose=0).RKS(xc='PBE0')
ground = ground.density_fit().run()
for singlet in (True, False):
    ground.TDA().set(singlet=singlet, nstates=int(sys.argv[2])).kernel()
"""


def timed(words: list[str], threads: int) -> list[float]:
    """Seconds, and the most MB of one process."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL,
                               stderr=subprocess.DEVNULL,
                               env={**os.environ, 'OMP_NUM_THREADS': str(threads)})
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f'{words} has failed.')
    return [time.perf_counter() - start, usage.ru_maxrss / 1024]


def measure(name: str, args: Namespace) -> dict[str, list[float]]:
    path, count = str(next(args.reference.rglob(f'{name}.xyz'))), str(args.count)
    options = [path, '--singlets', count, '--triplets', count]
    programs = {'spectrum': (['-m', 'gpaw_domom', 'spectrum', *options], 1),
                'states': (['-m', 'gpaw_domom', 'states', *options], 1),
                'cores': (['-m', 'gpaw_domom', 'spectrum', *options], 2),
                'pyscf': (['-c', TDA, path, count], 1)}
    return {program: timed(*programs[program])
            for program in ['spectrum', *args.against]}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('molecules', nargs='+')
    arguments.add_argument('--against', nargs='*', choices=['states', 'cores', 'pyscf'],
                           default=['states'])
    arguments.add_argument('--count', type=int, default=5, help='states of each spin')
    args = arguments.parse_args()
    results, rows = Results(args.results / 'spectrum-speed'), []
    for name in args.molecules:
        runs = results.get([name, args.count, *args.against],
                           partial(measure, name, args))
        rows += [[name, program, f'{seconds:.0f}',
                  f'{seconds / runs["spectrum"][0]:.2f}', f'{size:.0f}']
                 for program, (seconds, size) in runs.items()]
    print_table(['Molecule', 'Program', 'Seconds', 'Over those of spectrum', 'MB'],
                rows)


if __name__ == '__main__':
    main()
