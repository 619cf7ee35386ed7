"""The search methods that a user can name, and their settings."""
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real

from gpaw_domom.errors import InputError, near_matches
from gpaw_domom.optimize.published import PublishedSettings
from gpaw_domom.optimize.quasinewton import (
    LBFGS,
    LSR1,
    InverseHessian,
    LBofill,
    LPowell,
)
from gpaw_domom.orbitals import EV

_UPDATES: dict[str, type[InverseHessian]] = {
    'l-sr1': LSR1, 'l-bfgs': LBFGS, 'l-powell': LPowell, 'l-bofill': LBofill}
NAMES = ['auto', *_UPDATES, 'gmf']


@dataclass(frozen=True)
class Method:
    """A method with its settings; the defaults are the paper's.

    ``order`` is for 'gmf', which estimates it if it is None.  All others
    are for the four published methods.  ``refresh`` is the number of steps
    between new preconditioners, or None for never; there is none while the
    root mean square of the gradient is below ``refresh_threshold``, in eV.
    """

    name: str = 'l-sr1'
    memory: int = PublishedSettings.memory
    max_step: float = PublishedSettings.max_step
    refresh: int | None = PublishedSettings.refresh
    refresh_threshold: float = 1e-3
    preconditioner: bool = True
    mom: bool = True
    order: int | None = None

    def __post_init__(self) -> None:
        name = str(self.name).strip().lower()
        if name not in NAMES:
            raise InputError(f'There is no method {self.name!r}.'
                             f'{near_matches(name, NAMES)} The methods are '
                             + ', '.join(map(repr, NAMES)) + '.')
        object.__setattr__(self, 'name', name)
        for key, number_type, least in [('memory', Integral, 1), ('order', Integral, 0),
                                        ('refresh', Integral, 1),
                                        ('max_step', Real, 1e-6),
                                        ('refresh_threshold', Real, 0)]:
            value = getattr(self, key)
            if value is None and key in ('order', 'refresh'):
                continue
            if not isinstance(value, number_type) or not float(value) >= least:
                raise InputError(
                    f'{key}={value!r} is not possible. Give a '
                    f'{"whole " * (number_type is Integral)}number from {least}.')
        for key in self.changed():
            if (name != 'gmf') if key == 'order' else name not in _UPDATES:
                raise InputError(f'The method {name!r} has no setting {key}. '
                                 'Leave it out, or name another method.')

    def changed(self) -> dict[str, object]:
        return {f.name: getattr(self, f.name) for f in fields(self)[1:]
                if getattr(self, f.name) != f.default}

    def __repr__(self) -> str:
        settings = ''.join(f', {k}={v!r}' for k, v in self.changed().items())
        return f'Method({self.name!r}{settings})'

    def recipe(self) -> PublishedSettings | None:
        if self.name not in _UPDATES:
            return None
        return PublishedSettings(_UPDATES[self.name], self.memory, self.max_step,
                                 self.refresh, self.refresh_threshold * EV,
                                 bool(self.preconditioner), bool(self.mom))


def as_method(value: str | Method | Mapping[str, object]) -> Method:
    """From its name, its stored settings, or itself."""
    if isinstance(value, Mapping):
        return Method(**value)  # type: ignore[arg-type]
    return value if isinstance(value, Method) else Method(value)
