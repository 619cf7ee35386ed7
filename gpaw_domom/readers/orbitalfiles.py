"""The atoms of files that hold orbitals: formatted checkpoints, Molden's, and cubes."""
import re
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.units import Bohr

from gpaw_domom.errors import InputError
from gpaw_domom.geometries.bonds import bonds, contacts, stretches
from gpaw_domom.readers.charges import SILENT, Frame, Stated
from gpaw_domom.readers.jobs import Ledger
from gpaw_domom.readers.listing import Listing, Site, number
from gpaw_domom.readers.outputs import ghost_error, set_isotopes
from gpaw_domom.readers.sanity import check_atom_count

_FIELD = re.compile(
    r'(?m)^(\S.{39})   [IR]   (?:N=\s*\d+\n((?:[ \d-].*\n?)*)|\s*(\S+))')
_CORE_LEVEL = -1.7  # Hartree, between lithium's 1s and fluorine's 2s
_MOST_CHARGE = 4  # a larger one shows that core electrons are not listed
_TOUCHING = 3.0  # Å; a molecule's cube leaves more than this between it and its images
_OVERLAPPING = 0.7  # of a bond's length


def is_checkpoint(text: str) -> bool:
    """One of Gaussian's formatted ones, which Q-Chem and Psi4 write too."""
    return re.search(r'(?m)^Number of atoms +I +\d+', text[:5000]) is not None


def read_checkpoint(text: str, path: Path) -> list[Frame]:
    """The steps of an optimization, and last the geometry that it has ended on."""
    fields = {found[1].strip(): found[2] or found[3] or ''
              for found in _FIELD.finditer(text)}
    for name in ('Atomic numbers', 'Current cartesian coordinates'):
        if name not in fields:
            raise InputError(f'{path} is a formatted checkpoint with no {name!r}. Make '
                             'it again with formchk.')

    def values(name: str) -> np.ndarray:
        return np.array(fields.get(name, '').split(), float)

    number_a = values('Atomic numbers').astype(int)
    check_atom_count(len(number_a))
    if 'Nuclear charges' in fields and (
            (values('Nuclear charges') == 0) & (number_a > 0)).any():
        raise ghost_error(path)
    ledger = Ledger()
    if 'Charge' in fields:
        ledger.electrons(Stated(int(fields['Charge']),
                                int(fields.get('Multiplicity', 0)) or None))
    paths = [name for name in fields
             if re.fullmatch(r'\w+ point +\d+ Geometries', name)]
    for name in [*paths, 'Current cartesian coordinates']:
        for position_av in Bohr * values(name).reshape(-1, len(number_a), 3):
            atoms = Atoms(number_a, position_av)[number_a > 0]
            for c, vector_v in enumerate(values('Translation vectors').reshape(-1, 3)):
                atoms.cell[c], atoms.pbc[c] = Bohr * vector_v, True
            set_isotopes(atoms, fields.get('Integer atomic weights', '').split(), path)
            ledger.geometry(atoms)
    return ledger.frames


def is_molden(text: str) -> bool:
    """By its first line, or its section of atoms."""
    return re.match(r'(?i)\s*\[(molden format|atoms)\]', text) is not None


def read_molden(text: str, path: Path) -> list[Frame]:
    """Its one frame.  The charge and the spin follow from its orbitals, if they can."""
    parts = re.split(r'(?m)^[ \t]*\[([^\]\n]+)\]', text)
    sections = {name.lower(): body for name, body in zip(parts[1::2], parts[2::2],
                                                         strict=True)}
    name = next((name for name in ('atoms', 'fr-coord') if name in sections), None)
    if name is None:
        raise InputError(f'{path} is a Molden file with no [Atoms]. Save the structure '
                         'as an xyz file.')
    heading, *rows = sections[name].split('\n')
    if name == 'atoms' and not re.search(r'(?i)angs|au|a\.u|bohr', heading):
        raise InputError(f'{path} gives [Atoms] no unit. Write Angs or AU after it.')
    unit = 1.0 if 'angs' in heading.lower() else Bohr
    table = [row.split() for row in rows if row.strip()]
    if name == 'atoms' and any(words[2:3] == ['0'] and words[0].upper() != 'X'
                               for words in table):
        raise ghost_error(path)
    atoms = Listing([Site.from_row(' '.join([words[0], *words[1:][-3:]]),
                                   f'{path}, atom {i}', unit)
                     for i, words in enumerate(table, 1)]).atoms()
    return [Frame(atoms, _from_occupations(sections.get('mo', ''), atoms, str(path)))]


def _from_occupations(orbitals: str, atoms: Atoms, place: str) -> Stated:
    """Only orbitals that have all electrons, the cores' too, can tell."""
    words = [re.findall(rf'(?i)\b{key}\w*\s*=\s*(\S+)', orbitals)
             for key in ('ene', 'occup', 'spin')]
    if not words[0] or len({len(own) for own in words}) > 1:
        return SILENT
    eps_n, f_n = (np.array([number(word, place) for word in own]) for own in words[:2])
    beta_n = np.array([word.lower() == 'beta' for word in words[2]])
    charge = atoms.numbers.sum() - f_n.sum()
    has_cores = f_n[eps_n < _CORE_LEVEL].sum() > 2 * (atoms.numbers > 2).sum() - 0.5
    is_whole = abs(charge - round(charge)) < 0.01
    if not (has_cores and is_whole) or abs(charge) > _MOST_CHARGE:
        return SILENT
    if abs(f_n - f_n.round()).max() > 0.01:  # natural orbitals do not show the spin
        return Stated(round(charge))
    unpaired = (abs(f_n[~beta_n].sum() - f_n[beta_n].sum()) if beta_n.any()
                else (f_n.round() == 1).sum())
    return Stated(round(charge), round(unpaired) + 1)


def fills_its_cell(atoms: Atoms) -> bool:
    """A cube file does not say whether its box is periodic.  Its atoms do, if they
    touch their images, or are bonded to them in all directions, and overlap none."""
    near, bonded = contacts(atoms, _TOUCHING), bonds(atoms)
    across = near.only(abs(near.offset_xv).sum(1) > 0)
    if (stretches(atoms, across) < _OVERLAPPING).any():
        return False
    return bool(len(across.a_x) or (len(bonded.a_x)
                                    and np.linalg.matrix_rank(bonded.offset_xv) == 3))
