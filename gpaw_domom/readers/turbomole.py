"""Turbomole's coord files, with the data groups that xtb and DFTB+ add to them."""
import re
from pathlib import Path

import numpy as np
from ase.geometry import cellpar_to_cell
from ase.units import Bohr

from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError
from gpaw_domom.readers.charges import Frame, Stated
from gpaw_domom.readers.listing import DUMMY, Listing, Site, number
from gpaw_domom.readers.sanity import check_atom_count

#: By name: the words on its first line, and its other lines.
Groups = dict[str, tuple[list[str], list[str]]]


def is_coord(text: str) -> bool:
    """Has the text a $coord group of its own?"""
    return re.search(r'(?im)^\$coord\b(?!.*file=)', text) is not None


def _groups(text: str) -> Groups:
    groups = {}
    for part in re.split(r'(?m)^[ \t]*\$', re.sub('#.*', '', text.lower()))[1:]:
        first, *lines = part.split('\n')
        name, *words = first.split() or ['']
        groups[name] = words, [line for line in lines if line.strip()]
    return groups


def _unit(words: list[str], place: str) -> float:
    if not words or words[0] in ('bohr', 'bohrs') or '=' in words[0]:
        return Bohr
    if not words[0].startswith('ang'):
        raise InputError(f'{place} has the unit {words[0][:30]!r}. Give angs or bohr.')
    return 1.0


def _lattice(groups: Groups, path: Path) -> Array:
    """A row for each periodic axis."""
    axes = (groups['periodic'][0] or [''])[0] if 'periodic' in groups else '0'
    if axes == '0':
        return np.zeros((0, 3))
    name = 'lattice' if 'lattice' in groups else 'cell'
    words, lines = groups.get(name, ([], []))
    place = f'{path}, ${name}'
    values = [number(word, place) for line in lines for word in line.split()]
    if axes != '3' or len(values) != (9 if name == 'lattice' else 6):
        raise InputError(f'{path} is periodic, which needs "$periodic 3" with nine '
                         'numbers in $lattice or six in $cell. Give those.')
    if name == 'lattice':
        return _unit(words, place) * np.reshape(values, (3, 3))
    try:
        return _unit(words, place) * cellpar_to_cell(values)
    except AssertionError:
        raise InputError(f'{place}: no cell has the angles {values[3:]}.') from None


def _stated(groups: Groups, path: Path) -> Stated:
    words, lines = groups.get('eht', ([], []))
    given = dict(re.findall(r'(\w+)\s*=\s*(\S+)', ' '.join(words + lines)))
    for name, key in (('chrg', 'charge'), ('spin', 'unpaired')):
        if name in groups:
            given[key] = ' '.join(groups[name][0])
    charge, unpaired = (number(given[key], f'{path}, {key}') if key in given else None
                        for key in ('charge', 'unpaired'))
    return Stated(charge, None if unpaired is None else round(unpaired) + 1)


def read_coord(text: str, path: Path) -> list[Frame]:
    """The file's one frame."""
    groups = _groups(text)
    (options, rows), lattice_cv = groups['coord'], _lattice(groups, path)
    check_atom_count(len(rows))
    fractional = bool(options) and options[0].startswith('frac')
    if fractional and not len(lattice_cv):
        raise InputError(f'{path} has fractional coordinates and no cell. Add one.')
    unit = 1.0 if fractional else _unit(options, f'{path}, $coord')
    listing = Listing(lattice=list(lattice_cv))
    for i, row in enumerate(rows, 1):
        words = row.split()
        label = [DUMMY if word == 'q' else word for word in words[3:4]]
        site = Site.from_row(' '.join(label + words[:3]), f'{path}, atom {i}', unit)
        if fractional:
            site.position_v = (site.position_v @ lattice_cv).tolist()
        site.frozen_v = [bool({'f', axis} & set(''.join(words[4:]))) for axis in 'xyz']
        listing.sites.append(site)
    if {'fix', 'constrain'} & groups.keys() or any(
            line.split()[1:2] == ['f'] for line in groups.get('intdef', ([], []))[1]):
        listing.unkept = f'{path} has constraints in $intdef, $fix or $constrain'
    return [Frame(listing.atoms(), _stated(groups, path))]
