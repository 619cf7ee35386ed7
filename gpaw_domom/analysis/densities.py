"""Where an excitation takes charge from, and where it puts it."""
from functools import partial
from typing import NamedTuple

import numpy as np
from ase.units import Bohr, Debye

from gpaw_domom.analysis import operators
from gpaw_domom.arrays import Array
from gpaw_domom.errors import Advice, InputError, UnsupportedError
from gpaw_domom.orbitals import Block, Orbitals, Point
from gpaw_domom.states.solution import Solution

_EMPTY = 1e-3  # of the fullest plane's electrons, for a plane in the vacuum
# The length of a density's circular mean.  It is 0 for an even one, and 0.2 for one
# whose deviation is 0.29 of the cell.
_LOCALIZED = 0.2


class ChargeTransfer(NamedTuple):
    """How much charge an excitation moves, and how far."""

    dipole_change: Array  # e Å
    charge: float  # e
    distance: float  # Å

    @property
    def debye(self) -> float:
        """The size of the dipole change."""
        return float(np.linalg.norm(self.dipole_change) / Debye)


def require_excited(solution: Solution, what: str, finite: bool) -> None:
    """Raise for the ground state; with finite, also in a periodic cell."""
    if not solution.request.excited:
        raise InputError(f'{what} needs an excited state, and this is the '
                         "ground state. Call excite('homo->lumo') first.")
    if finite and solution.system.atoms.pbc.any():
        raise UnsupportedError(f'{what} is not defined in a periodic cell. ',
                               Advice.NO_CELL, '.')


def hole_and_electron(solution: Solution) -> tuple[Array, Array]:
    """Detachment and attachment densities of the valence, in e/Å³."""
    require_excited(solution, 'A hole and an electron', finite=False)
    ground = solution.ground.get().point

    def total(point: Point, k: int) -> Array:
        return np.sum([len(block.spins) * block.density_matrix()
                       for block in point.orbitals if block.k == k], axis=0)

    holes: Orbitals = []
    electrons: Orbitals = []
    for k, weight in {b.k: b.k_weight for b in ground.orbitals}.items():
        change_n, C_Kn = np.linalg.eigh(
            solution.combined(partial(total, k=k)) - total(ground, k))
        for blocks, f_n in ((holes, -change_n), (electrons, change_n)):
            blocks.append(Block(C_Kn, f_n * (f_n > 1e-8), (0,), k, weight))
    return (operators.pseudo_density(solution.system, holes) / Bohr**3,
            operators.pseudo_density(solution.system, electrons) / Bohr**3)


def _by_plane(n_R: Array) -> list[Array]:
    """Its sums over the grid's planes, along each axis."""
    return [n_R.sum(tuple({0, 1, 2} - {c})) for c in range(3)]


def cuts_in_vacuum(solution: Solution) -> Array:
    """For each periodic axis, the fractional coordinate of a plane that has no
    electrons of the ground state, or else NaN."""
    system = solution.system
    n_R = operators.pseudo_density(system, solution.ground.get().point.orbitals)
    cut_c = [(_middle_of_least(n_r) if n_r.min() < _EMPTY * n_r.max() else np.nan)
             for n_r in _by_plane(n_R)]
    return np.where(system.atoms.pbc, cut_c, 0.0)


def _middle_of_least(n_r: Array) -> float:
    """Of the planes that are as good as empty, the one that is furthest from others."""
    full_r = np.flatnonzero(n_r >= _EMPTY * n_r.max())
    width_r = np.diff(full_r, append=full_r[0] + len(n_r))
    return float(full_r[width_r.argmax()] + width_r.max() // 2 + 0.5) / len(n_r)


def cuts_for_transition(solution: Solution) -> Array:
    """The same, with the planes opposite to the transition where there is no vacuum."""
    cut_c = cuts_in_vacuum(solution)
    if np.isnan(cut_c).any():
        hole_R, electron_R = hole_and_electron(solution)
        for c, n_r in enumerate(_by_plane(np.sqrt(abs(hole_R * electron_R)))):
            mean = np.fft.ifft(n_r)[1] / n_r.mean()  # of exp(2 π i s)
            if np.isnan(cut_c[c]) and abs(mean) < _LOCALIZED:
                raise UnsupportedError(
                    'A transition dipole in a periodic cell needs a hole or an '
                    'electron that is localized, and both are spread over this one. '
                    "Take a defect's state, in a larger cell.")
            cut_c[c] = np.nan_to_num(cut_c[c], nan=np.angle(-mean) / (2 * np.pi))
    return cut_c


def charge_transfer(solution: Solution) -> ChargeTransfer:
    """The moved charge is the positive part of the difference density."""
    require_excited(solution, 'A dipole change', finite=True)
    system = solution.system
    change_v = Bohr * (solution.combined(system.dipole)
                       - system.dipole(solution.ground.get().point))
    hole_R, electron_R = hole_and_electron(solution)
    charge = float(abs(electron_R - hole_R).mean() / 2 * system.atoms.cell.volume)
    return ChargeTransfer(change_v, charge, float(
        np.linalg.norm(change_v) / charge) if charge > 1e-6 else 0.0)
