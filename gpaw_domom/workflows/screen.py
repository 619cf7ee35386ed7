"""The spectra of a list of molecules: the command ``screen``."""
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from itertools import islice
from pathlib import Path
from textwrap import shorten
from typing import cast

from ase import Atoms
from ase.build import molecule

from gpaw_domom import cpus, memory
from gpaw_domom.adapter.host import from_first_rank, on_first_rank, world
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.calculator.factory import GPAW
from gpaw_domom.errors import Advice, InputError, Option, WorkerError, check_positive
from gpaw_domom.files import read_stored, replacing, write_json
from gpaw_domom.functionals.final import FITTED, final_name
from gpaw_domom.geometries.oscillators import NM
from gpaw_domom.procedures.job import Job, Structure, using_threads
from gpaw_domom.procedures.products import broadening_for
from gpaw_domom.procedures.rows import DIED, FAILED, OK, RowResult, RowTask, computed
from gpaw_domom.readers.lists import Entry, read_list
from gpaw_domom.reports import JSON_FORMAT, Record, Report, Table, reported, write_csv
from gpaw_domom.running.alone import Limits
from gpaw_domom.running.farm import Farm
from gpaw_domom.running.progress import Reporter, duration
from gpaw_domom.running.store import described, digest
from gpaw_domom.states.ordinals import FIVE, Wanted
from gpaw_domom.version import VERSION
from gpaw_domom.workflows.spectrum import vertical_spectrum

_FORMAT = 1  # of screen.json, and of each molecule's file
_STRONG = 0.05  # the oscillator strength of a band that counts
_USUAL = 3e9  # bytes for a molecule, if no limit says so
_SUBMITTED = 2000  # tasks that an executor holds at most
_WRITING = 0.02  # the share of the time that may go into rewriting the table
_PRINTED = 50  # rows
_RESULTS = ['S1', 'S1_f', 'T1', 'T1_f', 'maximum_nm']
_ABOUT = ['formula', 'multiplicity', 'basis', 'result']
_DEFAULTS: Arguments = {
    'singlets': FIVE, 'triplets': FIVE, 'quartets': 0, 'open_singlets': False,
    'below': None, 'xc': None, 'spin_orbit': False, 'relax': False, 'bands': False,
    'temperature': None}


def screen(structures: str | Path | Sequence[Structure], *,
           executor: Executor | None = None, output: str | Path = 'screen',
           time_limit: float | None = None, memory_limit: float | None = None,
           threads: int | None = None, progress: bool = True,
           **options: object) -> list[Record]:
    """The spectrum of each molecule of a file or a list, as the rows of a table.

    The options are those of vertical_spectrum.  A molecule that fails, or passes a
    limit in seconds or GB, gets its cause in its row.  The molecules are shared among
    the workers of the executor, or else among the MPI ranks or the cores.  A second
    call goes on from the output folder."""
    limits = _checked_limits(time_limit, memory_limit)
    if executor is not None and (not isinstance(executor, Executor) or world.size > 1):
        raise InputError(f'{executor!r} cannot run the molecules. Give a '
                         "concurrent.futures.Executor, such as a Dask client's "
                         'get_executor(), and start the script without MPI.')
    options = _checked_options(options)
    folder = _Folder(Path(output), read_list(structures), options)
    reporter = Reporter(progress)
    tasks = [RowTask(key, entry, vertical_spectrum, options, limits)
             for key, entry in folder.waiting(limits)]
    if known := len(folder.results):
        reporter.say(f'Resuming from {output}: {known} molecules are known.')
    reporter.say(f'Starting {len(tasks)} molecules, the largest first.')
    # The time grows about as the square of the size.
    work = {task.key: float(task.entry.size + 1)**2 for task in tasks}
    total, done = sum(work.values()), 0.0
    with using_threads(threads):
        try:
            arrivals = _results(tasks, executor, limits)
            for count, (task, result) in enumerate(arrivals, 1):
                folder.keep(task, result)
                done += work[task.key]
                reporter.step(
                    f'{count}/{len(tasks)} {task.entry.name}: {result["status"]}, '
                    f'{duration(result["seconds"])}', len(tasks) * done / total,
                    len(tasks) * (total - done) / total * (count < len(tasks)))
        finally:
            rows = folder.write_table()
    return reported(rows, _report(rows, folder.table))


def _checked_limits(seconds: float | None, gigabytes: float | None) -> Limits:
    for name, value, unit in (('time_limit', seconds, 'seconds'),
                              ('memory_limit', gigabytes, 'GB')):
        if value is not None:
            check_positive(name, value, unit)
    return Limits(seconds, gigabytes)


def _checked_options(given: Arguments) -> Arguments:
    """A wrong one would else fail in each row."""
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() & {'txt', 'measured'}:
        raise InputError('A list of molecules takes no ',
                         Option('log' if name == 'txt' else name), '. Leave it out.')
    own = _DEFAULTS | options
    Wanted.checked(own['singlets'], own['triplets'], own['below'], own['quartets'],
                   own['open_singlets'])
    job = Job(molecule('CH4'), {name: value for name, value in options.items()
                                if name not in (*_DEFAULTS, 'charge', 'magmom')},
              None, False, final=final_name(own['xc'] or FITTED))
    broadening_for(job.atoms, own['bands'], own['temperature'])
    GPAW(**job.arguments)
    return options


def _result_of(future: Future[RowResult]) -> RowResult:
    if (error := future.exception()) is None:
        return future.result()
    return RowResult(status=DIED, seconds=0.0,
                     message=f'Its worker has died ({error!r}). Run it again.')


def _results(tasks: Sequence[RowTask], executor: Executor | None,
             limits: Limits) -> Iterator[tuple[RowTask, RowResult]]:
    """Each as it arrives."""
    if world.size > 1:
        yield from Farm(world).each(computed, tasks)
        return
    needed = 1e9 * limits.gigabytes if limits.gigabytes else _USUAL
    workers = max(min(cpus.for_command(None), int(memory.limit() / needed)), 1)
    pool, unsent = executor or ThreadPoolExecutor(workers), iter(tasks)
    running: dict[Future[RowResult], RowTask] = {}
    try:
        while True:
            for task in islice(unsent, _SUBMITTED - len(running)):
                running[pool.submit(computed, task)] = task
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), _result_of(future)
    except BrokenExecutor as error:
        raise WorkerError(f'The executor has broken down: {error} The finished '
                          'molecules are kept, so run it again.') from error
    finally:
        for future in running:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)


def _key(entry: Entry) -> str:
    """Of all that a row's result depends on, beside the options."""
    source = entry.source
    structure = ([described(source), repr(source.info), repr(source.constraints)]
                 if isinstance(source, Atoms) else entry.content or source)
    return 'm' + digest([structure, entry.charge, entry.solvent])[:16]


def _numbers(spectrum: Record) -> Record:
    """The lowest state of each spin, and the first strong band."""
    states = cast(list[dict], spectrum['states'])
    strong = [one['maximum'] or one['excitation_energy'] for one in states
              if (one['oscillator_strength'] or 0.0) > _STRONG]
    lowest = [one for one in states if one['name'][1:] == '1']
    return {**{one['name']: one['excitation_energy'] for one in lowest},
            **{f'{one["name"]}_f': one['oscillator_strength'] for one in lowest},
            'maximum_nm': NM / strong[0] if strong else None,
            **{name: spectrum[name] for name in _ABOUT[:-1]}}


class _Folder:
    """Keeps each molecule's result under its key, and the table of all."""

    def __init__(self, path: Path, entries: Sequence[Entry], options: Arguments):
        self.entries, self.keys = entries, list(map(_key, entries))
        self.molecules, self.table = path / 'molecules', path / 'screen.csv'
        #: The columns of the molecules that are done with, by their keys.
        self.results: dict[str, Record] = {}
        self._next_writing = 0.0
        # Functions and commands give an option's default in different ways.
        settings = {name: repr(value) for name, value in options.items()
                    if value is not False and (name, value) not in (
                        ('h', 0.2), ('sic', 0.0), ('singlets', 5), ('triplets', 5))}
        stored = read_stored(path / 'screen.json', _FORMAT)
        if stored is not None and stored.get('options') != settings:
            raise InputError(f'{path} holds a list that was begun with other options: '
                             f'{stored.get("options")}. ', Advice.ANOTHER_OUTPUT, '.')

        def begin() -> None:
            self.molecules.mkdir(parents=True, exist_ok=True)
            write_json(path / 'screen.json',
                       {'format': _FORMAT, 'version': VERSION, 'options': settings})

        on_first_rank(world, begin)

    def _learn(self, key: str, result: RowResult) -> None:
        self.results[key] = {
            'status': result['status'], 'message': result['message'],
            **({**_numbers(result['spectrum']), 'result': key} if 'spectrum' in result
               else {})}

    def waiting(self, limits: Limits) -> list[tuple[str, Entry]]:
        """The largest first.  One that has passed a limit is among them if that is now
        another."""
        kept = from_first_rank(world, lambda: {
            path.stem for path in self.molecules.glob('m*.json')})
        entries = {key: entry
                   for key, entry in zip(self.keys, self.entries, strict=True)
                   if not entry.problem}
        for key in kept & entries.keys():
            with suppress(InputError):  # a damaged one is computed again
                stored = cast(dict,
                              read_stored(self.molecules / f'{key}.json', _FORMAT))
                if not stored['status'].endswith('limit') or (
                        stored['limits'] == list(limits)):
                    self._learn(key, cast(RowResult, stored))
        return sorted(((key, entry) for key, entry in entries.items()
                       if key not in self.results), key=lambda one: -one[1].size)

    def keep(self, task: RowTask, result: RowResult) -> None:
        """One whose process has died is tried again by the next run."""
        def write() -> None:
            for end, text in result.pop('files', {}).items():
                with replacing(self.molecules / f'{task.key}-{end}') as draft:
                    draft.write_text(text, 'utf-8')
            write_json(self.molecules / f'{task.key}.json', {
                'format': _FORMAT, 'version': VERSION, 'name': task.entry.name,
                'limits': task.limits, **result})

        if result['status'] != DIED:
            on_first_rank(world, write)
        self._learn(task.key, result)
        if (start := time.monotonic()) > self._next_writing:
            self.write_table()
            self._next_writing = start + (time.monotonic() - start) / _WRITING

    def write_table(self) -> list[Record]:
        """A column of the input that has the name of one of ours gets a prefix."""
        radicals = [name for name in ('D1', 'D1_f', 'Q1', 'Q1_f')
                    if any(name in found for found in self.results.values())]
        ours = ['name', 'status', 'message', *_RESULTS, *radicals, *_ABOUT]
        taken = {*ours, 'format', 'version'}
        carried = {name: f'input_{name}' if name in taken else name
                   for entry in self.entries for name in entry.columns}
        rows: list[Record] = [{
            **dict.fromkeys(ours), 'name': entry.name,
            **({'status': FAILED, 'message': entry.problem} if entry.problem
               else self.results.get(key, {'status': 'waiting', 'message': ''})),
            **{new: entry.columns.get(name, '') for name, new in carried.items()}}
            for key, entry in zip(self.keys, self.entries, strict=True)]
        if world.rank == 0:
            write_csv(self.table, rows, [*ours, *carried.values(), 'format', 'version'])
        return rows


def _report(rows: Sequence[Record], table: Path) -> Report:
    def shown(value: object, digits: int) -> str:
        return '-' if value is None else f'{value:z.{digits}f}'

    good = sum(row['status'] == OK for row in rows)
    return Report([
        f'{good} of {len(rows)} molecules are ok, gpaw-domom {VERSION}',
        Table(['name', 'status', 'S1/eV', 'f', 'T1/eV', 'band/nm', 'message'], [
            [str(row['name'])[:30], str(row['status']), shown(row['S1'], 3),
             shown(row['S1_f'], 4), shown(row['T1'], 3), shown(row['maximum_nm'], 0),
             shorten(str(row['message']), 60, placeholder=' …')]
            for row in rows[:_PRINTED]], left=(0, 1, 6)),
        f'All rows, with their whole messages, are in {table}.'],
        {'format': JSON_FORMAT, 'version': VERSION, 'rows': rows})
