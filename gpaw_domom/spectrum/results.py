"""A spectrum and its states, as a user gets them."""
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

from ase import units

from gpaw_domom.adapter.host import world
from gpaw_domom.io.files import check_writable
from gpaw_domom.version import VERSION

if TYPE_CHECKING:
    from gpaw_domom.io.spectra import Level

_DARK = 1e-6  # an oscillator strength that the grid alone may give


class SpectrumState(NamedTuple):
    """One state of a spectrum; docs/python.rst explains the fields."""

    name: str
    spin: str
    excitation_energy: float  # eV
    oscillator_strength: float | None
    symmetry: str | None
    kind: str | None
    pairs: dict[str, float]  # with their weights, the largest first
    lacks_diffuse: bool  # is the basis too compact for its Rydberg-like electron?

    @property
    def lifetime(self) -> float | None:
        """Radiative, in s, from Einstein's A = 2 α³ ω² f.  None for a dark state."""
        if (self.oscillator_strength or 0.0) < _DARK or self.excitation_energy <= 0:
            return None
        rate = 2 * units.alpha**3 * (self.excitation_energy / units.Ha)**2 * (
            self.oscillator_strength or 0.0)
        return float(units.AUT / units.second / rate)


@dataclass(frozen=True)
class Spectrum:
    """The states of each spin, lowest first."""

    states: list[SpectrumState]
    xc: str
    coupled: bool  # if not, each state is one determinant, or a singlet of two

    def plot(self, filename: str | Path, title: str | None = None) -> None:
        """Draw the absorption spectrum beside the levels."""
        from gpaw_domom.io.spectra import check_plot_name, plot_states
        check_plot_name(filename)
        check_writable(filename)
        if world.rank == 0:
            plot_states([cast('Level', state._asdict()) for state in self.states],
                        title or f'{self.xc}, gpaw-domom {VERSION}', filename)
