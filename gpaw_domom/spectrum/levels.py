"""The states of a spectrum and their mixed levels, as plain data.

Pickles of version 0.3.0 look for these classes in results.py, which imports them.
"""
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ase import units
from numpy.typing import ArrayLike

from gpaw_domom.reports import Record
from gpaw_domom.spectrum.thresholds import SETTINGS

_DARK = 1e-6  # an oscillator strength that the grid alone may give


def radiative_lifetime(energy_l: ArrayLike, strength_l: ArrayLike,
                       refractive_index: float = 1.0,
                       dark: float = _DARK, in_crystal: bool = False) -> float | None:
    """In s, of equally populated levels with these energies in eV; None if they are
    dark.

    Einstein's rate is 2 α³ ω² f, and a solvent raises it by n² (Strickler and Berg).  A
    crystal raises it by n, as a defect's orbitals have the local field in them.
    """
    if np.max(strength_l) < dark or np.min(energy_l) <= 0:
        return None
    rate_l = 2 * units.alpha**3 * np.divide(energy_l, units.Ha)**2 * strength_l
    medium = refractive_index if in_crystal else refractive_index**2
    return float(units.AUT / units.second / (medium * np.mean(rate_l)))


class _StateFields(NamedTuple):
    """Scripts may unpack a state, so these stay its only fields."""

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


class SpectrumState(_StateFields):
    """One state of a spectrum; docs/python.rst explains its fields and attributes."""

    impure_spin: bool = False  # is it a determinant that is partly of a higher spin?
    # With bands, for a state of the ground state's spin.
    maximum: float | None = None  # eV, of its own band
    zero_zero: float | None = None  # eV
    huang_rhys: float | None = None
    gaussian: str | None = None  # why it has a plain Gaussian, and neither of those two


_ATTRIBUTES = tuple(SpectrumState.__annotations__)


def updated(state: SpectrumState, **attributes: object) -> SpectrumState:
    """A copy with these attributes."""
    vars(new := SpectrumState(*state)).update(vars(state), **attributes)
    return new


def record_of_state(state: SpectrumState) -> Record:
    """Its fields and its attributes."""
    return {**state._asdict(), **{name: getattr(state, name) for name in _ATTRIBUTES}}


def partners_of(state: Record, others: Sequence[Record]) -> list[str]:
    """The names of those that are degenerate with it by symmetry."""
    def apart(other: Record, key: str) -> float:
        first, second = state.get(key), other.get(key)
        return (abs(first - second) if isinstance(first, float)
                and isinstance(second, float) else np.inf)

    symmetry = state['symmetry']
    width = SETTINGS.partners_ev if symmetry else SETTINGS.unlabelled_partners_ev
    # The grid splits a state of linear response less than it does its determinants.
    return [] if str(symmetry).startswith(('A', 'B', 'Sigma')) else [
        str(other['name']) for other in others if other['name'] != state['name']
        and (other['spin'], other['symmetry']) == (state['spin'], symmetry)
        and apart(other, 'excitation_energy') < (
            3 * SETTINGS.partners_ev
            if apart(other, 'response_energy') < SETTINGS.partners_ev else width)]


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
