"""Q-Chem's input files: Cartesian or a Z-matrix, with one job or several."""
import re
from pathlib import Path

from ase.units import Bohr

from gpaw_domom.errors import InputError
from gpaw_domom.readers import jobs
from gpaw_domom.readers.charges import Frame
from gpaw_domom.readers.listing import Listing, Site, isotope_mass, number
from gpaw_domom.readers.sanity import check_atom_count
from gpaw_domom.readers.zmatrix import Coordinates, variables

_ATOMS_HELD = {'stre': 2, 'bend': 3, 'tors': 4}


def is_qchem(text: str) -> bool:
    """An output echoes its input, and is none."""
    return (re.search(r'(?im)^[ \t]*\$molecule\b', text) is not None
            and 'Welcome to Q-Chem' not in text)


def _lines(job: str, start: str, end: str = r'\$end') -> list[str]:
    """Those of a section that are not blank."""
    match = re.search(rf'(?ims)^[ \t]*{start}\b(.*?)^[ \t]*{end}\b', job)
    return [line for line in match[1].split('\n') if line.strip()] if match else []


def read_qchem(text: str, path: Path) -> list[Frame]:
    """A frame for each job that has a structure or a charge of its own."""
    frames: list[Frame] = []
    for job in filter(str.strip,
                      re.split(r'(?m)^[ \t]*@@@.*', re.sub('!.*', '', text))):
        jobs.warn_of_surroundings(
            r'\bsolvent_method\b|\$external_charges|\$multipole_field', job, path)
        lines = _lines(job, r'\$molecule')
        if not lines:
            raise InputError(f'{path} has a job with no atoms between $molecule and '
                             '$end. Add them.')
        reads = [line.split()[0].lower() == 'read' for line in lines]
        stated = None if reads[0] else jobs.charge_line(lines[0], str(path))
        if stated is None or any(reads):
            frames += jobs.inherited(frames, stated, path)
            continue
        in_bohr = re.search(r'(?i)\binput_bohr[\s=]+(true|1)\b', job)
        listing = _listing(lines[1:], Bohr if in_bohr else 1.0, str(path))
        _apply_constraints(listing, job, str(path))
        _read_isotopes(listing, _lines(job, r'\$isotopes'), str(path))
        frames.append(Frame(listing.atoms(), stated))
    return frames


def _listing(lines: list[str], unit: float, name: str) -> Listing:
    check_atom_count(len(lines))
    # A fragment starts with dashes, and then has a charge and a multiplicity.
    dashes = {i for i, line in enumerate(lines) if line.lstrip().startswith('--')}
    lines = [line for i, line in enumerate(lines) if not {i, i - 1} & dashes]
    is_variable = [len(line.replace('=', ' ').split()) == 2 for line in lines]
    coordinates = Coordinates(variables(
        [line for line, flag in zip(lines, is_variable, strict=True) if flag], name),
        unit)
    rows = [line for line, flag in zip(lines, is_variable, strict=True) if not flag]
    for i, row in enumerate(rows, 1):
        label, *words = row.replace(',', ' ').split() or ['']
        place = f'{name}, atom {i}'
        coordinates.add(Site.named(label, place), label, words, place)
    return Listing(coordinates.sites)


def _index(word: str, place: str) -> int:
    if not word.isdecimal():
        raise InputError(f'{place} has {word[:30]!r} for the number of an atom.')
    return int(word[:9]) - 1


def _apply_constraints(listing: Listing, job: str, name: str) -> None:
    for line in _lines(job, 'fixed', 'endfixed'):
        place, (atom, *axes) = f'{name}, {line.strip()[:40]!r},', line.upper().split()
        listing.site(_index(atom, place), place).frozen_v = [
            axis in ''.join(axes) for axis in 'XYZ']
    for line in _lines(job, 'constraint', 'endconstraint'):
        place, (word, *values) = f'{name}, {line.strip()[:40]!r},', line.lower().split()
        if len(values) == _ATOMS_HELD.get(word, -2) + 1:
            listing.hold([_index(value, place) for value in values[:-1]],
                         number(values[-1], place), place)
        else:
            listing.unkept = f'{place} is no bond, angle or dihedral'


def _read_isotopes(listing: Listing, lines: list[str], name: str) -> None:
    """A line with the number of sets, one with that of the atoms, and their masses."""
    if lines and lines[0].split()[0] != '1':
        raise InputError(f'{name} has several sets in $isotopes. Keep one.')
    for line in lines[2:]:
        place, (atom, *mass) = f'{name}, {line.strip()[:40]!r},', line.split()
        site = listing.site(_index(atom, place), place)
        site.mass = isotope_mass(site.symbol, number(' '.join(mass), place), place)
