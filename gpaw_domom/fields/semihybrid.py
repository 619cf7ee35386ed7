"""The semilocal parts of hybrid functionals, point by point.

Exchange is of Slater; Perdew, Burke and Ernzerhof (1996); Henderson, Janesko and
Scuseria, J. Chem. Phys. 128, 194105 (2008), for its short range; Becke, Phys. Rev. A
38, 3098 (1988); and Iikura, Tsuneda, Yanai and Hirao, J. Chem. Phys. 115, 3540 (2001),
for the short range of that.  Correlation is of Vosko, Wilk and Nusair, Can. J. Phys.
58, 1200 (1980), and of Lee, Yang and Parr, as in Chem. Phys. Lett. 157, 200 (1989).

Only the energies are written out.  A tiny imaginary part carries each derivative.
"""
import math
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields import pbe
from gpaw_domom.fields.vectormath import compiled, inlined, inner

_TINY = 1e-20  # the imaginary part, over the real one
# Below this density all fades out.  Becke's potential would there grow without bound
# on the noise of a gradient.
_FADING, _EMPTY = 1e-7, 1e-10
_SLATER = -1.5 * (3 / (4 * math.pi))**(1 / 3)
_FERMI = (6 * math.pi**2)**(1 / 3)
_HOLE_ABOVE = (0.0422061, -0.0971263, 0.152645, -0.160368, 0.0852995, 0.0159941)
_HOLE_BELOW = (0.0334840, -0.0770547, 0.307555, -0.610380, 1.71468, -5.11013, 11.0988,
               -12.4780, 5.33319, 1.0)


class Shares(NamedTuple):
    """Of each semilocal part, beyond PBE."""

    omega: float = 0.0  # the inverse range, 1/bohr
    pbe: float = 0.0  # exchange and correlation
    pbe_exchange: float = 0.0
    pbe_short: float = 0.0
    slater: float = 0.0
    becke: float = 0.0
    becke_short: float = 0.0
    vwn: float = 0.0
    vwn_rpa: float = 0.0
    lyp: float = 0.0


@inlined
def _through(z: complex, value: float, slope: float) -> complex:
    return complex(value, slope * z.imag)


@inlined
def _inverse(z: complex) -> complex:
    x = 1 / z.real
    return _through(z, x, -x * x)


@inlined
def _sqrt(z: complex) -> complex:
    x = math.sqrt(z.real)
    return _through(z, x, 0.5 / x)


@inlined
def _cbrt(z: complex) -> complex:
    x = z.real**(1 / 3)
    return _through(z, x, 1 / (3 * x * x))


@inlined
def _log(z: complex) -> complex:
    return _through(z, math.log(z.real), 1 / z.real)


@inlined
def _exp(z: complex) -> complex:
    x = math.exp(z.real)
    return _through(z, x, x)


@inlined
def _faded(n: complex) -> complex:
    return n * n * _inverse(n * n + _FADING**2)


@inner
def _short_pbe(s2: complex, nu: complex) -> complex:
    """The enhancement factor, for ν = ω / k_F."""
    A, B, C, D = 0.757211, -0.106364, -0.118649, 0.609650
    s, above, below = _sqrt(s2), 0j, 0j
    for a in _HOLE_ABOVE:
        above = above * s + a
    for b in _HOLE_BELOW:
        below = below * s + b
    zeta = s2 * s2 * above * _inverse(below)
    eta, lam, nu2 = A + zeta, D + zeta, nu * nu
    CF, over = C - s2 * _inverse(27 + 6.75 * s2) - 0.5 * zeta, _inverse(lam)
    EG = (-0.4 * CF * over * over - 4 / 15 * B * over - 1.2 * A
          - _sqrt(lam) * (0.8 * math.sqrt(math.pi) + 2.4 * (_sqrt(zeta) - _sqrt(eta))))
    root_z, root_e, root_l = _sqrt(zeta + nu2), _sqrt(eta + nu2), _sqrt(lam + nu2)
    chi, scale = nu * _inverse(root_l), _inverse(nu + root_l)
    chi2 = chi * chi
    first = B * (1 - chi) + CF * over * (1 - chi * (1.5 - 0.5 * chi2))
    return (A - 4 / 9 * over * first
            - 8 / 9 * EG * (1 - chi * (1.875 - chi2 * (1.25 - 0.375 * chi2)))
            + 2 * nu * (root_z - root_e) + 2 * zeta * _log((nu + root_z) * scale)
            - 2 * eta * _log((nu + root_e) * scale))


@inner
def _attenuation(a: complex) -> complex:
    """The short-range share of the uniform gas's exchange."""
    x = 0.5 * _inverse(a)
    if a.real > 3:  # where the closed form cancels
        y = x * x
        return y * (1 / 9 - y * (1 / 60 - y * (1 / 420 - y * (1 / 3240))))
    b = _exp(-x * x) - 1
    erf = _through(x, math.sqrt(math.pi) * math.erf(x.real), 2 * (b.real + 1))
    return 1 - 8 / 3 * a * (erf + 2 * a * (b - 2 * a * a * b - 0.5))


@inner
def _exchange(n: complex, sigma: complex, shares: Shares) -> complex:
    """Of one spin."""
    root = _cbrt(n)
    local = n * root
    x2 = sigma * _inverse(local * local)
    s2, factor = x2 * (0.25 / _FERMI**2), complex(shares.slater)
    if shares.pbe_exchange:
        enhancement = 1.804 - 0.804 * _inverse(1 + pbe.MU / 0.804 * s2)
        factor += shares.pbe_exchange * enhancement
    if shares.pbe_short:
        nu = shares.omega / _FERMI * _inverse(root)
        factor += shares.pbe_short * _short_pbe(s2, nu)
    if shares.becke:
        x = _sqrt(x2)
        asinh = _through(x, math.asinh(x.real), 1 / math.sqrt(1 + x2.real))
        becke = 1 - 0.0042 / _SLATER * x2 * _inverse(1 + 0.0252 * x * asinh)
        factor += shares.becke * becke
        if shares.becke_short:
            factor += shares.becke_short * becke * _attenuation(
                shares.omega / (2 * _FERMI) * _sqrt(becke) * _inverse(root))
    return _SLATER * local * factor * _faded(n)


@inner
def _vosko(x: complex, A: float, b: float, c: float, x0: float) -> complex:
    """Their fit, in the root x of the Wigner-Seitz radius."""
    Q, over = math.sqrt(4 * c - b * b), _inverse(x * x + b * x + c)
    ratio = b * x0 / (x0 * x0 + b * x0 + c)
    t = Q * _inverse(2 * x + b)
    return A * (_log(x * x * over) - ratio * _log((x - x0) * (x - x0) * over)
                + 2 / Q * (b - ratio * (b + 2 * x0))
                * _through(t, math.atan(t.real), 1 / (1 + t.real**2)))


@inner
def _correlation(a: complex, b: complex,
                 shares: Shares) -> tuple[complex, complex, complex, complex]:
    """The local part, and the factors of the three sigmas."""
    n = a + b
    over, root_a, root_b = _inverse(n), _cbrt(a), _cbrt(b)
    r = _cbrt(over)
    x = _sqrt((3 / (4 * math.pi))**(1 / 3) * r)
    f = (2**(4 / 3) * (a * root_a + b * root_b) * over * r - 2) * (1 / (2**(4 / 3) - 2))
    if shares.vwn:
        low = _vosko(x, 0.0310907, 3.72744, 12.9352, -0.10498)
        high = _vosko(x, 0.01554535, 7.06042, 18.0578, -0.325)
        stiff = _vosko(x, -1 / (6 * math.pi**2), 1.13107, 13.0045, -0.0047584)
        z2 = (a - b) * (a - b) * over * over
        local = shares.vwn * n * (low + f * (
            stiff * (1 - z2 * z2) * (9 / 8 * (2**(4 / 3) - 2))
            + (high - low) * z2 * z2))
    else:
        low = _vosko(x, 0.0310907, 13.0720, 42.7198, -0.409286)
        high = _vosko(x, 0.01554535, 20.1231, 101.578, -0.743294)
        local = shares.vwn_rpa * n * (low + f * (high - low))
    damping, ab = _inverse(1 + 0.349 * r), a * b
    delta = r * (0.2533 + 0.349 * damping)
    w = (-shares.lyp * 0.04918 * 0.132 * _exp(-0.2533 * r) * damping
         * r * r * over * over * over)
    local += (-shares.lyp * 4 * 0.04918 * damping * ab * over
              + w * ab * 2**(11 / 3) * 0.3 * (3 * math.pi**2)**(2 / 3)
              * (a * a * root_a * root_a + b * b * root_b * root_b))
    fade = _faded(n)
    w *= fade
    same = ab * (1 - 3 * delta) * (1 / 9)
    uneven = ab * (delta - 11) * over * (1 / 9)
    return (local * fade, w * (same - uneven * a - b * b),
            w * (ab * (47 - 7 * delta) * (1 / 9) - 4 / 3 * n * n),
            w * (same - uneven * b - a * a))


@compiled
def _pointwise(n_sx: Array, sigma_yx: Array, shares: Shares, e_x: Array, v_sx: Array,
               d_yx: Array) -> None:
    """Adds to the results.  One density is the total of two equal ones."""
    spins = len(n_sx)
    part, count = spins / 2, 2 / spins
    for x in range(len(e_x)):
        for s in range(spins):
            n, sigma = part * n_sx[s, x], max(part**2 * sigma_yx[2 * s, x], 1e-30)
            if n > _EMPTY:
                e = _exchange(complex(n, _TINY * n), complex(sigma), shares)
                e_x[x] += count * e.real
                v_sx[s, x] += e.imag / (_TINY * n)
                d_yx[2 * s, x] += part * _exchange(
                    complex(n), complex(sigma, _TINY * sigma),
                    shares).imag / (_TINY * sigma)
        a = max(part * n_sx[0, x], 1e-3 * _EMPTY)
        b = max(part * n_sx[spins - 1, x], 1e-3 * _EMPTY)
        for s in range(spins if shares.lyp and a + b > _EMPTY else 0):
            step = _TINY * (a + b)
            e, aa, ab, bb = _correlation(complex(a, step * (1 - s)),
                                         complex(b, step * s), shares)
            if spins == 1:
                aa, ab, bb = (aa + ab + bb) * 0.25, 0j, 0j
            e += (aa * sigma_yx[0, x] + ab * sigma_yx[spins - 1, x]
                  + bb * sigma_yx[-1, x])
            v_sx[s, x] += e.imag / step
            if s == 0:
                e_x[x] += e.real
                d_yx[0, x] += aa.real
                d_yx[spins - 1, x] += ab.real
                d_yx[-1, x] += bb.real


def evaluate(shares: Shares, n_sx: Array,
             sigma_yx: Array | None) -> tuple[Array, Array, Array]:
    """As pbe.evaluate."""
    if sigma_yx is None:
        raise ValueError('These functionals need the gradient.')
    if shares.pbe:
        e_x, v_sx, d_yx = (shares.pbe * a for a in pbe.evaluate(n_sx, sigma_yx))
    else:
        e_x, v_sx, d_yx = map(np.zeros, (n_sx.shape[1:], n_sx.shape, sigma_yx.shape))
    n, sigma, v, d = (np.ascontiguousarray(a).reshape(len(a), -1)
                      for a in (n_sx, sigma_yx, v_sx, d_yx))
    _pointwise(n, sigma, shares, e_x.reshape(-1), v, d)
    return e_x, v_sx, d_yx
