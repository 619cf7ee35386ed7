"""The package's own errors and warnings."""
from difflib import get_close_matches


class InputError(ValueError):
    """The input is wrong; the message names the value and the remedy."""


class UnsupportedError(InputError, NotImplementedError):
    """The input is sound, but the package does not cover it."""


class StateWarning(UserWarning):
    """The result is converged, but may not be the state that was meant."""


class BoxWarning(UserWarning):
    """The cell cuts off an occupied orbital."""

    vacuum: float  # Å that would hold it


class UnboundWarning(UserWarning):
    """A state lies above the energy that removes an electron."""

    threshold: float  # that energy, in eV


def near_matches(word: str, choices: list[str]) -> str:
    """A sentence that suggests the closest choices, if any is close."""
    lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), lower, 5, 0.6) or [
        name for name in lower if sorted(name) == sorted(word.lower())]
    if not close:
        return ''
    return ' Did you mean ' + ', '.join(repr(lower[c]) for c in close) + '?'
