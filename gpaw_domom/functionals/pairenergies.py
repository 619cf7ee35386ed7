"""The integrals (mn|w|nm) of exact exchange, where only its energy is wanted.

Each orbital of a molecule is kept within a box of its own.  A pair density lies where
two boxes overlap, and its energy needs no potential outside of that.  So each pair is
solved there, and by the transform to the modes alone.  The work then grows as the
molecule's size.  The flatter a product is, the fewer modes it needs.
"""
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields.cubes import Box, Boxed
from gpaw_domom.fields.interaction import Interaction, OpenPairs, PairSolver
from gpaw_domom.fields.products import add_sparse_rows
from gpaw_domom.functionals.exchange import Exchange, PairMultipoles
from gpaw_domom.functionals.mesh import axes_of_box

_TAIL = 2e-5  # of an orbital's norm, beyond each side of its box
_WALL_GAP = 0.08  # of a box, from its sides to the solver's walls
_NODES = 7  # along each axis, for the potential of those walls
_SOLVERS = 150  # that are kept, of about 1 MB each
_AT_ONCE = 16  # orbitals on the whole grid, to spare memory
# With fewer modes, a pair has all from this height on, which is the root of ∫ ρ² and
# about that of a bond's own density.  Under it, their share along each axis goes as its
# fourth root, and a coarse grid keeps more.  That moves an excitation by about 1 meV.
_SHARP = 0.2


class Partners(NamedTuple):
    """Two orbitals, and the share of the modes along each axis that they get."""

    m: int
    n: int
    share: float


def _shared(first: Boxed, second: Boxed) -> tuple[Box, Array, Array]:
    """Where their boxes overlap, and the values of both there."""
    box = tuple(slice(start := max(a.start, b.start), max(start, min(a.stop, b.stop)))
                for a, b in zip(first.box, second.box, strict=True))
    return box, first.within(box), second.within(box)


class PairEnergies:
    """The smooth part of exchange between each two of some real orbitals."""

    def __init__(self, exchange: Exchange):
        self.exchange, self.table = exchange, exchange.table
        self.grid, g_LR = exchange.grid, exchange.gaussians.g_LR
        self._gaussians = (g_LR.indptr, g_LR.data.astype(np.float32), np.array(
            np.unravel_index(g_LR.indices, self.table.cubes.shape), np.int32).T.copy())
        self._solver = lru_cache(_SOLVERS)(self._new_solver)

    def _in_own_box(self, whole: Boxed) -> Boxed:
        """Its sides lie at whole steps, so that pairs can share their solvers."""
        if self.grid.pbc_c.any():
            return whole
        n_R, box, step = whole.psi_R**2, [], max(self.table.cubes.edge_c)
        n_xy = n_R.sum(2)
        for n_r in (n_xy.sum(1), n_xy.sum(0), n_R.sum((0, 1))):
            share_r = np.cumsum(n_r, dtype=float) / n_r.sum(dtype=float)
            first, last = np.searchsorted(share_r, [_TAIL, 1 - _TAIL]) // step
            box.append(slice(int(step * first), min(int(step * (last + 1)), len(n_r))))
        return Boxed(tuple(box), whole.psi_R[*box].copy())

    def boxed(self, C_Mn: Array) -> list[Boxed]:
        """Each of these orbitals, in its own box."""
        return [self._in_own_box(whole) for first in range(0, C_Mn.shape[1], _AT_ONCE)
                for whole in self.table.boxed(C_Mn[:, first:first + _AT_ONCE])]

    def partners(self, boxed_n: Sequence[Boxed],
                 twos: Iterable[tuple[int, int]] | None, least: float,
                 all_modes: bool = False) -> list[Partners]:
        """Of these twos, or of all, those whose ∫ |ψ_m ψ_n| is larger than the least.
        Without all modes, the sum over a molecule may be 0.4 eV off, so that is for
        differences."""
        if twos is None:
            twos = combinations_with_replacement(range(len(boxed_n)), 2)
        found = []
        for m, n in twos:
            _, first_R, second_R = _shared(boxed_n[m], boxed_n[n])
            rho_R = first_R[::2, ::2, ::2] * second_R[::2, ::2, ::2]
            if 8 * self.grid.dv * abs(rho_R).sum() > least:
                height = (8 * self.grid.dv * float(np.vdot(rho_R, rho_R)))**0.5
                share = self.exchange.geometry.coarseness * (height / _SHARP)**0.25
                found.append(Partners(m, n, 1.0 if all_modes else min(share, 1.0)))
        return found

    def _new_solver(self, shape: tuple[int, ...], w: Interaction) -> PairSolver:
        if self.grid.pbc_c.any():
            return self.exchange.solver(np.float32)
        axes = axes_of_box(self.grid, shape)
        return OpenPairs(axes, w, _WALL_GAP, np.float32, _NODES)

    def integrals(self, boxed_n: Sequence[Boxed], P_In: Array,
                  partners: Iterable[Partners], w: Interaction | None = None) -> Array:
        """Their matrix, with zeros for all but these partners.  Another interaction
        than that of the exchange is for molecules."""
        multipoles = PairMultipoles(self.exchange.spheres, P_In)
        K_nn = np.zeros((len(boxed_n), len(boxed_n)))
        for m, n, share in partners:
            box, first_R, second_R = _shared(boxed_n[m], boxed_n[n])
            rho_R = first_R * second_R
            add_sparse_rows(multipoles(m, n), *self._gaussians,
                            np.array([side.start for side in box]), rho_R)
            K_nn[m, n] = K_nn[n, m] = self.grid.dv * self._solver(
                rho_R.shape, w or self.exchange.w).energy(rho_R, share)
        return K_nn
