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
