"""A whole grid on every rank, with the field solvers that go with it.

The charge of the Hartree term, Eq. (3), is in PAW

    ρ(r) = ñ(r) + Σ_aL Q_aL ĝ_aL(r)        Blöchl, Phys. Rev. B 50, 17953 (1994)

The compensation charges ĝ are sharp, and are sampled on the fine points of
the smallest box that holds them all.
"""
from dataclasses import replace

import numpy as np
from scipy import sparse

from gpaw_domom.adapter import grids
from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.host import Grid, serial_comm
from gpaw_domom.arrays import Array
from gpaw_domom.fields.axis import Axis
from gpaw_domom.fields.poisson import Hartree, Poisson
from gpaw_domom.fields.semilocal import SemiLocal
from gpaw_domom.fields.workers import Ranks


def coarser(grid: Grid, spacing: float) -> Array:
    """Even numbers of steps, so that the cell's centre stays a point."""
    steps_c = np.linalg.norm(grid.cell_cv, axis=1) / spacing
    return np.clip(2 * np.round(steps_c / 2).astype(int), 8,
                   np.maximum(grid.size_c, 8))


class Mesh:
    def __init__(self, builder: Builder, steps_c: Array, refined: bool):
        self.builder = builder
        self.grid = builder.grid.new(size=steps_c, comm=serial_comm)
        self.fine_grid = self.grid.new(size=(1 + refined) * steps_c)
        self.rectangular = grids.is_rectangular(self.grid.cell_cv)
        self.axes = tuple(
            Axis(float(np.linalg.norm(cell_v)), int(steps), bool(pbc), refined)
            for cell_v, steps, pbc in zip(self.grid.cell_cv, steps_c,
                                          self.grid.pbc_c, strict=True))
        self._sample_compensation_charges()

    def _sample_compensation_charges(self) -> None:
        self.ghat = grids.CompensationCharges(self.builder.setups, self.fine_grid,
                                              self.builder.relpos_ac)
        point_x, L_x, value_x = [], [], []
        for first, runs_b2, values_gm, _ in self.ghat.shells():
            length_b = runs_b2[:, 1] - runs_b2[:, 0]
            point_g = np.arange(len(values_gm)) + np.repeat(
                runs_b2[:, 1] - np.cumsum(length_b), length_b)
            for m, value_g in enumerate(values_gm.T):
                point_x.append(point_g)
                L_x.append(np.full(len(point_g), first + m))
                value_x.append(value_g)
        index_cx = np.unravel_index(np.concatenate(point_x),
                                    self.fine_grid.mysize_c)
        used_cr = [np.bincount(index_x) > 0 for index_x in index_cx]
        self.box_cb = [np.flatnonzero(used_r) for used_r in used_cr]
        self.box_shape = tuple(len(box) for box in self.box_cb)
        place_x = np.ravel_multi_index(
            [(np.cumsum(used_r) - 1)[index_x] for used_r, index_x
             in zip(used_cr, index_cx, strict=True)], self.box_shape)
        self.ghat_Lb = sparse.csr_array(
            (np.concatenate(value_x), (np.concatenate(L_x), place_x)),
            shape=(self.ghat.size, np.prod(self.box_shape)))

    def sharp_charge(self, Q_L: Array) -> Array:
        return (self.ghat_Lb.T @ Q_L).reshape(self.box_shape)

    def multipoles(self, v_b: Array) -> Array:
        """The derivative of the energy by the compensation charges."""
        return self.fine_grid.dv * (self.ghat_Lb @ v_b.ravel())

    def poisson(self, ranks: Ranks | None = None) -> Hartree:
        if not self.rectangular:
            return grids.SkewPoisson(self.grid, self.box_cb)
        return Poisson(self.axes, self.box_cb, ranks)

    def semilocal(self, gradient: bool, ranks: Ranks | None = None,
                  refined: bool = True) -> SemiLocal:
        axes = tuple(replace(axis, refined=axis.refined and refined)
                     for axis in self.axes)
        return SemiLocal(axes, gradient and self.rectangular,
                         self.grid.volume, ranks)
