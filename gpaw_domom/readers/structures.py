"""Structure files as people save them."""
import math
import tempfile
import warnings
from functools import partial
from pathlib import Path

import ase.io
from ase import Atoms
from ase.build import molecule
from ase.collections import g2
from ase.io import ulm
from ase.io.formats import UnknownFileTypeError

from gpaw_domom.errors import InputError, InputWarning, Option, near_matches
from gpaw_domom.readers import (
    charges,
    drawings,
    inputs,
    orbitalfiles,
    orca,
    outputs,
    qchem,
    turbomole,
    xyz,
)
from gpaw_domom.readers.charges import SILENT, Frame, Stated
from gpaw_domom.readers.gaussian import read_gaussian
from gpaw_domom.readers.mol2 import read_mol2
from gpaw_domom.readers.molfile import read_molfile
from gpaw_domom.readers.pdb import read_pdb
from gpaw_domom.readers.sanity import (
    check_atom_count,
    check_finite,
    check_structure,
    looks_like_bohr,
)
from gpaw_domom.readers.text import decode

MAX_BYTES = 500_000_000
_FULL = 0.99  # a lower occupancy is disorder
_BY_ENDING = {'.mol': read_molfile, '.sdf': read_molfile, '.sd': read_molfile,
              '.mol2': read_mol2, '.gjf': read_gaussian, '.com': read_gaussian,
              '.gau': read_gaussian}
_OUTPUTS = ('.out', '.log', '.qcout', '.nwo', '.output', '.last')
_VAGUE = ('', '.txt', '.dat', '.in', '.inp', '.trj', *_OUTPUTS)  # of many formats
_BY_FIRST_LINES = [(orbitalfiles.is_checkpoint, orbitalfiles.read_checkpoint),
                   (orbitalfiles.is_molden, orbitalfiles.read_molden)]
# These come after the outputs, which echo them.
_BY_CONTENT = [(qchem.is_qchem, qchem.read_qchem),
               (turbomole.is_coord, turbomole.read_coord),
               (inputs.is_psi4, inputs.read_psi4),
               (inputs.is_gamess, inputs.read_gamess),
               (inputs.is_nwchem, inputs.read_nwchem)]


def read_frames(source: str) -> list[Frame]:
    """All structures of a file, those that FILE@INDEX picks, one of G2, or
    smiles:TEXT."""
    if drawings.is_drawing(source):
        return [drawings.built(source, drawings.Wishes())]
    name, index = source, ':'
    if not Path(source).exists() and '@' in source:
        name, index = source.rsplit('@', 1)
    if Path(name).is_file():
        frames = _picked(_read_file(Path(name)), index, name)
    elif source in g2.names:
        frames = [Frame(molecule(source), Stated())]
    else:
        raise InputError(f"{source!r} is neither a file nor a molecule of ASE's "
                         f'G2 set.{near_matches(source, list(g2.names))} For a SMILES '
                         'string, write smiles:TEXT.')
    if not frames:
        raise InputError(f'{source} holds no structure.')
    for frame in frames:
        check_structure(frame.atoms)
        if not math.isfinite(frame.stated.charge or 0):
            raise InputError(
                f'{name} has the charge {frame.stated.charge}. Correct it.')
    always_angstrom = Path(name).suffix in ('.traj', '.gpw')
    if not always_angstrom and all(looks_like_bohr(frame.atoms) for frame in frames):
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
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise InputError(
            f'{path} has {size / 1e6:,.0f} MB, and the limit is '
            f'{MAX_BYTES / 1e6:.0f} MB. Reading it would need about '
            f'{10 * size / 1e9:.0f} GB of memory. Save fewer frames.')
    text = decode(path.read_bytes())
    if text is None:
        return _from_ase(_by_ase(path, path), _stated_in_binary(path), path)
    if not text.strip():
        raise InputError(f'{path} is empty.')
    try:
        return _read_text(text, path)
    except InputError:
        raise
    except (ValueError, LookupError, ArithmeticError, AssertionError) as error:
        raise InputError(f'{path} is damaged ({type(error).__name__}: {error}). Check '
                         'it, and that its ending names its format.') from error


def _read_text(text: str, path: Path) -> list[Frame]:
    suffix = path.suffix.lower()

    def by_ase(name: str) -> partial[list[Atoms]]:
        return partial(_text_by_ase, name=name, path=path)

    if suffix in ('.xyz', '.extxyz') or (suffix in _VAGUE and xyz.is_xyz(
            text, needs_header=suffix not in ('', '.txt'))):
        return xyz.read_xyz(text, path, by_ase('clean.xyz'))
    if outputs.is_gaussian_output(text):
        return outputs.read_gaussian_output(text, path, by_ase('clean.log'))
    if suffix in _BY_ENDING:
        return _BY_ENDING[suffix](text, path)
    if suffix in ('.pdb', '.ent'):
        return read_pdb(text, path, by_ase('clean.pdb'))
    if suffix in ('.cube', '.cub'):
        return _read_cube(by_ase('clean.cube')(text), text.partition('\n')[0], path)
    for recognizes, read in _BY_FIRST_LINES:
        if recognizes(text):
            return read(text, path)
    if frames := outputs.read_output(text, path, by_cclib=suffix in _OUTPUTS
                                     or 'An Open-Source Ab Initio' in text[:5000]):
        return frames
    for recognizes, read in _BY_CONTENT:
        if recognizes(text):
            return read(text, path)
    if suffix in ('.inp', '.in', '.orca', '.txt', '') and orca.is_orca(text):
        return orca.read_orca(text, path, lambda other: _read_file(other)[-1].atoms)
    frames = _from_ase(by_ase(path.name)(text), charges.from_keywords(text), path)
    unstated = SILENT if suffix in _OUTPUTS else Stated()
    return [Frame(atoms, unstated if stated == Stated() else stated)
            for atoms, stated in frames]


def _read_cube(structures: list[Atoms], comment: str, path: Path) -> list[Frame]:
    atoms, = structures
    check_atom_count(len(atoms))
    check_finite(atoms)
    if atoms.cell.volume < 1 or not orbitalfiles.fills_its_cell(atoms):
        atoms.pbc = False
    return _from_ase([atoms], charges.from_title(comment, atoms)
                     if comment.startswith('gpaw-domom') else SILENT, path)


def _stated_in_binary(path: Path) -> Stated:
    """A .gpw file has its charge among the calculator's arguments."""
    if path.suffix.lower() != '.gpw':
        return Stated()
    with ulm.Reader(path) as reader:
        return Stated(reader.parameters.get('charge', 0.0))


def _from_ase(structures: list[Atoms], stated: Stated, path: Path) -> list[Frame]:
    """What the file states beside the atoms holds over what they have kept."""
    frames = []
    for atoms in structures:
        shares = [share for site in atoms.info.get('occupancy', {}).values()
                  for share in site.values()]
        if min(shares, default=1.0) < _FULL:
            raise InputError(
                f'{path} is disordered: it has a site with an occupancy of '
                f'{min(shares):g}. Keep one site of each atom, with an occupancy of 1.')
        if not atoms.numbers.all():
            atoms = atoms[atoms.numbers > 0]  # without the dummies
        own = charges.from_atoms(atoms)
        if stated.charge not in (None, own.charge):
            own = stated
        elif own.charge is None:
            own = stated._replace(multiplicity=own.multiplicity)
        frames.append(Frame(atoms, own._replace(
            multiplicity=stated.multiplicity or own.multiplicity)))
    if any(stated.charge is None
           and {'format', 'excitation_energy'} <= atoms.info.keys()
           for atoms, stated in frames):
        warnings.warn(InputWarning(
            f'{path} is from gpaw-domom 0.1.0, which did not record the charge. For an '
            'ion, give it by ', Option('charge'), '.'), stacklevel=2)
    return frames


def _text_by_ase(text: str, name: str, path: Path) -> list[Atoms]:
    with tempfile.TemporaryDirectory() as folder:
        # One blank line may stay: it ends the atoms of some formats.
        ending = '\n\n' if text.endswith('\n\n') else '\n'
        Path(folder, name).write_text(text.rstrip('\n') + ending, 'ascii',
                                      errors='replace')
        return _by_ase(Path(folder, name), path)


def _by_ase(clean: Path, path: Path) -> list[Atoms]:
    """ASE goes by a file's ending, which may be that of several programs."""
    is_vague = clean.name == path.name and path.suffix.lower() in _VAGUE
    try:
        structures = list(ase.io.read(clean, ':', do_not_split_by_at_sign=True))
    except Exception as error:  # each of ASE's readers fails in its own way
        cause = f'({type(error).__name__}: {error})'
        if is_vague or isinstance(error, UnknownFileTypeError):
            raise _unknown_format(path, f' Nor can ASE {cause}.') from error
        raise InputError(f'ASE cannot read {path} {cause}. Check the file, and that '
                         'its ending names its format.') from error
    if is_vague and not any(map(len, structures)):
        raise _unknown_format(path, '')
    return structures


def _unknown_format(path: Path, more: str) -> InputError:
    return InputError(f'{path} is in a format that gpaw-domom cannot read.{more} Save '
                      'the structure as an xyz file.')
