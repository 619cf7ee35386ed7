"""Products of matrices that have a few long rows, one of which is a cube's table.

BLAS first copies both factors into its own layout, and with few rows that takes as
long as the arithmetic.  These loops work in place, and keep twelve sums in registers.
A last, short set of rows or of columns repeats one of them.  Meanwhile the cache
fetches what follows the table in memory, which is that of the next cube.
"""
from collections.abc import Callable

import numpy as np
from numba import types
from numba.extending import overload

from gpaw_domom.arrays import Array
from gpaw_domom.fields.lanes import BYTES, Lanes, load, prefetch, spread, store, total
from gpaw_domom.fields.vectormath import inlined, inner, use_widest_vectors

_FEW = 600  # rows, beyond which a factor leaves the cache, and BLAS is faster
Three = tuple[Lanes | float, ...]  # so many registers


@inner
def is_thin(A_iP: Array, rows: int) -> bool:
    """With another factor of so many rows.  Its own must fill whole registers."""
    return (np.isrealobj(A_iP) and 0 < len(A_iP) < _FEW and 0 < rows < _FEW
            and A_iP.shape[1] * A_iP.itemsize % BYTES == 0)


@inlined
def _added(sums: Three, a: Lanes | float, b: Three) -> Three:
    """Each with one more product."""
    return sums[0] + a * b[0], sums[1] + a * b[1], sums[2] + a * b[2]


@inner
def _dots(A_iP: Array, B_jP: Array, out_ij: Array) -> None:
    """Four rows of the table A, with three of B."""
    use_widest_vectors()
    zero, width = spread(out_ij.dtype.type(0)), BYTES // A_iP.itemsize
    top, right = len(A_iP) - 1, len(B_jP) - 1
    ahead, stride = A_iP.size, 4 * width // (right // 3 + 1) + 1
    for i0 in range(0, len(A_iP), 4):
        i1, i2, i3 = min(i0 + 1, top), min(i0 + 2, top), min(i0 + 3, top)
        a0, a1, a2, a3 = A_iP[i0], A_iP[i1], A_iP[i2], A_iP[i3]
        for j0 in range(0, len(B_jP), 3):
            j1, j2 = min(j0 + 1, right), min(j0 + 2, right)
            b0, b1, b2 = B_jP[j0], B_jP[j1], B_jP[j2]
            s0 = s1 = s2 = s3 = zero, zero, zero
            for P in range(0, len(a0), width):
                prefetch(A_iP[0], ahead := ahead + stride)
                b = load(b0, P), load(b1, P), load(b2, P)
                s0, s1 = _added(s0, load(a0, P), b), _added(s1, load(a1, P), b)
                s2, s3 = _added(s2, load(a2, P), b), _added(s3, load(a3, P), b)
            for i, s in ((i0, s0), (i1, s1), (i2, s2), (i3, s3)):
                out_j = out_ij[i]
                out_j[j0], out_j[j1], out_j[j2] = total(s[0]), total(s[1]), total(s[2])


@inner
def _combine(c_ij: Array, B_jP: Array, out_iP: Array) -> None:
    """Four rows of c, with three registers' width of the table B."""
    use_widest_vectors()
    zero, width = spread(out_iP.dtype.type(0)), BYTES // B_jP.itemsize
    top, right = len(c_ij) - 1, B_jP.shape[1] - width
    ahead, stride = B_jP.size, 3 * width // (top // 4 + 1) + 1
    for P0 in range(0, B_jP.shape[1], 3 * width):
        P1, P2 = min(P0 + width, right), min(P0 + 2 * width, right)
        for i0 in range(0, len(c_ij), 4):
            i1, i2, i3 = min(i0 + 1, top), min(i0 + 2, top), min(i0 + 3, top)
            c0, c1, c2, c3 = c_ij[i0], c_ij[i1], c_ij[i2], c_ij[i3]
            s0 = s1 = s2 = s3 = zero, zero, zero
            for j in range(len(B_jP)):
                prefetch(B_jP[0], ahead := ahead + stride)
                b = load(B_jP[j], P0), load(B_jP[j], P1), load(B_jP[j], P2)
                s0, s1 = _added(s0, c0[j], b), _added(s1, c1[j], b)
                s2, s3 = _added(s2, c2[j], b), _added(s3, c3[j], b)
            for i, s in ((i0, s0), (i1, s1), (i2, s2), (i3, s3)):
                store(out_iP[i], P0, s[0])
                store(out_iP[i], P1, s[1])
                store(out_iP[i], P2, s[2])


def dots(A_iP: Array, B_jP: Array, out_ij: Array) -> None:
    """A B'."""
    np.dot(A_iP, B_jP.T, out_ij)


def combine(c_ij: Array, B_jP: Array, out_iP: Array) -> None:
    """c B."""
    np.dot(c_ij, B_jP, out_iP)


@overload(dots, strict=False)
def _compiled_dots(A_iP: Array, B_jP: Array, out_ij: Array) -> Callable[..., None]:
    """Numba gives this the types.  Complex numbers are left to BLAS."""
    def real(A_iP: Array, B_jP: Array, out_ij: Array) -> None:
        if is_thin(A_iP, len(B_jP)):
            _dots(A_iP, B_jP, out_ij)
        else:
            np.dot(A_iP, B_jP.T, out_ij)
    return real if isinstance(A_iP.dtype, types.Float) else dots


@overload(combine, strict=False)
def _compiled_combine(c_ij: Array, B_jP: Array, out_iP: Array) -> Callable[..., None]:
    """The same."""
    def real(c_ij: Array, B_jP: Array, out_iP: Array) -> None:
        if is_thin(B_jP, len(c_ij)):
            _combine(c_ij, B_jP, out_iP)
        else:
            np.dot(c_ij, B_jP, out_iP)
    return real if isinstance(B_jP.dtype, types.Float) else combine
