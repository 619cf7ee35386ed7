"""MDL's mol and sdf files, which also hold drawings and hydrogens that are implied."""
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers, covalent_radii

from gpaw_domom.errors import InputError
from gpaw_domom.readers.charges import Frame, Stated, fits
from gpaw_domom.readers.listing import DUMMY, Listing, Site, isotope_mass
from gpaw_domom.readers.sanity import check_atom_count

_VALENCE = {'B': 3, 'C': 4, 'Si': 4, 'N': 3, 'P': 3, 'O': 2, 'S': 2, 'Se': 2,
            'F': 1, 'Cl': 1, 'Br': 1, 'I': 1}
_UNPAIRED = {0: 0, 1: 0, 2: 1, 3: 2}  # by the code of a radical: singlet to triplet
_REMEDY = ('Make a 3D structure with all its hydrogens, as by "obabel IN.mol -O '
           'OUT.mol -h --gen3d".')


@dataclass
class _Record:
    """One molecule of a mol file."""

    rows: list[str] = field(default_factory=list)  # symbol and coordinates
    bonds: list[tuple[int, int, int]] = field(default_factory=list)
    charge_a: dict[int, int] = field(default_factory=dict)
    radical_a: dict[int, int] = field(default_factory=dict)
    mass_number_a: dict[int, int] = field(default_factory=dict)
    own_valence: set[int] = field(default_factory=set)  # atoms that state theirs


def _version_2(lines: list[str]) -> _Record:
    atoms, bonds, record = int(lines[3][:3]), int(lines[3][3:6]), _Record()
    for a in range(atoms):
        line = lines[4 + a]
        symbol, *codes = line[30:].split()
        record.rows.append(' '.join([symbol, line[:10], line[10:20], line[20:30]]))
        heavier, code, _, _, _, valence = [*map(int, codes), *[0] * 6][:6]
        if heavier and symbol in atomic_numbers:
            record.mass_number_a[a] = heavier + round(
                atomic_masses[atomic_numbers[symbol]])
        if code == 4:
            record.radical_a[a] = 2
        elif code:
            record.charge_a[a] = 4 - code
        if valence:
            record.own_valence.add(a)
    for b in range(bonds):
        line = lines[4 + atoms + b]
        record.bonds.append((int(line[:3]) - 1, int(line[3:6]) - 1, int(line[6:9])))
    more = [line.split() for line in lines
            if line.startswith(('M  CHG', 'M  RAD', 'M  ISO'))]
    if any(words[1] != 'ISO' for words in more):  # they overrule the atoms' lines
        record.charge_a, record.radical_a = {}, {}
    values = {'CHG': record.charge_a, 'RAD': record.radical_a,
              'ISO': record.mass_number_a}
    for _, name, _, *words in more:
        values[name].update(
            (int(a) - 1, int(x)) for a, x in zip(words[::2], words[1::2], strict=True))
    return record


def _version_3(lines: list[str]) -> _Record:
    text, record = '\n'.join(lines).replace('-\nM  V30 ', ''), _Record()

    def block(name: str) -> list[list[str]]:
        found = re.search(f'BEGIN {name}.*?\n(.*?)M  V30 END {name}', text, re.S)
        return [line.split()[2:] for line in found[1].splitlines()] if found else []

    index = {}
    for a, (name, *words) in enumerate(block('ATOM')):
        index[name] = a
        record.rows.append(' '.join(words[:4]))
        options = dict(word.split('=', 1) for word in words if '=' in word)
        record.charge_a[a] = int(options.get('CHG', 0))
        record.radical_a[a] = int(options.get('RAD', 0))
        if 'MASS' in options:
            record.mass_number_a[a] = int(options['MASS'])
        if int(options.get('VAL', 0)):
            record.own_valence.add(a)
    record.bonds = [(index[a], index[b], int(order))
                    for _, order, a, b, *_ in block('BOND')]
    return record


def _missing_hydrogens(record: _Record, atoms: Atoms) -> int:
    """By the usual valences; an atom beside one that exceeds its own lacks none."""
    free_a = np.full(len(atoms), np.nan)
    for a, symbol in enumerate(atoms.symbols):
        charge, radical = record.charge_a.get(a, 0), record.radical_a.get(a, 0)
        if symbol in _VALENCE and a not in record.own_valence:
            free_a[a] = _VALENCE[symbol] - (2 if radical % 2 else radical // 2) + (
                -charge if symbol == 'B' else -abs(charge) if _VALENCE[symbol] == 4
                else charge)
    for a, b, order in record.bonds:
        free_a[[a, b]] -= {1: 1, 2: 2, 3: 3, 4: 1.5}.get(order, 1)
    excused = [a for pair in record.bonds for a, b in (pair[:2], pair[1::-1])
               if free_a[b] <= -1 and len(atoms) <= 3]
    free_a[excused] = 0
    return int(np.nansum(np.floor(np.maximum(free_a, 0))))


def _is_drawn(record: _Record, atoms: Atoms) -> bool:
    """Flat, with bonds that no flat molecule has."""
    if atoms.positions[:, 2].any() or not record.bonds:
        return False
    ends_b2 = np.array(record.bonds)[:, :2]
    ratio_b = (np.linalg.norm(np.diff(atoms.positions[ends_b2], axis=1)[:, 0], axis=1)
               / covalent_radii[atoms.numbers[ends_b2]].sum(1))
    bonds_a = np.bincount(ends_b2.ravel(), minlength=len(atoms))
    crowded = (bonds_a > 3) & (atoms.numbers < 18)
    return bool(crowded.any() or ratio_b.max() > 1.25 or ratio_b.min() < 0.72)


def read_molfile(text: str, path: Path) -> list[Frame]:
    """A frame for each molecule."""
    found = []
    for part in re.split(r'(?m)^\$\$\$\$.*\n?', text):
        if not part.strip():
            continue
        lines = part.split('\n')
        try:
            record = (_version_3 if 'V3000' in lines[3] else _version_2)(lines)
            named = [*record.charge_a, *record.mass_number_a,
                     *(a for bond in record.bonds for a in bond[:2])]
            if not all(0 <= a < len(record.rows) for a in named):
                raise ValueError('it names an atom that is not there')
        except (ValueError, IndexError, KeyError) as error:
            raise InputError(f'{path} is no whole mol file ({error}). Its fourth line '
                             'must count the atoms and bonds that follow.') from None
        check_atom_count(len(record.rows))
        sites = [Site.from_row(row, f'{path}, atom {a + 1}')
                 for a, row in enumerate(record.rows)]
        if any(site.symbol == DUMMY for site in sites):  # it stands for any halogen
            raise InputError(f'{path} has a placeholder for an atom. Name the element.')
        for a, value in record.mass_number_a.items():
            sites[a].mass = isotope_mass(sites[a].symbol, value,
                                         f'{path}, atom {a + 1}')
        atoms = Listing(sites).atoms()
        _check(record, atoms, path, '2D' in lines[1][16:24].upper())
        charge = sum(record.charge_a.values())
        spin = 1 + sum(_UNPAIRED.get(code, 0) for code in record.radical_a.values())
        found.append(Frame(atoms, Stated(
            charge, spin if spin > 1 and fits(atoms, charge, spin) else None)))
    return found


def _check(record: _Record, atoms: Atoms, path: Path, called_flat: bool) -> None:
    drawn = record.bonds or len(atoms) == 1
    missing = _missing_hydrogens(record, atoms) if drawn else 0
    # One open valence in a structure that has its other hydrogens is a radical.
    if missing == 1 and not called_flat and 'H' in atoms.symbols:
        missing = 0
    if _is_drawn(record, atoms) or (missing and called_flat):
        raise InputError(f'{path} is a 2D drawing, not a geometry' + (
            f', and leaves out {missing} implicit hydrogens' if missing else '')
            + f'. {_REMEDY}')
    if missing:
        raise InputError(f'{path} leaves out {missing} implicit hydrogens. {_REMEDY} '
                         'If it is a radical, mark it by "M  RAD", or save it as xyz.')
