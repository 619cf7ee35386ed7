"""An array as eight parts, each even or odd about the middle of each axis.

An operator that keeps parity acts on each part alone, for half of the work in all.
"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields.vectormath import compiled, inner

#: For each axis, the indices of each point and of its mirror image, or -1 for none.
Mirrors = tuple[Array, ...]


def mirrors(point_b: Array, count: int, periodic: bool) -> Array:
    """For some of an axis's points."""
    index_r = np.full(count, -1)
    index_r[point_b] = b_b = np.arange(len(point_b))
    image_b = index_r[-point_b % count if periodic else count - 1 - point_b]
    image_b[image_b == b_b] = -1
    return np.stack([b_b, image_b], axis=1)[(image_b < 0) | (b_b < image_b)]


@inner
def _butterfly(a_k: Array, b_k: Array) -> None:
    for k in range(len(a_k)):
        a_k[k], b_k[k] = a_k[k] + b_k[k], a_k[k] - b_k[k]


@inner
def _across(w_qc: Array) -> None:
    """Sums and differences of a row and its three images in x and y."""
    for first, second in ((0, 1), (2, 3), (0, 2), (1, 3)):
        _butterfly(w_qc[first], w_qc[second])


@compiled
def _part(a_R: Array, x: Array, y: Array, z: Array, a_pR: Array, w_qc: Array) -> None:
    """The rows of w have a last place, which stands for a missing image."""
    count = a_R.shape[2]
    for i in range(len(x)):
        for j in range(len(y)):
            for q in range(4):
                a, b = x[i, q >> 1], y[j, q & 1]
                w_c, whole_c, present = w_qc[q], a_R[a, b], a | b >= 0
                for c in range(count):
                    w_c[c] = whole_c[c] if present else 0.0
            _across(w_qc)
            for q in range(4):
                w_c, even_k, odd_k = w_qc[q], a_pR[2 * q, i, j], a_pR[2 * q + 1, i, j]
                for k in range(len(z)):
                    own, image = w_c[z[k, 0]], w_c[z[k, 1]]
                    even_k[k], odd_k[k] = own + image, own - image


@compiled
def _join(a_R: Array, x: Array, y: Array, z: Array, a_pR: Array, w_qc: Array) -> None:
    for i in range(len(x)):
        for j in range(len(y)):
            for q in range(4):
                w_c, even_k, odd_k = w_qc[q], a_pR[2 * q, i, j], a_pR[2 * q + 1, i, j]
                for k in range(len(z)):
                    even, odd = np.float64(even_k[k]), np.float64(odd_k[k])
                    w_c[z[k, 0]], w_c[z[k, 1]] = even + odd, even - odd
            _across(w_qc)
            for q in range(4):
                a, b = x[i, q >> 1], y[j, q & 1]
                w_c, whole_c = w_qc[q], a_R[a, b]
                for c in range(len(whole_c) * (a | b >= 0)):
                    whole_c[c] = w_c[c]


def parted(a_R: Array, axes: Mirrors, dtype: type) -> Array:
    """The three bits of the first index say along which axes a part is odd."""
    a_pR: Array = np.empty((8, *map(len, axes)), dtype)
    _part(np.ascontiguousarray(a_R), *axes, a_pR, np.zeros((4, a_R.shape[2] + 1)))
    return a_pR


def joined(a_pR: Array, axes: Mirrors) -> Array:
    """The adjoint of that."""
    a_R = np.empty([pairs.max() + 1 for pairs in axes])
    _join(a_R, *axes, a_pR, np.zeros((4, a_R.shape[2] + 1)))
    return a_R
