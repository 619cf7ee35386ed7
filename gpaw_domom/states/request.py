"""DOMOM: what state the user wants, and by which method."""
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NoReturn, TypedDict

from gpaw_domom.adapter.host import Eigensolver
from gpaw_domom.adapter.parameters import TermChoice
from gpaw_domom.arrays import Array
from gpaw_domom.errors import Advice, Argument, InputError
from gpaw_domom.functionals.sic import SelfInteraction
from gpaw_domom.states import excitation as names
from gpaw_domom.states.methods import Method, as_method
from gpaw_domom.states.ordinals import Goal, Ordinal
from gpaw_domom.states.spin import MIXED, SpinScheme


class RequestArguments(TypedDict, total=False):
    """The arguments of DOMOM as plain data, which files hold."""

    excitation: str | None
    spin: str
    occupations: tuple[tuple[float, ...], ...] | None
    sic: float
    method: Mapping[str, object]
    broken_symmetry: bool


class DOMOM(Eigensolver):
    """Direct orbital optimization, as ``eigensolver`` of gpaw_domom.GPAW.

    With neither an excitation nor occupations it finds the ground state.

    excitation:
        As 'homo->lumo', 'homo-1->lumo+2' or '3->5'; several are joined by
        commas, and _a or _b after an orbital picks its spin channel.
        Or an ordinal, as 'S1', 'T2' or 'D1', which also sets the spin.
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
                 method: str | Method | Mapping[str, object] = 'auto', sic: float = 0.0,
                 broken_symmetry: bool = False):
        scheme, ordinal = SpinScheme.named(spin), Ordinal.parse(excitation)
        if str(excitation).strip().lower() == 'ground' or (
                ordinal and not ordinal.number):
            excitation = ordinal = None
        if ordinal is not None:
            Goal.checked(ordinal.number, None, None)
            if scheme not in (MIXED, ordinal.spin):
                raise InputError(Argument('spin', spin), ' conflicts with the state '
                                 f'{ordinal}. ', Advice.NO_SPIN, '.')
            excitation, scheme = str(ordinal), ordinal.spin
        self.excitation, self.spin = excitation, scheme.name
        if excitation is None and scheme != MIXED:
            raise InputError(Argument('spin', spin), ' needs an excitation, such as '
                             "excitation='homo->lumo'.")
        if excitation is not None and occupations is not None:
            raise InputError('Give either excitation or occupations, not both.')
        if not isinstance(sic, Real) or not 0 <= float(sic) <= 1:
            raise InputError(Argument('sic', sic), ' is no scale for the correction. '
                             'Give a number from 0 to 1, such as 0.5.')
        if broken_symmetry not in (True, False):
            raise InputError(f'broken_symmetry={broken_symmetry!r} must be True or '
                             'False.')
        self.sic, self.broken_symmetry = float(sic), bool(broken_symmetry)
        self.method = as_method(method)
        self.occupations = (None if occupations is None
                            else names.checked_numbers(occupations))
        if excitation is not None and ordinal is None:
            scheme.check(names.parse(excitation), excitation)
        if self.method.name == 'gmf' and not Request.of(self).excited:
            raise InputError(Argument('method', 'gmf'),
                             ' needs an excitation or occupations.')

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
    spin: SpinScheme
    occupations: tuple[tuple[float, ...], ...] | None
    method: Method
    sic: float
    broken_symmetry: bool

    @classmethod
    def of(cls, given: DOMOM) -> 'Request':
        return cls(given.excitation, SpinScheme.named(given.spin), given.occupations,
                   given.method, given.sic, given.broken_symmetry)

    @classmethod
    def checked(cls, *values: object, **arguments: object) -> 'Request':
        """From the arguments of DOMOM, which checks their types too."""
        return cls.of(DOMOM(*values, **arguments))  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return repr(DOMOM(**self.arguments()))

    @property
    def ordinal(self) -> Ordinal | None:
        return Ordinal.parse(self.excitation)

    @property
    def promotions(self) -> list[names.Promotion]:
        if self.excitation is None or self.ordinal:
            return []
        return names.parse(self.excitation)

    @property
    def excited(self) -> bool:
        return self.excitation is not None or self.occupations is not None

    def arguments(self) -> RequestArguments:
        given = RequestArguments(
            excitation=self.excitation, spin=self.spin.name,
            occupations=self.occupations,
            sic=self.sic, method={'name': self.method.name, **self.method.changed()})
        if self.broken_symmetry:
            given['broken_symmetry'] = True
        return given

    def label(self) -> str:
        if self.ordinal:
            return str(self.ordinal)
        if self.excitation is not None:
            return f'{self.excitation} ({self.spin})'
        return 'given occupations' if self.excited else 'ground state'

    def determinant_labels(self) -> list[str]:
        if not self.spin.is_purified:
            return [self.label()]
        return [f'{self.excitation} ({part} determinant of the {self.spin})'
                for part in self.spin.determinants]

    def determinants(self, ground_sn: Array) -> list[Array]:
        """The occupations of each determinant that the state is made of."""
        if self.occupations is not None:
            return [names.explicit(ground_sn, self.occupations)]
        return self.spin.occupations(ground_sn, self.promotions) if self.excited else []

    @property
    def terms(self) -> tuple[TermChoice, ...]:
        """Those that it adds to the calculator's."""
        return (TermChoice.of(SelfInteraction.name, scale=self.sic),
                ) if self.sic else ()
