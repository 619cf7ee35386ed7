"""All harmonic vibrations at a minimum, and the way from there to another."""
from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from gpaw_domom.arrays import Array
from gpaw_domom.geometries.moves import by_parity
from gpaw_domom.geometries.oscillators import HBAR, Oscillators
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.procedures.following import StateSurface

STEP = 0.01  # Å, of a finite difference
NOISE = 50 * units.invcm  # a smaller imaginary frequency is no sign of a saddle


def aligned(own: Atoms, other: Atoms, anchored: bool) -> Array:
    """The positions of the other atoms, moved as a whole onto our own.  Modes ignore a
    small move of the whole, but a free molecule may turn far."""
    if other.pbc.any() or anchored or len(other) < 3:
        return other.positions
    centre_v = own.get_center_of_mass()
    other_av = other.positions - other.get_center_of_mass()
    U, _, Vh = np.linalg.svd(other_av.T * own.get_masses() @ (own.positions - centre_v))
    U[:, 2] *= np.linalg.det(U @ Vh)
    return other_av @ U @ Vh + centre_v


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

    def towards(self, other: Atoms) -> Oscillators:
        """As the straight way to these atoms displaces them."""
        way_av = aligned(self.atoms, other, self.anchored) - self.atoms.positions
        return Oscillators.displaced(self.energy_m, (
            way_av * self.atoms.get_masses()[:, None]**0.5).ravel() @ self.e_xm)


def modes_at(surface: StateSurface, sample: Sample) -> NormalModes:
    """From central differences of the forces about a minimum."""
    atoms = surface.placed(sample['positions'])
    U_xm = np.hstack(by_parity(surface.moves(atoms), sample['normal']))
    change_mx = surface.differences(atoms.positions,
                                    STEP * U_xm.T.reshape(-1, len(atoms), 3))
    H_mm = -change_mx.reshape(len(change_mx), -1) @ U_xm / (2 * STEP)
    H_xx = U_xm @ (H_mm + H_mm.T) @ U_xm.T / 2
    W_xm = surface.moves(atoms, atoms.get_masses())
    move_xm = W_xm / np.repeat(atoms.get_masses()**0.5, 3)[:, None]
    square_m, V_mm = np.linalg.eigh(move_xm.T @ H_xx @ move_xm)
    return NormalModes(HBAR * np.sign(square_m) * np.sqrt(abs(square_m)), W_xm @ V_mm,
                       atoms, surface.constraints.anchored)
