"""Structures that are built from a drawing, and how a run's folder keeps one."""
import os
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import ase.io
from ase import Atoms

from gpaw_domom import errors
from gpaw_domom.errors import Advice, InputError
from gpaw_domom.files import read_stored, write_json
from gpaw_domom.readers.charges import Frame, Stated
from gpaw_domom.version import VERSION

PREFIX = 'smiles:'
#: The key in ``Atoms.info`` of the method that has built a structure.
KIND = 'structure'
_FORMAT = 1  # of structure.json
_SAME = 0.01  # Å


class Wishes(NamedTuple):
    """What a drawn molecule is built for; None leaves a value to the drawing."""

    charge: float | None = None
    unpaired: float | None = None
    permittivity: float = 1.0
    #: If not, it is the force field's lowest conformer with all radicals unpaired,
    #: which is what the folders of version 0.3.0 began with.
    polish: bool = True
    say: Callable[[str], None] = lambda text: None  # hears of the progress


def is_drawing(source: str) -> bool:
    """Is it smiles:TEXT?"""
    return source.lower().startswith(PREFIX) and not os.path.exists(source)


def built(source: str, wishes: Wishes) -> Frame:
    """From smiles:TEXT."""
    try:
        import_module('rdkit')
    except ImportError:
        raise InputError("A SMILES string needs RDKit, which is in the extra 'smiles'. "
                         "In the clone, run: pip install '.[smiles]'") from None
    frame: Frame = import_module('gpaw_domom.readers.smiles').read_smiles(
        source[len(PREFIX):], wishes)
    return frame


def built_once(source: str, wishes: Wishes, folder: Path | None,
               holds_run: bool) -> Frame:
    """The same, kept in the folder with its warnings.  A run resumes only with the very
    same positions, which another machine would not build again."""
    if folder is None:
        return built(source, wishes)
    path = folder / 'structure.json'
    key: list[object] = [source[len(PREFIX):].strip(), wishes.charge, wishes.unpaired,
                         wishes.permittivity]
    if (kept := read_stored(path, _FORMAT)) is None:
        if holds_run:
            return _as_begun(built(source, wishes._replace(polish=False)), folder)
    elif (frame := _recalled(kept, path, key, holds_run)) is not None:
        return frame
    with errors.held_back() as caught:
        atoms, stated = built(source, wishes)
    folder.mkdir(parents=True, exist_ok=True)
    write_json(path, {
        'format': _FORMAT, 'version': VERSION, 'input': key,
        'numbers': atoms.numbers.tolist(), 'positions': atoms.positions.tolist(),
        'masses': atoms.get_masses().tolist() if atoms.has('masses') else None,
        'kind': atoms.info[KIND], 'stated': stated,
        'warnings': [errors.packed(one.message) for one in caught]})
    return Frame(atoms, stated)


def _as_begun(frame: Frame, folder: Path) -> Frame:
    """With the very positions that a folder of version 0.3.0 has, if these are the
    same but for rounding."""
    for name in ('relax/ground.traj', 'ground.traj', 'ground.gpw'):
        if (folder / name).is_file():
            begun = ase.io.read(folder / name, 0, parallel=False)
            old_aa, new_aa = begun.get_all_distances(), frame.atoms.get_all_distances()
            if list(begun.numbers) == list(frame.atoms.numbers) and (
                    abs(old_aa - new_aa).max() < _SAME):
                frame.atoms.positions = begun.positions
            break
    return frame


def _recalled(kept: dict, path: Path, key: list[object],
              holds_run: bool) -> Frame | None:
    """The run itself refuses a charge, a spin or a solvent that has changed."""
    try:
        if holds_run and kept['input'][0] != key[0]:
            raise InputError(f'{path.parent} holds a run with another structure. ',
                             Advice.ANOTHER_OUTPUT, '.')
        if not holds_run and kept['input'] != key:
            return None
        for warning in kept['warnings']:
            warnings.warn(errors.unpacked(warning), stacklevel=2)
        return Frame(Atoms(kept['numbers'], kept['positions'], masses=kept['masses'],
                           info={KIND: kept['kind']}), Stated(*kept['stated']))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError):
        raise InputError(f'{path} is damaged. ', Advice.ANOTHER_OUTPUT,
                         ', or remove the folder.') from None
