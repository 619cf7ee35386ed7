"""From the name of a state to its occupation numbers."""
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Advice, InputError, Part

_ORBITAL = re.compile(r'(?:(homo|lumo)([+-]\d+)?|(\d+))(?:_([ab]))?')


def orbital_name(n: int, occupied: int) -> str:
    """Of band n, in a channel with so many occupied orbitals."""
    origin, offset = (('homo', n - occupied + 1) if n < occupied
                      else ('lumo', n - occupied))
    return origin + (f'{offset:+}' if offset else '')


@dataclass(frozen=True)
class Orbital:
    """An orbital as a user names it."""

    text: str
    origin: str | None  # homo, lumo, or None for a band index
    offset: int
    spin: int | None

    @classmethod
    def parse(cls, text: str) -> 'Orbital':
        match = _ORBITAL.fullmatch(text)
        if match is None:
            raise InputError(
                f'{text!r} names no orbital. Write homo, homo-1, lumo, lumo+2 '
                'or a band index from 0, with _a or _b for the spin channel.')
        origin, offset, index, spin = match.groups()
        return cls(text, origin, int(offset or index or 0),
                   None if spin is None else 'ab'.index(spin))

    def index(self, ground_n: Array, spin: int) -> int:
        filled = int(np.count_nonzero(ground_n))
        n = self.offset + {'homo': filled - 1, 'lumo': filled,
                           None: 0}[self.origin]
        if not 0 <= n < len(ground_n):
            larger: list[Part] = [' or use ', Advice.LARGER_BASIS] if n > 0 else []
            raise InputError(
                f'There is no orbital {self.text!r}: spin channel '
                f'{"ab"[spin]} has {len(ground_n)} orbitals in this basis, '
                f'{filled} of them occupied. Name another orbital', *larger, '.')
        return n


@dataclass(frozen=True)
class Promotion:
    """The move of one electron from one named orbital to another."""

    source: Orbital
    target: Orbital

    def channels(self, flip: bool) -> tuple[int, int]:
        """Of the hole and the electron."""
        hole, electron = self.source.spin, self.target.spin
        if hole is None:
            hole = int(flip) if electron is None else electron ^ flip
        return hole, hole ^ flip if electron is None else electron


def parse(excitation: str) -> list[Promotion]:
    """The moves of a name such as 'homo-1->lumo, homo_b->lumo_b'."""
    if not isinstance(excitation, str):
        raise InputError(f'excitation={excitation!r} must be text, such as '
                         "'homo->lumo'.")
    promotions = []
    for part in re.sub(r'\s', '', excitation.lower()).split(','):
        ends = re.split('->|→|:', part)
        if len(ends) != 2:
            raise InputError(f'Cannot read excitation={excitation!r}. Write '
                             "it as 'homo->lumo', several joined by commas, or as "
                             "'S1'.")
        promotions.append(Promotion(*map(Orbital.parse, ends)))
    return promotions


def promote(ground_sn: Array, promotions: Sequence[Promotion], flip: bool) -> Array:
    """The occupations after these moves; with flip, the electrons change spin."""
    f_sn = ground_sn.copy()
    for promotion in promotions:
        ends = zip((promotion.source, promotion.target),
                   promotion.channels(flip), (-1, 1), strict=True)
        for orbital, s, change in ends:
            n = orbital.index(ground_sn[s], s)
            f_sn[s, n] += change
            if not 0 <= f_sn[s, n] <= 1:
                verb, state = (('take an electron from', 'empty') if change < 0
                               else ('put an electron into', 'full'))
                raise InputError(
                    f'Cannot {verb} {orbital.text!r} (band {n}, channel '
                    f'{"ab"[s]}): it is {state}. Name another orbital, or the '
                    'other channel by _a or _b.')
    if (f_sn == ground_sn).all():
        raise InputError('The excitation puts each electron back where it '
                         'was. Name two different orbitals.')
    return f_sn


def checked_numbers(occupations: Iterable[Iterable[float]]) -> tuple[tuple[float, ...],
                                                                     ...]:
    """A user's occupations, as two rows of numbers from 0 to 1."""
    try:
        rows = tuple(tuple(float(f) for f in row) for row in occupations)
    except (TypeError, ValueError):
        rows = ()
    if len(rows) != 2:
        raise InputError(f'occupations={occupations!r} must be two lists of '
                         'numbers, one for each spin channel.')
    for f in rows[0] + rows[1]:
        if not 0 <= f <= 1:
            raise InputError(f'The occupation {f:g} is impossible. Give '
                             'numbers from 0 to 1 in each spin channel.')
    return rows


def explicit(ground_sn: Array, rows: Sequence[Sequence[float]]) -> Array:
    """The rows, padded with zeros."""
    f_sn = np.zeros(ground_sn.shape)
    for f_n, row in zip(f_sn, rows, strict=True):
        if any(row[len(f_n):]):
            raise InputError(f'occupations has {len(row)} numbers in a '
                             f'channel, but the basis {len(f_n)} orbitals. '
                             'Shorten the list or use a larger basis.')
        f_n[:len(row)] = row[:len(f_n)]
    if abs(f_sn.sum() - ground_sn.sum()) > 1e-6:
        raise InputError(
            f'occupations hold {f_sn.sum():g} electrons, but the system has '
            f'{ground_sn.sum():g} valence electrons. Correct the numbers, or '
            'set charge in GPAW.')
    return f_sn
