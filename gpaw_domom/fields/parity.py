"""An array as eight parts, each even or odd about the middle of each axis.

An operator that keeps parity acts on each part alone, for half of the work in all.
"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields.vectormath import compiled, inlined

#: For each axis, the indices of each point and of its mirror image, or -1 for none.
Mirrors = tuple[Array, ...]


def mirrors(point_b: Array, count: int, periodic: bool) -> Array:
    """For some of an axis's points."""
    index_r = np.full(count, -1)
    index_r[point_b] = b_b = np.arange(len(point_b))
    image_b = index_r[-point_b % count if periodic else count - 1 - point_b]
    image_b[image_b == b_b] = -1
    return np.stack([b_b, image_b], axis=1)[(image_b < 0) | (b_b < image_b)]


@inlined
def _sums_and_differences(w_p: Array) -> None:
    for bit in (1, 2, 4):
        for p in range(8):
            if not p & bit:
                w_p[p], w_p[p + bit] = w_p[p] + w_p[p + bit], w_p[p] - w_p[p + bit]


@compiled
def _pass(a_R: Array, x: Array, y: Array, z: Array, a_pR: Array, w_p: Array,
          back: bool) -> None:
    for i in range(len(x)):
        for j in range(len(y)):
            for k in range(len(z)):
                for p in range(8):
                    a, b, c = x[i, p >> 2], y[j, p >> 1 & 1], z[k, p & 1]
                    w_p[p] = (a_pR[p, i, j, k] if back else
                              a_R[a, b, c] if a | b | c >= 0 else 0.0)
                _sums_and_differences(w_p)
                for p in range(8):
                    a, b, c = x[i, p >> 2], y[j, p >> 1 & 1], z[k, p & 1]
                    if not back:
                        a_pR[p, i, j, k] = w_p[p]
                    elif a | b | c >= 0:
                        a_R[a, b, c] = w_p[p]


def parted(a_R: Array, axes: Mirrors, dtype: type) -> Array:
    """The three bits of the first index say along which axes a part is odd."""
    a_pR: Array = np.empty((8, *map(len, axes)), dtype)
    _pass(np.ascontiguousarray(a_R), *axes, a_pR, np.empty(8), False)
    return a_pR


def joined(a_pR: Array, axes: Mirrors) -> Array:
    """The adjoint of that."""
    a_R = np.empty([pairs.max() + 1 for pairs in axes])
    _pass(a_R, *axes, a_pR, np.empty(8), True)
    return a_R
