"""The whole time of gpaw-domom spectrum, as a ratio to others in the same run.

The others are gpaw-domom states, spectrum on two cores, and PySCF's TDA with the
settings of tda.py.  Each runs in a process of its own, in turn.  One that takes very
long is stopped, at --enough times the spectrum's time.
"""
import os
import signal
import subprocess
import sys
import threading
import time
from argparse import Namespace
from collections import defaultdict
from functools import partial
from pathlib import Path

from common import Results, parser, print_table

_DAY = 86_400
TDA = str(Path(__file__).with_name('tda.py'))


def timed(words: list[str], threads: int, limit: float) -> list[float]:
    """Seconds, the most MB of one process, and whether it was stopped at the limit."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL,
                               stderr=subprocess.DEVNULL,
                               env={**os.environ, 'OMP_NUM_THREADS': str(threads)})
    alarm = threading.Timer(limit, os.kill, [process.pid, signal.SIGKILL])
    alarm.start()
    _, status, usage = os.wait4(process.pid, 0)
    alarm.cancel()
    seconds = time.perf_counter() - start
    if status and seconds < limit:
        raise SystemExit(f'{words} has failed.')
    return [seconds, usage.ru_maxrss / 1024, bool(status)]


def measure(name: str, args: Namespace) -> dict[str, list[float]]:
    path, count = str(next(args.reference.rglob(f'{name}.xyz'))), str(args.count)
    options = [path, '--singlets', count, '--triplets', count]
    programs = {'spectrum': (['-m', 'gpaw_domom', 'spectrum', *options], 1),
                'states': (['-m', 'gpaw_domom', 'states', *options], 1),
                'cores': (['-m', 'gpaw_domom', 'spectrum', *options], 2),
                'pyscf': ([TDA, path, count], 1)}
    timed(['-m', 'gpaw_domom', 'spectrum', 'H2O'], 1, _DAY)  # compiles the kernels
    runs = defaultdict(list)
    for _ in range(args.repeat):
        runs['spectrum'].append(timed(*programs['spectrum'], _DAY))
        limit = args.enough * runs['spectrum'][-1][0]
        for program in args.against:
            runs[program].append(timed(*programs[program], limit))
    return {program: min(own) for program, own in runs.items()}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('molecules', nargs='+')
    arguments.add_argument('--against', nargs='*', choices=['states', 'cores', 'pyscf'],
                           default=['states'])
    arguments.add_argument('--count', type=int, default=5, help='states of each spin')
    arguments.add_argument('--enough', type=float, default=10.0)
    arguments.add_argument('--repeat', type=int, default=1,
                           help='rounds, of which the fastest counts')
    args = arguments.parse_args()
    results, rows = Results(args.results / 'spectrum-speed'), []
    for name in args.molecules:
        runs = results.get([name, args.count, *args.against],
                           partial(measure, name, args))
        rows += [[name, program, f'{"> " * stopped}{seconds:.0f}',
                  f'{seconds / runs["spectrum"][0]:.2f}', f'{size:.0f}']
                 for program, (seconds, size, stopped) in runs.items()]
    print_table(['Molecule', 'Program', 'Seconds', 'Over those of spectrum', 'MB'],
                rows)


if __name__ == '__main__':
    main()
