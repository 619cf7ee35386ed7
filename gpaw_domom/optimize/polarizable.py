"""A preconditioner that knows how charges screen each other.

Eq. (22) leaves out the response of the potential, which makes a rotation that moves
charge across a large system several times as stiff.  Let z be the angles times the
roots of those curvatures, and q = B z + p(dP) the charges that they and the frontier
orbitals put on the atoms.  Take combinations of the atoms in which the Coulomb energy
is q·q / 2 and B B' = λ is diagonal.  With new coordinates y,

    z = y + B' (d B y - p(dP) / (1 + λ)),    d = ((1 + λ)^(-1/2) - 1) / λ,

the energy z·z / 2 + q·q / 2 has unit curvatures in y, and no term that couples y to P.
So the search has only the rest of the response to learn.  The paper has no such term.
"""
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from gpaw_domom.arrays import Array, dagger, each_one, times
from gpaw_domom.optimize.rotation import Chart, Pairs
from gpaw_domom.optimize.window import Window
from gpaw_domom.orbitals import EV, Block, Orbitals

# Above the highest electron.  The antibonding orbitals, which screen, lie below.
_HIGHEST = 25 * EV
_AT_A_TIME = 500_000  # elements of B


class ChargeSites(Protocol):
    """Places that hold charge, and the Coulomb energy between them."""

    start_a: Array  # the first function of each, and the end
    coulomb_aa: Array

    def lowdin(self, k: int, C_Kn: Array) -> Array:
        """The coefficients of orthonormal functions that belong to the sites, in
        the precision that the screening needs."""


class _Transitions:
    """The part of B that belongs to one block, from the atoms themselves."""

    def __init__(self, sites: ChargeSites, block: Block, eps_n: Array, pairs: Pairs,
                 scale_x: Array):
        n = block.occupied
        m = np.flatnonzero(pairs.moving_Kn.any(1)
                           & (eps_n < eps_n[n].max(initial=-np.inf) + _HIGHEST))
        self.Y_Mm, self.Y_Mn = (sites.lowdin(block.k, block.C_Kn[:, i]) for i in (m, n))
        self.start_a, self.size = sites.start_a, pairs.size
        self.moving_mn = pairs.moving_Kn[m]
        self.x_mn = pairs.moving_Kn.cumsum().reshape(pairs.moving_Kn.shape)[m] - 1
        self.weight_mn = (2 * block.weight * (block.f_n[n] - block.f_n[m, None])
                          * scale_x[self.x_mn] * self.moving_mn
                          ).astype(self.Y_Mn.real.dtype)
        self.complex = pairs.complex

    def _columns(self) -> Iterator[Array]:
        atoms = list(map(slice, self.start_a, self.start_a[1:]))
        count = 1 + len(atoms) * self.weight_mn.size // _AT_A_TIME
        for Y_Mm, weight_mn in zip(np.array_split(self.Y_Mm, count, 1),
                                   np.array_split(self.weight_mn, count), strict=True):
            B_amn = np.empty((len(atoms), *weight_mn.shape), Y_Mm.dtype)
            for M, B_mn in zip(atoms, B_amn, strict=True):
                np.matmul(dagger(Y_Mm[M]), self.Y_Mn[M], B_mn)
            B_amn *= weight_mn
            yield B_amn.reshape(len(atoms), weight_mn.size).view(weight_mn.dtype)

    def susceptibility(self) -> Array:
        """B B'."""
        return np.sum([B_ax @ B_ax.T for B_ax in self._columns()], 0, float)

    def charges(self, z: Array) -> Array:
        """B z."""
        z_mn = z[self.x_mn]
        if self.complex:
            z_mn = z_mn + 1j * z[self.size // 2 + self.x_mn]
        change_Mn = times(self.Y_Mm, self.weight_mn * z_mn.astype(self.Y_Mm.dtype))
        return np.add.reduceat(np.einsum('Mn,Mn->M', self.Y_Mn.conj(), change_Mn).real,
                               self.start_a[:-1])

    def slopes(self, v_a: Array) -> Array:
        """B' v."""
        v_M1 = v_a.astype(self.weight_mn.dtype).repeat(np.diff(self.start_a))[:, None]
        g_mn = self.weight_mn * times(dagger(self.Y_Mm), v_M1 * self.Y_Mn)
        g = np.zeros(self.size // (1 + self.complex), g_mn.dtype)
        g[self.x_mn[self.moving_mn]] = g_mn[self.moving_mn]
        return np.concatenate([g.real, g.imag]) if self.complex else g


class Screening:
    """The change of coordinates.  Its modes j are those combinations of the atoms."""

    def __init__(self, sites: ChargeSites, orbitals: Orbitals, eps_un: Sequence[Array],
                 chart: Chart, window: Window, scale_x: Array):
        """The scale is the angle for a unit of z, or zero to leave a pair out."""
        self.splits, scale_ux = chart.splits, np.split(scale_x, chart.splits)
        self.parts = [_Transitions(sites, *arguments) for arguments in zip(
            orbitals, eps_un, chart.pairs_u, scale_ux, strict=True)]
        chi_aa = np.sum(self._each(lambda u: self.parts[u].susceptibility()), 0)
        value_b, V_ab = np.linalg.eigh(sites.coulomb_aa)
        V_ab *= np.sqrt(np.maximum(value_b, 0.0))
        lambda_j, V_bj = np.linalg.eigh(V_ab.T @ chi_aa @ V_ab)
        self.V_aj, root_j = V_ab @ V_bj, np.sqrt(1 + lambda_j)
        self.d_j = -1 / (root_j * (1 + root_j))
        v_Mj = np.repeat(self.V_aj / (1 + lambda_j), np.diff(sites.start_a), 0)
        self.p_aaj = np.zeros((len(window.f_a),) * 2 + lambda_j.shape, window.dtype)
        for u, group, own in window.places():
            Y_Ma = sites.lowdin(orbitals[u].k, orbitals[u].C_Kn[:, group])
            self.p_aaj[own, own] = orbitals[u].weight * np.tensordot(
                Y_Ma.conj()[:, :, None] * Y_Ma[:, None], v_Mj, (0, 0))

    def _each(self, function: Callable[[int], Array]) -> list[Array]:
        return each_one(function, [part.Y_Mm for part in self.parts])

    def _charges(self, z: Array) -> Array:
        z_u = np.split(z, self.splits)
        q_ua = self._each(lambda u: self.parts[u].charges(z_u[u]))
        return np.sum(q_ua, 0) @ self.V_aj

    def _slopes(self, v_j: Array) -> Array:
        v_a = self.V_aj @ v_j
        return np.concatenate(self._each(lambda u: self.parts[u].slopes(v_a)))

    def step(self, y: Array, dP_aa: Array) -> Array:
        """The z that belongs to these."""
        return y + self._slopes(self.d_j * self._charges(y)
                                - np.tensordot(dP_aa.conj(), self.p_aaj).real)

    def derivatives(self, g: Array, G_aa: Array) -> tuple[Array, Array]:
        """By y and P, from those by z and P."""
        q_j = self._charges(g)
        return g + self._slopes(self.d_j * q_j), G_aa - self.p_aaj @ q_j
