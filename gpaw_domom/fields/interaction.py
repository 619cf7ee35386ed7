"""The potential of one pair density, for the interaction of exact exchange.

    w(r) = whole / r + short erfc(ω r) / r

There are thousands of pairs, so each solver has just the modes of the orbitals' grid.
"""
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from gpaw_domom.arrays import Array
from gpaw_domom.fields.axis import Axes, along_x, along_yz
from gpaw_domom.fields.poisson import NODES, lagrange, wall_kernel


class Interaction(NamedTuple):
    """The shares of 1 / r and of erfc(ωr) / r in exact exchange, and ω."""

    whole: float
    short: float = 0.0
    omega: float = 0.0

    def __call__(self, square_k: Array) -> Array:
        """Its transform, for squared wave numbers above zero."""
        screened = -np.expm1(-square_k / (4 * self.omega**2)) if self.short else 0.0
        return 4 * np.pi / square_k * (self.whole + self.short * screened)


class PairSolver(Protocol):
    """Gives the potential of the product of two orbitals."""

    def __call__(self, rho_R: Array) -> Array: ...

    def energy(self, rho_R: Array, share: float = 1.0) -> float:
        """The sum over the points of the density times its potential.  It may keep only
        this share of the modes along each axis."""


class OpenPairs:
    """Between grounded walls, plus what those take away; see poisson.OpenSpace."""

    def __init__(self, axes: Axes, w: Interaction, gap: float, dtype: DTypeLike,
                 nodes: int = NODES):
        """The walls lie beyond the cell by this share of it, and their potential has so
        many nodes along each axis."""
        self.modes, self.nodes, square_ck, length_c, gap_c = [], [], [], [], []
        for axis in axes:
            more = round(gap * axis.steps)
            steps = axis.steps + 2 * more
            m_k = np.arange(1, steps)
            self.modes.append((np.sqrt(2 / steps) * np.sin(
                np.pi / steps * np.outer(m_k, axis.fine_points + more))).astype(dtype))
            self.nodes.append(lagrange(axis.fine_points / axis.steps,
                                       nodes).astype(dtype))
            length_c.append(steps * axis.fine_spacing)
            gap_c.append(more * axis.fine_spacing)
            square_ck.append((np.pi * m_k / length_c[-1])**2)
        self.wave_number_ck = list(map(np.sqrt, square_ck))
        x, y, z = np.ix_(*square_ck)
        self.w_k = w(x + y + z).astype(dtype)
        walls_jj = np.prod([axis.fine_spacing for axis in axes]) * sum(
            share * wall_kernel(tuple(length_c), tuple(gap_c), omega, nodes)
            for share, omega in [(w.whole, None), (w.short, w.omega)] if share)
        self.walls_jj = walls_jj.astype(dtype)
        # Along the first axis, the nodes' part goes back in the same product.
        self.back_Rk = np.vstack([self.modes[0], self.nodes[0]]).T.copy()

    def __call__(self, rho_R: Array) -> Array:
        both_kR, count = np.tensordot(self.back_Rk.T, rho_R, 1), len(self.w_k)
        _there_and_back(both_kR[:count], self.modes,
                        lambda a_k: np.multiply(a_k, self.w_k, a_k))
        _there_and_back(both_kR[count:], self.nodes,
                        lambda a_k: self.walls_jj @ a_k.ravel())
        return np.tensordot(self.back_Rk, both_kR, 1)

    def energy(self, rho_R: Array, share: float = 1.0) -> float:
        count_c = [round(share * k) for k in self.w_k.shape]
        nodes, y, z = len(self.nodes[0]), *map(slice, count_c[1:])
        both_kR = along_x(self._nodes_and_modes[:nodes + count_c[0]], rho_R)
        rho_j = along_yz(self.nodes[1], self.nodes[2], both_kR[:nodes]).ravel()
        rho_k = along_yz(self.modes[1][y], self.modes[2][z], both_kR[nodes:])
        return float(np.vdot(self.w_k[:len(rho_k), y, z] * rho_k, rho_k)
                     + rho_j @ self.walls_jj @ rho_j)

    @cached_property
    def _nodes_and_modes(self) -> Array:
        """Of the first axis."""
        return np.vstack([self.nodes[0], self.modes[0]])


def _there_and_back(a_kYZ: Array, matrices: list[Array],
                    kernel: Callable[[Array], Array]) -> None:
    """Transform along the last two axes, apply the kernel, and go back in place."""
    _, y, z = matrices
    shape = len(a_kYZ), len(y), -1
    a_k = kernel(((y @ a_kYZ).reshape(-1, z.shape[1]) @ z.T).reshape(shape))
    np.matmul(y.T, (a_k.reshape(-1, len(z)) @ z).reshape(shape), a_kYZ)


class PeriodicPairs:
    """At Γ.  The term k = 0 of 1 / r is Madelung's, which undoes a charge's images."""

    def __init__(self, cell_cv: Array, steps_c: Array, w: Interaction, madelung: float,
                 dtype: DTypeLike):
        m_kc = np.stack(np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in steps_c),
                                    indexing='ij'), -1)
        square_k = ((2 * np.pi * m_kc @ np.linalg.inv(cell_cv).T)**2).sum(-1)
        square_k[0, 0, 0] = 1.0
        w_k = w(square_k)
        w_k[0, 0, 0] = w.whole * madelung * abs(np.linalg.det(cell_cv)) + (
            w.short and w.short * np.pi / w.omega**2)
        w_k = (w_k
               + np.roll(np.flip(w_k), 1, (0, 1, 2))) / 2  # at the edge of a skew zone
        self.w_k = w_k[..., :steps_c[2] // 2 + 1].astype(dtype)

    def __call__(self, rho_R: Array) -> Array:
        return fft.irfftn(fft.rfftn(rho_R) * self.w_k, rho_R.shape, overwrite_x=True)

    def energy(self, rho_R: Array, share: float = 1.0) -> float:
        return float(np.vdot(rho_R, self(rho_R)))
