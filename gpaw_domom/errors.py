"""The package's own errors and warnings.

Each has its facts as fields.  Its message is a row of parts, of which an ``Argument``
and an ``Advice`` are worded for Python here, and otherwise by the command line.
"""
from difflib import get_close_matches
from enum import Enum
from typing import Any, NamedTuple


class Argument(NamedTuple):
    """An argument with its value, which is an option on the command line."""

    name: str
    value: object

    def __str__(self) -> str:
        if isinstance(self.value, float):
            return f'{self.name}={self.value:g}'
        return f'{self.name}={self.value!r}'


class Vacuum(NamedTuple):
    """The advice to use so many Å of it."""

    least: float

    def __str__(self) -> str:
        return f'Use at least {self.least:g} Å of vacuum'


class Advice(Enum):
    """A remedy that a script and a command apply in different ways."""

    BREAK_SYMMETRY = ('Use DOMOM(broken_symmetry=True), or give the atoms initial '
                      'magnetic moments')
    CHECK_MOMENTS = 'Check the initial magnetic moments'
    SEE_CUBES = 'look at its write_cubes()'
    MORE_EVALUATIONS = 'Raise maxiter, or try another method'
    ANOTHER_STATE = ("Use method='auto' and shorter moves of the atoms, or name "
                     'another state')
    MORE_VACUUM = 'Use atoms.center(vacuum=5.0)'
    GIVE_CELL = 'Give it one, as by atoms.center(vacuum=5.0)'
    NO_CELL = 'For a molecule, set pbc=False'
    CHECK_BASIS = ('Check the elements and the names of basis and setups; a Gaussian '
                   'set is given as gaussian_basis(name)')
    LARGER_BASIS = "a larger basis, such as 'dzp'"
    NO_SPIN = 'Leave spin out'
    OR_NO_SPIN = ', or leave the spin out'
    ANOTHER_OUTPUT = 'Choose another output'
    RAISE_FMAX = 'Raise fmax'
    LOWER_FMAX = 'Lower fmax'
    LOWER_CHARGE = 'Use a lower charge'
    RELAX_FIRST = "Relax it first, as by relax(atoms, 'ground')"
    OTHER_SPIN = 'For another, give the atoms initial magnetic moments'
    NO_SPIN_ORBIT = 'Leave spin_orbit out'
    POLARIZED_GAP = "Compare DOMOM('S1') and DOMOM('T1') with xc='PBE0'"

    def __str__(self) -> str:
        return str(self.value)


Part = str | Argument | Vacuum | Advice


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


def packed(warning: object) -> dict[str, object]:
    """As plain data for a file.  Of its parts, an Advice alone stays more than text."""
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
