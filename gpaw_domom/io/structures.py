"""Structure files as people save them."""
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import ase.io
from ase import Atoms
from ase.build import molecule
from ase.collections import g2

from gpaw_domom.errors import InputError, near_matches
from gpaw_domom.io import charges, inputs, xyz
from gpaw_domom.io.charges import Stated
from gpaw_domom.io.molfile import read_molfile
from gpaw_domom.io.sanity import check_structure, looks_like_bohr
from gpaw_domom.io.text import decode

MAX_BYTES = 500_000_000
_PLACEHOLDER = 1.01  # Å; the PDB format asks for a unit cube where there is no cell


class Frame(NamedTuple):
    atoms: Atoms
    stated: Stated


def read_frames(source: str) -> list[Frame]:
    """All structures of a file, those that FILE@INDEX picks, or one of G2."""
    name, index = source, ':'
    if not Path(source).exists() and '@' in source:
        name, index = source.rsplit('@', 1)
    if Path(name).is_file():
        frames = _picked(_read_file(Path(name)), index, name)
    elif source in g2.names:
        frames = [Frame(molecule(source), Stated())]
    else:
        raise InputError(f"{source!r} is neither a file nor a molecule of ASE's "
                         f'G2 set.{near_matches(source, list(g2.names))}')
    if not frames:
        raise InputError(f'{source} holds no structure.')
    for frame in frames:
        check_structure(frame.atoms)
    if all(looks_like_bohr(frame.atoms) for frame in frames):
        warnings.warn(f'No two atoms of {name} are close enough for a bond, but they '
                      'would be if its unit were bohr. Is it? Coordinates are read as '
                      'Å: multiply them by 0.529177.', stacklevel=2)
    return frames


def _picked(frames: list[Frame], index: str, name: str) -> list[Frame]:
    try:
        if ':' not in index:
            return [frames[int(index)]]
        return frames[
            slice(*(int(part) if part else None for part in index.split(':')))]
    except (ValueError, IndexError, TypeError):
        raise InputError(f'{name} has {len(frames)} frames, and none is @{index}. Give '
                         'a number from 0, or a range such as 2:5.') from None


def _read_file(path: Path) -> list[Frame]:
    size, suffix = path.stat().st_size, path.suffix.lower()
    if size > MAX_BYTES:
        raise InputError(
            f'{path} has {size / 1e6:,.0f} MB, and the limit is '
            f'{MAX_BYTES / 1e6:.0f} MB. Reading it would need about '
            f'{10 * size / 1e9:.0f} GB of memory. Save fewer frames.')
    text = decode(path.read_bytes())
    if text is None:
        return [Frame(atoms, charges.from_atoms(atoms))
                for atoms in _by_ase(path, path)]
    if not text.strip():
        raise InputError(f'{path} is empty.')
    if suffix in ('.xyz', '.extxyz') or (suffix in ('', '.txt') and xyz.is_xyz(text)):
        text, titles = xyz.tidied(text, path)
        return [Frame(atoms, _of_xyz(title, atoms)) for title, atoms
                in zip(titles, _text_by_ase(text, 'clean.xyz', path), strict=True)]
    if suffix in ('.mol', '.sdf', '.sd'):
        return [Frame(*found) for found in read_molfile(text, path)]
    if suffix in ('.inp', '.in', '.orca', '.txt', '') and inputs.is_orca(text):
        return [Frame(*inputs.read_orca(text, path, lambda p: _read_file(p)[-1].atoms))]
    stated, unit = (inputs.gaussian_header(text) if suffix in ('.gjf', '.com')
                    else (charges.from_output(text), 1.0))
    if suffix in ('.gjf', '.com'):
        text = inputs.plain_gaussian(text)
    structures = _text_by_ase(text, path.name, path)
    for atoms in structures:
        atoms.positions *= unit
        if suffix == '.pdb':
            _mend_pdb(atoms, path)
    return [Frame(atoms, charges.from_atoms(atoms) if stated.charge is None else stated)
            for atoms in structures]


def _of_xyz(title: str, atoms: Atoms) -> Stated:
    stated = charges.from_title(title, atoms)
    if stated.charge is None and (charge := charges.from_atoms(atoms).charge):
        return Stated(charge, stated.multiplicity)
    return stated


def _mend_pdb(atoms: Atoms, path: Path) -> None:
    if (atoms.cell.lengths() < _PLACEHOLDER).all():
        atoms.cell, atoms.pbc = [0, 0, 0], False
    if atoms.symbols.count('C') > 1 and 'H' not in atoms.symbols:
        warnings.warn(f'{path} has carbon but no hydrogen, which PDB files often leave '
                      'out. Add any that are missing.', stacklevel=2)


def _text_by_ase(text: str, name: str, path: Path) -> list[Atoms]:
    with tempfile.TemporaryDirectory() as folder:
        # One blank line may stay: it ends the atoms of some formats.
        ending = '\n\n' if text.endswith('\n\n') else '\n'
        Path(folder, name).write_text(text.rstrip('\n') + ending, 'ascii',
                                      errors='replace')
        return _by_ase(Path(folder, name), path)


def _by_ase(clean: Path, path: Path) -> list[Atoms]:
    try:
        return list(ase.io.read(clean, ':', do_not_split_by_at_sign=True))
    except Exception as error:  # each of ASE's readers fails in its own way
        raise InputError(
            f'ASE cannot read {path} ({type(error).__name__}: {error}). '
            'Check the file, and that its ending names its format.') from error
