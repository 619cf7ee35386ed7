"""DOMOM: what state the user wants, and by which method."""
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

from gpaw_domom.adapter.host import Eigensolver
from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError, near_matches
from gpaw_domom.states import excitation as names
from gpaw_domom.states.methods import Method, as_method
from gpaw_domom.states.ordinals import Goal, Ordinal

SPINS = ['mixed', 'triplet', 'singlet']


class DOMOM(Eigensolver):
    """Direct orbital optimization, as ``eigensolver`` of gpaw_domom.GPAW.

    With neither an excitation nor occupations it finds the ground state.

    excitation:
        As 'homo->lumo', 'homo-1->lumo+2' or '3->5'; several are joined by
        commas, and _a or _b after an orbital picks its spin channel.
        Or a rank, as 'S1', 'T2' or 'D1', which also sets the spin.
    spin:
        'mixed', 'triplet', or 'singlet' for 2 E_mixed - E_triplet.
    occupations:
        In place of an excitation, a list of numbers for each channel.
    method:
        'auto', 'l-sr1', 'l-bfgs', 'l-powell', 'l-bofill', 'gmf', or a Method.
    sic:
        The scale of the Perdew-Zunger correction, from 0 to 1.
    broken_symmetry:
        The ground state follows a spin instability downhill.
    """

    excitation: str | None
    spin: str
    occupations: tuple[tuple[float, ...], ...] | None
    method: Method
    sic: float
    broken_symmetry: bool

    def __init__(self, excitation: str | None = None, spin: str = 'mixed',
                 occupations: Sequence[Sequence[float]] | None = None,
                 method: str | Method = 'auto', sic: float = 0.0,
                 broken_symmetry: bool = False):
        self.spin, ordinal = str(spin).strip().lower(), Ordinal.parse(excitation)
        if str(excitation).strip().lower() == 'ground' or (ordinal
                                                           and not ordinal.number):
            excitation = ordinal = None
        if ordinal is not None:
            Goal.checked(ordinal.number, None, None)
            if self.spin in SPINS and self.spin not in ('mixed', ordinal.spin):
                raise InputError(f'spin={spin!r} conflicts with the state {ordinal}. '
                                 'Leave spin out.')
            excitation, self.spin = str(ordinal), self.spin.replace('mixed',
                                                                    ordinal.spin)
        self.excitation = excitation
        if self.spin not in SPINS:
            raise InputError(f'There is no spin={spin!r}.'
                             f'{near_matches(self.spin, SPINS)} '
                             "Use 'mixed', 'triplet' or 'singlet'.")
        if excitation is None and self.spin != 'mixed':
            raise InputError(f'spin={spin!r} needs an excitation, such as '
                             "excitation='homo->lumo'.")
        if excitation is not None and occupations is not None:
            raise InputError('Give either excitation or occupations, not both.')
        if not isinstance(sic, Real) or not 0 <= float(sic) <= 1:
            raise InputError(f'sic={sic!r} is no scale for the correction. '
                             'Give a number from 0 to 1, such as 0.5.')
        if broken_symmetry not in (True, False):
            raise InputError(f'broken_symmetry={broken_symmetry!r} must be True or '
                             'False.')
        self.sic, self.broken_symmetry = float(sic), bool(broken_symmetry)
        self.method = as_method(method)
        self.occupations = (None if occupations is None
                            else names.checked_numbers(occupations))
        if excitation is not None and ordinal is None:
            names.parse(excitation, self.spin)
        if self.method.name == 'gmf' and not Request.of(self).excited:
            raise InputError("method='gmf' needs an excitation or occupations.")

    def __repr__(self) -> str:
        arguments = {**Request.of(self).arguments(), 'method': self.method}
        return 'DOMOM({})'.format(
            ', '.join(f'{key}={value!r}' for key, value in arguments.items()
                      if value is not None))

    def todict(self) -> NoReturn:
        """Stock GPAW calls this first, and would then ignore the request."""
        raise InputError("DOMOM does not work in gpaw.GPAW. Use 'from "
                         "gpaw_domom import GPAW' (gpaw_domom.GPAW) instead.")


@dataclass(frozen=True)
class Request:
    """What a DOMOM said when a calculator took it, and what follows from that."""

    excitation: str | None
    spin: str
    occupations: tuple[tuple[float, ...], ...] | None
    method: Method
    sic: float
    broken_symmetry: bool

    @classmethod
    def of(cls, given: DOMOM) -> 'Request':
        return cls(given.excitation, given.spin, given.occupations, given.method,
                   given.sic, given.broken_symmetry)

    @classmethod
    def checked(cls, *values: Any, **arguments: Any) -> 'Request':
        """From the arguments of DOMOM."""
        return cls.of(DOMOM(*values, **arguments))

    def __repr__(self) -> str:
        return repr(DOMOM(**self.arguments()))

    @property
    def ordinal(self) -> Ordinal | None:
        return Ordinal.parse(self.excitation)

    @property
    def promotions(self) -> list[names.Promotion]:
        if self.excitation is None or self.ordinal:
            return []
        return names.parse(self.excitation, self.spin)

    @property
    def excited(self) -> bool:
        return self.excitation is not None or self.occupations is not None

    def arguments(self) -> dict[str, Any]:
        return {'excitation': self.excitation, 'spin': self.spin,
                'occupations': self.occupations, 'sic': self.sic,
                'method': {'name': self.method.name, **self.method.changed()},
                **({'broken_symmetry': True} if self.broken_symmetry else {})}

    def label(self) -> str:
        if self.ordinal:
            return str(self.ordinal)
        if self.excitation is not None:
            return f'{self.excitation} ({self.spin})'
        return 'given occupations' if self.excited else 'ground state'

    def determinant_labels(self) -> list[str]:
        if self.spin != 'singlet':
            return [self.label()]
        return [f'{self.excitation} ({part} determinant of the singlet)'
                for part in ('mixed', 'triplet')]

    def determinants(self, ground_sn: Array) -> list[Array]:
        """The occupations of each determinant that the state is made of."""
        if self.occupations is not None:
            return [names.explicit(ground_sn, self.occupations)]
        if self.spin == 'singlet' and (ground_sn[0] != ground_sn[1]).any():
            a, b = ground_sn.sum(1)
            raise InputError(
                "spin='singlet' needs a closed-shell ground state, but this "
                f'one is open-shell, with {a:g} and {b:g} electrons in the '
                "two channels. Use spin='mixed'.")
        flips = {'mixed': [False], 'triplet': [True], 'singlet': [False, True]}
        return [names.promote(ground_sn, self.promotions, flip)
                for flip in flips[self.spin] if self.excited]

    @property
    def weights(self) -> tuple[float, ...]:
        return (2.0, -1.0) if self.spin == 'singlet' else (1.0,)
