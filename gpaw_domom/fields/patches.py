"""Radial functions times polynomials, on rectangular patches x of a grid."""
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields.sampling import cubic, cubic_slope
from gpaw_domom.fields.vectormath import (
    add_scaled,
    allocating,
    calling,
    compiled,
    inner,
)


class Patches(NamedTuple):
    """The small boxes of grid points around the atoms."""

    corner_xc: Array  # the first point
    size_xc: Array
    offset_xc: Array  # of that point from the atom, in steps
    start_x: Array  # in the flat array g of all patches' points


@compiled
def sample(patches: Patches, first: int, last: int, step_cv: Array, cubic_g4: Array,
           step: float, reach: float, slopes: bool, out_g: Array) -> None:
    """A spline's values, or its slopes over the distance."""
    z0, z1, z2 = step_cv[2, 0], step_cv[2, 1], step_cv[2, 2]
    for x in range(first, last):
        size_c, offset_c = patches.size_xc[x], patches.offset_xc[x]
        g = patches.start_x[x]
        for i in range(size_c[0]):
            for j in range(size_c[1]):
                a, b, out_k = i + offset_c[0], j + offset_c[1], out_g[g:g + size_c[2]]
                r0 = a * step_cv[0, 0] + b * step_cv[1, 0] + offset_c[2] * z0
                r1 = a * step_cv[0, 1] + b * step_cv[1, 1] + offset_c[2] * z1
                r2 = a * step_cv[0, 2] + b * step_cv[1, 2] + offset_c[2] * z2
                for k in range(len(out_k)):
                    out_k[k] = np.sqrt((r0 + k * z0)**2 + (r1 + k * z1)**2
                                       + (r2 + k * z2)**2)
                for k in range(len(out_k)):
                    r, out_k[k] = out_k[k], 0.0
                    if r < reach:
                        n = np.uint32(r / step)
                        t = r / step - n
                        out_k[k] = (cubic_slope(cubic_g4, n, t) / (step * max(r, 1e-12))
                                    if slopes else cubic(cubic_g4, n, t))
                g += size_c[2]


@inner
def _powers(patches: Patches, x: int, power_cnk: Array) -> None:
    for c in range(3):
        power_nk, offset = power_cnk[c], patches.offset_xc[x, c]
        for n in range(1, len(power_nk)):
            for k in range(patches.size_xc[x, c]):
                power_nk[n, k] = power_nk[n - 1, k] * (k + offset)


@calling
def _room(powers: int, most: int) -> tuple[Array, Array, Array]:
    """For the powers along each axis, a plane for each power, and a row."""
    return np.ones((3, powers, most)), np.empty((powers, most * most)), np.empty(most)


@allocating
def spread(patches: Patches, value_g: Array, c_xnnn: Array, out_b: Array) -> None:
    """Add the values times the polynomials with these coefficients."""
    powers = c_xnnn.shape[1]
    power_cnk, work_g, row_k = _room(powers, max(out_b.shape))
    for x in range(len(c_xnnn)):
        (ni, nj, nk), (a, b, c) = patches.size_xc[x], patches.corner_xc[x]
        _powers(patches, x, power_cnk)
        work_g[:, :nj * nk] = 0.0  # the plane that goes with each power along x
        for p in range(powers):
            for m in range(powers - p):
                row_k[:nk] = 0.0
                for n in range(powers - p - m):
                    add_scaled(row_k, c_xnnn[x, p, m, n], power_cnk[2, n], nk)
                for j in range(nj):
                    add_scaled(work_g[p, j * nk:], power_cnk[1, m, j], row_k, nk)
        plane_g = np.empty(nj * nk)
        for i in range(ni):
            own_g = value_g[patches.start_x[x] + i * nj * nk:]
            plane_g[:] = 0.0
            for p in range(powers):
                add_scaled(plane_g, power_cnk[0, p, i], work_g[p], nj * nk)
            for j in range(nj):
                out_k = out_b[a + i, b + j, c:]
                p_k, f_k = plane_g[j * nk:], own_g[j * nk:]
                for k in range(nk):
                    out_k[k] += p_k[k] * f_k[k]


@allocating
def moments(patches: Patches, value_g: Array, v_b: Array, m_xnnn: Array) -> None:
    """The adjoint of that."""
    powers = m_xnnn.shape[1]
    power_cnk, work_g, row_k = _room(powers, max(v_b.shape))
    for x in range(len(m_xnnn)):
        (ni, nj, nk), (a, b, c) = patches.size_xc[x], patches.corner_xc[x]
        _powers(patches, x, power_cnk)
        work_g[:, :nj * nk] = 0.0
        plane_g = np.empty(nj * nk)
        for i in range(ni):
            own_g = value_g[patches.start_x[x] + i * nj * nk:]
            for j in range(nj):
                v_k, p_k, f_k = v_b[a + i, b + j, c:], plane_g[j * nk:], own_g[j * nk:]
                for k in range(nk):
                    p_k[k] = v_k[k] * f_k[k]
            for p in range(powers):
                add_scaled(work_g[p], power_cnk[0, p, i], plane_g, nj * nk)
        for p in range(powers):
            for m in range(powers - p):
                row_k[:nk] = 0.0
                for j in range(nj):
                    add_scaled(row_k, power_cnk[1, m, j], work_g[p, j * nk:], nk)
                for n in range(powers - p - m):
                    for k in range(nk):
                        m_xnnn[x, p, m, n] += row_k[k] * power_cnk[2, n, k]
