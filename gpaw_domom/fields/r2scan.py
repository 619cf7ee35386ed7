"""The energy density of r²SCAN, point by point.

The functional is that of Furness, Kaplan, Ning, Perdew and Sun, J. Phys. Chem. Lett.
11, 8208 (2020), on the uniform gas of Perdew and Wang, Phys. Rev. B 45, 13244 (1992).
It serves for one energy on given orbitals, so it has no derivatives.
"""
import math

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields.vectormath import compiled, inlined

_EMPTY = 1e-12  # a spin's density, below which it has no energy
_FERMI_2 = (3 * math.pi**2)**(2 / 3)  # k_F² over n^(2/3)
_ETA, _DAMPING = 0.001, 0.361**4  # they regularize α, and damp the gradient expansion
_GAMMA = (1 - math.log(2)) / math.pi**2

# The switch between one orbital (α = 0) and the uniform gas (α = 1): a polynomial up to
# α = 2.5, with the highest power first.
_SWITCH_X = (-0.023185843322, 0.234528941479, -0.887998041597, 1.451297044490,
             -0.663086601049, -0.4445555, -0.667, 1.0)
_SWITCH_C = (-0.051848879792, 0.516884468372, -1.915710236206, 3.061560252336,
             -1.535685604549, -0.4352, -0.64, 1.0)
_SLOPE_X, _SLOPE_C = (float(np.polyval(np.polyder(switch), 1.0))
                      for switch in (_SWITCH_X, _SWITCH_C))


@inlined
def _switch(alpha: float, polynomial: tuple[float, ...], height: float,
            decay: float) -> float:
    if alpha > 2.5:
        return -height * math.exp(decay / (1 - alpha))
    value = 0.0
    for coefficient in polynomial:
        value = value * alpha + coefficient
    return value


@inlined
def _exchange(n: float, root: float, sigma: float, tau: float) -> float:
    """Of an unpolarized density, whose cube root is given."""
    fermi_2 = _FERMI_2 * root * root
    p, weizsaecker = sigma / (4 * fermi_2 * n * n), sigma / (8 * n)
    alpha = max(tau - weizsaecker, 0.0) / (0.3 * fermi_2 * n + _ETA * weizsaecker)
    expansion = p * (10 / 81 + (20 / 27 + 5 / 3 * _ETA) * 0.174 * _SLOPE_X
                     * math.exp(-p * p / _DAMPING))
    slow = 1.065 - 0.065 / (1 + expansion / 0.065)
    enhancement = slow + _switch(alpha, _SWITCH_X, 1.24, 0.8) * (1.174 - slow)
    enhancement *= 1 - math.exp(-4.9479 / math.sqrt(math.sqrt(p + 1e-30)))
    return -0.75 * (3 / math.pi)**(1 / 3) * n * root * enhancement


@inlined
def _fit(rs: float, A: float, a: float, b1: float, b2: float, b3: float,
         b4: float) -> tuple[float, float]:
    """Perdew and Wang's G, and its slope."""
    x = math.sqrt(rs)
    below = 2 * A * x * (b1 + x * (b2 + x * (b3 + x * b4)))
    below_slope = A * (b1 / x + 2 * b2 + x * (3 * b3 + 4 * b4 * x))
    logarithm, factor = math.log(1 + 1 / below), -2 * A * (1 + a * rs)
    return (factor * logarithm,
            -2 * A * a * logarithm - factor * below_slope / (below * (below + 1)))


@inlined
def _uniform_gas(rs: float, zeta: float, scaling_x: float) -> tuple[float, float]:
    """Its correlation energy for each electron, and the slope of that."""
    low, low_slope = _fit(rs, 0.0310907, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294)
    high, high_slope = _fit(rs, 0.01554535, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517)
    stiff, stiff_slope = _fit(rs, 0.0168869, 0.11125, 10.357, 3.6231, 0.88026, 0.49671)
    f = (scaling_x - 1) / (2**(1 / 3) - 1)
    of_high, of_stiff = f * zeta**4, -f * (1 - zeta**4) / 1.709920934161366
    return (low + of_high * (high - low) + of_stiff * stiff,
            low_slope + of_high * (high_slope - low_slope) + of_stiff * stiff_slope)


@inlined
def _correlation(n: float, zeta: float, root_a: float, root_b: float, sigma: float,
                 tau: float) -> float:
    """The roots are the cube roots of twice each spin's density."""
    root = n**(1 / 3)
    rs, fermi_2 = (3 / (4 * math.pi))**(1 / 3) / root, _FERMI_2 * root * root
    up, down = root_a / root, root_b / root
    phi, scaling_x, scaling_s = ((up**2 + down**2) / 2, (up**4 + down**4) / 2,
                                 (up**5 + down**5) / 2)
    p, weizsaecker = sigma / (4 * fermi_2 * n * n), sigma / (8 * n)
    alpha = max(tau - weizsaecker, 0.0) / (0.3 * fermi_2 * n * scaling_s
                                           + _ETA * weizsaecker)

    # One orbital.
    b1, b2, b3 = 0.0285764, 0.0889, 0.125541
    spin_factor = (1 - 2.363 * (scaling_x - 1)) * (1 - zeta**12)
    over = 1 / (1 + b2 * math.sqrt(rs) + b3 * rs)
    local = -b1 * over * spin_factor
    local_slope = -local * over * (b2 / (2 * math.sqrt(rs)) + b3)
    screened = 1 - 1 / math.sqrt(math.sqrt(1 + 4 * 0.12802585262625815 * p))
    single = local + b1 * spin_factor * math.log(1 + (math.exp(over) - 1) * screened)

    # A slowly varying density.
    gas, gas_slope = _uniform_gas(rs, zeta, scaling_x)
    scale = _GAMMA * phi**3
    w = math.exp(-gas / scale) - 1
    beta = 0.06672455060314922 * (1 + 0.1 * rs) / (1 + 0.1778 * rs)
    y = beta / (_GAMMA * w) * (3 * math.pi**2 / 16)**(2 / 3) * p / (phi * phi * rs)
    y -= (_SLOPE_C / (27 * scale * scaling_s * w) * p * math.exp(-p * p / _DAMPING)
          * (20 * rs * (local_slope - gas_slope) - 45 * _ETA * (local - gas)))
    slow = gas + scale * math.log(1 + w * (1 - 1 / math.sqrt(math.sqrt(1 + 4 * y))))
    return n * (slow + _switch(alpha, _SWITCH_C, 0.7, 1.5) * (single - slow))


@compiled
def _pointwise(n_sx: Array, sigma_yx: Array, tau_sx: Array, exchange_share: float,
               e_x: Array) -> None:
    for x in range(len(e_x)):
        a, b = max(n_sx[0, x], 0.0), max(n_sx[1, x], 0.0)
        root_a, root_b = (2 * a)**(1 / 3), (2 * b)**(1 / 3)
        exchange = 0.0
        if a > _EMPTY:
            exchange += _exchange(2 * a, root_a, 4 * sigma_yx[0, x], 2 * tau_sx[0, x])
        if b > _EMPTY:
            exchange += _exchange(2 * b, root_b, 4 * sigma_yx[2, x], 2 * tau_sx[1, x])
        e_x[x] = exchange_share * exchange / 2
        if a + b > _EMPTY:
            sigma = max(sigma_yx[0, x] + 2 * sigma_yx[1, x] + sigma_yx[2, x], 0.0)
            e_x[x] += _correlation(a + b, (a - b) / (a + b), root_a, root_b, sigma,
                                   tau_sx[0, x] + tau_sx[1, x])


def energy_density(n_sx: Array, sigma_yx: Array, tau_sx: Array,
                   exchange_share: float = 1.0) -> Array:
    """Of two spins, with the sigmas aa, ab and bb."""
    e_x = np.empty(n_sx.shape[1])
    _pointwise(*(np.ascontiguousarray(a, float) for a in (n_sx, sigma_yx, tau_sx)),
               exchange_share, e_x)
    return e_x
