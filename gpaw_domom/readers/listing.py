"""The atoms that a file lists, with their isotopes and what holds them in place."""
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixCartesian, FixInternals
from ase.data import atomic_numbers, chemical_symbols

from gpaw_domom.errors import InputError
from gpaw_domom.geometries.constraints import UNKEPT
from gpaw_domom.readers.sanity import check_atom_count

DUMMY = 'X'
_HYDROGENS = {'D': 2, 'T': 3}
_DUMMIES = ('X', 'Xx', 'Da', 'Du', 'Bq')  # Bq alone is a point with no functions
_GHOST = re.compile(r'@|gh\b|ghost|.+-bq\b|.+:', re.I)
_INTERNALS = {2: 'bonds', 3: 'angles_deg', 4: 'dihedrals_deg'}


def number(word: str, place: str) -> float:
    """Also with Fortran's exponent."""
    try:
        return float(word.lower().replace('d', 'e'))
    except ValueError:
        raise InputError(f'{place}: expected a number, but found {word[:30]!r}.'
                         ) from None


def isotope_mass(symbol: str, value: float, place: str) -> float:
    """A whole number is a mass number, and any other the mass itself."""
    import periodictable
    if not 0 < value < math.inf:
        raise InputError(f'{place}: {value:g} is no mass. Give a positive number.')
    if value % 1:
        return value
    element = periodictable.elements[atomic_numbers[symbol]]
    if value not in element.isotopes:
        raise InputError(f'{place}: {symbol} has no isotope {value:g}. Give its mass '
                         'with decimals.')
    return float(element[int(value)].mass)


@dataclass
class Site:
    """An atom or a dummy."""

    symbol: str
    position_v: Sequence[float] = (0.0, 0.0, 0.0)  # Å
    mass: float | None = None  # None for the natural one
    frozen_v: Sequence[bool] = (False, False, False)

    @classmethod
    def named(cls, label: str, place: str) -> 'Site':
        """From a symbol in any case, as in C, c1, D or 13C, or an atomic number."""
        if _GHOST.match(label):
            raise InputError(
                f'{place}: {label!r} is a ghost atom, which has basis functions and no '
                'nucleus. That is not supported in a file: remove it.')
        if label.isdecimal() and 0 < int(label[:4]) < len(chemical_symbols):
            return cls(chemical_symbols[int(label[:4])])
        match = re.fullmatch(r'([0-9]{0,3})([A-Za-z]+)[0-9]*', label)
        isotope, symbol = (match[1], match[2].capitalize()) if match else ('', '')
        if symbol in _DUMMIES:
            return cls(DUMMY)
        if symbol in _HYDROGENS:
            return cls('H', mass=isotope_mass('H', _HYDROGENS[symbol], place))
        if symbol not in atomic_numbers:
            raise InputError(f'{place}: {label[:30]!r} is no element. Write its '
                             'symbol or its atomic number.')
        mass = isotope_mass(symbol, int(isotope), place) if isotope else None
        return cls(symbol, mass=mass)

    @classmethod
    def from_row(cls, row: str, place: str, unit: float = 1.0) -> 'Site':
        """From an element and three coordinates, which other words may follow."""
        words = row.split()
        if any(',' in word for word in words[:4]):
            raise InputError(f'{place}: a comma in {row.strip()[:60]!r} is ambiguous. '
                             'Write decimal points, with spaces between numbers.')
        if len(words) < 4:
            raise InputError(f'{place}: expected an element and three coordinates, '
                             f'but found {row.strip()[:60]!r}.')
        site = cls.named(words[0], place)
        site.position_v = [unit * number(word, place) for word in words[1:4]]
        return site


@dataclass
class Listing:
    """A structure as its file has it: the sites are numbered with the dummies."""

    sites: list[Site] = field(default_factory=list)
    lattice: list[Sequence[float]] = field(default_factory=list)  # periodic axes, Å
    #: The sites of each bond, angle or dihedral that is held, and its value if given.
    held: list[tuple[list[int], float | None]] = field(default_factory=list)
    unkept: str | None = None  # a constraint of another sort

    def site(self, index: int, place: str) -> Site:
        """By its index from 0."""
        if not 0 <= index < len(self.sites):
            raise InputError(f'{place} names an atom that is not among the '
                             f'{len(self.sites)} that are listed. Correct its number.')
        return self.sites[index]

    def hold(self, indices: list[int], value: float | None, place: str) -> None:
        """One site is frozen, and of more their bond, angle or dihedral."""
        sites = [self.site(index, place) for index in indices]
        if len(sites) == 1:
            sites[0].frozen_v = (True, True, True)
        elif len(sites) in _INTERNALS and all(one.symbol != DUMMY for one in sites):
            self.held.append((indices, value))
        else:
            self.unkept = f'{place} holds no bond, angle or dihedral of real atoms'

    def atoms(self) -> Atoms:
        """Without the dummies."""
        check_atom_count(len(self.sites))
        real = [i for i, site in enumerate(self.sites) if site.symbol != DUMMY]
        sites = [self.sites[i] for i in real]
        atoms = Atoms([site.symbol for site in sites],
                      np.reshape([site.position_v for site in sites], (-1, 3)))
        if any(site.mass for site in sites):
            atoms.set_masses([site.mass for site in sites])
        for c, vector_v in enumerate(self.lattice):
            atoms.cell[c], atoms.pbc[c] = vector_v, True
        for frozen_v in sorted({tuple(site.frozen_v) for site in sites}):
            own = [a
                   for a, site in enumerate(sites) if tuple(site.frozen_v) == frozen_v]
            if any(frozen_v):
                atoms.constraints.append(FixAtoms(own) if all(frozen_v)
                                         else FixCartesian(own, frozen_v))
        if self.held:
            atoms.constraints.append(FixInternals(mic=bool(self.lattice), **{
                name: [[value, list(map(real.index, indices))]
                       for indices, value in self.held if len(indices) == count]
                for count, name in _INTERNALS.items()}))
        if self.unkept:
            atoms.info[UNKEPT] = self.unkept
        return atoms
