"""Tripos's mol2 files."""
import re
from pathlib import Path

from ase.geometry import cellpar_to_cell

from gpaw_domom.errors import InputError
from gpaw_domom.readers.charges import Frame, Stated
from gpaw_domom.readers.listing import DUMMY, Listing, Site, number
from gpaw_domom.readers.sanity import check_atom_count, warn_if_no_hydrogen

_CHARGED_TYPES = ('N.4', 'O.co2', 'C.cat')
_ROUNDED = 0.05  # by so much the partial charges may miss a whole sum


def read_mol2(text: str, path: Path) -> list[Frame]:
    """A frame for each molecule."""
    molecules = re.split(r'(?im)^@<TRIPOS>MOLECULE.*\n',
                         re.sub(r'(?m)^#.*\n', '', text))
    if len(molecules) == 1:
        raise InputError(f'{path} is no mol2 file: it has no @<TRIPOS>MOLECULE.')
    return [_molecule(part, path) for part in molecules[1:]]


def _molecule(text: str, path: Path) -> Frame:
    head, *parts = re.split(r'(?im)^@<TRIPOS>(\w+).*', text)
    records = {name.upper(): [line.split() for line in body.split('\n') if line.strip()]
               for name, body in zip(parts[::2], parts[1::2], strict=True)}
    rows, counts = records.get('ATOM', []), [*head.split('\n'), ''][1].split()
    check_atom_count(len(rows))
    if counts[:1] != [str(len(rows))] or any(len(row) < 6 for row in rows):
        raise InputError(f'{path} is no whole mol2 file. The line after its name must '
                         'count the atoms, each with a number, name, x, y, z and type.')
    listing = Listing()
    for i, row in enumerate(rows, 1):
        element = row[5].split('.')[0]
        listing.sites.append(Site.from_row(
            ' '.join([DUMMY if element == 'LP' else element, *row[2:5]]),
            f'{path}, atom {i}'))
    for words in records.get('CRYSIN', [])[:1]:
        if words[6:7] != ['1']:
            raise InputError(f'{path} has a crystal (CRYSIN) that is not in the space '
                             'group P1. Remove that record, or expand the cell.')
        listing.lattice = list(cellpar_to_cell([number(word, f'{path}, CRYSIN')
                                                for word in words[:6]]))
    atoms = listing.atoms()
    warn_if_no_hydrogen(atoms, path)
    return Frame(atoms, _stated(rows, records.get('UNITY_ATOM_ATTR', []), path))


def _stated(rows: list[list[str]], attributes: list[list[str]], path: Path) -> Stated:
    """Formal charges hold.  Else the partial ones do, if they agree with the types."""
    formal = [number(words[-1], f'{path}, charge') for words in attributes
              if words[0].lower() == 'charge']
    if formal:
        return Stated(sum(formal))
    total = sum(number(row[8], f'{path}, atom {i}')
                for i, row in enumerate(rows, 1) if len(row) > 8)
    if not abs(total - round(total, 0)) < _ROUNDED:
        return Stated(unclear=f'partial charges that add up to {total:.2f}')
    types = [row[5] for row in rows]
    # A nitro group's oxygens may have the carboxylate's type, so that is only a hint.
    by_type = types.count('N.4') + types.count('C.cat') - types.count('O.co2') // 2
    if by_type and not round(total):
        return Stated(unclear='the atom types ' + ', '.join(
            name for name in _CHARGED_TYPES if name in types))
    return Stated(round(total) or None)
