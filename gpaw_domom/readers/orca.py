"""ORCA's input files, with Cartesian coordinates."""
import re
from collections.abc import Callable
from pathlib import Path

from ase import Atoms
from ase.units import Bohr

from gpaw_domom.errors import InputError
from gpaw_domom.readers import jobs
from gpaw_domom.readers.charges import Frame, Stated
from gpaw_domom.readers.listing import Listing, Site, isotope_mass, number
from gpaw_domom.readers.sanity import check_atom_count

_HEADER = re.compile(r'^[ \t]*\*[ \t]*([a-z]+)[ \t]+([-+]?\d{1,4})[ \t]+(\d{1,4})'
                     r'[ \t]*(.*)$', re.I | re.M)
_CONSTRAINT = re.compile(r'([BADCXYZ])((?:\s+\d{1,5}(?::\d{1,5})?)+)'
                         r'(?:\s+([-+]?[\d.]+))?\s+C', re.I)
_ATOMS_HELD = {'B': 2, 'A': 3, 'D': 4}


def is_orca(text: str) -> bool:
    """Has the text a block of coordinates as ORCA takes it?"""
    return _HEADER.search(re.sub('#.*', '', text)) is not None


def read_orca(text: str, path: Path, read_file: Callable[[Path], Atoms]) -> list[Frame]:
    """A frame for each job that has a structure or a charge of its own."""
    frames: list[Frame] = []
    for job in re.split(r'(?i)\$new_job', re.sub('#.*', '', text)):
        if (header := _HEADER.search(job)) is None:
            continue
        jobs.warn_of_surroundings(r'\b(c?pcm|smd|alpb|pointcharges|efield)\b', job,
                                  path)
        form, stated = header[1].lower(), Stated(int(header[2]), int(header[3]))
        if form in ('xyzfile', 'pdbfile'):
            other = path.parent / header[4].strip(' \t*"')
            if frames and not other.is_file():  # the last job would have written it
                frames += jobs.inherited(frames, stated, path)
                continue
            listing = _from_file(other, path, read_file)
        elif form == 'xyz':
            listing = _from_rows(job, header.end(), path)
        else:
            raise InputError(f'{path} has "* {header[1]}" coordinates. Give Cartesian '
                             'ones, as "* xyz".')
        _apply_constraints(listing, job, path)
        frames.append(Frame(listing.atoms(), stated))
    return frames


def _from_file(other: Path, path: Path, read_file: Callable[[Path], Atoms]) -> Listing:
    if other.suffix.lower() not in ('.xyz', '.pdb') or not other.is_file():
        raise InputError(f'{path} takes its atoms from {other}, and there is no '
                         'such xyz or pdb file. Put it there.')
    atoms = read_file(other)
    return Listing([Site(atom.symbol, atom.position,
                         atom.mass if atoms.has('masses') else None) for atom in atoms],
                   list(atoms.cell[atoms.pbc]))


def _from_rows(job: str, start: int, path: Path) -> Listing:
    in_bohr = re.search(r'^\s*!.*\bbohrs\b|\bunits\s+bohrs\b', job, re.I | re.M)
    # An atom's own basis set ends with "end" too.
    block = re.sub(r'(?is)\b(new|add)\w*(gto|ecp)\b.*?\bend\b', '', job[start:])
    rows = re.split(r'(?im)\*|^[ \t]*end\b', block)[0].split('\n')
    check_atom_count(len(rows))
    return Listing([_site(row, f'{path}, atom {i}', Bohr if in_bohr else 1.0)
                    for i, row in enumerate(filter(str.strip, rows), 1)])


def _site(row: str, place: str, unit: float) -> Site:
    if re.match(r'\s*(q\b|\w+\s*>)', row, re.I) or re.search(r'\sZ\s*=', row, re.I):
        raise InputError(f'{place} is a point charge or has a nuclear charge of its '
                         'own, which is not supported. Remove it.')
    # A fragment's number follows a symbol in brackets, and $ a fixed coordinate.
    row = re.sub(r'\s+(?=[$:])', '', re.sub(r'\(\d+\)', ' ', row))
    site = Site.from_row(row.replace('$', ' '), place, unit)
    site.frozen_v = [word.endswith('$') for word in row.replace('$', '$ ').split()[1:4]]
    if match := re.search(r'\sM\s*=\s*(\S+)', row, re.I):
        site.mass = isotope_mass(site.symbol, number(match[1], place), place)
    return site


def _apply_constraints(listing: Listing, job: str, path: Path) -> None:
    """Such as {B 0 1 1.25 C}, {C 2:5 C} or {X 1 C}."""
    block = re.search(r'(?is)\bconstraints\b(.*?)\bend\b', job)
    for entry in re.findall(r'\{\s*([^}]*?)\s*\}', block[1] if block else ''):
        place = f'{path}, {{{entry[:40]}}},'
        if (match := _CONSTRAINT.fullmatch(entry)) is None:
            listing.unkept = f'{place} is no single coordinate'
            continue
        letter, words = match[1].upper(), [*match[2].split(), *filter(None, [match[3]])]
        count = _ATOMS_HELD.get(letter, 1)
        if count > 1 and len(words) - count in (0, 1) and ':' not in entry:
            listing.hold([int(number(word, place)) for word in words[:count]],
                         number(words[-1], place) if words[count:] else None, place)
        elif count == len(words) == 1:
            first, _, last = words[0].partition(':')
            for index in range(int(first), int(last or first) + 1):
                site = listing.site(index, place)
                site.frozen_v = [frozen or letter in ('C', axis) for frozen, axis
                                 in zip(site.frozen_v, 'XYZ', strict=True)]
        else:
            listing.unkept = f'{place} is no single coordinate'
    if match := re.search(r'(?i)\b(invertconstraints|optimizehydrogens|freezehydrogens)'
                          r'\s+true|\b(constrainfragments|scan)\b', job):
        listing.unkept = f'{path} has {match[0]!r}'
