"""A spectrum and its states, as a user gets them."""
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from ase import units
from numpy.typing import ArrayLike

from gpaw_domom.adapter.host import world
from gpaw_domom.errors import InputError
from gpaw_domom.files import check_writable
from gpaw_domom.version import VERSION

if TYPE_CHECKING:
    from gpaw_domom.plots.absorption import Level

_DARK = 1e-6  # an oscillator strength that the grid alone may give
PARTNERS = 0.03  # eV; the grid splits a degenerate state by up to so much
_UNLABELLED_PARTNERS = 0.002  # eV, for states with no symbol, as an atom's


def radiative_lifetime(energy_l: ArrayLike, strength_l: ArrayLike,
                       refractive_index: float = 1.0,
                       dark: float = _DARK) -> float | None:
    """In s, of equally populated levels with these energies in eV; None if they are
    dark.

    Einstein's rate is 2 α³ ω² f, and a medium raises it by n² (Strickler and Berg).
    """
    if np.max(strength_l) < dark or np.min(energy_l) <= 0:
        return None
    rate_l = 2 * units.alpha**3 * np.divide(energy_l, units.Ha)**2 * strength_l
    return float(units.AUT / units.second / (refractive_index**2 * np.mean(rate_l)))


class SpectrumState(NamedTuple):
    """One state of a spectrum; docs/python.rst explains the fields."""

    name: str
    spin: str
    excitation_energy: float  # eV
    oscillator_strength: float | None
    lifetime: float | None  # radiative, in s
    symmetry: str | None
    kind: str | None
    pairs: dict[str, float]  # with their weights, the largest first
    lacks_diffuse: bool  # is the basis too compact for its Rydberg-like electron?
    zero_field_splitting: float | None = None  # cm⁻¹


def are_partners(first: SpectrumState, second: SpectrumState) -> bool:
    """Are they degenerate by symmetry?"""
    if (first.spin, first.symmetry) != (second.spin, second.symmetry):
        return False
    gap = abs(first.excitation_energy - second.excitation_energy)
    if first.symmetry is None:
        return gap < _UNLABELLED_PARTNERS
    return gap < PARTNERS and not first.symmetry.startswith(('A', 'B', 'Sigma'))


class MixedLevel(NamedTuple):
    """One level that spin-orbit coupling makes of the states."""

    excitation_energy: float  # eV
    oscillator_strength: float
    lifetime: float | None  # radiative, in s
    states: dict[str, float]  # with their weights, the largest first


class SpinOrbit(NamedTuple):
    """What spin-orbit coupling adds to a spectrum."""

    couplings: dict[str, float]  # cm⁻¹, with keys as 'S0-T1'
    levels: list[MixedLevel]
    #: For each triplet, its lifetime as more and more states lend it their intensity.
    convergence: dict[str, dict[str, float | None]]


@dataclass(frozen=True)
class Spectrum:
    """The states of each spin, lowest first."""

    states: list[SpectrumState]
    xc: str
    coupled: bool  # if not, each state is one determinant, or a singlet of two
    spin_orbit: SpinOrbit | None = None

    def _mixed(self) -> SpinOrbit:
        if self.spin_orbit is None:
            raise InputError('This spectrum has no spin-orbit coupling. Ask for it by '
                             'spin_orbit=True.')
        return self.spin_orbit

    @property
    def levels(self) -> list[MixedLevel]:
        """With spin-orbit coupling, lowest first."""
        return self._mixed().levels

    @property
    def convergence(self) -> dict[str, dict[str, float | None]]:
        """Of each triplet's lifetime."""
        return self._mixed().convergence

    def coupling(self, first: str, second: str) -> float:
        """The root of the summed squares of the spin-orbit elements between the two
        states' sublevels, in cm⁻¹."""
        couplings = self._mixed().couplings
        names = ['S0', *(state.name for state in self.states)]
        first, second = (str(name).strip().upper() for name in (first, second))
        for name in {first, second} - set(names):
            raise InputError(f'This spectrum has no state {name!r}. It has '
                             f'{", ".join(names)}.')
        return couplings.get(f'{first}-{second}',
                             couplings.get(f'{second}-{first}', 0.0))

    def plot(self, filename: str | Path, title: str | None = None) -> None:
        """Draw the absorption spectrum beside the levels."""
        from gpaw_domom.plots.absorption import plot_states
        from gpaw_domom.plots.figures import check_plot_name
        check_plot_name(filename)
        check_writable(filename)
        mixed = self.spin_orbit and [
            (next(iter(level.states)), level.excitation_energy,
             level.oscillator_strength)
            for level in self.levels]
        if world.rank == 0:
            plot_states([cast('Level', state._asdict()) for state in self.states],
                        title or f'{self.xc}, gpaw-domom {VERSION}', filename, mixed)
