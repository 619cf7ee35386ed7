"""The package's own errors and warnings.

Each has its facts as fields.  Its message is a row of parts, of which all but text
have other words on the command line.
"""
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from enum import Enum
from math import inf
from numbers import Real
from typing import Any, NamedTuple


class Option(NamedTuple):
    """The name of an argument, which is an option on the command line."""

    name: str

    def __str__(self) -> str:
        return self.name

    def for_command(self) -> str:
        return '--' + self.name.replace('_', '-')


class Argument(NamedTuple):
    """The same with its value."""

    name: str
    value: object

    def __str__(self) -> str:
        if isinstance(self.value, float):
            return f'{self.name}={self.value:g}'
        return f'{self.name}={self.value!r}'

    def for_command(self) -> str:
        values = self.value if isinstance(self.value, tuple) else [self.value]
        return ' '.join([Option(self.name).for_command(), *(
            f'{value:g}' if isinstance(value, float) else str(value)
            for value in values if value is not True)])


class Vacuum(NamedTuple):
    """The advice to use so many Å of it."""

    least: float

    def __str__(self) -> str:
        return f'Use at least {self.least:g} Å of vacuum'

    def for_command(self) -> str:
        return f'Use --vacuum {self.least:g} or more'


class Advice(Enum):
    """A remedy, in the words of a script and in those of a command."""

    BREAK_SYMMETRY = ('Use broken_symmetry=True, or give the atoms initial magnetic '
                      'moments', 'Use --broken-symmetry, or --magmom')
    CHECK_MOMENTS = 'Check the initial magnetic moments', 'Check --magmom and --charge'
    SEE_CUBES = 'look at its write_cubes()', 'look at it with --cubes'
    MORE_EVALUATIONS = ('Raise maxiter, or try another method',
                        'Raise --maxiter, or try another --method')
    ANOTHER_STATE = ("Use method='auto' and shorter moves of the atoms, or name "
                     'another state', 'Name another state')
    MORE_VACUUM = ('Use atoms.center(vacuum=5.0)',
                   'Raise --vacuum, or give a larger cell')
    GIVE_CELL = ('Give it one, as by atoms.center(vacuum=5.0)',
                 'Give it all three, or none')
    NO_CELL = ('For a molecule, set pbc=False',
               'For a molecule, remove the cell from its file')
    CHECK_BASIS = ('Check the elements and the names of basis and setups; a Gaussian '
                   'set is given as gaussian_basis(name)',
                   'Check the elements and the name in --basis')
    LARGER_BASIS = "a larger basis, such as 'dzp'", 'a larger --basis, such as dzp'
    NO_SPIN = 'Leave spin out', 'Leave --spin out'
    OR_NO_SPIN = ', or leave the spin out', ''
    ANOTHER_OUTPUT = 'Choose another output', 'Choose another --output'
    RAISE_FMAX = 'Raise fmax', 'Raise --fmax'
    LOWER_FMAX = 'Lower fmax', 'Lower --fmax'
    LOWER_CHARGE = 'Use a lower charge', 'Use a lower --charge'
    RELAX_FIRST = 'Add relax=True', 'Add --relax'
    OTHER_SPIN = 'For another, give magmom', 'For another, give --magmom'
    OTHER_CHANNEL = "name 'homo_b->lumo_b'", 'give --from homo_b --to lumo_b'
    OTHER_SHELL = "name 'homo->lumo+1'", 'give --to lumo+1 or --from homo-1'
    SPECTRUM = (' vertical_spectrum mixes them too.',
                ' gpaw-domom spectrum mixes them too.')
    CROSSING = ("crossing(structure, state, 'ground') finds that point",
                'gpaw-domom crossing, with --state ground too, finds that point')
    POLARIZED_GAP = ("Compare DOMOM('S1') and DOMOM('T1') with xc='PBE0'",
                     'Run: gpaw-domom excite --state S1 --state T1 --xc PBE0')

    def __str__(self) -> str:
        return str(self.value[0])

    def for_command(self) -> str:
        return str(self.value[1])


Part = str | Option | Argument | Vacuum | Advice


class Notice(Exception):
    """An error or a warning, with the parts of its message and its fields."""

    def __init__(self, *parts: Part, **fields: object):
        super().__init__(''.join(map(str, parts)))
        self.parts = parts
        vars(self).update(fields)

    def prefix(self, text: str) -> None:
        """Say where it arose."""
        self.parts, self.args = (text, *self.parts), (text + str(self),)


class InputError(Notice, ValueError):
    """The input is wrong; the message names the value and the remedy."""


class UnsupportedError(InputError, NotImplementedError):
    """The input is sound, but the package does not cover it."""


class WorkerError(Notice, OSError):
    """A process that shared the work has died."""


class StateWarning(Notice, UserWarning):
    """The result is converged, but may not be the state that was meant."""

    state: str | None = None  # its label, where the warning is of one state


class LostCharacterWarning(StateWarning):
    """An orbital of the state has changed much from the guess."""

    character: float


class BelowGroundWarning(StateWarning):
    """A state lies below the ground state."""

    excitation_energy: float  # eV


class SameSolutionWarning(StateWarning):
    """Two names have led to one solution."""

    overlap: float


class LeftOutWarning(StateWarning):
    """A candidate for the lowest states did not converge."""


class DegenerateGroundWarning(StateWarning):
    """A determinant is the ground state's own partner, and is not counted."""


class GroundStateWarning(StateWarning):
    """The ground state is unstable, non-aufbau, or wrongly taken for a closed shell."""


class SaddlePointWarning(StateWarning):
    """A relaxed geometry keeps an imaginary frequency."""

    frequency: float  # its size, in cm⁻¹


class SmallGapWarning(StateWarning):
    """A spectrum's S1 is so near its triplet that it may truly lie below."""

    gap: float  # eV


class OldIntegralsWarning(StateWarning):
    """A file holds energies from inexact integrals."""


class BoxWarning(Notice, UserWarning):
    """The cell cuts off an occupied orbital."""

    vacuum: float  # Å that would hold it


class UnboundWarning(Notice, UserWarning):
    """A state lies above the energy that removes an electron."""

    threshold: float  # that energy, in eV


class EscapedChargeWarning(Notice, UserWarning):
    """Much of an excited electron lies outside the solvent's cavity."""

    electrons: float  # more than the ground state has there


class FarFromMinimumWarning(Notice, UserWarning):
    """The ground state's forces are large."""

    force: float  # eV/Å, on the atom that would move most


class InputWarning(Notice, UserWarning):
    """The input may not mean what it is taken for."""


class LimitWarning(Notice, UserWarning):
    """The method or the basis does not suit some of the results."""


class NoShapeWarning(Notice, UserWarning):
    """The displaced-oscillator model does not apply to the bands of some states."""

    states: list[str]


class ChangedMoleculeWarning(Notice, UserWarning):
    """A relaxation has ended on another molecule than it began with."""

    changes: list[str]  # each bond, proton or double bond, in words


class OpenSpinWarning(Notice, UserWarning):
    """A SMILES string leaves the spin open, and one has been chosen."""

    multiplicity: int


class RoughStructureWarning(Notice, UserWarning):
    """A SMILES string has got no better structure than a force field's."""


class NoResponseWarning(Notice, UserWarning):
    """Linear response has no state that matches these."""

    states: list[str]


def check_positive(name: str, value: object, unit: str) -> None:
    """Raise unless this argument is a finite number above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < inf:
        raise InputError(Argument(name, value),
                         f' cannot be met. Give a positive number of {unit}.')


def for_command_line(notice: object) -> str:
    """One of ours gets options in place of arguments; any other stays as it is."""
    return ''.join(part if isinstance(part, str) else part.for_command()
                   for part in getattr(notice, 'parts', [str(notice)]))


@contextmanager
def held_back(key: Callable[[warnings.WarningMessage], object] = lambda one: str(
        one.message)) -> Iterator[list[warnings.WarningMessage]]:
    """The warnings that are still in the list at the end are given then, and of those
    with one key the last."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter('always', UserWarning)
            yield caught
    finally:
        for one in {key(one): one for one in caught}.values():
            warnings.warn(one.message, stacklevel=4)


def packed(warning: object) -> dict[str, object]:
    """As plain data for a file.  It keeps the parts that are an Advice."""
    if not isinstance(warning, Notice):
        return {'type': 'UserWarning', 'parts': [str(warning)], 'fields': {}}
    return {'type': type(warning).__name__,
            'parts': [[part.name] if isinstance(part, Advice) else str(part)
                      for part in warning.parts],
            'fields': {name: value for name, value in vars(warning).items()
                       if name != 'parts'}}


def unpacked(data: dict[str, Any]) -> Warning:
    """The reverse of ``packed``."""
    kinds = {name: kind for name, kind in globals().items()
             if name.endswith('Warning')}
    warning: Warning = kinds.get(data['type'], UserWarning)(
        *(Advice[part[0]] if isinstance(part, list) else part
          for part in data['parts']), **data['fields'])
    return warning


def near_matches(word: str, choices: list[str]) -> str:
    """A sentence that suggests the closest choices, if any is close."""
    lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), lower, 5, 0.6) or [
        name for name in lower if sorted(name) == sorted(word.lower())]
    if not close:
        return ''
    return ' Did you mean ' + ', '.join(repr(lower[c]) for c in close) + '?'
