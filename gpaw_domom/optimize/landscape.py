"""The energy of the few frontier orbitals, with all others relaxed.

Let P = U f U† be their density matrix.  Electrons screen almost linearly, so

    E(U) = <G, P - f> + <P - f, W (P - f)> / 2

holds for rotations U of any size, where an expansion in the angles, Eq. (A.10),
holds for small ones alone.  It has the folds and flat valleys of the true
energy, and costs next to nothing.  Its stationary points are found by Newton's
method with the exact Hessian.  Of several, the one that overlaps the guess most
is taken, as in MOM, Eq. (C.2).
"""
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from gpaw_domom.arrays import Array, dagger
from gpaw_domom.optimize.rotation import capped
from gpaw_domom.optimize.thresholds import SETTINGS


def flat(A_xaa: Array) -> Array:
    """Matrices as real vectors, whose dot products are their traces."""
    A_xaa = np.ascontiguousarray(A_xaa)
    return A_xaa.reshape(*A_xaa.shape[:-2], A_xaa.shape[-1]**2).view(float)


class Stationary(NamedTuple):
    """Where Newton's method has ended."""

    U_aa: Array
    slope: float  # 0 once converged


class Landscape:
    """The quadratic energy of the frontier orbitals' density matrix."""

    def __init__(self, f_a: Array, X_xaa: Array, G_aa: Array, A_jaa: Array,
                 M_jj: Array, negligible: float, uphill: float):
        """X are the generators of the rotations, and W is A'M A.

        Modes may keep a slope of the negligible length in all, and steps go uphill
        along those whose curvature is below ``uphill``: with 0, they are Newton's.
        """
        self.f_a, self.X_xaa, self.G_aa = f_a, X_xaa, G_aa
        self.A_jaa, self.M_jj = A_jaa, M_jj
        self.negligible, self.uphill = negligible, uphill
        self.T_xy = flat(X_xaa * (f_a - f_a[:, None]))  # the tangents [X, f]

    def density(self, U_aa: Array) -> Array:
        return U_aa * self.f_a @ dagger(U_aa)

    def _expansion(self, U_aa: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian by the angles, from this rotation on."""
        amplitude_j = flat(self.A_jaa) @ flat(self.density(U_aa) - np.diag(self.f_a))
        A_jaa = dagger(U_aa) @ self.A_jaa @ U_aa
        hamiltonian_aa = dagger(U_aa) @ self.G_aa @ U_aa + np.tensordot(
            self.M_jj @ amplitude_j, A_jaa, 1)
        commutator_xaa = hamiltonian_aa @ self.X_xaa - self.X_xaa @ hamiltonian_aa
        A_jx = flat(A_jaa) @ self.T_xy.T
        H_xx = flat(commutator_xaa) @ self.T_xy.T + A_jx.T @ self.M_jj @ A_jx
        return self.T_xy @ flat(hamiltonian_aa), (H_xx + H_xx.T) / 2

    def _newton_step(self, U_aa: Array) -> tuple[Array, Array, float]:
        """Along each mode of the Hessian; also the modes, and the gradient's length."""
        g_x, H_xx = self._expansion(U_aa)
        curvature_m, V_xm = np.linalg.eigh(H_xx)
        g_m = g_x @ V_xm
        direction_m = np.where(curvature_m < self.uphill, 1, -1)
        step_m = direction_m * g_m / np.maximum(abs(curvature_m), 1e-12)
        # Of the long steps, those of the least slopes go, as long as the sum of these
        # slopes is negligible.
        long_m = np.flatnonzero(abs(step_m) > SETTINGS.drift)
        long_m = long_m[np.argsort(abs(g_m[long_m]))]
        step_m[long_m[np.cumsum(g_m[long_m]**2) < self.negligible**2]] = 0.0
        step_m[abs(g_m) < SETTINGS.noise * self.negligible] = 0.0
        return step_m, V_xm, float(np.linalg.norm(g_m))

    def rotation(self, x: Array) -> Array:
        return expm(np.tensordot(x, self.X_xaa, 1))

    def _newton(self, U_aa: Array) -> Stationary:
        longest = SETTINGS.newton_step
        for _ in range(SETTINGS.newton_steps):
            step_m, V_xm, slope = self._newton_step(U_aa)
            U_aa = U_aa @ self.rotation(
                V_xm @ capped(np.clip(step_m, -longest, longest), 1.5 * longest))
            if np.linalg.norm(step_m) < SETTINGS.newton_converged:
                return Stationary(U_aa, 0.0)
        return Stationary(U_aa, slope)

    def angle(self, U_aa: Array, other_aa: Array | None = None) -> float:
        """Roughly that between the orbitals of two rotations, or of one and none."""
        P_aa = np.diag(self.f_a) if other_aa is None else self.density(other_aa)
        return float(np.linalg.norm(self.density(U_aa) - P_aa) / 2**0.5)

    def stationary(self, guess_aa: Array, accepted: float) -> Array:
        """The rotation to a stationary point, given the one back to the guess.

        One within the accepted angle is taken however far the guess is.
        """
        nearest = self._newton(np.eye(len(self.f_a), dtype=self.X_xaa.dtype))
        if self._is_good_enough(nearest, guess_aa, accepted):
            return nearest.U_aa

        def demerit(one: Stationary) -> tuple[float, float]:
            way = self.angle(one.U_aa,
                             guess_aa) + SETTINGS.inertia * self.angle(one.U_aa)
            return one.slope, round(way, 3)

        return min([nearest, *self._around(guess_aa)], key=demerit).U_aa

    def _is_good_enough(self, nearest: Stationary, guess_aa: Array,
                        accepted: float) -> bool:
        if self.uphill < 0:  # a minimization has no guess to keep to
            return True
        if nearest.slope:
            return False
        if self.uphill:  # nor has a climb out of a flat valley
            return True
        way = self.angle(nearest.U_aa)
        return way < SETTINGS.near and (
            way < accepted
            or self.angle(nearest.U_aa, guess_aa) < SETTINGS.far_from_guess)

    def _around(self, guess_aa: Array) -> list[Stationary]:
        """From the guess, and from both sides of it along the modes that lead
        furthest."""
        step_m, V_xm, _ = self._newton_step(guess_aa)
        return [self._newton(guess_aa)] + [
            self._newton(guess_aa @ self.rotation(angle * V_xm[:, m]))
            for m in np.argsort(-abs(step_m))[:SETTINGS.searched_modes]
            for angle in SETTINGS.starts]
