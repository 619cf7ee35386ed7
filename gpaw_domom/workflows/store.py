"""The folder of a workflow, which lets it go on where it was stopped."""
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpaw_domom.calculator import Comm, on_first_rank, with_confined_sets
from gpaw_domom.errors import InputError
from gpaw_domom.io.files import replacing


def fingerprint(description: object) -> str:
    """Of all the input that a result depends on."""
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


def _has_confined_sets(path: Path) -> bool:
    """Was this folder begun by version 0.1.0, whose Gaussian sets were others?"""
    try:
        return bool(json.loads(path.read_text()).get('confined_sets', True))
    except (OSError, ValueError, AttributeError):  # a damaged one is reported later
        return False


def with_stored_basis(arguments: dict[str, Any], folder: Path,
                      name: str) -> dict[str, Any]:
    """GPAW's arguments, with the Gaussian sets that this folder was begun with."""
    if 'basis' in arguments and _has_confined_sets(folder / f'{name}.json'):
        return {**arguments, 'basis': with_confined_sets(arguments['basis'])}
    return arguments


class Store:
    """NAME.json holds the progress.  Only the first rank writes."""

    def __init__(self, folder: Path, name: str, version: int, fingerprint: str,
                 comm: Comm):
        self.folder, self.name, self.comm = folder, name, comm
        self.version, self.fingerprint = version, fingerprint
        self.path = folder / f'{name}.json'
        self._confined_sets = _has_confined_sets(self.path)
        self.write(lambda: folder.mkdir(parents=True, exist_ok=True))

    def write(self, action: Callable[[], object]) -> None:
        on_first_rank(self.comm, action)

    def load(self) -> dict[str, Any] | None:
        """What was saved for this very input; None for a new folder."""
        stored = self.read()
        if stored is not None and stored.get('fingerprint') != self.fingerprint:
            raise InputError(f'{self.folder} holds a run with another structure, state '
                             'or settings. Choose another output.')
        return stored

    def read(self) -> dict[str, Any] | None:
        if not self.path.exists():
            return None
        try:
            stored = json.loads(self.path.read_text())
            newer = stored['format'] > self.version
        except (ValueError, KeyError, TypeError):
            raise InputError(f'{self.path} is damaged. Remove the folder, or choose '
                             'another output.') from None
        if newer:
            raise InputError(f'{self.path} has the newer format {stored["format"]}. '
                             'Upgrade gpaw-domom.')
        return stored

    def save(self, **progress: object) -> None:
        def dump() -> None:
            with replacing(self.path) as draft:
                draft.write_text(json.dumps({
                    'format': self.version, 'fingerprint': self.fingerprint,
                    'confined_sets': self._confined_sets, **progress}))

        self.write(dump)
