"""Harmonic vibrations, and the bands of the displaced-oscillator model.

    S_m = ω_m ΔQ_m² / 2ħ
    I(E) = ∫ exp(i (E - E₀₀) t + Σ_m S_m (exp(-i ω_m t) - 1)) dt

ΔQ is the mass-weighted way between the two minima, along a mode of the final state.
The temperature is zero, and the transition dipole constant.
"""
from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from gpaw_domom.arrays import Array
from gpaw_domom.geometries.moves import by_parity
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.procedures.following import StateSurface

_STEP = 0.01  # Å
_HBAR = units._hbar * units.J * units.s  # noqa: SLF001 (in ASE's units)
NOISE = 50 * units.invcm  # a smaller imaginary frequency is no sign of a saddle


class NormalModes(NamedTuple):
    """The harmonic vibrations at one minimum."""

    energy_m: Array  # eV; negative where the frequency is imaginary
    e_xm: Array  # orthonormal, in mass-weighted coordinates
    atoms: Atoms
    anchored: bool  # do constraints hold it in space?

    @property
    def zero_point(self) -> float:
        return float(np.maximum(self.energy_m, 0).sum() / 2)

    def lowest_move(self) -> Array:
        return self.e_xm[:, 0].reshape(-1, 3) / self.atoms.get_masses()[:, None]**0.5

    def huang_rhys(self, other: Atoms) -> Array:
        mass_a = self.atoms.get_masses()
        own_av, other_av = self.atoms.positions, other.positions
        # The modes ignore a small move of the whole, but a free molecule may turn far.
        if not (other.pbc.any() or self.anchored) and len(other) > 2:
            own_av = own_av - self.atoms.get_center_of_mass()
            other_av = other_av - other.get_center_of_mass()
            U, _, Vh = np.linalg.svd(other_av.T * mass_a @ own_av)
            U[:, 2] *= np.linalg.det(U @ Vh)
            other_av = other_av @ U @ Vh
        Q_m = ((other_av - own_av) * mass_a[:, None]**0.5).ravel() @ self.e_xm
        return np.maximum(self.energy_m, 0) * Q_m**2 / (2 * _HBAR**2)


def modes_at(surface: StateSurface, sample: Sample) -> NormalModes:
    """From central differences of the forces about a minimum."""
    atoms = surface.placed(sample['positions'])
    U_xm = np.hstack(by_parity(surface.moves(atoms), sample['normal']))
    change_mx = surface.differences(atoms.positions,
                                    _STEP * U_xm.T.reshape(-1, len(atoms), 3))
    H_mm = -change_mx.reshape(len(change_mx), -1) @ U_xm / (2 * _STEP)
    H_xx = U_xm @ (H_mm + H_mm.T) @ U_xm.T / 2
    W_xm = surface.moves(atoms, atoms.get_masses())
    move_xm = W_xm / np.repeat(atoms.get_masses()**0.5, 3)[:, None]
    square_m, V_mm = np.linalg.eigh(move_xm.T @ H_xx @ move_xm)
    return NormalModes(_HBAR * np.sign(square_m) * np.sqrt(abs(square_m)), W_xm @ V_mm,
                       atoms, surface.constraints.anchored)


def band(energy_m: Array, S_m: Array, width: float) -> tuple[Array, Array]:
    """Energies from the 0-0 line, and the band there, of this Gaussian's deviation."""
    top = S_m @ energy_m + 4 * np.sqrt(S_m @ energy_m**2) + 6 * width
    energy_x = np.linspace(-5 * width, top, 600)
    t_t = np.arange(0, 5 / width, np.pi / (2 * top))
    G_t = np.exp(np.expm1(-1j * np.outer(t_t, energy_m)) @ S_m - (width * t_t)**2 / 2)
    G_t[0] /= 2
    return energy_x, np.maximum((np.exp(1j * np.outer(energy_x, t_t)) @ G_t).real, 0)
