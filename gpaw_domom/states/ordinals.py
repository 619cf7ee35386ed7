"""States by their place in the order of energy: S1, T2, D1."""
import re
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Advice, Argument, InputError, Option, UnsupportedError
from gpaw_domom.geometries.oscillators import NM
from gpaw_domom.states.spin import SpinScheme

SPINS = {1: 'singlet', 2: 'doublet', 3: 'triplet', 4: 'quartet'}
_LETTERS = {1: 'S', 2: 'D', 3: 'T', 4: 'Q'}
# Beyond these, a search would go through nearly every pair of the basis.
MOST_STATES = 200
HIGHEST_ENERGY = 50.0  # eV


class Ordinal(NamedTuple):
    """A state by its multiplicity and its place among those states, as S1."""

    multiplicity: int
    number: int

    @classmethod
    def parse(cls, text: object) -> 'Ordinal | None':
        match = re.fullmatch(r'([SDTQ])_?(\d+)', str(text).strip().upper())
        return cls('SDTQ'.index(match[1]) + 1, int(match[2])) if match else None

    def __str__(self) -> str:
        letter = _LETTERS.get(self.multiplicity, f'{self.multiplicity}-')
        return f'{letter}{self.number}'

    @property
    def spin(self) -> SpinScheme:
        return SpinScheme.of_multiplicity(self.multiplicity)


def ground_multiplicity(ground_sn: Array) -> int:
    """Raises for fractional occupations."""
    if (ground_sn % 1).any():
        raise UnsupportedError('States cannot be numbered from fractional occupations. '
                               'Give a whole charge, or name an orbital pair.')
    return round(abs(ground_sn[0].sum() - ground_sn[1].sum())) + 1


def check_multiplicity(wanted: int, ground_sn: Array) -> None:
    """Raise unless this ground state has states of that multiplicity."""
    own = ground_multiplicity(ground_sn)
    if wanted != own and (own, wanted) != (1, 3):
        names = 'S1 or T1' if own == 1 else Ordinal(own, 1)
        raise InputError(
            f'The ground state has multiplicity {own}, so it has no '
            f'{SPINS.get(wanted, "such")} states. Ask for {names}',
            Advice.OR_NO_SPIN, '.')


class Goal(NamedTuple):
    """So many states of a multiplicity, or all below an energy in eV."""

    multiplicity: int  # 0 for the ground state's
    states: int = 0
    below: float | None = None

    @classmethod
    def checked(cls, count: int, spin: str | None, below: float | None,
                count_name: str = 'count') -> 'Goal':
        if below is not None and not (isinstance(below, Real) and 0 < below < np.inf):
            raise InputError(Argument('below', below),
                             ' is no energy. Give a positive number of eV.')
        if not isinstance(count, Integral) or count < 1:
            raise InputError(Argument(count_name, count),
                             ' asks for no state. Give a whole number from 1.')
        if below is not None and below > HIGHEST_ENERGY:
            raise InputError(
                Argument('below', below), f' is past the limit of {HIGHEST_ENERGY:g} '
                f'eV. If it is a wavelength in nm, give {NM / below:.3g}.')
        if below is None and count > MOST_STATES:
            raise InputError(f'{count} states of one spin are past the limit of '
                             f'{MOST_STATES}. Ask for fewer.')
        by_name = {name: number for number, name in SPINS.items()}
        wanted = by_name.get(str(spin).strip().lower(), 0)
        if spin is not None and not wanted:
            raise InputError(f"There are no states of spin={spin!r} to list. Use "
                             "'singlet' or 'triplet'; from an open shell, leave it "
                             "out.")
        return cls(wanted, int(count), below)

    def from_ground(self, ground_sn: Array) -> 'Goal':
        wanted = self.multiplicity or ground_multiplicity(ground_sn)
        check_multiplicity(wanted, ground_sn)
        return self._replace(multiplicity=wanted)


class _Unchosen(int):
    """A default, which can be told from the same number as a user gives it."""


FIVE = _Unchosen(5)


class Wanted(NamedTuple):
    """The states that a user asks for."""

    singlets: int
    triplets: int
    below: float | None
    quartets: int = 0
    open_singlets: bool = False

    @classmethod
    def checked(cls, singlets: int, triplets: int, below: float | None,
                quartets: int = 0, open_singlets: bool = False) -> 'Wanted':
        if singlets == triplets == quartets == 0 and not open_singlets:
            raise InputError(Argument('singlets', 0), ' and ', Argument('triplets', 0),
                             ' leave no state. Raise one.')
        for name, count in (('singlets', singlets), ('triplets', triplets),
                            ('quartets', quartets)):
            Goal.checked(1 if count == 0 else count, None, below, name)
        return cls(singlets, triplets, below, quartets, open_singlets)

    def goals(self, ground: int) -> list[Goal]:
        """From a ground state of this multiplicity.  An open shell has states of its
        own spin, as many as the larger count that was given."""
        for name, needed in (('quartets', 2), ('open_singlets', 3)):
            if (given := getattr(self, name)) and ground != needed:
                raise InputError(
                    Argument(name, given), f' needs a {SPINS[needed]} ground state, '
                    f'and this one has multiplicity {ground}. Leave it out, or give ',
                    Option('magmom'), '.')
        counts = {1: self.singlets, 3: self.triplets}
        if ground != 1:
            given = [count for count in counts.values() if count is not FIVE]
            counts = {ground: max(given, default=0) or FIVE * (len(given) < 2)}
        if self.quartets:
            counts[4] = self.quartets
        return [Goal(spin, int(count), self.below)
                for spin, count in counts.items() if count]


def wavelength(energy: float) -> float | None:
    """In nm, of an energy in eV."""
    return NM / energy if energy > 0 else None
