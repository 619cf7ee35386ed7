"""The whole time of gpaw-domom spectrum, as a ratio to others in the same run.

The others are gpaw-domom states, spectrum on two cores, a commit, and PySCF's TDA with
the settings of tda.py.  Only one runs at a time, and long ones take turns, so that a
drift in the host's load hits all alike.  One that takes very long is stopped, at
--enough times the spectrum's time.

A molecule is a name in the reference folder, or P3HT4 for four units of
3-hexylthiophene.  A .csv file is run by gpaw-domom screen, with --relax and --bands,
and its tables are kept among the results.
"""
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from common import Results, checked_out, parser, print_table

_TURN = 60.0  # s on one core, before the next program has its turn
# Between them, a small and a large basis need all kernels, in both precisions.
_COMPILING = [f'-m gpaw_domom spectrum {molecule} --h 0.3 --vacuum 3 --singlets 1 '
              '--triplets 0' for molecule in ('CH3CHO', 'C6H6 --basis def2-TZVPP')]
SCRIPTS = Path(__file__).resolve().parent


class Program(NamedTuple):
    """Python's arguments, the cores, and the folder of the package."""

    words: list[str]
    threads: int = 1
    source: Path = SCRIPTS.parent


class Run:
    """A program in a folder of its own.  It can be paused, with all of its processes,
    and its clock then stands still."""

    def __init__(self, program: Program, folder: Path):
        variables = {'OMP_NUM_THREADS': str(program.threads),
                     'PYTHONPATH': str(program.source),
                     'PYTHONDONTWRITEBYTECODE': ''}  # as an installed package has
        self.program, self.folder = program, folder
        self.process = subprocess.Popen([sys.executable, *program.words], cwd=folder,
                                        env={**os.environ, **variables},
                                        start_new_session=True)
        self.seconds, self.megabytes, self.has_ended = 0.0, 0.0, False
        self.go_on(0.0)

    def send(self, what: signal.Signals) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, what)

    def go_on(self, seconds: float) -> None:
        start = time.perf_counter()
        self.send(signal.SIGCONT)
        alarm = threading.Timer(seconds, self.send, [signal.SIGSTOP])
        alarm.daemon = True
        alarm.start()
        _, status, usage = os.wait4(self.process.pid, os.WUNTRACED)
        alarm.cancel()
        self.seconds += time.perf_counter() - start
        self.megabytes = usage.ru_maxrss / 1024
        self.has_ended = not os.WIFSTOPPED(status)
        # An earlier version may leave a state out, and then ends with 1.
        allowed = (0,) if self.program.source == SCRIPTS.parent else (0, 1)
        if self.has_ended and os.waitstatus_to_exitcode(status) not in allowed:
            raise SystemExit(f'{self.program.words} has failed.')


@contextmanager
def started(program: Program, tables: Path | None) -> Iterator[Run]:
    """Paused at first.  A list's table is copied to the folder of tables."""
    with tempfile.TemporaryDirectory() as folder:
        run = Run(program, Path(folder))
        try:
            yield run
        finally:
            run.send(signal.SIGKILL)
            run.process.wait()
            if tables and (table := Path(folder, 'screen', 'screen.csv')).is_file():
                shutil.copy(table, tables / f'screen-{program.threads}.csv')


def timed(programs: dict[str, Program], enough: float = 1.0,
          tables: Path | None = None) -> dict[str, list[float]]:
    """For each: seconds, the most MB of one process, and whether it was stopped for
    taking enough times as long as the first."""
    with ExitStack() as stack:
        runs = {name: stack.enter_context(started(program, tables))
                for name, program in programs.items()}
        ours, *others = runs.values()
        while not ours.has_ended:
            for run in runs.values():
                if not run.has_ended:
                    run.go_on(_TURN / run.program.threads)
        for run in others:
            if not run.has_ended:
                run.go_on(max(enough * ours.seconds - run.seconds, 0.0))
    return {name: [run.seconds, run.megabytes, not run.has_ended]
            for name, run in runs.items()}


def write_oligomer(units: int, path: Path) -> Path:
    """Of 25 atoms a unit, stretched out, at a minimum of MMFF94 with a flat backbone.
    Else that force field would twist the rings apart, by 70°."""
    from rdkit import Chem
    from rdkit.Chem import AllChem, rdMolTransforms
    chain = Chem.MolFromSmiles(units * 'c1c(CCCCCC)cc(s1)' + '[H]')
    chain = Chem.AddHs(chain)
    AllChem.EmbedMolecule(chain, randomSeed=1, useRandomCoords=True)
    for pattern in ('sc-cs', 'cCCC', 'CCCC', 'c(s)cCC'):
        for match in chain.GetSubstructMatches(Chem.MolFromSmarts(pattern)):
            rdMolTransforms.SetDihedralDeg(chain.GetConformer(), match[0], *match[-3:],
                                           180)
    field = AllChem.MMFFGetMoleculeForceField(
        chain, AllChem.MMFFGetMoleculeProperties(chain))
    for match in chain.GetSubstructMatches(Chem.MolFromSmarts('sc-cs')):
        field.MMFFAddTorsionConstraint(*match, True, 0.0, 0.0, 100.0)
    field.Minimize(maxIts=10_000)
    rdMolTransforms.CanonicalizeConformer(chain.GetConformer())
    Chem.MolToXYZFile(chain, str(path))
    return path


def measure(name: str, args: Namespace, folder: Path) -> dict[str, list[float]]:
    count = str(args.count)
    options = ['--singlets', count, '--triplets', str(args.triplets or count)]
    if name.endswith('.csv'):
        command, path = 'screen', Path(name).resolve()
        options += ['--relax', '--bands']
    elif name.startswith('P3HT'):
        command, path = 'spectrum', write_oligomer(int(name[4:]), folder / 'chain.xyz')
        options += ['--basis', 'def2-SVP']
    else:
        command, path = 'spectrum', next(args.reference.resolve().rglob(f'{name}.xyz'))
    ours = Program(['-m', 'gpaw_domom', command, str(path), *options], args.threads)
    known = {'states': Program(['-m', 'gpaw_domom', 'states', str(path), *options]),
             'cores': ours._replace(threads=2),
             'pyscf': Program([str(SCRIPTS / 'tda.py'), str(path), count])}
    others = {other: known.get(other) or ours._replace(source=checked_out(
        other, Path(tempfile.mkdtemp(dir=folder)))) for other in args.against}
    for source in {program.source for program in (ours, *others.values())}:
        for words in _COMPILING:
            timed({'compiling': Program(words.split(), source=source)})
    runs = defaultdict(list)
    for _ in range(args.repeat):
        for program, figures in timed({command: ours, **others}, args.enough,
                                      args.results).items():
            runs[program].append(figures)
    return {program: min(own) for program, own in runs.items()}


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add('molecules', nargs='+')
    add('--against', nargs='*', default=['states'],
        help='states, cores, pyscf, or a commit')
    add('--count', type=int, default=5, help='states of each spin')
    add('--triplets', type=int, help='if they are not as many')
    add('--threads', type=int, default=1)
    add('--enough', type=float, default=10.0)
    add('--repeat', type=int, default=1, help='rounds, of which the fastest counts')
    args = arguments.parse_args()
    results, rows = Results(args.results / 'spectrum-speed'), []
    for name in args.molecules:
        key = [Path(name).stem, args.count, args.triplets, args.threads, *args.against]
        with tempfile.TemporaryDirectory() as folder:
            runs = results.get(key, partial(measure, name, args, Path(folder)))
        ours = next(iter(runs.values()))[0]
        rows += [[name, program, f'{"> " * stopped}{seconds:.0f}',
                  f'{seconds / ours:.2f}', f'{size:.0f}']
                 for program, (seconds, size, stopped) in runs.items()]
    print_table(['Molecule', 'Program', 'Seconds', 'Over ours', 'MB'], rows)


if __name__ == '__main__':
    main()
