"""Products of matrices that have a few long rows.

BLAS first copies both factors into its own layout, and with few rows that takes as
long as the arithmetic.  These loops work in place, on as many rows at a time as the
registers hold.  A last, short set of rows repeats one of them.
"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields.vectormath import calling, inner, use_widest_vectors

_FEW = 100  # rows, with which BLAS is as fast


@inner
def is_thin(A_iP: Array, rows: int) -> bool:
    """With another factor of so many rows.  Complex numbers are left to BLAS."""
    return A_iP.itemsize <= 8 and max(len(A_iP), rows) < _FEW


@inner
def _dots(A_iP: Array, B_jP: Array, out_ij: Array) -> None:
    use_widest_vectors()
    zero, top, right = out_ij.dtype.type(0), len(A_iP) - 1, len(B_jP) - 1
    for i0 in range(0, len(A_iP), 3):
        i1, i2 = min(i0 + 1, top), min(i0 + 2, top)
        a0, a1, a2 = A_iP[i0], A_iP[i1], A_iP[i2]
        for j0 in range(0, len(B_jP), 3):
            j1, j2 = min(j0 + 1, right), min(j0 + 2, right)
            b0, b1, b2 = B_jP[j0], B_jP[j1], B_jP[j2]
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = zero
            for P in range(len(a0)):
                x, y, z = b0[P], b1[P], b2[P]
                s00, s01, s02 = s00 + a0[P] * x, s01 + a0[P] * y, s02 + a0[P] * z
                s10, s11, s12 = s10 + a1[P] * x, s11 + a1[P] * y, s12 + a1[P] * z
                s20, s21, s22 = s20 + a2[P] * x, s21 + a2[P] * y, s22 + a2[P] * z
            out_ij[i0, j0], out_ij[i0, j1], out_ij[i0, j2] = s00, s01, s02
            out_ij[i1, j0], out_ij[i1, j1], out_ij[i1, j2] = s10, s11, s12
            out_ij[i2, j0], out_ij[i2, j1], out_ij[i2, j2] = s20, s21, s22


@inner
def _combine(c_ij: Array, B_jP: Array, out_iP: Array) -> None:
    use_widest_vectors()
    top, right = len(c_ij) - 1, len(B_jP) - 1
    out_iP[:len(c_ij)] = 0
    for j0 in range(0, len(B_jP), 4):
        j1, j2, j3 = min(j0 + 1, right), min(j0 + 2, right), min(j0 + 3, right)
        b0, b1, b2, b3 = B_jP[j0], B_jP[j1], B_jP[j2], B_jP[j3]
        new1, new2, new3 = j1 > j0, j2 > j1, j3 > j2
        for i0 in range(0, len(c_ij), 2):
            i1 = min(i0 + 1, top)
            c, d, first, second = c_ij[i0], c_ij[i1], out_iP[i0], out_iP[i1]
            c0, c1, c2, c3 = c[j0], c[j1] * new1, c[j2] * new2, c[j3] * new3
            d0, d1, d2, d3 = d[j0], d[j1] * new1, d[j2] * new2, d[j3] * new3
            for P in range(len(b0)):
                x, y, z, w = b0[P], b1[P], b2[P], b3[P]
                first[P], second[P] = (first[P] + c0 * x + c1 * y + c2 * z + c3 * w,
                                       second[P] + d0 * x + d1 * y + d2 * z + d3 * w)


@calling
def dots(A_iP: Array, B_jP: Array, out_ij: Array) -> None:
    """A B'."""
    if is_thin(A_iP, len(B_jP)):
        _dots(A_iP, B_jP, out_ij)
    else:
        np.dot(A_iP, B_jP.T, out_ij)


@calling
def combine(c_ij: Array, B_jP: Array, out_iP: Array) -> None:
    """c B."""
    if len(B_jP) and is_thin(B_jP, len(c_ij)):
        _combine(c_ij, B_jP, out_iP)
    else:
        np.dot(c_ij, B_jP, out_iP)
