"""The states that a user names."""
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.errors import InputError, Option
from gpaw_domom.running.store import digest
from gpaw_domom.states.request import DOMOM, Request, RequestArguments
from gpaw_domom.states.spin import MIXED, SCHEMES

Names = str | DOMOM | Sequence[str | DOMOM]


class Named(NamedTuple):
    """A state, in each of some spins."""

    request: Request
    spins: list[str]  # none, if the workflow's default holds

    def in_spin(self, spin: str) -> Request:
        if self.request.ordinal or not self.request.excitation:
            return self.request
        return Request.checked(**{**self.request.arguments(), 'spin': spin})


def _parse(text: str, spins: list[str], method: object,
           options: RequestArguments) -> Named:
    *words, last = text.split() or ['']
    if words and last.lower() in SCHEMES:
        text, spins = ' '.join(words), [last.lower()]
        Request.checked(text, spins[0])
    try:
        request = Request.checked(text.strip().replace(':', '->'))
    except InputError as error:
        raise InputError(Option('state'), f' {text!r} names no state. Write S1, T2, '
                         'D1, ground, or orbitals as in "homo-1:lumo triplet". ',
                         *error.parts) from None
    request = Request.checked(request.excitation, **options,
                              method=method if request.excited else 'auto')
    return Named(request, [request.spin.name] if request.ordinal or not request.excited
                 else spins)


def named_states(states: Names, arguments: Arguments) -> list[Named]:
    """Text gets the spin, method, sic and broken_symmetry of the arguments, which lose
    the first two.  They get the other two of a DOMOM."""
    spin, method = arguments.pop('spin', None) or [], arguments.pop('method', 'auto')
    spins = list(dict.fromkeys([spin] if isinstance(spin, str) else spin))
    options = cast(RequestArguments, {name: arguments[name] for name
                                      in arguments.keys() & {'sic', 'broken_symmetry'}})
    given = [states] if isinstance(states, str | DOMOM | None) else list(states)
    named = [Named(Request.of(state), [state.spin]) if isinstance(state, DOMOM)
             else _parse(str(state or 'ground'), spins, method, options)
             for state in given]
    if len({request.sic for request, _ in named}) != 1:
        raise InputError('A run needs at least one state, and the same sic in all. '
                         'Make one run for each value.')
    arguments.update(sic=named[0].request.sic, broken_symmetry=any(
        request.broken_symmetry for request, _ in named))  # there is one ground state
    return [Named(replace(request, broken_symmetry=arguments['broken_symmetry']), own)
            for request, own in named]


def requests_of(named: list[Named]) -> list[Request]:
    """Orbitals with no spin are mixed."""
    return [one.in_spin(spin) for one in named for spin in one.spins or [MIXED.name]]


def file_name(request: Request) -> str:
    """The stem of a state's files."""
    if not request.excited:
        return 'ground'
    name = re.sub(r'[^\w+-]+', '-', request.label().replace('->', '-to-')).strip('-')
    if request.occupations is None and request.method.name == 'auto':
        return name
    return f'{name}-{digest(request.arguments())[:6]}'
