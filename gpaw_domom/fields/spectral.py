"""The Hartree energy of a density and Gaussian multipoles, with no grid under these.

    E = 2π Σ_k |ρ_k|² / k²

The modes k are products of sines, or of cos + sin along a periodic axis.  The density
is given on a grid and has the modes that it holds.  The multipoles'
coefficients are analytic, so the energy does not change as they move over the grid.
"""
from collections.abc import Sequence
from math import gamma
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite import hermgauss

from gpaw_domom.arrays import Array
from gpaw_domom.fields.axis import Axes, Axis, transform
from gpaw_domom.fields.poisson import divide, lagrange, wall_kernel
from gpaw_domom.radial import Polynomial

_DECAY = 10.0  # e^-this of the sharpest Gaussian's squared transform is left out
# Of the cell, between it and the walls.  Their potential is then smooth enough for
# its nodes, also at the edge of the cell.

_GAP = 0.12
_POWERS = 4  # of a coordinate: a quadrupole has two, and its slope three


class Multipoles(NamedTuple):
    """r^l Y_lm exp(-r² / width²) on each atom, of unit moment."""

    x_ac: Array  # along the axes
    width_a: Array
    count_a: Array  # of its functions L
    harmonic_L: Sequence[Polynomial]


class Coulomb(NamedTuple):
    """The Hartree energy, and its derivatives."""

    energy: float
    v_R: Array
    V_L: Array  # the derivative by the moments
    F_ac: Array  # on the multipoles, along the axes


class _AxisWaves:
    """Of one axis; those that the grid holds come first."""

    def __init__(self, axis: Axis, highest: float, x_a: Array, width_a: Array,
                 gap: float):
        """The gap, of whole steps, lies between the cell and the walls."""
        self.length = length = axis.length + 2 * gap
        unit, x_a = (1 + axis.periodic) * np.pi / length, x_a + gap
        held = (round(length / axis.fine_spacing) - 1) // (1 + axis.periodic)
        m_k = np.arange(1, max(int(highest / unit), held) + 1)
        if axis.periodic:
            m_k, held = np.append(0, np.outer(m_k, [1, -1])), 2 * held + 1
        k_k = unit * m_k
        factor = ((1 - 1j) if axis.periodic else -1j * 2**0.5) / length**0.5
        x_R = axis.fine_points * axis.fine_spacing + gap
        self.square_k = k_k**2
        self.grid_kR = axis.fine_spacing * (
            factor * np.exp(1j * np.outer(k_k[:held], x_R))).real
        half_a1 = width_a[:, None]**2 / 2
        F_iak = [0j * half_a1, np.sqrt(2 * np.pi * half_a1)
                 * np.exp(1j * np.outer(x_a, k_k) - half_a1 * k_k**2 / 2)]
        for i in range(_POWERS - 1):  # ∫ x^i exp(-x² / width² + ikx) dx
            F_iak.append(half_a1 * (i * F_iak[-2] + 1j * k_k * F_iak[-1]))
        self.atom_aik = (factor * np.stack(F_iak[1:], 1)).real


class _Nodes:
    """The same for the polynomials on which the walls' charge is tabulated."""

    def __init__(self, axis: Axis, x_a: Array, width_a: Array):
        self.grid_kR = axis.fine_spacing * lagrange(axis.fine_points / axis.steps)
        t_g, weight_g = hermgauss(8)
        dx_ag = width_a[:, None] * t_g
        l_kag = lagrange(((x_a[:, None] + dx_ag) / axis.length).ravel()).reshape(
            -1, *dx_ag.shape)
        self.atom_aik = np.einsum(
            'kag,aig->aik', l_kag, (width_a[:, None] * weight_g)[:, None]
            * dx_ag[:, None]**np.arange(_POWERS)[:, None])


def _coefficients(bases: Sequence[_AxisWaves | _Nodes], n_R: Array,
                  t_aijk: Array) -> Array:
    x, y, z = (basis.atom_aik[:, :-1] for basis in bases)
    W_aiyz = y.swapaxes(1, 2)[:, None] @ (t_aijk @ z[:, None])
    rho_k = np.tensordot(x, W_aiyz, ((0, 1), (0, 1)))
    low_k = transform([basis.grid_kR for basis in bases], n_R)
    rho_k[tuple(map(slice, low_k.shape))] += low_k
    return rho_k


def _adjoint(bases: Sequence[_AxisWaves | _Nodes], v_k: Array) -> tuple[Array, Array]:
    """The derivatives by the density's values, and by each Gaussian monomial."""
    x, y, z = (basis.atom_aik for basis in bases)
    low_k = v_k[tuple(slice(len(basis.grid_kR)) for basis in bases)]
    return (transform([basis.grid_kR.T for basis in bases], low_k),
            y[:, None] @ (np.tensordot(x, v_k, 1) @ z.swapaxes(1, 2)[:, None]))


class SpectralPoisson:
    """With all axes open, it is for open space."""

    def __init__(self, axes: Axes, multipoles: Multipoles):
        x_ac, self.width_a, count_a, harmonic_L = multipoles
        highest = np.sqrt(2 * _DECAY) / self.width_a.min()
        is_open = not any(axis.periodic for axis in axes)
        self.gap_c = tuple(is_open * round(_GAP * axis.steps) * axis.fine_spacing
                           for axis in axes)
        self.modes = [_AxisWaves(axis, highest, x_a, self.width_a, gap)
                      for axis, x_a, gap in zip(axes, x_ac.T, self.gap_c, strict=True)]
        self.nodes = [_Nodes(axis, x_a, self.width_a)
                      for axis, x_a in zip(axes, x_ac.T, strict=True) if is_open]
        self.length_c = tuple(modes.length for modes in self.modes)
        self.dv = float(np.prod([axis.fine_spacing for axis in axes]))
        self.T_Lijk = np.zeros((9, 3, 3, 3))
        for L, terms in enumerate(harmonic_L[:9]):
            for factor, power_v in terms:
                self.T_Lijk[L][tuple(power_v)] += factor
        l_L = np.sqrt(np.arange(9)).astype(int)
        self.has_aL = np.arange(9) < count_a[:, None]
        self.norm_aL = 2 / ([gamma(ell + 1.5) for ell in l_L]
                            * self.width_a[:, None]**(2 * l_L + 3))

    def __call__(self, n_R: Array, Q_L: Array) -> Coulomb:
        Q_aL = np.zeros(self.has_aL.shape)
        Q_aL[self.has_aL] = Q_L
        t_aijk = np.tensordot(Q_aL * self.norm_aL, self.T_Lijk, 1)
        v_k = _coefficients(self.modes, n_R, t_aijk)
        energy = 0.5 * divide(v_k, *(modes.square_k for modes in self.modes))
        v_R, m_aijk = _adjoint(self.modes, v_k)
        if self.nodes:
            q_j = _coefficients(self.nodes, n_R, t_aijk)
            v_j = (wall_kernel(self.length_c, self.gap_c)
                   @ q_j.ravel()).reshape(q_j.shape)
            energy += 0.5 * float(np.vdot(q_j, v_j))
            more_R, more_aijk = _adjoint(self.nodes, v_j)
            v_R += more_R
            m_aijk += more_aijk
        V_aL = self.norm_aL * np.einsum('aijk,Lijk->aL', m_aijk[:, :3, :3, :3],
                                        self.T_Lijk)
        return Coulomb(energy, v_R / self.dv, V_aL[self.has_aL],
                       self._forces(t_aijk, m_aijk))

    def _forces(self, t_aijk: Array, m_aijk: Array) -> Array:
        """The slope of x^i g is (i x^(i-1) - 2 x^(i+1) / width²) g."""
        F_ca = []
        for c in (1, 2, 3):
            t, m = np.moveaxis(t_aijk, c, 3), np.moveaxis(m_aijk, c, 3)[:, :3, :3]
            F_ca.append((t[..., 1:] * [1, 2] * m[..., :2]).sum((1, 2, 3))
                        - 2 / self.width_a**2 * (t * m[..., 1:]).sum((1, 2, 3)))
        return np.array(F_ca).T
