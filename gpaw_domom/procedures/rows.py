"""The spectrum of one molecule of a list, wherever an executor runs it."""
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

from ase import Atoms

from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.errors import (
    InputError,
    LeftOutWarning,
    Notice,
    WorkerError,
    for_command_line,
)
from gpaw_domom.readers.drawings import PREFIX
from gpaw_domom.readers.lists import Entry
from gpaw_domom.readers.structures import read_frames
from gpaw_domom.reports import Record, Reported
from gpaw_domom.running.alone import LimitError, Limits, call_alone

OK, FAILED, DIED = 'ok', 'failed', 'died'


class RowResult(TypedDict):
    """What has become of a molecule."""

    status: str
    message: str  # the cause, or the warnings
    seconds: float
    spectrum: NotRequired[Record]  # as --json prints it
    files: NotRequired[dict[str, str]]  # the text of each, by the end of its name


class RowTask(NamedTuple):
    """All that a worker needs for one."""

    key: str
    entry: Entry
    spectrum: Callable[..., Reported]
    options: Arguments
    limits: Limits


def _structure(entry: Entry) -> str | Atoms:
    """A record becomes a file.  One of an sdf file that is only a drawing becomes its
    SMILES string."""
    if not entry.ending:
        return entry.source
    Path(name := f'record{entry.ending}').write_text(str(entry.source), 'utf-8')
    if entry.ending == '.sdf':
        try:
            with warnings.catch_warnings():
                warnings.simplefilter('ignore')
                read_frames(name)
        except InputError:
            with suppress(ImportError):
                chem = import_module('rdkit.Chem')
                if drawn := chem.MolFromMolBlock(entry.source):
                    return f'{PREFIX}{chem.MolToSmiles(drawn)}'
    return name


def _here(task: RowTask) -> RowResult:
    entry, start = task.entry, time.monotonic()
    own = {'charge': entry.charge, 'solvent': entry.solvent}
    options = task.options | {name: value for name, value in own.items()
                              if value is not None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter('always', UserWarning)
        warnings.simplefilter('ignore', DeprecationWarning)
        try:
            found = task.spectrum(_structure(entry), progress=False, **options)
        except Exception as error:  # one of a library must not stop the list either
            cause = '' if isinstance(error, Notice) else f'{type(error).__name__}: '
            return RowResult(status=FAILED, message=cause + for_command_line(error),
                             seconds=time.monotonic() - start)
    notes = list(dict.fromkeys(for_command_line(one.message) for one in caught))
    is_whole = not any(isinstance(one.message, LeftOutWarning) for one in caught)
    return RowResult(
        status=OK if is_whole else 'unconverged', message=' '.join(notes),
        seconds=time.monotonic() - start,
        spectrum={**found.report.json, 'warnings': notes},
        files={end: path.read_text('utf-8') for end in ('relaxed.xyz', 'band.csv')
               for path in Path().glob(f'*-{end}')})


def computed(task: RowTask) -> RowResult:
    """In a process of its own."""
    start = time.monotonic()
    try:
        return call_alone(task.limits, _here, task)
    except WorkerError as error:
        status = f'{error.limit} limit' if isinstance(error, LimitError) else DIED
        return RowResult(status=status, message=for_command_line(error),
                         seconds=time.monotonic() - start)
