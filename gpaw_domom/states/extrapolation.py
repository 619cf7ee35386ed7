"""Orbitals of earlier geometries as the guess for a new one."""
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array, dagger, nearest_unitary
from gpaw_domom.functionals.geometry import Geometry
from gpaw_domom.optimize.overlap import completed
from gpaw_domom.orbitals import Block, Orbitals

TRAIL = 5  # geometries to extrapolate from; more would only magnify their noise
# The orbitals are linear in a move to about this share, which bounds what the fit
# of the moves is trusted with.
_LINEAR = 1e-3
_FAR = 0.5  # bohr; an atom that was further away says nothing about the slope here


class Snapshot(NamedTuple):
    """Occupied orbitals in Löwdin's basis, which carry over to other positions."""

    orbitals: Orbitals
    relpos_ac: Array

    @classmethod
    def of(cls, geometry: Geometry, orbitals: Orbitals) -> 'Snapshot':
        return cls([b.new(C_Kn=geometry.integrals_k[b.k].lowdin(b.C_Kn[:, b.occupied]),
                          f_n=b.f_n[b.occupied], watched=()) for b in orbitals],
                   geometry.builder.relpos_ac)

    def _jump(self, geometry: Geometry) -> Array:
        """An atom that crosses a wall is replaced by its periodic image."""
        step_ac = geometry.builder.relpos_ac - self.relpos_ac
        return step_ac.round() * geometry.atoms.pbc

    def move(self, geometry: Geometry) -> Array:
        return ((geometry.builder.relpos_ac - self.relpos_ac - self._jump(geometry))
                @ geometry.builder.grid.cell_cv).ravel()

    def coefficients(self, geometry: Geometry) -> list[Array]:
        if geometry.gamma_only:
            return [block.C_Kn for block in self.orbitals]
        jump_Mc = np.repeat(self._jump(geometry), np.diff(geometry.basis.start_a),
                            axis=0)
        return [block.C_Kn
                * np.exp(2j * np.pi * jump_Mc @ geometry.kpt_kc[block.k])[:, None]
                for block in self.orbitals]

    def at(self, geometry: Geometry, Y_uMn: Sequence[Array] | None = None) -> Orbitals:
        """The orbitals there that have the same coefficients, or else these."""
        return [completed(geometry.integrals_k[block.k].from_lowdin(Y_Mn), block.f_n,
                          block)
                for block, Y_Mn
                in zip(self.orbitals, Y_uMn or self.coefficients(geometry),
                       strict=True)]


def _aligned(block: Block, Y_Mn: Array, like: Block, like_Mn: Array) -> Array:
    """The same orbitals of each occupation, mixed to be most like the others."""
    result_Mn = np.empty_like(like_Mn)
    for f in np.unique(like.f_n):
        own_Mn = Y_Mn[:, block.f_n == f]
        result_Mn[:, like.f_n == f] = own_Mn @ nearest_unitary(
            dagger(own_Mn) @ like_Mn[:, like.f_n == f])
    return result_Mn


def _comparable(first: Snapshot, second: Snapshot) -> bool:
    return len(first.orbitals) == len(second.orbitals) and all(
        np.array_equal(np.sort(a.f_n), np.sort(b.f_n)) and a.C_Kn.dtype == b.C_Kn.dtype
        for a, b in zip(first.orbitals, second.orbitals, strict=True))


def extrapolated(trail: Sequence[Snapshot], geometry: Geometry) -> Orbitals:
    """The last orbitals, changed as the earlier ones say that this move does.

    The move is fitted as a sum of the moves to earlier geometries, and the orbitals
    take the same sum of their changes.  In dynamics that is a polynomial in time.
    """
    last = trail[-1]
    move_x = last.move(geometry)
    earlier = [one for one in trail[:-1] if _comparable(one, last)
               and abs(one.move(geometry) - move_x).max() < _FAR]
    if not earlier:
        return last.at(geometry)
    back_jx = np.array([move_x - one.move(geometry) for one in earlier])
    S_jj = back_jx @ back_jx.T
    weight_j = np.linalg.lstsq(S_jj + _LINEAR**2 * np.diag(S_jj.diagonal()),
                               back_jx @ move_x)[0]
    last_uMn = last.coefficients(geometry)
    Y_uMn = [Y_Mn.copy() for Y_Mn in last_uMn]
    for weight, one in zip(weight_j, earlier, strict=True):
        for u, Y_Mn in enumerate(one.coefficients(geometry)):
            Y_uMn[u] += weight * (_aligned(one.orbitals[u], Y_Mn, last.orbitals[u],
                                           last_uMn[u]) - last_uMn[u])
    # A state that jumped on the way says nothing of the next step.
    if max(np.linalg.norm(a - b, axis=0).max(initial=0.0)
           for a, b in zip(Y_uMn, last_uMn, strict=True)) > 2 * np.linalg.norm(move_x):
        return last.at(geometry)
    return last.at(geometry, Y_uMn)
