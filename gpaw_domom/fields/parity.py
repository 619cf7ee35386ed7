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
def _sums_and_differences(w_pk: Array) -> None:
    for bit in (1, 2, 4):
        for p in range(8):
            if not p & bit:
                _butterfly(w_pk[p], w_pk[p + bit])


@compiled
def _pass(a_R: Array, x: Array, y: Array, z_2k: Array, a_pR: Array, w_pk: Array,
          back: bool) -> None:
    for i in range(len(x)):
        for j in range(len(y)):
            for p in range(8):
                a, b, c_k, w_k = x[i, p >> 2], y[j, p >> 1 & 1], z_2k[p & 1], w_pk[p]
                whole_c, part_k = a_R[a, b], a_pR[p, i, j]
                for k in range(len(w_k) * back):
                    w_k[k] = part_k[k]
                for k in range(len(w_k) * (not back)):
                    w_k[k] = whole_c[np.uint32(c_k[k])] if a | b | c_k[k] >= 0 else 0.0
            _sums_and_differences(w_pk)
            for p in range(8):
                a, b, c_k, w_k = x[i, p >> 2], y[j, p >> 1 & 1], z_2k[p & 1], w_pk[p]
                whole_c, part_k = a_R[a, b], a_pR[p, i, j]
                for k in range(len(w_k) * (not back)):
                    part_k[k] = w_k[k]
                for k in range(len(w_k) * (back and a | b >= 0)):
                    if c_k[k] >= 0:
                        whole_c[np.uint32(c_k[k])] = w_k[k]


def _passed(a_R: Array, axes: Mirrors, a_pR: Array, back: bool) -> None:
    x, y, z = axes
    _pass(a_R, x, y, z.T.copy(), a_pR, np.empty((8, len(z))), back)


def parted(a_R: Array, axes: Mirrors, dtype: type) -> Array:
    """The three bits of the first index say along which axes a part is odd."""
    a_pR: Array = np.empty((8, *map(len, axes)), dtype)
    _passed(np.ascontiguousarray(a_R), axes, a_pR, False)
    return a_pR


def joined(a_pR: Array, axes: Mirrors) -> Array:
    """The adjoint of that."""
    a_R = np.empty([pairs.max() + 1 for pairs in axes])
    _passed(a_R, axes, a_pR, True)
    return a_R
