"""PBE exchange and correlation, point by point; LDA where sigma is zero.

Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996), on the
local correlation of Perdew and Wang, Phys. Rev. B 45, 13244 (1992).  The
rounding of the constants and the density floor are GPAW's, so that both
give the same numbers.

The kernels work on one flat buffer whose rows start at fixed offsets: the
compiler then sees that no two rows overlap, and vectorizes.
"""
from collections.abc import Callable
from math import pi, sqrt

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields.vectormath import (
    add_scaled,
    compiled,
    exp,
    inner,
    inverse_cbrt,
    log,
    use_widest_vectors,
)

#: A functional in the shape of ``evaluate``.
Kernel = Callable[[Array, Array | None], tuple[Array, Array, Array]]
WIDTH = 128  # points in the buffer
# Inputs, then the energy density and its derivatives, then scratch rows.
(NA, NB, _N, SAA, SAB, SBB, E, VA, VB, DAA, DAB, DBB, _YA, _YB, _YN, _SIGMA,
 _ROOT, _EC, _EC_RS, _E1, _E1_RS, _E2, _E2_RS, _EC_ZETA, _PHI, _PHI_ZETA,
 _SCALE, _GROWTH, _ARGUMENT, _BY_T2, _BY_EC, _BY_PHI, SIZE) = range(
     0, 33 * WIDTH, WIDTH)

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


@inner
def _roots(n: Array, y: Array, count: int) -> None:
    use_widest_vectors()
    for i in range(count):
        y[i] = inverse_cbrt(n[i])


@inner
def _fit(x_i: Array, out: Array, c: tuple[float, ...]) -> None:
    """Two rows: the Perdew-Wang form G, and rs dG/drs, for x² = rs."""
    use_widest_vectors()
    a, alpha, b1, b2, b3, b4 = c
    for i in range(WIDTH):
        x = x_i[i]
        q = 2 * a * x * (b1 + x * (b2 + x * (b3 + x * b4)))
        dq = a * x * (b1 + x * (2 * b2 + x * (3 * b3 + x * 4 * b4)))
        inverse = 1.0 / (q * (q + 1.0))
        out[i] = 1.0 + (q + 1.0) * inverse
        out[WIDTH + i] = dq * inverse
    for i in range(WIDTH):
        logarithm = log(out[i])
        slope = -2 * a * alpha * x_i[i] * x_i[i]
        out[i] = (slope - 2 * a) * logarithm
        out[WIDTH + i] = slope * logarithm - (slope - 2 * a) * out[WIDTH + i]


@inner
def _polarize(w: Array) -> None:
    """Interpolate the local correlation in the polarization zeta."""
    use_widest_vectors()
    for i in range(WIDTH):
        a, b = w[NA + i], w[NB + i]
        ya, yb, y = w[_YA + i], w[_YB + i], w[_YN + i]
        e0, d0 = w[_EC + i], w[_EC_RS + i]
        e2, d2 = w[_E2 + i] / _F_CURVATURE, w[_E2_RS + i] / _F_CURVATURE
        zeta = 0.5 * (a - b) * y * y * y
        up, down = a * ya * ya * y, b * yb * yb * y  # (1 ± zeta)^(1/3)
        f = _F_NORM * ((1.0 + zeta) * up + (1.0 - zeta) * down - 2.0)
        z3 = zeta * zeta * zeta
        z4 = z3 * zeta
        gap = w[_E1 + i] - e0 + e2
        mix = z4 * gap - e2
        w[_EC + i] = e0 + f * mix
        w[_EC_RS + i] = d0 + f * (z4 * (w[_E1_RS + i] - d0 + d2) - d2)
        w[_EC_ZETA + i] = (4 / 3 * _F_NORM * (up - down) * mix
                           + 4.0 * f * z3 * gap)
        w[_PHI + i] = 0.5 * (up * up + down * down)
        w[_PHI_ZETA + i] = (ya - yb) * (a + b) * y * y / 6.0


@inner
def _correlation(w: Array) -> None:
    """Add the gradient term H = γ φ³ ln(argument) to the local energy.

    Fills E, VA and DAB, and the derivatives by the local energy and by φ.
    The short loops let the processor overlap their slow divisions.
    """
    use_widest_vectors()
    for i in range(WIDTH):
        y, inverse = w[_YN + i], 1.0 / w[_PHI + i]
        y3 = y * y * y
        w[_SCALE + i] = _T2 * _RS * y * y3 * y3 * inverse * inverse
        w[_GROWTH + i] = exp(-w[_EC + i] / _GAMMA * inverse**3)
        w[_BY_PHI + i] = inverse
    for i in range(WIDTH):
        growth = w[_GROWTH + i]
        u = _BETA / _GAMMA * w[_SCALE + i] * w[_SIGMA + i] / (growth - 1.0)
        d = 1.0 / (1.0 + u + u * u)
        q = u * (1.0 + u) * d
        dq = (1.0 + 2.0 * u) * d * d
        w[_ARGUMENT + i] = 1.0 + (growth - 1.0) * q
        w[_BY_T2 + i] = _BETA / _GAMMA * dq
        w[_BY_EC + i] = growth * (u * dq - q)
    for i in range(WIDTH):
        inverse = 1.0 / w[_ARGUMENT + i]
        w[_BY_T2 + i] *= inverse
        w[_BY_EC + i] *= inverse
        w[_ARGUMENT + i] = log(w[_ARGUMENT + i])
    for i in range(WIDTH):
        n, ec, h_ec = w[_N + i], w[_EC + i], w[_BY_EC + i]
        front = _GAMMA * w[_PHI + i]**3
        h = front * w[_ARGUMENT + i]
        h_sigma = front * w[_BY_T2 + i] * w[_SCALE + i]
        change = h_sigma * w[_SIGMA + i]
        w[E + i] = n * (ec + h)
        w[VA + i] = ec + h - ((1.0 + h_ec) * w[_EC_RS + i] + 7.0 * change) / 3
        w[DAB + i] = n * h_sigma
        w[_BY_EC + i] = 1.0 + h_ec
        w[_BY_PHI + i] *= 3.0 * (h - ec * h_ec) - 2.0 * change


@inner
def _exchange(w: Array, sigma_i: Array, spins: int) -> None:
    """One spin's share, from the paired density of twice its size.

    w starts at that spin's row.  Adds to VA, and leaves the energy in _YA
    and its derivative by sigma in NA.
    """
    use_widest_vectors()
    for i in range(WIDTH):
        w[_SCALE + i] = spins**2 * sigma_i[i]
    for i in range(WIDTH):
        n, y2 = w[NA + i], w[_YA + i]**2
        scale = _S2 * y2**4
        s2 = scale * w[_SCALE + i]
        d = 1.0 / (1.0 + MU / _KAPPA * s2)
        factor = 1.0 + _KAPPA - _KAPPA * d
        slope = MU * d * d
        local = _SLATER * n * y2
        w[VA + i] += 4 / 3 * local * (factor - 2.0 * s2 * slope)
        w[_YA + i] = n * local * factor / spins
        w[NA + i] = spins * n * local * slope * scale


@inner
def kernel(w: Array, paired: bool) -> None:
    """From rows NA to SBB, which it overwrites, to rows E to DBB.

    A paired density has its total in the rows of spin a, and no others.
    """
    use_widest_vectors()
    if paired:
        for i in range(WIDTH):
            w[NA + i] = w[_N + i] = max(w[NA + i], _FLOOR)
            w[_SIGMA + i] = w[SAA + i]
            w[_PHI + i] = 1.0
        _roots(w[NA:], w[_YA:], np.int64(WIDTH))
        for i in range(WIDTH):
            w[_YN + i] = w[_YA + i]
    else:
        for i in range(WIDTH):
            a = w[NA + i] = max(2.0 * w[NA + i], _FLOOR)
            b = w[NB + i] = max(2.0 * w[NB + i], _FLOOR)
            w[_N + i] = 0.5 * (a + b)
            w[_SIGMA + i] = w[SAA + i] + 2.0 * w[SAB + i] + w[SBB + i]
        _roots(w[NA:], w[_YA:], 3 * WIDTH)
    for i in range(WIDTH):
        w[_ROOT + i] = sqrt(_RS * w[_YN + i])
    _fit(w[_ROOT:], w[_EC:], _UNPOLARIZED)
    if not paired:
        _fit(w[_ROOT:], w[_E1:], _POLARIZED)
        _fit(w[_ROOT:], w[_E2:], _STIFFNESS)
        _polarize(w)
    _correlation(w)
    spins = 2 - paired
    if not paired:
        for i in range(WIDTH):
            by_zeta = w[_YN + i]**3 * (w[_BY_EC + i] * w[_EC_ZETA + i]
                                       + w[_BY_PHI + i] * w[_PHI_ZETA + i])
            w[VB + i] = w[VA + i] - w[NA + i] * by_zeta
            w[VA + i] += w[NB + i] * by_zeta
    for s in range(spins):
        _exchange(w[s * WIDTH:], w[SAA + 2 * s * WIDTH:], spins)
    second = spins - 1.0
    for i in range(WIDTH):
        w[E + i] += w[_YA + i] + second * w[_YB + i]
        w[DAA + i] = w[NA + i] + w[DAB + i]
        w[DBB + i] = w[NB + i] + w[DAB + i]
        w[DAB + i] *= 2.0 * second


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


def buffer(size: int) -> Array:
    """Zeros that start on a cache line, so that no load straddles two."""
    w = np.zeros(size + 8)
    return w[-w.ctypes.data % 64 // 8:][:size]


def evaluate(n_sx: Array, sigma_yx: Array | None = None
             ) -> tuple[Array, Array, Array]:
    """The energy density and its derivatives by n and sigma, in any shape.

    One density is the total of a paired system.  Two come with three
    sigmas: aa, ab and bb.  Without sigma this is LDA.
    """
    size = n_sx[0].size
    if sigma_yx is None:
        sigma_yx = np.empty((0,) + n_sx.shape[1:])
    arrays = [np.ascontiguousarray(n_sx), np.ascontiguousarray(sigma_yx),
              np.empty(n_sx.shape), np.empty(sigma_yx.shape)]
    n, sigma, v, d = (a.reshape(len(a), size) for a in arrays)
    e_x = np.empty(n_sx.shape[1:])
    _pointwise(buffer(SIZE), n, sigma, e_x.reshape(size), v, d)
    return e_x, arrays[2], arrays[3]


@compiled
def _add_exchange(n_x: Array, sigma_x: Array, e_x: Array) -> None:
    """That of one spin is half of a paired system's with twice its density."""
    use_widest_vectors()
    for x in range(len(e_x)):
        n = max(2 * n_x[x], _FLOOR)
        y2 = inverse_cbrt(n)**2
        s2 = 4 * _S2 * sigma_x[x] * (y2 * y2)**2
        e_x[x] += 0.5 * _SLATER * n * n * y2 * (
            1 + _KAPPA - _KAPPA * _KAPPA / (_KAPPA + MU * s2))


def exchange_density(n_sx: Array, sigma_yx: Array) -> Array:
    """The energy density of exchange alone, for two spins."""
    e_x = np.zeros(n_sx.shape[1])
    for n_x, sigma_x in zip(n_sx, sigma_yx[::2], strict=True):
        _add_exchange(np.ascontiguousarray(n_x), np.ascontiguousarray(sigma_x), e_x)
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
