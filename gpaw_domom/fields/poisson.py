"""The Hartree potential in a rectangular cell, by matrix products.

The charge has two parts: a smooth density, to be interpolated to the
fine points, and sharp compensation charges, which fill a small box of
fine points.  Interpolation and the Laplacian's eigenvectors both factor
into one matrix per axis, so each part goes straight to the eigenbasis and
back, by parity and a slab of modes at a time.  Open axes have grounded walls.
"""
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from gpaw_domom.arrays import Array, Arrays
from gpaw_domom.fields.axis import Axes, along_x, transform
from gpaw_domom.fields.parity import joined, mirrors, parted
from gpaw_domom.fields.vectormath import compiled
from gpaw_domom.fields.workers import Ranks, mapped, slabs, thread_count

_SLAB_POINTS = 60_000  # modes in a slab, to stay in the processor's cache
NODES = 10  # per axis, for the potential of the walls' charge
_IMAGES = 8  # to each side, in the heat kernel between two walls
_EARLIEST = -17.6  # the logarithm of its first time, over a box's squared length


@compiled
def divide(rho_k: Array, x_k: Array, y_k: Array, z_k: Array) -> float:
    """Turn charge into potential in place; return the sum of the product."""
    total, real = 0.0, rho_k.dtype.type
    for i in range(len(x_k)):
        for j in range(len(y_k)):
            row, shift, part = rho_k[i, j], x_k[i] + y_k[j], real(0)
            for k in range(len(z_k)):
                value = shift + z_k[k]
                potential = real(4 * np.pi) * row[k] / value if value > 0 else real(0)
                part += potential * row[k]
                row[k] = potential
            total += part
    return total


class Hartree(Protocol):
    """A solver of Poisson's equation for a smooth and a sharp charge."""

    def solve(self, n_R: Array, sharp_b: Array) -> tuple[float, Array, Array]:
        """The energy, the restricted potential and the one in the box."""


class _ParityModes(NamedTuple):
    """Some of one axis and one parity."""

    value_k: Array
    smooth_kR: Array
    sharp_kb: Array


def _solve_part(x: _ParityModes, y: _ParityModes, z: _ParityModes, n_R: Array,
                sharp_b: Array) -> Arrays:
    # The x axis goes first and last, on the small arrays and for all slabs.
    n_kYZ, sharp_kyz = along_x(x.smooth_kR, n_R), along_x(x.sharp_kb, sharp_b)
    both_kz, nz, total = np.hstack(z[1:]), n_R.shape[2], 0.0
    shape = len(y.value_k), len(z.value_k)
    for slab in slabs(len(n_kYZ), max(_SLAB_POINTS // (shape[0] * shape[1]), 1)):
        rho = np.concatenate([y.smooth_kR @ n_kYZ[slab], y.sharp_kb @ sharp_kyz[slab]],
                             axis=2)
        v_k = rho.reshape(-1, rho.shape[2]) @ both_kz.T
        total += divide(v_k.reshape(-1, *shape), x.value_k[slab], y.value_k, z.value_k)
        v = (v_k @ both_kz).reshape(rho.shape)
        np.matmul(y.smooth_kR.T, v[:, :, :nz], n_kYZ[slab])
        np.matmul(y.sharp_kb.T, v[:, :, nz:], sharp_kyz[slab])
    return (np.array([total]), along_x(x.smooth_kR.T, n_kYZ),
            along_x(x.sharp_kb.T, sharp_kyz))


class Poisson:
    """Solver for a box given by its fine indices along each axis."""

    def __init__(self, axes: Axes, box_cb: Sequence[Array],
                 ranks: Ranks | None = None, dtype: type = float, share: float = 1.0):
        """Single precision is for changes of the charge.  A model may keep only this
        share of the modes along each axis."""
        self.axes, self.dtype = axes, dtype
        self.ranks = ranks or Ranks()
        self.value_ck, self.mode_ckr = zip(*(axis.modes for axis in axes), strict=True)
        self.smooth_ckR = [mode @ axis.interpolation for mode, axis
                           in zip(self.mode_ckr, axes, strict=True)]
        self.sharp_ckb = [mode[:, box].copy() for mode, box
                          in zip(self.mode_ckr, box_cb, strict=True)]
        self.dv = float(np.prod([axis.fine_spacing for axis in axes]))
        self.ratio = float(np.prod([a.steps / a.fine_steps for a in axes]))
        self.smooth_mirrors = tuple(
            mirrors(np.arange(count), count, axis.periodic)
            for axis in axes for count in axis.interpolation.shape[1:])
        self.sharp_mirrors = tuple(mirrors(box, len(axis.fine_points), axis.periodic)
                                   for axis, box in zip(axes, box_cb, strict=True))
        # The last transform fills all modes, so the axis with the fewest points has it.
        self.order = np.argsort([-len(smooth) - len(sharp) for smooth, sharp in zip(
            self.smooth_mirrors, self.sharp_mirrors, strict=True)], kind='stable')
        # Beyond eight workers, the modes along the first axis are shared too.
        cuts = -(-self.ranks.size * thread_count() // 8)
        is_kept_ck = [value_k <= np.quantile(value_k, share, method='higher') + 1e-9
                      for value_k in self.value_ck]
        self.parts = [(sum(bits), modes) for bits, modes in (
            zip(*choice, strict=True) for choice in product(*(
                [(odd * 4 >> c, self._modes(c, k)) for odd in (0, 1)
                 for k in np.array_split(
                     np.flatnonzero(is_kept_ck[c] & (axes[c].odd_k == odd)),
                     cuts if c == self.order[0] else 1)]
                for c in self.order)))]

    def _modes(self, c: int, k: Array) -> _ParityModes:
        return _ParityModes(*(np.ascontiguousarray(a, self.dtype) for a in (
            self.value_ck[c][k], self.smooth_ckR[c][k][:, self.smooth_mirrors[c][:, 0]],
            self.sharp_ckb[c][k][:, self.sharp_mirrors[c][:, 0]])))

    def solve(self, n_R: Array, sharp_b: Array) -> tuple[float, Array, Array]:
        n_pR = parted(n_R, self.smooth_mirrors, self.dtype)
        sharp_pb = parted(sharp_b, self.sharp_mirrors, self.dtype)
        total, v_pR, v_pb = 0.0, np.zeros_like(n_pR), np.zeros_like(sharp_pb)

        def solved(part: tuple[int, tuple[_ParityModes, ...]]) -> Arrays:
            p, (x, y, z) = part
            return _solve_part(x, y, z, n_pR[p].transpose(self.order),
                               sharp_pb[p].transpose(self.order))

        for (p, _), (total_1, v_R, v_b) in zip(self.parts, self.ranks.gathered(mapped(
                solved, self.ranks.share(self.parts)), len(self.parts)), strict=True):
            total += float(total_1[0])
            v_pR[p].transpose(self.order)[:] += v_R
            v_pb[p].transpose(self.order)[:] += v_b
        return (0.5 * self.dv * total, self.ratio * joined(v_pR, self.smooth_mirrors),
                joined(v_pb, self.sharp_mirrors))

    def fine_potential(self, n_R: Array, sharp_b: Array) -> Array:
        rho_k = transform(self.smooth_ckR, n_R)
        rho_k += transform(self.sharp_ckb, sharp_b)
        return self._potential(rho_k)

    def solve_fine(self, rho_r: Array) -> Array:
        return self._potential(transform(list(self.mode_ckr), rho_r))

    def _potential(self, rho_k: Array) -> Array:
        divide(rho_k, *self.value_ck)
        return transform([mode.T for mode in self.mode_ckr], rho_k)


class OpenSpace:
    """What a solution between grounded walls lacks of one in open space.

    The difference of the two Green functions is smooth, so it is tabulated
    on a few Gauss nodes per axis and interpolated.  That keeps it symmetric
    and hence the potential the exact derivative of the energy.
    """

    def __init__(self, poisson: Poisson, box_cb: Sequence[Array]):
        self.poisson = poisson
        self.kernel_jj = wall_kernel(tuple(a.length for a in poisson.axes))
        lagrange_cjr = [lagrange(axis.fine_points / axis.fine_steps)
                        for axis in poisson.axes]
        self.smooth_cjR = [l_jr @ axis.interpolation for l_jr, axis
                           in zip(lagrange_cjr, poisson.axes, strict=True)]
        self.sharp_cjb = [l_jr[:, box] for l_jr, box
                          in zip(lagrange_cjr, box_cb, strict=True)]

    def solve(self, n_R: Array, sharp_b: Array) -> tuple[float, Array, Array]:
        energy, v_R, v_b = self.poisson.solve(n_R, sharp_b)
        q_j = self.poisson.dv * (transform(self.smooth_cjR, n_R)
                                 + transform(self.sharp_cjb, sharp_b))
        v_j = (self.kernel_jj @ q_j.ravel()).reshape(q_j.shape)
        v_R += transform([m.T for m in self.smooth_cjR],
                         self.poisson.ratio * v_j)
        v_b += transform([m.T for m in self.sharp_cjb], v_j)
        return energy + 0.5 * float(np.vdot(q_j, v_j)), v_R, v_b


def lagrange(share_r: Array, count: int = NODES) -> Array:
    """Each node's Lagrange polynomial, at these shares of an axis."""
    return np.linalg.solve(legendre.legvander(2 * _nodes(count) - 1, count - 1).T,
                           legendre.legvander(2 * share_r - 1, count - 1).T)


@cache
def _nodes(count: int) -> Array:
    """Gauss's, as shares of an axis."""
    return (legendre.leggauss(count)[0] + 1) / 2


@lru_cache(maxsize=16)
def _times(end: float, omega: float | None) -> tuple[Array, Array]:
    """With their weights, for axes whose squared lengths are at most the end."""
    if omega is None:
        time_t = end * np.exp(np.arange(_EARLIEST, 40, 0.4))
        return time_t, 0.4 * time_t
    x_t, weight_t = legendre.leggauss(48)  # erfc(ωr) / r is the integral up to a time
    low, high = np.log([end * np.exp(_EARLIEST), 0.25 / omega**2])
    time_t = np.exp(low + (high - low) * (x_t + 1) / 2)
    return time_t, weight_t * time_t * (high - low) / 2


@lru_cache(maxsize=64)
def _heat_kernels(length: float, gap: float, count: int, end: float,
                  omega: float | None) -> Array:
    """Between the nodes of one axis: in open space at all times, and then between the
    walls at the times before twice the end."""
    def heat(x: Array, times: Array) -> Array:
        t = times.reshape((-1,) + (1,) * x.ndim)
        return np.exp(-x**2 / (4 * t)) / np.sqrt(4 * np.pi * t)

    time_t, x_j = _times(end, omega)[0], gap + (length - 2 * gap) * _nodes(count)
    apart, mirrored = x_j[:, None] - x_j, x_j[:, None] + x_j
    image_m = 2 * length * np.arange(-_IMAGES, _IMAGES + 1)[:, None, None]
    # After about the square of its length, the walls have taken all.
    early_t = time_t[time_t < 2 * length**2]
    walled_tij = np.zeros(((time_t < 2 * end).sum(), count, count))
    walled_tij[:len(early_t)] = (heat(apart + image_m, early_t)
                                 - heat(mirrored + image_m, early_t)).sum(1)
    return np.concatenate([heat(apart, time_t), walled_tij])


@lru_cache(maxsize=4)
def wall_kernel(length_c: tuple[float, ...],
                gap_c: tuple[float, ...] = (0.0, 0.0, 0.0),
                omega: float | None = None, count: int = NODES) -> Array:
    """Open minus grounded Green function, between all pairs of nodes.

    They keep the gap from the walls.  With omega, the interaction is screened.
    Each is 4π times the time integral of a heat kernel, and those factor
    into one kernel per axis.
    """
    end = 4.0**np.ceil(np.log2(max(length_c)))  # so that like boxes share their times
    x, y, z = (_heat_kernels(length, gap, count, end, omega)
               for length, gap in zip(length_c, gap_c, strict=True))
    weight_t = _times(end, omega)[1]
    weight_t = 4 * np.pi * np.append(weight_t, -weight_t[:len(x) - len(weight_t)])
    kernel = np.tensordot(np.einsum('t,tij,tkl->tijkl', weight_t, x, y), z, (0, 0))
    return kernel.transpose(0, 2, 4, 1, 3, 5).reshape(count**3, -1)
