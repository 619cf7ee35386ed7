"""Writing a file so that it is either whole or as it was, and reading ours back."""
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from gpaw_domom.errors import Advice, InputError
from gpaw_domom.version import VERSION

#: In the comment of a cube file, and the metadata of a plot.
SIGNATURE = f'gpaw-domom format 1, version {VERSION}'


def check_writable(path: str | Path) -> None:
    """Raise before a long run, if its file could not be written after it."""
    folder = Path(path).resolve().parent
    if Path(path).is_dir():
        raise InputError(f'{path} is a folder. Give the name of a file.')
    if not folder.is_dir():
        raise InputError(f'Cannot write {path}: there is no folder {folder}. '
                         'Make it, or choose another place.')
    if not os.access(folder, os.W_OK):
        raise InputError(f'Cannot write {path}: the folder is read-only. '
                         'Choose another place.')


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a path to write to, which then takes the place of this one."""
    path = Path(path).resolve()
    draft = path.with_name(f'.{uuid.uuid4().hex[:8]}.{path.name}')
    try:
        yield draft
        with draft.open('rb') as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, data: object, indent: int | None = None) -> None:
    """In the same safe way."""
    with replacing(path) as draft:
        draft.write_text(json.dumps(data, indent=indent))


def read_stored(path: Path, version: int) -> dict | None:
    """A JSON file of at most this format; None if there is none."""
    if not path.is_file():
        return None
    try:
        stored = json.loads(path.read_text())
        newer = stored['format'] > version
    except (ValueError, KeyError, TypeError):
        raise InputError(f'{path} is damaged. ', Advice.ANOTHER_OUTPUT,
                         ', or remove the folder.') from None
    if newer:
        raise InputError(f'{path} has the newer format {stored["format"]}. '
                         'Upgrade gpaw-domom.')
    return cast(dict, stored)
