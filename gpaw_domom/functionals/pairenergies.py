"""The integrals (mn|w|nm) of exact exchange, where only its energy is wanted.

A pair density is as compact as the more compact of its orbitals, and its energy needs
no potential outside of it.  So each pair of a molecule is solved in that orbital's own
box, and by the transform to the modes alone.  The work then grows as the molecule's
size.  The less two orbitals overlap, the fewer modes their product needs.
"""
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpaw_domom.arrays import Array
from gpaw_domom.fields.interaction import Interaction, OpenPairs, PairSolver
from gpaw_domom.functionals.exchange import Exchange
from gpaw_domom.functionals.mesh import axes_of

Box = tuple[slice, ...]
_TAIL = 1e-5  # of an orbital's norm, beyond each side of its box
_SIZES = 8  # points; boxes come in such steps, so that they can share their solvers
_WALL_GAP = 0.08  # of a box, from its sides to the solver's walls
_APART = {False: 2e-3, True: 6e-3}  # ∫ |ψ_m ψ_n| under which a pair is left out
# Graded, a pair has all modes from this overlap on.  Under it, their share along each
# axis goes as its fourth root.  That changes an excitation's exchange by about 0.01 eV.
_CLOSE = 0.6


class Boxed(NamedTuple):
    """An orbital within its own box, and the compensation charges there."""

    box: Box
    psi_R: Array
    point_x: Array
    g_xL: sparse.csr_array


class PairEnergies:
    """The smooth part of exchange between each two of some real orbitals."""

    def __init__(self, exchange: Exchange, graded: bool):
        """Graded, the pairs that overlap less have fewer modes.  That is for the
        differences within one spectrum, as it may move the sum by 0.4 eV."""
        self.graded = graded
        self.exchange, self.grid = exchange, exchange.geometry.builder.grid
        self.shape = exchange.table.cubes.shape
        g_RL = sparse.csr_array(exchange.gaussians.g_LR.T.astype(np.float32))
        reached_y = np.flatnonzero(np.diff(g_RL.indptr))
        self._g_yL, self._place_cy = g_RL[reached_y], np.unravel_index(reached_y,
                                                                       self.shape)
        self._solvers: dict[tuple[tuple[int, ...], Interaction], PairSolver] = {}

    def box(self, psi_R: Array, tail: float = _TAIL) -> Box:
        """It leaves out this share of the norm beyond each side."""
        if self.grid.pbc_c.any():
            return tuple(slice(0, size) for size in self.shape)
        n_R, box = psi_R**2, []
        n_xy = n_R.sum(2)
        for n_r in (n_xy.sum(1), n_xy.sum(0), n_R.sum((0, 1))):
            share_r = np.cumsum(n_r, dtype=float) / n_r.sum(dtype=float)
            first, last = np.searchsorted(share_r, [tail, 1 - tail])
            size = min(_SIZES * ((last - first) // _SIZES + 1), len(n_r))
            start = np.clip((first + last + 1 - size) // 2, 0, len(n_r) - size)
            box.append(slice(int(start), int(start + size)))
        return tuple(box)

    def _solver(self, shape: tuple[int, ...], w: Interaction) -> PairSolver:
        if self.grid.pbc_c.any():
            return self.exchange.solver(np.float32)
        if (shape, w) not in self._solvers:
            axes = tuple(
                replace(axis, length=(size + 1) * axis.fine_spacing, steps=size + 1)
                for axis, size in zip(axes_of(self.grid), shape, strict=True))
            self._solvers[shape, w] = OpenPairs(axes, w, _WALL_GAP, np.float32)
        return self._solvers[shape, w]

    def _gaussians_in(self, box: Box,
                      shape: tuple[int, ...]) -> tuple[Array, sparse.csr_array]:
        """The points of the box that they reach, and their values there."""
        inside_x = np.flatnonzero(np.logical_and.reduce([
            (side.start <= place_y) & (place_y < side.stop)
            for side, place_y in zip(box, self._place_cy, strict=True)]))
        return np.ravel_multi_index(
            [place_y[inside_x] - side.start
             for side, place_y in zip(box, self._place_cy, strict=True)],
            shape), self._g_yL[inside_x]

    def _multipoles(self, P_Im: Array, P_In: Array) -> Array:
        return np.concatenate([
            np.einsum('ijL,im,jn->mnL', sphere.Delta_iiL, P_Im[sphere.own],
                      P_In[sphere.own], optimize=True)
            for sphere in self.exchange.spheres], axis=2).astype(np.float32)

    def boxed(self, psi_R: Array) -> Boxed:
        box = self.box(psi_R)
        return Boxed(box, psi_R[box].copy(), *self._gaussians_in(box, psi_R[box].shape))

    def _energy(self, first: Boxed, psi_R: Array, Q_L: Array, overlap: float = 1.0,
                w: Interaction | None = None) -> float:
        if overlap < _APART[self.graded]:
            return 0.0
        rho_R = first.psi_R * psi_R[first.box]
        rho_R.ravel()[first.point_x] += first.g_xL @ Q_L
        solver = self._solver(rho_R.shape, w or self.exchange.w)
        share = min(overlap / _CLOSE, 1)**0.25 if self.graded else 1.0
        return self.grid.dv * solver.energy(rho_R, share)

    def of_two(self, boxed_n: Sequence[Boxed], P_In: Array, w: Interaction) -> float:
        """Orbitals of a molecule, with another interaction."""
        first, second = boxed_n
        psi_R = np.zeros(self.shape, np.float32)
        psi_R[second.box] = second.psi_R
        return self._energy(first, psi_R, self._multipoles(P_In, P_In)[0, 1], w=w)

    def among(self, boxed_n: Sequence[Boxed], psi_nR: Array, P_In: Array) -> Array:
        """The matrix of them, from the orbitals' values and projections."""
        Q_mnL = self._multipoles(P_In, P_In)
        order = np.argsort([one.psi_R.size for one in boxed_n], kind='stable')
        size_nR = abs(psi_nR[:, ::2, ::2, ::2])
        size_nx = size_nR.reshape(len(order), np.prod(size_nR.shape[1:]))
        overlap_nn = 8 * self.grid.dv * (size_nx @ size_nx.T)
        K_nn = np.zeros(overlap_nn.shape)
        for place, m in enumerate(order):
            for n in order[place:]:
                K_nn[m, n] = K_nn[n, m] = self._energy(boxed_n[m], psi_nR[n],
                                                       Q_mnL[m, n], overlap_nn[m, n])
        return K_nn

    def summed(self, boxed_m: Sequence[Boxed], P_Im: Array, psi_nR: Array,
               P_In: Array) -> Array:
        """Of each orbital n with all compact orbitals m."""
        def overlap(one: Boxed, psi_R: Array) -> float:
            product_R = one.psi_R[::2, ::2, ::2] * psi_R[one.box][::2, ::2, ::2]
            return 8 * self.grid.dv * float(abs(product_R).sum())

        Q_mnL = self._multipoles(P_Im, P_In)
        return np.array([sum(self._energy(one, psi_R, Q_nL[n], overlap(one, psi_R))
                             for one, Q_nL in zip(boxed_m, Q_mnL, strict=True))
                         for n, psi_R in enumerate(psi_nR)])
