"""A whole grid on every rank, with the field solvers that go with it.

The charge of the Hartree term, Eq. (3), is in PAW

    ρ(r) = ñ(r) + Σ_aL Q_aL ĝ_aL(r)        Blöchl, Phys. Rev. B 50, 17953 (1994)

The compensation charges ĝ are sharp, and are sampled on the fine points of
the smallest box that holds them all.
"""
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpaw_domom.adapter import grids
from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.host import Grid, serial_comm
from gpaw_domom.arrays import Array
from gpaw_domom.fields.axis import Axes, Axis
from gpaw_domom.fields.poisson import Hartree, Poisson
from gpaw_domom.fields.semilocal import SemiLocal
from gpaw_domom.fields.spheres import Spheres
from gpaw_domom.fields.workers import Ranks
from gpaw_domom.radial import Centres

_TAIL = 1e-20  # of a charge's squared norm, which changes no energy by 1e-6 eV


def coarser(grid: Grid, spacing: float) -> Array:
    """Even numbers of steps, so that the cell's centre stays a point."""
    steps_c = np.linalg.norm(grid.cell_cv, axis=1) / spacing
    return np.clip(2 * np.round(steps_c / 2).astype(int), 8,
                   np.maximum(grid.size_c, 8))


def axes_of(grid: Grid, refined: bool = False) -> Axes:
    """The three axes of a grid, as our solvers take them."""
    return tuple(
        Axis(float(np.linalg.norm(cell_v)), int(steps), bool(pbc), refined)
        for cell_v, steps, pbc
        in zip(grid.cell_cv, grid.size_c, grid.pbc_c, strict=True))


def axes_of_box(grid: Grid, shape: Sequence[int]) -> Axes:
    """Those of so many points of an open grid, between walls of their own."""
    return tuple(replace(axis, length=(size + 1) * axis.fine_spacing, steps=size + 1)
                 for axis, size in zip(axes_of(grid), shape, strict=True))


class Mesh:
    """A grid, its compensation charges, and the solvers on it."""

    def __init__(self, builder: Builder, steps_c: Array, refined: bool,
                 tail: float = _TAIL):
        self.builder = builder
        self.grid = builder.grid.new(size=steps_c, comm=serial_comm)
        self.fine_grid = self.grid.new(size=(1 + refined) * steps_c)
        self.rectangular = grids.is_rectangular(self.grid.cell_cv)
        self.axes = axes_of(self.grid, refined)
        self.ghat = self.spheres(builder.splines.charges(builder.position_av), tail)
        self.box_cb, self.monopole_a = self.ghat.box_cb, self.ghat.start_a[:-1]
        # As in GPAW, the monopole makes up for the charge that the grid finds in each.
        I_L = self.ghat.integrals(np.ones(self.ghat.shape))
        self._charge_a = I_L[self.monopole_a]
        I_L[self.monopole_a] -= np.sqrt(4 * np.pi)
        self._a_L = np.repeat(range(len(self.monopole_a)), np.diff(self.ghat.start_a))
        self._excess_L = I_L / self._charge_a[self._a_L]

    def spheres(self, centres: Centres, tail: float = 0.0) -> Spheres:
        """On the fine points."""
        return Spheres(self.grid.cell_cv, self.fine_grid.size_c, self.grid.pbc_c,
                       centres, tail)

    def _weights(self, Q_L: Array) -> Array:
        weight_L = Q_L.copy()
        weight_L[self.monopole_a] -= np.add.reduceat(self._excess_L * Q_L,
                                                     self.monopole_a)
        return weight_L

    def sharp_charge(self, Q_L: Array) -> Array:
        return self.ghat.sum(self._weights(Q_L))

    def multipoles(self, v_b: Array) -> Array:
        """The derivative of the energy by the compensation charges."""
        V_L = self.ghat.integrals(v_b)
        return V_L - self._excess_L * V_L[self.monopole_a][self._a_L]

    def charge_forces(self, v_b: Array, Q_L: Array) -> Array:
        """On the compensation charges, in a fixed potential.  Its mean over a monopole
        exerts none, since the charge is held."""
        mean_a = self.ghat.integrals(v_b)[self.monopole_a] / self._charge_a
        F_av, flat_av = self.ghat.forces(self._weights(Q_L), v_b, np.ones_like(v_b))
        return F_av - mean_a[:, None] * flat_av

    def poisson(self, ranks: Ranks | None = None, dtype: type = float,
                half_wave: float = 0.0) -> Hartree:
        """It may leave out the modes whose half waves are shorter than this."""
        if not self.rectangular:
            return grids.SkewPoisson(self.grid, self.box_cb)
        spacing = max(axis.fine_spacing for axis in self.axes)
        return Poisson(self.axes, self.box_cb, ranks, dtype,
                       spacing / max(half_wave, spacing))

    def semilocal(self, gradient: bool, ranks: Ranks | None = None,
                  refined: bool = True, dtype: type = float) -> SemiLocal:
        axes = tuple(replace(axis, refined=axis.refined and refined)
                     for axis in self.axes)
        return SemiLocal(axes, gradient and self.rectangular, self.grid.volume, ranks,
                         dtype)
