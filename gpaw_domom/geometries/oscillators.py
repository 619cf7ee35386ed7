"""The band of displaced harmonic oscillators, with a constant transition dipole.

    S_m = ω_m ΔQ_m² / 2ħ
    L(E) = ∫ exp(i E t + Σ_m S_m [(n_m + 1) (exp(-i ω_m t) - 1)
                                  + n_m (exp(i ω_m t) - 1)] - σ² t² / 2) dt / 2π

ΔQ is the mass-weighted way between the two minima, along a mode of the final state, and
n that mode's thermal occupation.  E is the energy that the vibrations take up.
"""
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ase import units

from gpaw_domom.arrays import Array

HBAR = units._hbar * units.J * units.s  # noqa: SLF001 (in ASE's units)
NM = 1239.842  # a wavelength times its energy in eV
#: The strength under which a band may borrow as much from vibrations as it has itself.
WEAK = 0.01
MOLAR = 28712.0  # eV L/(mol cm): the area of a band of strength 1
#: eV, the deviation of a band whose shape is not known.  It is 0.4 eV wide at half
#: height, as is usual in solution.
PLAIN = 0.4 / np.sqrt(8 * np.log(2))
_POINTS = 5  # of a band, in each deviation of its lines
_SOFTEST = 1e-4  # eV, which keeps the occupations finite


class Broadening(NamedTuple):
    """What widens a band, beside its vibrations."""

    temperature: float  # K
    line: float  # eV: the deviation σ of each line
    solvent: float = 0.0  # eV: the energy λ by which its slow polarization relaxes

    @property
    def deviation(self) -> float:
        """A classical solvent adds the variance 2 λ k T (Marcus)."""
        return float(np.sqrt(
            self.line**2 + 2 * max(self.solvent, 0.0) * units.kB * self.temperature))


class Curve(NamedTuple):
    """A function of the energy, which is zero beyond its points."""

    energy_x: Array  # eV, rising
    value_x: Array

    @classmethod
    def gaussian(cls, centre: float, deviation: float) -> 'Curve':
        """Its area is 1."""
        x_x = np.linspace(-5, 5, 40 * _POINTS + 1)
        return cls(centre + deviation * x_x,
                   np.exp(-x_x**2 / 2) / (deviation * np.sqrt(2 * np.pi)))

    @classmethod
    def of_sum(cls, curves: Sequence['Curve'], line: float) -> 'Curve':
        """On even steps, which resolve lines of this deviation."""
        step = line / _POINTS
        energy_x = step * np.arange(min(one.energy_x[0] for one in curves) // step + 1,
                                    max(one.energy_x[-1] for one in curves) // step + 1)
        return cls(energy_x, np.sum([one.at(energy_x) for one in curves], axis=0))

    @property
    def area(self) -> float:
        mean_x = (self.value_x[1:] + self.value_x[:-1]) / 2
        return float(np.diff(self.energy_x) @ mean_x)

    def with_area(self, area: float) -> 'Curve':
        return Curve(self.energy_x, self.value_x * area / self.area)

    def at(self, energy_y: Array) -> Array:
        return np.interp(energy_y, self.energy_x, self.value_x, 0, 0)

    def shifted(self, energy: float) -> 'Curve':
        return Curve(self.energy_x + energy, self.value_x)

    def mirrored(self) -> 'Curve':
        return Curve(-self.energy_x[::-1], self.value_x[::-1])

    def times_energy(self, power: int) -> 'Curve':
        """Where that is positive."""
        kept_x = self.energy_x > 0
        return Curve(self.energy_x[kept_x],
                     (self.value_x * self.energy_x**power)[kept_x])

    @property
    def maximum(self) -> float:
        """Its energy, from a parabola through the highest three points."""
        x = int(np.clip(self.value_x.argmax(), 1, len(self.value_x) - 2))
        low, middle, high = self.value_x[x - 1:x + 2]
        bend = max(4 * middle - 2 * (low + high), 1e-300)
        share = np.clip((high - low) / bend, -1, 1)
        return float(np.interp(x + share, range(len(self.energy_x)), self.energy_x))

    def misplaced(self, other: 'Curve') -> float:
        """The area between two curves."""
        energy_y = np.union1d(self.energy_x, other.energy_x)
        return Curve(energy_y, abs(self.at(energy_y) - other.at(energy_y))).area


class Oscillators(NamedTuple):
    """Modes with their Huang-Rhys factors."""

    energy_m: Array  # eV; negative where the frequency is imaginary
    S_m: Array

    @classmethod
    def displaced(cls, energy_m: Array, Q_m: Array) -> 'Oscillators':
        return cls(energy_m, np.maximum(energy_m, 0) * Q_m**2 / (2 * HBAR**2))

    @property
    def relaxation(self) -> float:
        """The energy from the vertical transition down to the minimum."""
        return float(self.S_m @ self.energy_m)

    def _occupations(self, temperature: float) -> Array:
        if not temperature:
            return np.zeros(len(self.S_m))
        ratio_m = np.maximum(self.energy_m, _SOFTEST) / (units.kB * temperature)
        return 1 / np.expm1(np.minimum(ratio_m, 100))

    def debye_waller(self, temperature: float) -> float:
        """The share of the band that is in the zero-phonon line."""
        return float(np.exp(-self.S_m @ (2 * self._occupations(temperature) + 1)))

    def band(self, broadening: Broadening) -> Curve:
        """L(E), whose area is 1."""
        n_m, sigma = self._occupations(broadening.temperature), broadening.deviation
        up_m, down_m = self.S_m * (n_m + 1), self.S_m * n_m
        # Each side is bounded as a Poisson distribution is.
        above, below = (
            6 * np.sqrt(sigma**2 + S_m @ self.energy_m**2) + S_m @ self.energy_m
            + 3 * self.energy_m[S_m > 1e-4].max(initial=0.0) for S_m in (up_m, down_m))
        step = sigma / _POINTS
        first, size = -int(below / step), int((above + below) / step) + 2
        t_t = 2 * np.pi * np.fft.rfftfreq(size, step)
        t_t = t_t[sigma * t_t < 6]
        turn_tm = np.expm1(-1j * np.outer(t_t, self.energy_m))
        G_t = np.exp(turn_tm @ up_m + turn_tm.conj() @ down_m - (sigma * t_t)**2 / 2)
        value_x = np.roll(np.fft.irfft(G_t, size), -first) / step
        kept_x, = np.nonzero(value_x > 1e-5 * value_x.max())
        x = np.arange(kept_x[0], kept_x[-1] + 1)
        return Curve(step * (first + x), np.maximum(value_x[x], 0))

    def spectral_function(self, deviation: float) -> Curve:
        """S(ħω), per eV, with each mode as a Gaussian."""
        energy_x = np.arange(0, self.energy_m.max() + 4 * deviation,
                             deviation / _POINTS)
        return Curve(energy_x, np.sum([
            S * Curve.gaussian(energy, deviation).at(energy_x)
            for energy, S in zip(self.energy_m, self.S_m, strict=True)], axis=0))
