"""The frontier orbitals: those between which a rotation may be soft.

By Eq. (22) the curvature of a pair is 2 (ε_m - ε_n) (f_n - f_m), and the response
of the potential adds up to a few eV.  Where the two can cancel, the energy is no
parabola in that angle.
"""
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import block_diag

from gpaw_domom.arrays import Array, dagger, nearest_unitary
from gpaw_domom.optimize.thresholds import SETTINGS
from gpaw_domom.orbitals import Block, Orbitals, Point


def _groups(block: Block, eps_n: Array, most: int,
            wider_Kn: Array | float) -> list[Array]:
    """Sets of orbitals that soft pairs connect, joined from the softest on."""
    n = block.occupied
    gap_Kn = np.where(block.f_n[:, None] < block.f_n[n],
                      eps_n[:, None] - eps_n[n] + wider_Kn, 1e3)
    rows, columns = np.nonzero(
        (SETTINGS.soft_gaps[0] < gap_Kn) & (gap_Kn < SETTINGS.soft_gaps[1]))
    label_n = np.arange(len(eps_n))

    def split(label_n: Array) -> list[Array]:
        return [np.flatnonzero(label_n == label)
                for label in np.flatnonzero(np.bincount(label_n) > 1)]

    for i in np.argsort(abs(gap_Kn[rows, columns]), kind='stable')[:most]:
        joined_n = np.where(label_n == label_n[rows[i]], label_n[n[columns[i]]],
                            label_n)
        if sum((block.f_n[group, None] < block.f_n[group]).sum()
               for group in split(joined_n)) <= most:
            label_n = joined_n
    return split(label_n)


def aligned(U_aa: Array, f_a: Array) -> Array:
    """Without the part that only mixes equally occupied orbitals."""
    U_aa = U_aa.copy()
    for level in (np.flatnonzero(f_a == f) for f in np.unique(f_a)):
        U_aa[:, level] @= dagger(nearest_unitary(U_aa[np.ix_(level, level)]))
    return U_aa


class Window:
    """The frontier orbitals of all blocks, under one index a."""

    def __init__(self, orbitals: Orbitals, eps_un: Sequence[Array],
                 wider_uKn: Sequence[Array] = ()):
        """The gaps may be wider than the orbital energies say."""
        most = max(2 * SETTINGS.most_pairs // max(len(orbitals), 2), 1)
        self.groups = [(u, group) for u, block in enumerate(orbitals)
                       for group in _groups(block, eps_un[u], most,
                                            wider_uKn[u] if wider_uKn else 0.0)]
        self.dtype = orbitals[0].C_Kn.dtype
        self.f_a = np.concatenate(
            [[], *(orbitals[u].f_n[group] for u, group in self.groups)])
        group_a = np.repeat(np.arange(len(self.groups)),
                            [len(group) for _, group in self.groups])
        m, n = np.nonzero((group_a[:, None] == group_a)
                          & (self.f_a[:, None] < self.f_a))
        X_xaa = np.zeros((len(m), len(self.f_a), len(self.f_a)), self.dtype)
        X_xaa[np.arange(len(m)), m, n] = 1.0
        if self.dtype == complex:
            X_xaa = np.concatenate([X_xaa, 1j * X_xaa])
        self.X_xaa = X_xaa - X_xaa.conj().swapaxes(1, 2)  # the generators

    def places(self) -> Iterator[tuple[int, Array, slice]]:
        """Each group's block, its orbitals there, and their indices a."""
        start = 0
        for u, group in self.groups:
            yield u, group, slice(start, start + len(group))
            start += len(group)

    def members(self, u: int) -> list[int]:
        return [int(n) for w, group in self.groups if w == u for n in group]

    def spread(self, orbitals: Orbitals) -> float:
        """The number of basis functions that the most compact one is on."""
        return 1 / max((float((abs(orbitals[u].C_Kn[:, group])**4).sum(0).max())
                        for u, group in self.groups), default=1.0)

    def mask(self, u: int, block: Block) -> Array:
        """Which pairs of an orbital and an occupied one lie within a group."""
        label_n = -1 - np.arange(len(block.f_n))
        for label, (w, group) in enumerate(self.groups):
            if w == u:
                label_n[group] = label
        return label_n[:, None] == label_n[block.occupied]

    def _joined(self, parts: list[Array]) -> Array:
        return block_diag(np.zeros((0, 0), self.dtype), *parts)

    def hamiltonian(self, point: Point) -> Array:
        """The derivative of the energy by their density matrix."""
        F_aa = self._joined([
            point.orbitals[u].weight * point.F_uKn[u][
                np.ix_(group, np.searchsorted(point.orbitals[u].needed, group))]
            for u, group in self.groups])
        return (F_aa + dagger(F_aa)) / 2

    def towards(self, orbitals: Orbitals, other: Orbitals) -> Array:
        """The least rotation that makes the density most like the other orbitals'."""
        parts = []
        for u, group in self.groups:
            n, f_a = other[u].occupied, orbitals[u].f_n[group]
            O_an = dagger(orbitals[u].C_Kn[:, group]) @ other[u].C_Kn[:, n]
            V_aa = np.linalg.eigh(O_an * other[u].f_n[n] @ dagger(O_an))[1]
            parts.append(aligned(V_aa[:, np.argsort(np.argsort(f_a))], f_a))
        return self._joined(parts)

    def geodesic(self, U_aa: Array) -> Array:
        """The angles whose exponential gives the same density as this rotation."""
        value_a, V_aa = np.linalg.eig(aligned(U_aa, self.f_a))
        X_aa = V_aa * (1j * np.angle(value_a)) @ np.linalg.inv(V_aa)
        return np.tensordot(self.X_xaa.conj(), X_aa).real / 2

    def rotate(self, orbitals: Orbitals, U_aa: Array) -> Orbitals:
        C_uKn = [block.C_Kn.copy() if self.members(u) else block.C_Kn
                 for u, block in enumerate(orbitals)]
        for u, group, own in self.places():
            C_uKn[u][:, group] = C_uKn[u][:, group] @ U_aa[own, own]
        return [b.new(C_Kn=C_Kn) for b, C_Kn in zip(orbitals, C_uKn, strict=True)]
