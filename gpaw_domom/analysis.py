"""Which state is this?  Its saddle order, intensity and moved charge."""
from functools import partial
from typing import NamedTuple

import numpy as np
from ase.units import Bohr, Debye, Ha

from gpaw_domom.adapter import operators
from gpaw_domom.arrays import Array, dagger
from gpaw_domom.errors import InputError, UnsupportedError
from gpaw_domom.optimize.canonical import canonical
from gpaw_domom.optimize.hessian import soft_modes
from gpaw_domom.optimize.orbitals import Block, Orbitals, Point, unpair
from gpaw_domom.optimize.rotation import Chart
from gpaw_domom.solution import Solution


class SaddleOrder(int):
    """The number of negative eigenvalues of the electronic Hessian.

    ``zero_modes`` counts those too near zero to have a sign, and
    ``eigenvalues`` holds all up to the first positive ones, in eV.
    """

    zero_modes: int
    eigenvalues: Array


class Transition(NamedTuple):
    dipole: Array  # e Å; its sign is arbitrary
    oscillator_strength: float


class ChargeTransfer(NamedTuple):
    dipole_change: Array  # e Å
    charge: float  # e
    distance: float  # Å

    @property
    def debye(self) -> float:
        """The size of the dipole change."""
        return float(np.linalg.norm(self.dipole_change) / Debye)


class OneShot(NamedTuple):
    correction: float  # eV, as are the other two
    energy: float
    excitation_energy: float


def saddle_order(solution: Solution, zero: float) -> SaddleOrder:
    if not zero >= 0:
        raise InputError(f'zero={zero!r} must be a curvature in eV, from 0.')
    system, sic = solution.system, solution.request.sic
    point = solution.point.unpaired()
    guide = None if sic else system.guide(point.orbitals, 0.0)
    if guide is not None:
        guide.learn(point)
    modes = soft_modes(system.functional(sic), point, Chart.canonical(point),
                       guide.surrogate() if guide else None, zero / Ha)
    order = SaddleOrder(modes.order(zero / Ha))
    order.eigenvalues = modes.values_j * Ha
    order.zero_modes = int((abs(order.eigenvalues) <= zero).sum())
    return order


def one_shot(solution: Solution, scale: float) -> OneShot:
    if solution.request.sic:
        raise InputError(f'This state has sic={solution.request.sic:g} '
                         'already. The one-shot correction is for sic=0.')
    term = solution.system.self_interaction

    def corrected(point: Point, orbitals: Orbitals | None = None) -> float:
        shown = Point(orbitals or canonical(point)[0], point.energy,
                      point.H_uKK)
        return term.add(shown, scale).energy * Ha

    ground = solution.ground.get()
    energy = reference = corrected(ground.point, ground.orbitals)
    if solution.request._excited:
        energy = solution.combined(corrected)
    return OneShot(energy - solution.energy * Ha, energy, energy - reference)


def _require_excited(solution: Solution, what: str, finite: bool) -> None:
    if not solution.request._excited:
        raise InputError(f'{what} needs an excited state, and this is the '
                         "ground state. Call excite('homo->lumo') first.")
    if finite and solution.system.atoms.pbc.any():
        raise UnsupportedError(f'{what} is not defined in a periodic cell. '
                               'For a molecule, set pbc=False.')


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
    _require_excited(solution, 'A transition dipole', finite=True)
    ground = solution.ground.get().point
    first, second = ground.orbitals, solution.point.orbitals
    if any((block.f_n % 1).any() for block in first + second):
        raise UnsupportedError('A transition dipole needs determinants, and '
                               'so occupations of 0 or 1.')
    if len(first[0].occupied) != len(second[0].occupied):
        return Transition(np.zeros(3), 0.0)  # a spin is flipped
    r_vKK = operators.position(solution.system, first)
    overlap, r_v = _between(first, second, r_vKK)
    if abs(overlap) > 0.7:
        raise InputError(f'The state overlaps the ground state by '
                         f'{abs(overlap):.2f}, so there is no transition.')
    mean_v = (_between(first, first, r_vKK)[1]
              + _between(second, second, r_vKK)[1]) / 2
    # The singlet is the sum of two determinants over the root of two.
    weight = np.sqrt(2) if solution.request.spin == 'singlet' else 1.0
    # Between the Löwdin-orthogonalized states, which needs no origin.
    dipole_v = -weight * (r_v - overlap * mean_v) / (
        1 - abs(weight * overlap)**2)
    largest = dipole_v[np.argmax(abs(dipole_v))]
    if largest:
        dipole_v = np.real_if_close(dipole_v * abs(largest) / largest, 1e8)
    return Transition(dipole_v * Bohr, float(
        2 / 3 * (solution.energy - ground.energy) * np.sum(abs(dipole_v)**2)))


def hole_and_electron(solution: Solution) -> tuple[Array, Array]:
    """Detachment and attachment densities of the valence, in e/Å³."""
    _require_excited(solution, 'A hole and an electron', finite=False)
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
    _require_excited(solution, 'A dipole change', finite=True)
    system = solution.system
    change_v = Bohr * (solution.combined(system.dipole)
                       - system.dipole(solution.ground.get().point))
    hole_R, electron_R = hole_and_electron(solution)
    charge = float(abs(electron_R - hole_R).mean() / 2 * system.atoms.cell.volume)
    return ChargeTransfer(change_v, charge, float(
        np.linalg.norm(change_v) / charge) if charge > 1e-6 else 0.0)
