"""Linear response of the ground state, by Casida's equation on the model.

    Λ^(1/2) (Λ + K) Λ^(1/2) F = ω² F,    f = 2/3 |Σ_ia r_ia Λ_ia^(1/2) F_ia|²

Λ holds the gaps ε_a - ε_i, and K x is the change of the potential when the occupied
orbitals turn by x (Casida, in Recent Advances in Density Functional Methods I, 1995).
Davidson's method finds the root that is most like a given hole and electron.
"""
from typing import NamedTuple

import numpy as np
from ase.units import Ha

from gpaw_domom.analysis import kinds, operators
from gpaw_domom.analysis.densities import cuts_in_vacuum, require_excited
from gpaw_domom.arrays import Array, dagger
from gpaw_domom.errors import Advice, InputError, UnsupportedError
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.canonical import canonical_point
from gpaw_domom.orbitals import EV, Orbitals, Point, unpair
from gpaw_domom.states.convergence import ConvergenceError
from gpaw_domom.states.solution import Solution
from gpaw_domom.states.stability import is_restricted

LOW_WEIGHT = 0.65  # two equal pairs give 0.5; a bright state among Rydberg ones, 0.7
_STEP = 1e-4, 5e-3  # rad, in double and in single precision
_ACCURACY = 0.02 * EV  # of the residual, which leaves 1% of an intensity
_RIVAL = 0.8  # a lower root with this share of the best one's likeness is taken
LEAST_GAP = 0.01 * EV
_MOST_PRODUCTS = 150  # ten times the usual


class Response(NamedTuple):
    """A root of linear response."""

    energy: float  # eV
    oscillator_strength: float | None  # None in a crystal
    weight: float


class _Casida:
    """With opposite, the two spins of a closed shell turn against each other."""

    def __init__(self, system: System, orbitals: Orbitals, eps_un: list[Array],
                 opposite: bool):
        self.opposite, self.step = opposite, _STEP[system.geometry.large]
        self.filled = [block.filled() for block in orbitals]
        self.empty_uKa = [b.C_Kn[:, b.f_n == 0] for b in orbitals]
        self.gap_x = np.maximum(self.flat([
            eps_n[b.f_n == 0, None] - eps_n[b.occupied]
            for b, eps_n in zip(orbitals, eps_un, strict=True)]), LEAST_GAP)
        self.remainder = system.response_model(system.model).about(
            unpair(self.filled) if opposite else self.filled)

    @staticmethod
    def flat(x_uai: list[Array]) -> Array:
        return np.concatenate([x_ai.real.ravel() for x_ai in x_uai])

    def blocks(self, x: Array) -> list[Array]:
        shapes = [(C_Ka.shape[1], len(block.f_n))
                  for C_Ka, block in zip(self.empty_uKa, self.filled, strict=True)]
        parts = np.split(x, np.cumsum([a * i for a, i in shapes])[:-1])
        return list(map(np.reshape, parts, shapes))

    def __call__(self, F_x: Array) -> Array:
        x = np.sqrt(self.gap_x) * F_x
        scale = self.step / np.linalg.norm(x)
        turned = [block.new(C_Kn=block.C_Kn + sign * scale * C_Ka @ x_ai, spins=spins)
                  for block, C_Ka, x_ai
                  in zip(self.filled, self.empty_uKa, self.blocks(x), strict=True)
                  for sign, spins in ([(1, (0,)), (-1, (1,))] if self.opposite
                                      else [(1, block.spins)])]
        HC_uKi = self.remainder(turned).HC_uKn
        if self.opposite:
            HC_uKi = [(HC_uKi[0] - HC_uKi[1]) / 2]
        K_x = self.flat([dagger(C_Ka) @ HC_Ki for C_Ka, HC_Ki
                         in zip(self.empty_uKa, HC_uKi, strict=True)]) / scale
        return np.sqrt(self.gap_x) * (self.gap_x * x + K_x)

    def root_like(self, target_x: Array) -> tuple[float, Array]:
        """ω², and F."""
        v_jx, Av_jx = np.empty((2, 0, len(target_x)))
        new = [target_x]
        while len(v_jx) < _MOST_PRODUCTS:
            before = len(v_jx)
            for v in new:
                v = v / np.linalg.norm(v)
                for _ in range(2):
                    v = v - (v_jx @ v) @ v_jx
                if (length := np.linalg.norm(v)) > 1e-6:
                    v_jx = np.vstack([v_jx, v / length])
                    Av_jx = np.vstack([Av_jx, self(v_jx[-1])])
            A_jj = v_jx @ Av_jx.T
            square_j, U_jj = np.linalg.eigh((A_jj + A_jj.T) / 2)
            likeness_j = U_jj[0]**2
            new = []
            # A root that is much less alike now cannot come out best.
            for j in np.flatnonzero(likeness_j > likeness_j.max() / 2):
                r_x = U_jj[:, j] @ Av_jx
                r_x -= (v_jx @ r_x) @ v_jx
                width = 2 * max(abs(square_j[j])**0.5, EV)  # from ω to ω²
                if np.linalg.norm(r_x) > width * _ACCURACY:
                    apart_x = self.gap_x**2 - square_j[j]
                    new.append(r_x * apart_x / (apart_x**2 + (0.1 * EV * width)**2))
            if not new or len(v_jx) == before:
                j = np.argmax(likeness_j > _RIVAL * likeness_j.max())
                # Of degenerate roots, any mixture is one: take that of the target.
                omega_j = np.sqrt(abs(square_j)) * np.sign(square_j)
                share_j = U_jj[0] * (abs(omega_j - omega_j[j]) < _ACCURACY)
                return float(square_j[j]), U_jj @ share_j @ v_jx / np.linalg.norm(
                    share_j)
        raise ConvergenceError(f'Linear response did not converge in {_MOST_PRODUCTS} '
                               'steps. Try a smaller basis.')


def without_phase(c_K: Array) -> Array:
    """An orbital of a real Hamiltonian, without its phase."""
    return (c_K / np.sqrt(c_K @ c_K + 0j)).real


def _real_canonical(orbitals: Orbitals,
                    H_uKK: list[Array]) -> tuple[Orbitals, list[Array]]:
    """The kernel needs real orbitals, and the gaps of this Hamiltonian.  Those may put
    an empty orbital below an occupied one, so the two sets are kept apart."""
    real = []
    for block in orbitals:
        natural_Kn = np.linalg.eigh(-block.density_matrix().real)[1]
        real.append(block.new(C_Kn=natural_Kn))
    point, eps_un = canonical_point(Point(real, 0.0, [H_KK.real for H_KK in H_uKK]))
    return point.orbitals, eps_un


def response(solution: Solution) -> Response:
    """The root of the ground state's linear response that matches this state."""
    require_excited(solution, 'A response', finite=False)
    system, ground = solution.system, solution.ground.get()
    if not system.traits.unitary_invariant:
        raise UnsupportedError('There is no linear response with sic. Ask the same '
                               'state with sic=0.')
    moved = kinds.hole_and_electron(ground.orbitals, solution.point.orbitals)
    paired = is_restricted(ground.orbitals)
    if moved is None or not system.geometry.gamma_only or (
            moved[0].spin != moved[1].spin and not paired):
        raise InputError(
            'Linear response has no such state. It needs the Γ point, whole '
            'occupations, and one excited electron, which keeps its spin unless the '
            'ground state is a closed shell.')
    hole, electron = moved
    orbitals, eps_un = ground.orbitals, ground.eps_un
    if np.iscomplexobj(orbitals[0].C_Kn) or ground.point.shift_uKK:
        orbitals, eps_un = _real_canonical(orbitals, ground.point.H_uKK)
    if paired:  # also if each spin has its own copy, as from initial moments
        orbitals, eps_un = [orbitals[0].new(spins=(0, 1))], eps_un[:1]
    casida = _Casida(system, orbitals, eps_un, hole.spin != electron.spin)
    square, F_x = casida.root_like(casida.flat([
        (hole.spin in block.spins) * np.outer(without_phase(electron.c_K) @ C_Ka,
                                              without_phase(hole.c_K) @ block.C_Kn)
        for block, C_Ka in zip(casida.filled, casida.empty_uKa, strict=True)]))
    system.release_memory()
    if square < -(0.5 * EV)**2:
        raise InputError('The ground state is unstable, so its linear response has no '
                         'real energy. ', Advice.BREAK_SYMMETRY, '.')
    strength, cut_c = None, cuts_in_vacuum(solution) if system.atoms.pbc.any() else None
    # A crystal's polarization would flow through any cut.
    if cut_c is None or not np.isnan(cut_c).any():
        r_vKK = operators.position(system, cut_c)
        dipole_v = [casida.flat([C_Ka.T @ (r_KK @ block.C_Kn) for block, C_Ka in zip(
            casida.filled, casida.empty_uKa, strict=True)]) @ (casida.gap_x**0.5 * F_x)
            for r_KK in r_vKK]
        strength = 0.0 if casida.opposite else float(
            2 / 3 * (1 + paired) * np.dot(dipole_v, dipole_v))
    return Response(max(square, 0.0)**0.5 * Ha, strength, max(
        float(np.linalg.norm(F_ai, 2))**2 for F_ai in casida.blocks(F_x) if F_ai.size))
