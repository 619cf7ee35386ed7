"""Atom-centred functions as plain arrays: a cubic spline times r^l Y_lm."""
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, spherical_jn

from gpaw_domom.arrays import Array

#: A solid harmonic r^l Y_lm: the factor and the powers of x, y and z in each term.
Polynomial = Sequence[tuple[float, tuple[int, int, int]]]
_ORDER = 10  # of the filter, which then passes 99% at 0.65 of its wave number


class Radial:
    """The radial part, without r^l, of 2l + 1 functions."""

    def __init__(self, ell: int, cutoff: float, value_g: Array, slope_g: Array):
        """From its values and slopes on even steps, up to the cutoff.  With a second
        axis, they are those of several radial parts."""
        self.ell, self.cutoff = ell, cutoff
        self.step = cutoff / (len(value_g) - 1)
        rise_g, left_g, right_g = (np.diff(value_g, axis=0), self.step * slope_g[:-1],
                                   self.step * slope_g[1:])
        # In powers of the share of a step, and with a last row of zeros.
        self.cubic_g4 = np.zeros((len(value_g), 4, *value_g.shape[1:]))
        self.cubic_g4[:-1].swapaxes(0, 1)[:] = (
            value_g[:-1], left_g, 3 * rise_g - 2 * left_g - right_g,
            left_g + right_g - 2 * rise_g)

    def __call__(self, r_x: Array) -> tuple[Array, Array]:
        """Values and slopes."""
        g_x = np.minimum((r_x / self.step).astype(int), len(self.cubic_g4) - 1)
        t_x = (r_x / self.step - g_x).reshape(-1, *[1] * (self.cubic_g4.ndim - 2))
        a, b, c, d = self.cubic_g4[g_x].swapaxes(0, 1)
        return (a + t_x * (b + t_x * (c + t_x * d)),
                (b + t_x * (2 * c + 3 * t_x * d)) / self.step)

    @cached_property
    def _tail_g(self) -> Array:
        r_g = self.step * np.arange(len(self.cubic_g4))
        weight_g = (self.cubic_g4[:, 0] * r_g**(self.ell + 1))**2
        return np.cumsum(weight_g[::-1])[::-1] / weight_g.sum()

    def reach(self, tail: float) -> float:
        """The radius beyond which this share of the squared norm lies."""
        if not tail:
            return self.cutoff
        return min(self.step * int((self._tail_g > tail).sum()), self.cutoff)


def low_pass(r_g: Array, f_g: Array, ell: int, wave_number: float,
             taper: float) -> Array:
    """The radial part f, without r^l, less its waves above about this number.

    The filter is flat at first, which keeps the low moments, and falls as a Gaussian,
    which keeps the result short.  Over the last stretch it is brought to zero.
    """
    step = np.pi / (r_g[-1] + 4.0)
    q_q = np.arange(step, 1.8 * wave_number, step)
    x_qg = np.outer(q_q, np.maximum(r_g, 1e-4))
    j_qg = spherical_jn(ell, x_qg) / x_qg**ell
    f_q = j_qg @ (f_g * r_g**(2 * ell + 2)) * r_g[1]
    f_q *= gammaincc(_ORDER, _ORDER * (q_q / wave_number)**2) * q_q**(2 * ell + 2)
    t_g = np.clip((r_g[-1] - r_g) / taper, 0, 1)
    return 2 / np.pi * step * (f_q @ j_qg) * t_g**3 * (10 - 15 * t_g + 6 * t_g**2)


class Centres(NamedTuple):
    """Functions on atoms, numbered atom by atom."""

    radial_Ij: Sequence[Sequence[Radial]]  # by species
    I_a: Array
    position_av: Array
    harmonic_L: Sequence[Polynomial]

    @property
    def start_a(self) -> Array:
        """The first function of each atom, and then their number."""
        size_I = np.array([sum(2 * f.ell + 1 for f in radial_j)
                           for radial_j in self.radial_Ij])
        return np.concatenate([[0], np.cumsum(size_I[self.I_a])])


def values(polynomial: Polynomial, r_xv: Array) -> Array:
    """Of a polynomial at these points."""
    return sum((factor * np.repeat(r_xv.T, power_v, axis=0).prod(0)
                for factor, power_v in polynomial), np.zeros(len(r_xv)))


def derivative(polynomial: Polynomial, v: int) -> Polynomial:
    """Of a polynomial, along a Cartesian axis."""
    return [(factor * power_v[v], (power_v[0] - (v == 0), power_v[1] - (v == 1),
                                   power_v[2] - (v == 2)))
            for factor, power_v in polynomial if power_v[v]]


def turned(polynomial: Polynomial, unit_cv: Array) -> Polynomial:
    """In the coordinates along these vectors."""
    terms = []
    for factor, power_v in polynomial:
        v_i = np.repeat(range(3), power_v)
        for c_i in product(range(3), repeat=len(v_i)):
            terms.append((factor * float(unit_cv[list(c_i), v_i].prod()),
                          (c_i.count(0), c_i.count(1), c_i.count(2))))
    return terms


def images(position_av: Array, cell_cv: Array, pbc_c: Array,
           reach: float) -> tuple[Array, Array]:
    """The atom and the lattice vector of all images within reach of the cell."""
    inverse_vc = np.linalg.inv(cell_cv)
    margin_c = reach * np.linalg.norm(inverse_vc, axis=0)
    count_c = (np.ceil(margin_c).astype(int) + 1) * pbc_c
    shift_xc = np.indices(2 * count_c + 1).reshape(3, -1).T - count_c
    s_axc = (position_av @ inverse_vc)[:, None] + shift_xc
    a_i, x_i = np.nonzero(((abs(s_axc - 0.5) <= 0.5 + margin_c) | ~pbc_c).all(2))
    return a_i, shift_xc[x_i]


def multipole_potential(n_g: Array, ell: int, r_g: Array,
                         dr_g: Array) -> tuple[Array, Array]:
    """Of a density n(r) Y on a radial grid that lacks r = 0, and its slope."""
    inner_g, outer_g = (4 * np.pi / (2 * ell + 1) * n_g * r_g**power * dr_g
                        for power in (2 + ell, 1 - ell))
    inner_g = (np.cumsum(inner_g) - inner_g / 2) / r_g**(ell + 1)
    outer_g = (np.cumsum(outer_g[::-1])[::-1] - outer_g / 2) * r_g**ell
    return inner_g + outer_g, (ell * outer_g - (ell + 1) * inner_g) / r_g
