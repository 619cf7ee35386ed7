"""Basis functions tabulated on a grid, for work by matrix products.

The grid is cut into small cubes.  Each keeps a dense table of just the
functions that reach it, so memory and work grow linearly with the size of
a large system, and empty cubes cost nothing.
"""
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields.vectormath import compiled
from gpaw_domom.fields.workers import threaded

_EDGE = 8
_POINTS = _EDGE**3
_LARGE = 48  # rows from which BLAS's symmetric product is the faster


class Shell(NamedTuple):
    """The 2l + 1 functions of one radial part, on the points they reach."""

    first: int  # index of the first function
    runs_b2: Array  # start and stop of each run of flat grid indices
    values_gm: Array
    phase: complex = 1.0  # Bloch factor, for a periodic image


@compiled
def _mark(runs_b2: Array, place_R: Array, reached_B: Array) -> None:
    for b in range(len(runs_b2)):
        for R in range(runs_b2[b, 0], runs_b2[b, 1]):
            reached_B[place_R[R] // _POINTS] = True


@compiled
def _fill(runs_b2: Array, values_gm: Array, place_R: Array, row_B: Array,
          table_xP: Array) -> None:
    g = 0
    for b in range(len(runs_b2)):
        for R in range(runs_b2[b, 0], runs_b2[b, 1]):
            row, point = row_B[place_R[R] // _POINTS], place_R[R] % _POINTS
            for m in range(values_gm.shape[1]):
                table_xP[row + m, point] += values_gm[g, m]
            g += 1


class TableTooLargeError(MemoryError):
    """The table would need more memory than it was given."""


class BasisTable:
    def __init__(self, shells: Sequence[Shell], shape: Sequence[int],
                 size: int, dv: float, max_bytes: float = np.inf):
        self.shape, self.size, self.dv = tuple(shape), size, dv
        count_c = [-(-n // _EDGE) for n in shape]
        self.count = int(np.prod(count_c))
        order = np.arange(self.count * _POINTS).reshape(*count_c, *[_EDGE] * 3)
        order = order.transpose(0, 3, 1, 4, 2, 5).reshape(
            [n * _EDGE for n in count_c])
        self.place_R = order[:shape[0], :shape[1], :shape[2]].ravel()

        reached_MB = np.zeros((size, self.count), bool)
        for first, runs_b2, values_gm, _ in shells:
            _mark(runs_b2, self.place_R, reached_MB[first])
            reached_MB[first:first + values_gm.shape[1]] = reached_MB[first]
        row_BM = np.cumsum(reached_MB.T).reshape(self.count, size) - 1
        self.dtype = np.result_type(float, *{s.phase for s in shells})
        rows = int(reached_MB.sum())
        self.nbytes = rows * _POINTS * self.dtype.itemsize
        if self.nbytes > max_bytes:
            raise TableTooLargeError(f'{self.nbytes / 1e6:.0f} MB')

        table_xP = np.zeros((rows, _POINTS), self.dtype)
        for first, runs_b2, values_gm, phase in shells:
            if self.dtype == complex:
                values_gm = values_gm * complex(phase)
            _fill(runs_b2, values_gm, self.place_R, row_BM[:, first].copy(),
                  table_xP)
        self.cubes: list[tuple[int, Array, Array]] = []
        for B in np.flatnonzero(reached_MB.any(0)):
            M_m = np.flatnonzero(reached_MB[:, B])
            start = row_BM[B, M_m[0]]
            self.cubes.append((int(B), M_m, table_xP[start:start + len(M_m)]))

    def densities(self, C_sMn: Sequence[Array]) -> Array:
        """For each matrix, the summed squares of its columns' orbitals."""
        if self.dtype != complex:
            C_sMn = [np.hstack([C.real, C.imag]) if np.iscomplexobj(C) else C
                     for C in C_sMn]
        C_Mn = np.hstack(C_sMn)
        bound_s = np.cumsum([0] + [C.shape[1] for C in C_sMn])
        n_sBP = np.zeros((len(C_sMn), self.count, _POINTS))

        def work(cubes: Sequence[tuple[int, Array, Array]]) -> None:
            for B, M_m, phi_mP in cubes:
                _add_squares(C_Mn[M_m].T @ phi_mP, bound_s, n_sBP, B)

        threaded(work, self.cubes)
        n_sR = n_sBP.reshape(len(C_sMn), -1).take(self.place_R, axis=1)
        return n_sR.reshape(-1, *self.shape)

    def matrices(self, v_sR: Array) -> Array:
        """The matrix of each potential between all basis functions."""
        # Made positive, a potential has a root, and BLAS does half the work.
        least_s = v_sR.min(axis=(1, 2, 3))[:, None, None]
        return (self._grams(np.sqrt(v_sR - least_s[..., None]))
                + least_s * self.overlap_MM)

    @cached_property
    def overlap_MM(self) -> Array:
        return self._grams(np.ones((1, *self.shape)))[0]

    def _grams(self, w_sR: Array) -> Array:
        """The overlaps of the basis functions, each times a weight."""
        w_sBP = np.zeros((len(w_sR), self.count, _POINTS))
        for w_BP, w_R in zip(w_sBP, w_sR, strict=True):
            w_BP.ravel()[self.place_R] = w_R.ravel()

        def work(cubes: Sequence[tuple[int, Array, Array]]) -> Array:
            V_sMM = np.zeros((len(w_sR), self.size, self.size), self.dtype)
            buffer = np.empty(self.size * _POINTS, self.dtype)
            for B, M_m, phi_mP in cubes:
                a_mP = buffer[:phi_mP.size].reshape(phi_mP.shape)
                for V_MM, w_P in zip(V_sMM, w_sBP[:, B], strict=True):
                    np.multiply(phi_mP, w_P, out=a_mP)
                    b_mP = a_mP if len(M_m) >= _LARGE else a_mP.copy()
                    _scatter(a_mP.conj() @ b_mP.T, M_m, V_MM)
            return V_sMM

        first, *others = threaded(work, self.cubes)
        return self.dv * sum(others, first)


@compiled
def _add_squares(psi_nP: Array, bound_s: Array, n_sBP: Array, B: int) -> None:
    for s in range(len(n_sBP)):
        n_P = n_sBP[s, B]
        for n in range(bound_s[s], bound_s[s + 1]):
            for P in range(_POINTS):
                n_P[P] += (psi_nP[n, P] * np.conj(psi_nP[n, P])).real


@compiled
def _scatter(V_mm: Array, M_m: Array, V_MM: Array) -> None:
    for i in range(len(M_m)):
        for j in range(len(M_m)):
            V_MM[M_m[i], M_m[j]] += V_mm[i, j]
