"""xyz files as people write them; ASE reads the columns of extended ones."""
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ase import Atoms
from ase.units import Bohr

from gpaw_domom.errors import InputError
from gpaw_domom.readers import charges
from gpaw_domom.readers.charges import Frame, Stated
from gpaw_domom.readers.listing import DUMMY, Listing, Site
from gpaw_domom.readers.sanity import check_atom_count, looks_like_bohr

_ATOM = r'[ \t]*\w+([ \t]+[-+]?[\d.]\S*){3}'
_EXTENDED = re.compile(r'\b(Lattice\s*=\s*["\[{]|Properties="?\w+:)')
_IN_BOHR = re.compile(r'(?<!\w)(length_)?units?\s*[:=]?\s*"?bohrs?\b', re.I)
#: The rows of a frame, each with its place in the file.
Rows = list[tuple[str, str]]


def is_xyz(text: str, needs_header: bool) -> bool:
    """Does a file with no telling ending start like one?"""
    header = r'(\d+[ \t]*\n.*\n\s*)' + '?' * (not needs_header)
    return re.match(rf'\s*{header}{_ATOM}', text) is not None


def read_xyz(text: str, path: Path,
             by_ase: Callable[[str], list[Atoms]]) -> list[Frame]:
    """A frame for each block of atoms.  The function reads a text as ASE does."""
    frames = []
    for title, rows in _frames(text, path):
        atoms = (_extended(title, rows, by_ase) if _EXTENDED.search(title) else
                 Listing([Site.from_row(*row) for row in rows]).atoms())
        if _IN_BOHR.search(title) or (
                re.search(r'(?i)\bin bohrs?\b|\(bohrs?\)', title)
                and looks_like_bohr(atoms)):
            atoms.positions, atoms.cell = atoms.positions * Bohr, atoms.cell * Bohr
        stated = charges.from_title(title, atoms)
        if stated.charge is None and (charge := charges.from_atoms(atoms).charge):
            stated = Stated(charge, stated.multiplicity)
        if stated == Stated() and re.search(r'\bxtb: \d', title):
            stated = charges.beside_xtb_file(path)
        frames.append(Frame(atoms, stated))
    return frames


def _extended(title: str, rows: Rows, by_ase: Callable[[str], list[Atoms]]) -> Atoms:
    lines, sites = [row for row, _ in rows], []
    if 'Properties=' not in title or re.search('Properties="?species:S:1:pos:R:3',
                                               title):
        sites = [Site.from_row(*row) for row in rows]
        lines = [' '.join([site.symbol, *map(repr, site.position_v), *line.split()[4:]])
                 for site, line in zip(sites, lines, strict=True)]
    atoms, = by_ase('\n'.join([str(len(lines)), title, *lines]))
    for atom, site in zip(atoms, sites, strict=False):
        if site.mass:
            atom.mass = site.mass
    del atoms[atoms.symbols == DUMMY]
    return atoms


def _frames(text: str, path: Path) -> Iterator[tuple[str, Rows]]:
    """The title and the rows of each."""
    lines = [(line, f'{path}, line {i}')
             for i, line in enumerate(text.rstrip().split('\n'), 1)]
    if all(re.match(_ATOM, line) for line in text.strip().split('\n')):  # no header
        check_atom_count(len(lines))
        yield '', [(line, place) for line, place in lines if line.strip()]
        return
    at, is_first = 0, True
    while at < len(lines):
        word, place = lines[at][0].strip(), lines[at][1]
        if not word:
            at += 1
            continue
        if not word.isdecimal() or len(word) > 15:
            raise InputError(
                f'{place}: expected the number of atoms, but found {word[:60]!r}. '
                + ('An xyz file starts with that number, then a title line.'
                   if is_first else 'The count above may be too low.'))
        count = int(word)
        check_atom_count(count)
        rows = lines[at + 2:at + 2 + count]
        if len(rows) < count:
            raise InputError(
                f'{place}: {count} atoms are announced, but {len(rows)} lines follow '
                'the title. Correct the count, or add the title line if it is missing.')
        yield lines[at + 1][0] if count else '', rows
        at, is_first = at + 2 + count, False
