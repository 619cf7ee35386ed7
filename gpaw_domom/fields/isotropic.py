"""A semilocal functional on one grid, with a gradient that has no preferred direction.

The fourth-order stencil of GPAW errs more along the axes than between them.  This one
is of such an order that the error is gone for what the grid can hold.
"""
from collections.abc import Iterator
from math import comb

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields import pbe
from gpaw_domom.fields.axis import Axes, Axis
from gpaw_domom.fields.vectormath import compiled
from gpaw_domom.fields.workers import slabs, threaded

_RANGE = 6  # points to each side
_SLAB_POINTS = 20_000  # so that the kernel's arrays stay in the cache


def derivative(axis: Axis) -> Array:
    """The matrix of the first derivative on its fine points."""
    size = len(axis.fine_points)
    D_RR = np.zeros((size, size))
    for j in range(1, _RANGE + 1):
        shift_RR = np.roll(np.eye(size), j, 1) if axis.periodic else np.eye(size, k=j)
        D_RR += ((-1)**(j + 1) * comb(_RANGE, j) / comb(_RANGE + j, j) / j
                 * (shift_RR - shift_RR.T))
    return D_RR / axis.fine_spacing


@compiled
def _sigma(g_svx: Array, x_i: Array, sigma_yi: Array) -> None:
    for y in range(len(sigma_yi)):
        a, b = g_svx[y // 2], g_svx[(y + 1) // 2]
        for i, x in enumerate(x_i):
            sigma_yi[y, i] = a[0, x] * b[0, x] + a[1, x] * b[1, x] + a[2, x] * b[2, x]


@compiled
def _flux(g_svx: Array, x_i: Array, d_yi: Array, out_svx: Array) -> None:
    for s in range(len(g_svx)):
        for v in range(3):
            own, other, out = g_svx[s, v], g_svx[len(g_svx) - 1 - s, v], out_svx[s, v]
            for i, x in enumerate(x_i):
                out[x] = 2 * d_yi[2 * s, i] * own[x] + (
                    d_yi[1, i] * other[x] if len(g_svx) == 2 else 0.0)


class Isotropic:
    """A semilocal functional on one grid, with a gradient of high order."""

    def __init__(self, axes: Axes, gradient: bool, kernel: pbe.Kernel = pbe.evaluate,
                 unit_cv: Array | None = None):
        """The directions of the axes matter if they are skew."""
        self.kernel = kernel
        self.dual_vc = None if unit_cv is None else np.linalg.inv(unit_cv)
        self.D_cRR = [derivative(axis) for axis in axes if gradient]
        self.dv = float(np.prod([axis.fine_spacing for axis in axes]))
        if unit_cv is not None:
            self.dv *= abs(float(np.linalg.det(unit_cv)))

    def __call__(self, n_sR: Array) -> tuple[float, Array]:
        """Energy and potentials of one total or two spin densities."""
        if len(n_sR) == 2 and np.array_equal(n_sR[0], n_sR[1]):
            energy, v_sR = self._evaluate(2 * n_sR[:1])
            return energy, np.repeat(v_sR, 2, axis=0)
        return self._evaluate(n_sR)

    def one_spin(self, n_R: Array) -> tuple[float, Array]:
        """Energy and potential of a fully polarized density."""
        energy, v_sR = self._evaluate(np.array([n_R, 0 * n_R]))
        return energy, v_sR[0]

    def _evaluate(self, n_sR: Array) -> tuple[float, Array]:
        spins, nx, ny, nz = n_sR.shape
        v_sR = np.zeros(n_sR.shape)
        x, y, z = self.D_cRR or [np.empty((0, nx))] * 3
        along_sR = (x @ n_sR.reshape(spins, nx, -1)).reshape(spins, -1, ny, nz)

        def work(share: Iterator[slice]) -> float:
            energy = 0.0
            for slab in share:
                n_sx = n_sR[:, slab].reshape(spins, -1)
                x_i, sigma_yi = np.flatnonzero(n_sx.any(0)), None  # the rest is vacuum
                if self.D_cRR:
                    g_v = along_sR[:, slab], y @ n_sR[:, slab], n_sR[:, slab] @ z.T
                    g_svx = np.stack(g_v, 1).reshape(spins, 3, -1)
                    if self.dual_vc is not None:
                        g_svx = self.dual_vc @ g_svx
                    sigma_yi = np.empty((2 * spins - 1, len(x_i)))
                    _sigma(g_svx, x_i, sigma_yi)
                e_i, v_si, d_yi = self.kernel(n_sx.take(x_i, 1), sigma_yi)
                energy += e_i.sum()
                for v_R, v_i in zip(v_sR, v_si, strict=True):
                    v_R[slab].ravel()[x_i] = v_i
                if self.D_cRR:
                    flux_svx = np.zeros(g_svx.shape)
                    _flux(g_svx, x_i, d_yi, flux_svx)
                    if self.dual_vc is not None:
                        flux_svx = self.dual_vc.T @ flux_svx
                    flux_svR = flux_svx.reshape(spins, 3, -1, ny, nz)
                    along_sR[:, slab] = flux_svR[:, 0]
                    v_sR[:, slab] += y.T @ flux_svR[:, 1] + flux_svR[:, 2] @ z
            return energy

        energy = sum(threaded(work, slabs(nx, max(_SLAB_POINTS // (ny * nz), 1))))
        if self.D_cRR:
            v_sR += (x.T @ along_sR.reshape(spins, nx, -1)).reshape(v_sR.shape)
        return self.dv * energy, v_sR
