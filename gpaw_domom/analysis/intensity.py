"""The transition dipole between two determinants, and its oscillator strength."""
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from ase.units import Bohr

from gpaw_domom.analysis import operators
from gpaw_domom.analysis.densities import (
    cuts_for_transition,
    cuts_in_vacuum,
    require_excited,
)
from gpaw_domom.analysis.response import response
from gpaw_domom.arrays import Array, dagger
from gpaw_domom.errors import InputError, Option, UnsupportedError
from gpaw_domom.orbitals import Orbitals, unpair
from gpaw_domom.states.convergence import ConvergenceError
from gpaw_domom.states.solution import Solution


class Transition(NamedTuple):
    """The dipole between two determinants, and its strength."""

    dipole: Array  # e Å; its sign is arbitrary
    oscillator_strength: float


def _between(first: Orbitals, second: Orbitals,
             r_vKK: Array) -> tuple[complex, Array]:
    """The overlap and the position element of two determinants."""
    factors, elements = [], []
    phase = 1.0
    for a, b in zip(unpair(first), unpair(second), strict=True):
        A_Kn, B_Kn = a.C_Kn[:, a.occupied], b.C_Kn[:, b.occupied]
        # In corresponding orbitals, Löwdin's cofactors are plain products.
        U, cosine_n, Vh = np.linalg.svd(dagger(A_Kn) @ B_Kn)
        phase *= np.linalg.det(U @ Vh)
        factors += list(cosine_n)
        elements += list(((A_Kn @ U).conj() * (r_vKK @ B_Kn @ dagger(Vh))
                          ).sum(1).T)
    cofactor_n = [np.prod(np.delete(factors, n)) for n in range(len(factors))]
    return phase * np.prod(factors), phase * np.dot(cofactor_n, elements)


def transition(solution: Solution) -> Transition:
    """Between the ground state and the state's first determinant."""
    require_excited(solution, 'A transition dipole', finite=False)
    system = solution.system
    if not system.geometry.gamma_only:
        raise UnsupportedError('A transition dipole needs the Γ point alone. Leave ',
                               Option('kpts'), ' out, and take a larger cell.')
    ground = solution.ground.get().point
    first, second = ground.orbitals, solution.point.orbitals
    if any((block.f_n % 1).any() for block in first + second):
        raise UnsupportedError('A transition dipole needs determinants, and '
                               'so occupations of 0 or 1.')
    if len(first[0].occupied) != len(second[0].occupied):
        return Transition(np.zeros(3), 0.0)  # a spin is flipped
    r_vKK = operators.position(
        system, cuts_for_transition(solution) if system.atoms.pbc.any() else None)
    overlap, r_v = _between(first, second, r_vKK)
    if abs(overlap) > 0.7:
        raise InputError(f'The state overlaps the ground state by '
                         f'{abs(overlap):.2f}, so there is no transition.')
    mean_v = (_between(first, first, r_vKK)[1]
              + _between(second, second, r_vKK)[1]) / 2
    weight = solution.request.spin.dipole_weight
    # Between the Löwdin-orthogonalized states, which needs no origin.
    dipole_v = -weight * (r_v - overlap * mean_v) / (
        1 - abs(weight * overlap)**2)
    largest = dipole_v[np.argmax(abs(dipole_v))]
    if largest:
        dipole_v = np.real_if_close(dipole_v * abs(largest) / largest, 1e8)
    return Transition(dipole_v * Bohr, float(
        2 / 3 * (solution.energy - ground.energy) * np.sum(abs(dipole_v)**2)))


def is_in_crystal(solution: Solution) -> bool:
    """Does matter go on through the cell, along any axis?"""
    return bool(solution.system.atoms.pbc.any()
                and np.isnan(cuts_in_vacuum(solution)).any())


def best_strength(solution: Solution) -> float | None:
    """That of linear response for a molecule, and that between the determinants in a
    crystal.  None if neither has one for this state."""
    with suppress(InputError, ConvergenceError):
        return (transition if is_in_crystal(solution)
                else response)(solution).oscillator_strength
    return None
