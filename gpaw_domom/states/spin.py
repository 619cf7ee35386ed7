"""The spin schemes: which determinants a state is made of, and with which weights."""
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Advice, Argument, InputError, near_matches
from gpaw_domom.orbitals import Orbitals, per_spin, unpair
from gpaw_domom.states.excitation import Promotion, promote

T = TypeVar('T')
_IMPURE = 0.3  # above the <S²> of the ground state's spin


@dataclass(frozen=True)
class SpinScheme:
    """One determinant, or a weighted sum of the energies of several."""

    name: str
    flips: bool = False  # does the excited electron change its spin?
    paired: bool = False  # do both spins share their orbitals, and each move?
    combines: tuple[tuple[float, 'SpinScheme'], ...] = ()  # weights and determinants
    multiplicity: int | None = None  # from a closed shell, if it is a pure spin state

    @classmethod
    def named(cls, given: object) -> 'SpinScheme':
        name = str(given).strip().lower()
        if name not in SCHEMES:
            raise InputError('There is no ', Argument('spin', given),
                             f'.{near_matches(name, list(SCHEMES))} '
                             "Use 'mixed', 'triplet' or 'singlet'.")
        return SCHEMES[name]

    @classmethod
    def of_multiplicity(cls, multiplicity: int) -> 'SpinScheme':
        """From a closed shell.  An open shell's states are all mixed determinants."""
        return next((scheme for scheme in SCHEMES.values()
                     if scheme.multiplicity == multiplicity), MIXED)

    def __str__(self) -> str:
        return self.name

    @property
    def determinants(self) -> list['SpinScheme']:
        return [scheme for _, scheme in self.combines] or [self]

    @property
    def weights(self) -> list[float]:
        return [weight for weight, _ in self.combines] or [1.0]

    @property
    def is_purified(self) -> bool:
        return bool(self.combines)

    @property
    def dipole_weight(self) -> float:
        """Of the first determinant's transition dipole.  A purified singlet is the sum
        of two such determinants over the root of two."""
        return float(self.weights[0]**0.5)

    def check(self, promotions: Sequence[Promotion], excitation: str) -> None:
        """A mixed determinant takes all moves, and the others one of their sort."""
        if self == MIXED:
            return
        if len(promotions) > 1:
            raise InputError(Argument('spin', self.name), ' is for a single '
                             f'excitation, not {excitation!r}. ', Advice.NO_SPIN,
                             ', and give each channel by _a or _b.')
        hole, electron = promotions[0].channels(self.flips)
        if (hole != electron) != self.flips:
            raise InputError(Argument('spin', self.name), ' conflicts with the '
                             f'channels in {excitation!r}. Leave one of them out.')

    def occupations(self, ground_sn: Array,
                    promotions: Sequence[Promotion]) -> list[Array]:
        """Of each determinant."""
        if (self.is_purified or self.paired) and (ground_sn[0] != ground_sn[1]).any():
            a, b = ground_sn.sum(1)
            raise InputError(
                Argument('spin', self.name), ' needs a closed-shell ground state, but '
                f'this one is open-shell, with {a:g} and {b:g} electrons in the two '
                'channels. Use ', Argument('spin', MIXED.name), '.')
        f_xsn = [promote(ground_sn, promotions, one.flips) for one in self.determinants]
        return [(f_sn + f_sn[::-1]) / 2 for f_sn in f_xsn] if self.paired else f_xsn

    def blocks(self, orbitals: Orbitals) -> Orbitals:
        """The ground state's, with one for each spin unless they are paired."""
        return orbitals if self.paired else unpair(orbitals)

    def for_blocks(self, orbitals: Orbitals, value_u: Sequence[T]) -> list[T]:
        """From a value for each of the ground state's blocks to one for ours."""
        return list(value_u) if self.paired else per_spin(orbitals, value_u)


MIXED = SpinScheme('mixed')
TRIPLET = SpinScheme('triplet', flips=True, multiplicity=3)
SINGLET = SpinScheme('singlet', combines=((2.0, MIXED), (-1.0, TRIPLET)),
                     multiplicity=1)
RESTRICTED = SpinScheme('restricted', paired=True)
#: Those that a user can name.
SCHEMES = {scheme.name: scheme for scheme in (MIXED, TRIPLET, SINGLET)}


def is_impure(s2: float, ground_multiplicity: float) -> bool:
    """Is an open shell's determinant with this <S²> partly of a higher spin?"""
    pure = (ground_multiplicity**2 - 1) / 4
    return bool(ground_multiplicity > 1 and s2 > pure + _IMPURE)
