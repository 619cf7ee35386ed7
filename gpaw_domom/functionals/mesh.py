"""A whole grid on every rank, with the field solvers that go with it.

The charge of the Hartree term, Eq. (3), is in PAW

    ρ(r) = ñ(r) + Σ_aL Q_aL ĝ_aL(r)        Blöchl, Phys. Rev. B 50, 17953 (1994)

The compensation charges ĝ are sharp, and are sampled on the fine points of
the smallest box that holds them all.
"""
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse

from gpaw_domom.adapter import grids
from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.host import Grid, serial_comm
from gpaw_domom.arrays import Array, ranges
from gpaw_domom.fields.axis import Axes, Axis
from gpaw_domom.fields.poisson import Hartree, Poisson
from gpaw_domom.fields.semilocal import SemiLocal
from gpaw_domom.fields.workers import Ranks


def coarser(grid: Grid, spacing: float) -> Array:
    """Even numbers of steps, so that the cell's centre stays a point."""
    steps_c = np.linalg.norm(grid.cell_cv, axis=1) / spacing
    return np.clip(2 * np.round(steps_c / 2).astype(int), 8,
                   np.maximum(grid.size_c, 8))


def axes_of(grid: Grid, refined: bool = False) -> Axes:
    return tuple(
        Axis(float(np.linalg.norm(cell_v)), int(steps), bool(pbc), refined)
        for cell_v, steps, pbc
        in zip(grid.cell_cv, grid.size_c, grid.pbc_c, strict=True))


class Mesh:
    def __init__(self, builder: Builder, steps_c: Array, refined: bool):
        self.builder = builder
        self.grid = builder.grid.new(size=steps_c, comm=serial_comm)
        self.fine_grid = self.grid.new(size=(1 + refined) * steps_c)
        self.rectangular = grids.is_rectangular(self.grid.cell_cv)
        self.axes = axes_of(self.grid, refined)
        self._sample_compensation_charges()

    def _sample_compensation_charges(self) -> None:
        self.ghat = grids.CompensationCharges(self.builder.setups, self.fine_grid,
                                              self.builder.relpos_ac)
        parts: dict[int, list[tuple[Array, Array]]] = defaultdict(list)  # by shell
        for first, runs_b2, values_gm, _ in self.ghat.shells():
            parts[first].append(
                (ranges(runs_b2[:, 0], np.diff(runs_b2)[:, 0]), values_gm))
        point_Sg, value_Sgm = ([np.concatenate([part[i] for part in shell])
                                for _, shell in sorted(parts.items())] for i in (0, 1))
        used_r = np.zeros(self.fine_grid.mysize_c, bool)
        for point_g in point_Sg:
            used_r.ravel()[point_g] = True
        self.box_cb = [np.flatnonzero(used_r.any(axes))
                       for axes in [(1, 2), (0, 2), (0, 1)]]
        self.box_shape = tuple(len(box) for box in self.box_cb)
        place_r = np.empty(used_r.shape, np.int32)
        place_r[np.ix_(*self.box_cb)] = np.arange(np.prod(self.box_shape)).reshape(
            self.box_shape)
        # The 2l + 1 rows of a shell have the same columns.
        place_Lg = [place_g
                    for point_g, value_gm in zip(point_Sg, value_Sgm, strict=True)
                    for place_g in [place_r.ravel()[point_g]] * value_gm.shape[1]]
        self.ghat_Lb = sparse.csr_array(
            (np.concatenate([value_gm.T.ravel() for value_gm in value_Sgm]),
             np.concatenate(place_Lg),
             np.cumsum([0, *map(len, place_Lg)], dtype=np.int32)),
            shape=(self.ghat.size, np.prod(self.box_shape)))

    def sharp_charge(self, Q_L: Array) -> Array:
        return (self.ghat_Lb.T @ Q_L).reshape(self.box_shape)

    def multipoles(self, v_b: Array) -> Array:
        """The derivative of the energy by the compensation charges."""
        return self.fine_grid.dv * (self.ghat_Lb @ v_b.ravel())

    def charge_forces(self, v_b: Array, Q_L: Array) -> Array:
        """On the compensation charges, in a fixed potential."""
        v_r = np.zeros(self.fine_grid.mysize_c)
        v_r[np.ix_(*self.box_cb)] = v_b
        return self.ghat.forces(v_r, Q_L)

    def poisson(self, ranks: Ranks | None = None, dtype: type = float) -> Hartree:
        if not self.rectangular:
            return grids.SkewPoisson(self.grid, self.box_cb)
        return Poisson(self.axes, self.box_cb, ranks, dtype)

    def semilocal(self, gradient: bool, ranks: Ranks | None = None,
                  refined: bool = True) -> SemiLocal:
        axes = tuple(replace(axis, refined=axis.refined and refined)
                     for axis in self.axes)
        return SemiLocal(axes, gradient and self.rectangular,
                         self.grid.volume, ranks)
