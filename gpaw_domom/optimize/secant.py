"""A symmetric matrix W of low rank, from pairs of vectors with W s = y.

With the steps made orthonormal, as the rows of Q, and Y = Q W,

    W = Q'T Q + R'Q + Q'R + R'T⁺R,   T = Q Y',   R = Y - T Q.

Without the last term this is Powell's update, Eq. (B.1), for all pairs at once,
and with T⁺ = 1/T it is SR1, Eq. (16) (Schnabel, Quasi-Newton methods using
multiple secant equations, 1983).
"""
from collections.abc import Sequence

import numpy as np

from gpaw_domom.arrays import Array


class Secant:
    """W is A'M A.  Of two pairs that disagree, the earlier one holds."""

    def __init__(self, pairs: Sequence[tuple[Array, Array]], size: int,
                 independent: float, softest: float | None = None):
        """A step whose new share is below ``independent`` is left out, as it
        would magnify errors.  T⁺ inverts the eigenvalues well above ``softest``,
        and is zero without it."""
        q_jx, y_jx = np.empty((2, len(pairs), size))
        count = 0
        for s, y in pairs:
            length, share_j = np.linalg.norm(s), q_jx[:count] @ s
            s, y = s - share_j @ q_jx[:count], y - share_j @ y_jx[:count]
            new_length = np.linalg.norm(s)
            if new_length > independent * length and new_length > 1e-12:
                q_jx[count], y_jx[count] = s / new_length, y / new_length
                count += 1
        q_jx, y_jx = q_jx[:count], y_jx[:count]
        seen_jj = q_jx @ y_jx.T
        T_jj = np.tril(seen_jj) + np.tril(seen_jj, -1).T
        inverse_jj = np.zeros_like(T_jj)
        if softest is not None:
            t_j, V_jj = np.linalg.eigh(T_jj)
            inverse_jj = V_jj * (np.maximum(t_j, 0) / (t_j**2 + softest**2)) @ V_jj.T
        self.A_jx = np.vstack([q_jx, y_jx - seen_jj.T @ q_jx])
        self.M_jj = np.block([[T_jj, np.eye(count)], [np.eye(count), inverse_jj]])

    def __call__(self, x: Array) -> Array:
        return self.M_jj @ (self.A_jx @ x) @ self.A_jx
