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

# A term that is quadratic in P has a period of π/2, so stationary points are
# about π/4 apart.  All angles here follow from that.
_STEP = 0.2  # the longest of Newton's method
_NEAR = 0.3  # a point within this is the nearest one
_STARTS = (-0.7, -0.35, 0.35, 0.7)  # along a mode, to find those on either side
_MODES = 2  # that are searched in this way: the ones that lead furthest
_ASTRAY = 0.25  # from the guess; beyond it, a nearer point is looked for
# The weight of the way from here against that from the guess.  It keeps the search
# from turning back and forth between two points that are about as good.
_LOYALTY = 0.3
_MOST_STEPS = 12  # twice what Newton's method takes from within a period
_CONVERGED = 1e-3  # Newton's last step, after which the error is its square
_DRIFT = 0.02  # a longer step is not worth taking for a negligible slope
# No step is worth taking for this share of it.  Along a mode that symmetry keeps level,
# such steps would only magnify rounding, until the response is learned.
_NOISE = 0.01


def flat(A_xaa: Array) -> Array:
    """Matrices as real vectors, whose dot products are their traces."""
    A_xaa = np.ascontiguousarray(A_xaa)
    return A_xaa.reshape(*A_xaa.shape[:-2], A_xaa.shape[-1]**2).view(float)


class Stationary(NamedTuple):
    U_aa: Array
    slope: float  # 0 once converged


class Landscape:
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

    def _modes(self, U_aa: Array) -> tuple[Array, Array]:
        """Newton's step along each mode of the Hessian, and the modes."""
        weight_j = self.M_jj @ (flat(self.A_jaa)
                                @ flat(self.density(U_aa) - np.diag(self.f_a)))
        A_jaa = dagger(U_aa) @ self.A_jaa @ U_aa
        F_aa = dagger(U_aa) @ self.G_aa @ U_aa + np.tensordot(weight_j, A_jaa, 1)
        A_jx = flat(A_jaa) @ self.T_xy.T
        H_xx = (flat(F_aa @ self.X_xaa - self.X_xaa @ F_aa) @ self.T_xy.T
                + A_jx.T @ self.M_jj @ A_jx)
        h_m, V_xm = np.linalg.eigh((H_xx + H_xx.T) / 2)
        g_m = self.T_xy @ flat(F_aa) @ V_xm
        self.slope = float(np.linalg.norm(g_m))
        step_m = -g_m / np.where(h_m < self.uphill, -1, 1) / np.maximum(abs(h_m), 1e-12)
        long_m = np.flatnonzero(abs(step_m) > _DRIFT)
        long_m = long_m[np.argsort(abs(g_m[long_m]))]
        step_m[long_m[np.cumsum(g_m[long_m]**2) < self.negligible**2]] = 0.0
        step_m[abs(g_m) < _NOISE * self.negligible] = 0.0
        return step_m, V_xm

    def rotation(self, x: Array) -> Array:
        return expm(np.tensordot(x, self.X_xaa, 1))

    def _newton(self, U_aa: Array) -> Stationary:
        for _ in range(_MOST_STEPS):
            step_m, V_xm = self._modes(U_aa)
            U_aa = U_aa @ self.rotation(
                V_xm @ capped(np.clip(step_m, -_STEP, _STEP), 1.5 * _STEP))
            if np.linalg.norm(step_m) < _CONVERGED:
                return Stationary(U_aa, 0.0)
        return Stationary(U_aa, self.slope)

    def angle(self, U_aa: Array, other_aa: Array | None = None) -> float:
        """Roughly that between the orbitals of two rotations, or of one and none."""
        P_aa = np.diag(self.f_a) if other_aa is None else self.density(other_aa)
        return float(np.linalg.norm(self.density(U_aa) - P_aa) / 2**0.5)

    def stationary(self, guess_aa: Array, kept: float) -> Array:
        """The rotation to a stationary point, given the one back to the guess.

        One within the angle ``kept`` is taken however far the guess is.
        """
        near = self._newton(np.eye(len(self.f_a), dtype=self.X_xaa.dtype))
        if self.uphill < 0 or (not near.slope and (self.uphill or (
                self.angle(near.U_aa) < _NEAR
                and (self.angle(near.U_aa) < kept
                     or self.angle(near.U_aa, guess_aa) < _ASTRAY)))):
            return near.U_aa
        step_m, V_xm = self._modes(guess_aa)
        found = [near, self._newton(guess_aa)] + [
            self._newton(guess_aa @ self.rotation(angle * V_xm[:, m]))
            for m in np.argsort(-abs(step_m))[:_MODES] for angle in _STARTS]
        return min(found, key=lambda one: (
            one.slope, round(self.angle(one.U_aa, guess_aa)
                             + _LOYALTY * self.angle(one.U_aa), 3))).U_aa
