"""The states that a command line names."""
from argparse import Namespace
from typing import NamedTuple

from gpaw_domom.calculator import Request
from gpaw_domom.cli.options import SPINS
from gpaw_domom.errors import InputError


class Named(NamedTuple):
    """A state as the options name it."""

    excitation: str | None  # None for the ground state
    spins: list[str]  # none, if the command's default holds


def _parse(text: str, spins: list[str]) -> Named:
    *words, last = text.split() or ['']
    if words and last.lower() in SPINS:
        text, spins = ' '.join(words), [last.lower()]
        Request.checked(text, spins[0])
    try:
        request = Request.checked(text.strip().replace(':', '->'))
    except InputError as error:
        raise InputError(f'--state {text!r} names no state. Write S1, T2, D1, ground, '
                         f'or orbitals as in "homo-1:lumo triplet". ',
                         *error.parts) from None
    if request.ordinal or not request.excited:
        spins = [request.spin.name]
    return Named(request.excitation, spins)


def named_states(args: Namespace, joined: bool = False) -> list[Named]:
    """A single --from or --to goes with each of the other.  Joined, they are one
    multiple excitation."""
    spins = list(dict.fromkeys(args.spin or []))
    if args.state:
        if args.source or args.target:
            raise InputError('--state takes the place of --from and --to. Give only '
                             'one kind.')
        return [_parse(text, spins) for text in dict.fromkeys(args.state)]
    sources, targets = args.source or ['homo'], args.target or ['lumo']
    if len(sources) != len(targets) and min(len(sources), len(targets)) > 1:
        raise InputError(f'{len(sources)} --from do not pair up with '
                         f'{len(targets)} --to. Give as many of each.')
    pairs = [f'{sources[i % len(sources)]}->{targets[i % len(targets)]}'
             for i in range(max(len(sources), len(targets)))]
    return [Named(pair, spins) for pair in ([', '.join(pairs)] if joined else pairs)]
