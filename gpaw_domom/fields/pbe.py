"""PBE exchange and correlation, point by point; LDA where sigma is zero.

Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996), on the
local correlation of Perdew and Wang, Phys. Rev. B 45, 13244 (1992).  The
rounding of the constants and the density floor are GPAW's, so that both
give the same numbers.

The formulas act on lanes, in either precision.  The kernel takes them from the rows of
one flat buffer.
"""
from collections.abc import Callable
from math import pi

import numpy as np
from numpy.typing import DTypeLike

from gpaw_domom.arrays import Array
from gpaw_domom.fields.elementary import exp, inverse_cbrt, log, sqrt
from gpaw_domom.fields.lanes import BYTES, WIDE, Lanes, load_wide, store
from gpaw_domom.fields.vectormath import (
    add_scaled,
    compiled,
    inlined,
    inner,
    use_widest_vectors,
)

#: A functional in the shape of ``evaluate``.
Kernel = Callable[[Array, Array | None], tuple[Array, Array, Array]]
WIDTH = 128  # points in the buffer
# Its rows: the inputs, then the energy density and its derivatives.
NA, NB, SAA, SAB, SBB, E, VA, VB, DAA, DAB, DBB, SIZE = range(0, 12 * WIDTH, WIDTH)

_FLOOR = 1e-10
_BETA = 0.066725
_GAMMA = 0.031091
MU = _BETA * pi**2 / 3
_KAPPA = 0.804
_RS = (3 / (4 * pi))**(1 / 3)
_SLATER = -0.75 * (3 / pi)**(1 / 3)
_S2 = 0.25 * (3 * pi**2)**(-2 / 3)
_T2 = pi / 16 * (4 / (9 * pi))**(1 / 3)
_F_NORM = 1 / (2**(4 / 3) - 2)
_F_CURVATURE = 8 / 9 * _F_NORM
_UNPOLARIZED = (_GAMMA, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294)
_POLARIZED = (0.015545, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517)
_STIFFNESS = (0.016887, 0.11125, 10.357, 3.6231, 0.88026, 0.49671)


@inlined
def _fit(x: Lanes, c: tuple[float, ...]) -> tuple[Lanes, Lanes]:
    """The Perdew-Wang form G, and rs dG/drs, for x² = rs."""
    a, alpha, b1, b2, b3, b4 = c
    q = 2 * a * x * (b1 + x * (b2 + x * (b3 + x * b4)))
    dq = a * x * (b1 + x * (2 * b2 + x * (3 * b3 + x * (4 * b4))))
    inverse = 1.0 / (q * (q + 1.0))
    logarithm, slope = log(1.0 + (q + 1.0) * inverse), -2 * a * alpha * x * x
    return (slope - 2 * a) * logarithm, (
        slope * logarithm - (slope - 2 * a) * dq * inverse)


@inlined
def _correlation(n: Lanes, y: Lanes, sigma: Lanes, ec: Lanes, ec_rs: Lanes,
                 phi: Lanes | float) -> tuple[Lanes, ...]:
    """The local energy ec, with the gradient term H = γ φ³ ln(argument).

    y is n^(-1/3).  Returns the energy density and its derivatives by n and sigma, and
    then those of ec + H by ec and by φ.
    """
    inverse, y3 = 1.0 / phi, y * y * y
    scale = _T2 * _RS * y * y3 * y3 * inverse * inverse  # of sigma, to give t²
    growth = exp(ec * (-1 / _GAMMA) * inverse * inverse * inverse)
    u = _BETA / _GAMMA * scale * sigma / (growth - 1.0)
    d = 1.0 / (1.0 + u + u * u)
    q, dq = 1.0 - d, (1.0 + 2.0 * u) * d * d
    argument = 1.0 + (growth - 1.0) * q
    front, over_argument = _GAMMA * phi * phi * phi, 1.0 / argument
    h, h_ec = front * log(argument), growth * (u * dq - q) * over_argument
    h_sigma = front * (_BETA / _GAMMA) * dq * over_argument * scale
    change = h_sigma * sigma
    return (n * (ec + h), ec + h - ((1.0 + h_ec) * ec_rs + 7.0 * change) * (1 / 3),
            n * h_sigma, 1.0 + h_ec, (3.0 * (h - ec * h_ec) - 2.0 * change) * inverse)


@inlined
def _exchange(n: Lanes, y: Lanes, sigma: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Of a paired density: the energy density, and its derivatives by n and sigma.  One
    spin has half of that of twice its density."""
    y2 = y * y
    scale = _S2 * (y2 * y2) * (y2 * y2)  # of sigma, to give s²
    s2 = scale * sigma
    d = 1.0 / (1.0 + MU / _KAPPA * s2)
    factor, slope, local = 1.0 + _KAPPA - _KAPPA * d, MU * d * d, _SLATER * n * y2
    return (n * local * factor, 4 / 3 * local * (factor - 2.0 * s2 * slope),
            n * local * slope * scale)


@inlined
def _spin_interpolation(x: Lanes, zeta: Lanes, up: Lanes,
                        down: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The local correlation ec, rs dec/drs and dec/dζ.  Up and down are the cube roots
    of 1 ± ζ."""
    (e0, d0), (e1, d1) = _fit(x, _UNPOLARIZED), _fit(x, _POLARIZED)
    e2, d2 = _fit(x, _STIFFNESS)
    e2, d2 = e2 * (1 / _F_CURVATURE), d2 * (1 / _F_CURVATURE)
    f = _F_NORM * ((1.0 + zeta) * up + (1.0 - zeta) * down - 2.0)
    z3, gap = zeta * zeta * zeta, e1 - e0 + e2
    mix = z3 * zeta * gap - e2
    return (e0 + f * mix, d0 + f * (z3 * zeta * (d1 - d0 + d2) - d2),
            4 / 3 * _F_NORM * (up - down) * mix + 4.0 * f * z3 * gap)


@inner
def _paired(w: Array) -> None:
    use_widest_vectors()
    for i in range(0, WIDTH, WIDE * BYTES // w.itemsize):
        n, sigma = max(load_wide(w, NA + i), _FLOOR), load_wide(w, SAA + i)
        y = inverse_cbrt(n)
        ec, ec_rs = _fit(sqrt(_RS * y), _UNPOLARIZED)
        e_c, v_c, d_c, _, _ = _correlation(n, y, sigma, ec, ec_rs, 1.0)
        e_x, v_x, d_x = _exchange(n, y, sigma)
        store(w, E + i, e_c + e_x)
        store(w, VA + i, v_c + v_x)
        store(w, DAA + i, d_c + d_x)


@inner
def _polarized(w: Array) -> None:
    use_widest_vectors()
    for i in range(0, WIDTH, WIDE * BYTES // w.itemsize):
        a = max(2.0 * load_wide(w, NA + i), _FLOOR)  # twice a spin's density
        b = max(2.0 * load_wide(w, NB + i), _FLOOR)
        aa, ab, bb = load_wide(w, SAA + i), load_wide(w, SAB + i), load_wide(w, SBB + i)
        n = 0.5 * (a + b)
        ya, yb, y = inverse_cbrt(a), inverse_cbrt(b), inverse_cbrt(n)
        up, down, over_n = a * ya * ya * y, b * yb * yb * y, y * y * y
        ec, ec_rs, ec_zeta = _spin_interpolation(sqrt(_RS * y), 0.5 * (a - b) * over_n,
                                                 up, down)
        e_c, v_c, d_c, by_ec, by_phi = _correlation(
            n, y, aa + 2.0 * ab + bb, ec, ec_rs, 0.5 * (up * up + down * down))
        phi_zeta = (ya - yb) * n * y * y * (1 / 3)
        by_zeta = over_n * (by_ec * ec_zeta + by_phi * phi_zeta)
        e_a, v_a, d_a = _exchange(a, ya, 4.0 * aa)
        e_b, v_b, d_b = _exchange(b, yb, 4.0 * bb)
        store(w, E + i, e_c + 0.5 * (e_a + e_b))
        store(w, VA + i, v_c + b * by_zeta + v_a)
        store(w, VB + i, v_c - a * by_zeta + v_b)
        store(w, DAA + i, d_c + 2.0 * d_a)
        store(w, DAB + i, 2.0 * d_c)
        store(w, DBB + i, d_c + 2.0 * d_b)


@inner
def kernel(w: Array, paired: bool) -> None:
    """From rows NA to SBB, to rows E to DBB.

    A paired density has its total in the rows of spin a, and no others.
    """
    if paired:
        _paired(w)
    else:
        _polarized(w)


@inner
def _copy(source: Array, target: Array, count: int) -> None:
    use_widest_vectors()
    for i in range(count):
        target[i] = source[i]


@compiled
def _pointwise(w: Array, n_sx: Array, sigma_yx: Array,
               e_x: Array, v_sx: Array, d_yx: Array) -> None:
    for start in range(0, len(e_x), WIDTH):
        count = min(WIDTH, len(e_x) - start)
        for s in range(len(n_sx)):
            _copy(n_sx[s][start:], w[NA + s * WIDTH:], count)
        for y in range(len(sigma_yx)):
            _copy(sigma_yx[y][start:], w[SAA + y * WIDTH:], count)
        kernel(w, len(n_sx) == 1)
        _copy(w[E:], e_x[start:], count)
        for s in range(len(n_sx)):
            _copy(w[VA + s * WIDTH:], v_sx[s][start:], count)
        for y in range(len(sigma_yx)):
            _copy(w[DAA + y * WIDTH:], d_yx[y][start:], count)


def buffer(size: int, dtype: DTypeLike = float) -> Array:
    """Zeros that start on a cache line, so that no load straddles two."""
    w: Array = np.zeros(size + 16, dtype)
    return w[-w.ctypes.data % 64 // w.itemsize:][:size]


def evaluate(n_sx: Array, sigma_yx: Array | None = None
             ) -> tuple[Array, Array, Array]:
    """The energy density and its derivatives by n and sigma, in any shape.

    One density is the total of a paired system.  Two come with three
    sigmas: aa, ab and bb.  Without sigma this is LDA.  All have the precision of n.
    """
    size, dtype = n_sx[0].size, n_sx.dtype
    if sigma_yx is None:
        sigma_yx = np.empty((0,) + n_sx.shape[1:], dtype)
    arrays = [np.ascontiguousarray(n_sx), np.ascontiguousarray(sigma_yx),
              np.empty(n_sx.shape, dtype), np.empty(sigma_yx.shape, dtype)]
    n, sigma, v, d = (a.reshape(len(a), size) for a in arrays)
    e_x = np.empty(n_sx.shape[1:], dtype)
    _pointwise(buffer(SIZE, dtype), n, sigma, e_x.reshape(size), v, d)
    return e_x, arrays[2], arrays[3]


@compiled
def _add_exchange(w: Array, n_x: Array, sigma_x: Array, e_x: Array) -> None:
    """That of one spin."""
    use_widest_vectors()
    for start in range(0, len(e_x), WIDTH):
        count = min(WIDTH, len(e_x) - start)
        _copy(n_x[start:], w[NA:], count)
        _copy(sigma_x[start:], w[SAA:], count)
        for i in range(0, WIDTH, WIDE * BYTES // w.itemsize):
            n, sigma = max(2.0 * load_wide(w, NA + i), _FLOOR), load_wide(w, SAA + i)
            store(w, E + i, _exchange(n, inverse_cbrt(n), 4.0 * sigma)[0])
        add_scaled(e_x[start:], w.dtype.type(0.5), w[E:], count)


def exchange_density(n_sx: Array, sigma_yx: Array) -> Array:
    """The energy density of exchange alone, for two spins."""
    e_x, w = np.zeros_like(n_sx[0]), buffer(SIZE, n_sx.dtype)
    for n_x, sigma_x in zip(n_sx, sigma_yx[::2], strict=True):
        _add_exchange(w, np.ascontiguousarray(n_x), np.ascontiguousarray(sigma_x), e_x)
    return e_x


@compiled
def add_rows(rho_qx: Array, weight: float, more_qx: Array, start: int) -> None:
    """A multiple of another density and its derivatives, from this point of it on."""
    for q in range(len(rho_qx)):
        add_scaled(rho_qx[q], weight, more_qx[q][start:], rho_qx.shape[1])


@compiled
def add_sigma(g_svx: Array, sigma_yx: Array) -> None:
    """The products of the gradients."""
    for y in range(len(sigma_yx)):
        for v in range(3):
            a, b, out = g_svx[y // 2, v], g_svx[(y + 1) // 2, v], sigma_yx[y]
            for x in range(len(out)):
                out[x] += a[x] * b[x]


@compiled
def add_flux(g_svx: Array, d_yx: Array, out_svx: Array) -> None:
    """From the derivatives by those products to the ones by the gradients."""
    for y in range(len(d_yx)):
        for s, t in ((y // 2, (y + 1) // 2), ((y + 1) // 2, y // 2)):
            for v in range(3):
                g, d, out = g_svx[t, v], d_yx[y], out_svx[s, v]
                for x in range(len(out)):
                    out[x] += d[x] * g[x]
