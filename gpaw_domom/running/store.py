"""The folder of a workflow, which lets it go on where it was stopped.

Every workflow resumes in this one way.  Its fingerprint is derived from the structures
and from all that the calculator says of itself, so a new option is in it by itself.
"""
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Generic, NotRequired, TypedDict, TypeVar, cast

from ase import Atoms

from gpaw_domom.adapter.gaussian import confined
from gpaw_domom.adapter.host import Comm, on_first_rank
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.factory import GPAW
from gpaw_domom.errors import Advice, InputError
from gpaw_domom.files import read_stored, write_json
from gpaw_domom.version import VERSION

_FREE = ('maxiter',)  # settings that change no result, and so may differ on resuming


class Stored(TypedDict):
    """What NAME.json holds beside a workflow's own progress."""

    format: int
    fingerprint: str
    version: NotRequired[str]
    confined_sets: NotRequired[bool]  # was it begun with the Gaussian sets of 0.1.0?


S = TypeVar('S', bound=Stored)


def digest(description: object) -> str:
    """Of plain data and arrays."""
    return hashlib.sha256(json.dumps(_sortable(description), sort_keys=True,
                                     default=lambda x: x.tolist()).encode()).hexdigest()


def _sortable(value: object) -> object:
    """GPAW's dictionaries may have both indices and symbols as keys."""
    if isinstance(value, list):
        return list(map(_sortable, value))
    if not isinstance(value, dict):
        return value
    mixed = len({isinstance(key, str) for key in value}) > 1
    return {str(key) if mixed else key: _sortable(entry)
            for key, entry in value.items()}


def described(atoms: Atoms) -> list[object]:
    """All of a structure that its energy depends on."""
    return [atoms.numbers, atoms.positions.round(8) + 0, atoms.cell.round(8) + 0,
            atoms.pbc, atoms.get_initial_magnetic_moments()]


def fingerprint(frames: Sequence[Atoms], more: object,
                settings: Mapping[str, object]) -> str:
    """Of all that a workflow's results depend on."""
    return digest([*map(described, frames), more, settings])


def holds_run(folder: Path) -> bool:
    """Has any workflow saved its progress there?"""
    return any((folder / f'{name}.json').is_file() for name in
               ('spectrum', 'states', 'core', 'scan', 'relax', 'relax/relax'))


class Store(Generic[S]):
    """NAME.json holds the progress.  Only the first rank writes."""

    def __init__(self, folder: Path, name: str, version: int, arguments: Arguments,
                 comm: Comm | None = None):
        """The arguments are those of the ground state's calculator.  The ranks that
        share the folder are by default its own.  Nothing is written yet."""
        self.folder, self.path, self.version = folder, folder / f'{name}.json', version
        self.stored = cast('S | None', read_stored(self.path, version))
        self._confined_sets = (self.stored is not None
                               and self.stored.get('confined_sets', True))
        if self._confined_sets and 'basis' in arguments:
            arguments = {**arguments, 'basis': confined(arguments['basis'])}
        self.arguments = arguments
        self.calculator: Calculator = GPAW(**arguments)
        self.comm = comm or self.calculator.comm
        self.settings = {name: value for name, value in self.calculator.todict().items()
                         if name not in _FREE}

    def holds(self, frames: Sequence[Atoms], more: object) -> bool:
        """Was something saved for this very input?"""
        return self.stored is not None and (
            self.stored.get('fingerprint') == fingerprint(frames, more, self.settings))

    def begin(self, frames: Sequence[Atoms], more: object,
              earlier: str | None = None) -> S | None:
        """What was saved for this very input; None for a new folder, which is made.

        The folder may instead have the earlier fingerprint: that of an older format, or
        of a run that this one extends.
        """
        self.fingerprint = fingerprint(frames, more, self.settings)
        if self.stored is not None and (
                self.stored.get('fingerprint', '') not in (self.fingerprint, earlier)):
            raise InputError(f'{self.folder} holds a run with another structure, state '
                             'or settings. ', Advice.ANOTHER_OUTPUT, '.')
        self.write(lambda: self.folder.mkdir(parents=True, exist_ok=True))
        return self.stored

    def reopen(self, name: str, alone: Comm | None = None) -> Calculator:
        """A calculator from a file of the folder; a silent one on these ranks alone."""
        shared = {'txt': self.calculator.log.fd, 'communicator': self.calculator.comm,
                  'parallel': self.arguments.get('parallel')}
        return GPAW(self.folder / name,
                    **({'communicator': alone} if alone else shared),
                    **{key: self.arguments.get(key) for key in _FREE})

    def write(self, action: Callable[[], object]) -> None:
        on_first_rank(self.comm, action)

    def save(self, **progress: object) -> None:
        self.write(lambda: write_json(self.path, {
            'format': self.version, 'version': VERSION, 'fingerprint': self.fingerprint,
            'confined_sets': self._confined_sets, **progress}))
