"""PBE exchange and correlation, point by point; LDA where sigma is zero.

Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996), on the
local correlation of Perdew and Wang, Phys. Rev. B 45, 13244 (1992).  The
rounding of the constants and the density floor are GPAW's, so that both
give the same numbers.

The kernels work on one flat buffer whose rows start at fixed offsets: the
compiler then sees that no two rows overlap, and vectorizes.
"""
from math import pi, sqrt

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields.vectormath import (compiled, exp, inlined, inverse_cbrt,
                                          log, use_widest_vectors)

WIDTH = 256  # most points in the buffer
ROW = WIDTH + 8  # not a power of two, which would crowd the cache sets
# Inputs, then the energy density and its derivatives, then scratch rows.
(NA, NB, SAA, SAB, SBB, E, VA, VB, DAA, DAB, DBB,
 _YA, _YB, _YN, _EC, _EC_RS, _EC_ZETA, _PHI, _PHI_ZETA, SIZE) = range(
     0, 20 * ROW, ROW)

_FLOOR = 1e-10
_BETA = 0.066725
_GAMMA = 0.031091
_MU = _BETA * pi**2 / 3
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
def _exchange(n: float, y: float, sigma: float) -> tuple[float, float, float]:
    """Energy density, d/dn and d/dsigma of a paired density; y = n^(-1/3)."""
    y2 = y * y
    y4 = y2 * y2
    scale = _S2 * y4 * y4
    s2 = scale * sigma
    d = 1.0 / (1.0 + _MU / _KAPPA * s2)
    factor = 1.0 + _KAPPA - _KAPPA * d
    slope = _MU * d * d
    local = _SLATER * n * y2
    return (n * local * factor,
            4 / 3 * local * (factor - 2.0 * s2 * slope),
            n * local * slope * scale)


@inlined
def _fit(rs: float, x: float, c: tuple[float, ...]) -> tuple[float, float]:
    """The Perdew-Wang form G, and rs dG/drs; x is the root of rs."""
    a, alpha, b1, b2, b3, b4 = c
    q = 2 * a * x * (b1 + x * (b2 + x * (b3 + x * b4)))
    dq = a * x * (b1 + x * (2 * b2 + x * (3 * b3 + x * 4 * b4)))
    inverse = 1.0 / (q * (q + 1.0))
    logarithm = log(1.0 + (q + 1.0) * inverse)
    front = -2 * a * (1.0 + alpha * rs)
    return (front * logarithm,
            -2 * a * alpha * rs * logarithm - front * dq * inverse)


@inlined
def _correlation(n: float, y: float, sigma: float, ec: float, ec_rs: float,
                 phi: float) -> tuple[float, float, float, float, float]:
    """Add the gradient term to the local energy ec per electron.

    Returns the energy per electron, d/dn and d/dsigma of the energy
    density, and the derivatives of the first by ec and by phi.
    """
    inverse_phi = 1.0 / phi
    front = _GAMMA * phi * phi * phi
    y3 = y * y * y
    scale = _T2 * _RS * y * y3 * y3 * inverse_phi * inverse_phi
    t2 = scale * sigma
    power = -ec / _GAMMA * inverse_phi * inverse_phi * inverse_phi
    growth = exp(power)
    u = _BETA / _GAMMA * t2 / (growth - 1.0)
    d = 1.0 / (1.0 + u + u * u)
    q = u * (1.0 + u) * d
    dq = (1.0 + 2.0 * u) * d * d
    argument = 1.0 + (growth - 1.0) * q
    inverse = 1.0 / argument
    h = front * log(argument)
    h_t2 = front * _BETA / _GAMMA * dq * inverse
    h_ec = -growth * (q - u * dq) * inverse
    return (ec + h,
            ec + h - ((1.0 + h_ec) * ec_rs + 7.0 * t2 * h_t2) / 3.0,
            n * h_t2 * scale,
            1.0 + h_ec,
            (3.0 * (h - ec * h_ec) - 2.0 * t2 * h_t2) * inverse_phi)


@compiled
def paired_kernel(w: Array, count: int) -> None:
    """Rows NA and SAA, of the total density, to rows E, VA and DAA."""
    use_widest_vectors()
    count = min((count + 7) // 8 * 8, WIDTH)
    for i in range(count):
        w[_YN + i] = inverse_cbrt(max(w[NA + i], _FLOOR))
    for i in range(count):
        rs = _RS * w[_YN + i]
        w[_EC + i], w[_EC_RS + i] = _fit(rs, sqrt(rs), _UNPOLARIZED)
    for i in range(count):
        n = max(w[NA + i], _FLOOR)
        ex, vx, dx = _exchange(n, w[_YN + i], w[SAA + i])
        ec, vc, dc, _, _ = _correlation(n, w[_YN + i], w[SAA + i],
                                        w[_EC + i], w[_EC_RS + i], 1.0)
        w[E + i] = ex + n * ec
        w[VA + i] = vx + vc
        w[DAA + i] = dx + dc


@compiled
def polarized_kernel(w: Array, count: int) -> None:
    """Rows NA to SBB, to rows E to DBB.  Overwrites NA and NB."""
    use_widest_vectors()
    count = min((count + 7) // 8 * 8, WIDTH)
    for i in range(count):
        a = w[NA + i] = max(2.0 * w[NA + i], _FLOOR)
        b = w[NB + i] = max(2.0 * w[NB + i], _FLOOR)
        w[_YA + i] = inverse_cbrt(a)
        w[_YB + i] = inverse_cbrt(b)
        w[_YN + i] = inverse_cbrt(0.5 * (a + b))
    for i in range(count):
        a, b = w[NA + i], w[NB + i]
        ya, yb, y = w[_YA + i], w[_YB + i], w[_YN + i]
        rs = _RS * y
        root = sqrt(rs)
        e0, d0 = _fit(rs, root, _UNPOLARIZED)
        e1, d1 = _fit(rs, root, _POLARIZED)
        e2, d2 = _fit(rs, root, _STIFFNESS)
        zeta = 0.5 * (a - b) * y * y * y
        up, down = a * ya * ya * y, b * yb * yb * y  # (1 ± zeta)^(1/3)
        f = _F_NORM * ((1.0 + zeta) * up + (1.0 - zeta) * down - 2.0)
        z3 = zeta * zeta * zeta
        z4 = z3 * zeta
        gap = e1 - e0 + e2 / _F_CURVATURE
        mix = z4 * gap - e2 / _F_CURVATURE
        w[_EC + i] = e0 + f * mix
        w[_EC_RS + i] = d0 + f * (z4 * (d1 - d0)
                                  + (z4 - 1.0) * d2 / _F_CURVATURE)
        w[_EC_ZETA + i] = (4 / 3 * _F_NORM * (up - down) * mix
                           + 4.0 * f * z3 * gap)
        w[_PHI + i] = 0.5 * (up * up + down * down)
        w[_PHI_ZETA + i] = (ya - yb) * (a + b) * y * y / 6.0
    for i in range(count):
        a, b, y = w[NA + i], w[NB + i], w[_YN + i]
        n = 0.5 * (a + b)
        ec, vc, dc, by_ec, by_phi = _correlation(
            n, y, w[SAA + i] + 2.0 * w[SAB + i] + w[SBB + i],
            w[_EC + i], w[_EC_RS + i], w[_PHI + i])
        by_zeta = (by_ec * w[_EC_ZETA + i]
                   + by_phi * w[_PHI_ZETA + i]) * y * y * y
        w[E + i] = n * ec
        w[VA + i] = vc + b * by_zeta
        w[VB + i] = vc - a * by_zeta
        w[DAB + i] = 2.0 * dc
    for i in range(count):
        ea, va, da = _exchange(w[NA + i], w[_YA + i], 4.0 * w[SAA + i])
        eb, vb, db = _exchange(w[NB + i], w[_YB + i], 4.0 * w[SBB + i])
        w[E + i] += 0.5 * (ea + eb)
        w[VA + i] += va
        w[VB + i] += vb
        w[DAA + i] = 2.0 * da + 0.5 * w[DAB + i]
        w[DBB + i] = 2.0 * db + 0.5 * w[DAB + i]


@compiled
def _pointwise(n_sx: Array, sigma_yx: Array,
               e_x: Array, v_sx: Array, d_yx: Array) -> None:
    w = np.zeros(SIZE)
    for start in range(0, len(e_x), WIDTH):
        count = min(WIDTH, len(e_x) - start)
        for s in range(len(n_sx)):
            _copy(n_sx[s, start:], w[NA + s * ROW:], count)
        for y in range(len(sigma_yx)):
            _copy(sigma_yx[y, start:], w[SAA + y * ROW:], count)
        if len(n_sx) == 1:
            paired_kernel(w, count)
        else:
            polarized_kernel(w, count)
        _copy(w[E:], e_x[start:], count)
        for s in range(len(n_sx)):
            _copy(w[VA + s * ROW:], v_sx[s, start:], count)
        for y in range(len(sigma_yx)):
            _copy(w[DAA + y * ROW:], d_yx[y, start:], count)


@inlined
def _copy(source: Array, target: Array, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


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
    _pointwise(n, sigma, e_x.reshape(size), v, d)
    return e_x, arrays[2], arrays[3]
