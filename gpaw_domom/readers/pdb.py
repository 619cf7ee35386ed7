"""What ASE's reader of PDB files lacks: disorder, charges, and atoms' names."""
import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols, covalent_radii
from scipy.spatial import KDTree

from gpaw_domom.errors import InputError
from gpaw_domom.readers.charges import Frame, Stated
from gpaw_domom.readers.listing import Site, number
from gpaw_domom.readers.sanity import check_atom_count, warn_if_no_hydrogen

_PLACEHOLDER = 1.01  # Å; the format asks for a unit cube where there is no cell
# Columns of an atom's record.
_ALTERNATE, _RESIDUE, _OCCUPANCY = 16, slice(21, 27), slice(54, 60)
_ELEMENT, _CHARGE = slice(76, 78), slice(78, 80)
_NAME, _RESIDUE_NAME = slice(12, 16), slice(17, 20)
_SYMBOLS = {*chemical_symbols[1:97], 'D', 'T'}  # no later element is in a structure
_NOBLE = ('He', 'Ne', 'Kr')
_ALONE = 2.4  # Å from the nearest atom: an ion, or a noble gas
_ALIKE = 0.2  # Å, between radii that a distance cannot tell apart, as of S and Si


def _is_atom(line: str) -> bool:
    return line.startswith(('ATOM', 'HETATM'))


def _occupancy(line: str, path: Path) -> float:
    return number(line[_OCCUPANCY].strip() or '1', f'{path}, {line[:11]!r}')


def _major_sites(lines: list[str], path: Path) -> list[str]:
    """Of each residue's alternate locations, the one of the highest occupancy."""
    shares: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for line in filter(_is_atom, lines):
        if line[_ALTERNATE] != ' ':
            shares[line[_RESIDUE]][line[_ALTERNATE]].append(_occupancy(line, path))
    major = {residue: max(own, key=lambda name: max(own[name]))
             for residue, own in shares.items()}
    kept = [line for line in lines if not _is_atom(line)
            or line[_ALTERNATE] in (' ', major.get(line[_RESIDUE]))]
    if len(kept) < len(lines):
        warnings.warn(
            f'{path} is disordered. Of its alternate sites, those of the highest '
            f'occupancy are taken ({", ".join(sorted(set(major.values())))}), and '
            f'{len(lines) - len(kept)} are left out.', stacklevel=2)
    elif any(0 < _occupancy(line, path) < 1 for line in filter(_is_atom, lines)):
        warnings.warn(f'{path} has sites with an occupancy under 1, and each is taken '
                      'as a whole atom. If it is disordered, keep one site of each '
                      'atom.', stacklevel=2)
    return kept


def _candidates(line: str, path: Path) -> list[str]:
    """The elements that an atom may be: by its column, or by one or two letters of its
    name."""
    if (given := line[_ELEMENT].strip()).capitalize() in _SYMBOLS:
        return [given]
    letters = ''.join(re.findall('[A-Za-z]+', line[_NAME])[:1])
    found = [symbol for symbol in dict.fromkeys([letters[:1].upper(),
                                                 letters[:2].capitalize()])
             if symbol in _SYMBOLS]
    if not found:
        raise InputError(f'{path}, {line[:11]!r}: the name {line[_NAME].strip()!r} '
                         'shows no element. Write its symbol in columns 77 and 78.')
    is_ion = letters.upper() == line[_RESIDUE_NAME].strip().upper().rstrip('+-0123')
    return found[-1:] if letters[1:2].islower() or is_ion else found


def _with_elements(lines: list[str], path: Path) -> list[str]:
    """Each atom gets its column of the element.  A name such as CD, HG or NE may be
    either of two, and the distance to the nearest atom says which."""
    lines, model = list(lines), []
    for i, line in enumerate([*lines, 'END']):
        if _is_atom(line):
            model.append(i)
        elif line.startswith('END') and model:
            check_atom_count(len(model))
            for j, symbol in zip(model, _elements([lines[j] for j in model], path),
                                 strict=True):
                lines[j] = f'{lines[j][:76]}{symbol.upper():>2}{lines[j][78:]}'
            model = []
    return lines


def _elements(records: list[str], path: Path) -> list[str]:
    candidates_a = [_candidates(line, path) for line in records]
    if all(len(own) == 1 for own in candidates_a):
        return [own[0] for own in candidates_a]
    position_av = [[number(line[x:x + 8], str(path)) for x in (30, 38, 46)]
                   for line in records]
    distance_a2, nearest_a2 = KDTree(position_av).query(position_av, 2)
    symbols = []
    for own, distance, b in zip(candidates_a, distance_a2[:, 1], nearest_a2[:, 1],
                                strict=True):
        if len(own) == 1 or distance > _ALONE:
            symbols.append(own[-1])
        elif own[1] in _NOBLE:
            symbols.append(own[0])
        else:
            short, long = map(_radius, own)
            found = distance - _radius(candidates_a[b][0])
            symbols.append(own[bool(abs(long - short) < _ALIKE
                                    or abs(found - long) < abs(found - short))])
    return symbols


def _radius(symbol: str) -> float:
    return float(covalent_radii[atomic_numbers.get(symbol.capitalize(), 1)])


def _stated(records: list[str]) -> Stated:
    charges = []
    for given in filter(None, (line[_CHARGE].strip() for line in records)):
        if (match := re.fullmatch(r'([-+]?)([0-9]?)([-+]?)', given)) is None:
            continue  # old files number their lines in these columns
        if match[1] or match[3]:
            charges.append(int(match[2] or 1) * (-1 if '-' in given else 1))
    return Stated(sum(charges) if charges else None)


def read_pdb(text: str, path: Path,
             by_ase: Callable[[str], list[Atoms]]) -> list[Frame]:
    """A frame for each model.  The function reads a text as ASE does."""
    lines = _with_elements(
        _major_sites([line.ljust(80) for line in text.split('\n')], path), path)
    heavy = ('D', 'T')
    structures = by_ase('\n'.join(
        (line[:76] + ' H' if _is_atom(line) and line[_ELEMENT].strip() in heavy
         else line).rstrip() for line in lines))
    records = list(filter(_is_atom, lines))
    frames: list[Frame] = []
    if len(records) != sum(map(len, structures)):
        raise InputError(f'{path} has atoms after its last END. Remove them, or close '
                         'them by END.')
    for atoms in structures:
        own, records = records[:len(atoms)], records[len(atoms):]
        if not len(atoms) and frames:
            continue
        for atom, line in zip(atoms, own, strict=True):
            if line[_ELEMENT].strip() in heavy:
                atom.mass = Site.named(line[_ELEMENT].strip(), str(path)).mass
        if (atoms.cell.lengths() < _PLACEHOLDER).all():
            atoms.cell, atoms.pbc = [0, 0, 0], False
        warn_if_no_hydrogen(atoms, path)
        frames.append(Frame(atoms, _stated(own)))
    return frames
