"""LDA or PBE energy and potential of a density on a rectangular grid.

Interpolation, gradient, kernel, divergence and restriction run as one
pass over the planes of the fine grid, so no array of its size is made.
The potential is the exact adjoint of these steps, which equals GPAW's
divergence formula for its fourth-order stencil.  Stretches where the
density is exactly zero get the kernel's constant value for vacuum.
"""
from collections.abc import Sequence

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields import pbe
from gpaw_domom.fields.axis import Axes
from gpaw_domom.fields.pbe import ROW, WIDTH, paired_kernel, polarized_kernel
from gpaw_domom.fields.vectormath import compiled, inlined, use_widest_vectors
from gpaw_domom.fields.workers import Ranks, slabs, thread_count, threaded

_HALO = 2
_RING = 2 * _HALO + 1  # planes that a stencil spans
_GRADIENT = pbe.SIZE  # six more rows: spin and direction
_FLUX = _GRADIENT + 6 * ROW  # and three for one spin's flux
_SIZE = _FLUX + 3 * ROW + 4 * _HALO
Band = tuple[Array, Array]  # columns and values of each row's six entries


def _band(matrix: Array) -> Band:
    columns = np.argsort(matrix == 0, axis=1, kind='stable')[:, :6]
    values = np.take_along_axis(matrix, columns, axis=1)
    missing = [(0, 0), (0, 6 - columns.shape[1])]
    return np.pad(columns, missing), np.pad(values, missing)


@compiled
def _interpolate(columns: Array, values: Array, rows: Array,
                 out: Array) -> None:
    use_widest_vectors()
    a, wa = rows[columns[0]], values[0]
    if values[1] == 0.0:
        for i in range(len(out)):
            out[i] = wa * a[i]
        return
    b, c, d = rows[columns[1]], rows[columns[2]], rows[columns[3]]
    e, f = rows[columns[4]], rows[columns[5]]
    wb, wc, wd, we, wf = values[1], values[2], values[3], values[4], values[5]
    for i in range(len(out)):
        out[i] = (wa * a[i] + wb * b[i] + wc * c[i]
                  + wd * d[i] + we * e[i] + wf * f[i])


@compiled
def _restrict(columns: Array, values: Array, source: Array,
              rows: Array) -> None:
    use_widest_vectors()
    for k in range(6):
        if values[k] != 0.0:
            _add(rows[columns[k]], values[k], source, len(source))


@inlined
def _add(target: Array, weight: float, source: Array, count: int) -> None:
    for i in range(count):
        target[i] += weight * source[i]


@inlined
def _difference(out: Array, far_left: Array, left: Array, right: Array,
                far_right: Array, weight: float, count: int) -> None:
    for i in range(count):
        out[i] = weight * (8.0 * (right[i] - left[i])
                           - (far_right[i] - far_left[i]))


@compiled
def _load(w: Array, n_sxyz: Array, x: int, y: int, z: int, count: int,
          weight_c: Array) -> None:
    """Put a stretch of the density, and its gradient, in the buffer."""
    use_widest_vectors()
    for s in range(len(n_sxyz)):
        n_xyz = n_sxyz[s]
        n_yz = n_xyz[x % _RING]
        n_z = n_yz[y, z:]
        row = w[pbe.NA + s * ROW:]
        for i in range(count):
            row[i] = n_z[i]
        if len(weight_c) == 0:
            continue
        g = _GRADIENT + 3 * s * ROW
        _difference(w[g:], n_xyz[(x - 2) % _RING, y, z:],
                    n_xyz[(x - 1) % _RING, y, z:],
                    n_xyz[(x + 1) % _RING, y, z:],
                    n_xyz[(x + 2) % _RING, y, z:], weight_c[0], count)
        _difference(w[g + ROW:], n_yz[y - 2, z:], n_yz[y - 1, z:],
                    n_yz[y + 1, z:], n_yz[y + 2, z:], weight_c[1], count)
        _difference(w[g + 2 * ROW:], n_yz[y, z - 2:], n_yz[y, z - 1:],
                    n_yz[y, z + 1:], n_yz[y, z + 2:], weight_c[2], count)
    if len(weight_c):
        a, b = _GRADIENT, _GRADIENT + 3 * ROW
        for i in range(min(count, WIDTH)):
            ax, ay, az = w[a + i], w[a + ROW + i], w[a + 2 * ROW + i]
            bx, by, bz = w[b + i], w[b + ROW + i], w[b + 2 * ROW + i]
            w[pbe.SAA + i] = ax * ax + ay * ay + az * az
            w[pbe.SAB + i] = ax * bx + ay * by + az * bz
            w[pbe.SBB + i] = bx * bx + by * by + bz * bz


@inlined
def _flux(w: Array, own: int, other: int, diagonal: int, weight_c: Array,
          count: int) -> None:
    wx, wy, wz = weight_c[0], weight_c[1], weight_c[2]
    for i in range(min(count, WIDTH)):
        p, q = 2.0 * w[diagonal + i], w[pbe.DAB + i]
        w[_FLUX + i] = wx * (p * w[own + i] + q * w[other + i])
        w[_FLUX + ROW + i] = wy * (p * w[own + ROW + i]
                                   + q * w[other + ROW + i])
        w[_FLUX + 2 * ROW + 4 + i] = wz * (p * w[own + 2 * ROW + i]
                                           + q * w[other + 2 * ROW + i])
    for i in range(4):
        w[_FLUX + 2 * ROW + 4 + count + i] = 0.0


@compiled
def _store(w: Array, v_sxyz: Array, x: int, y: int, z: int, count: int,
           weight_c: Array, vacuum: float) -> None:
    """Add the buffer's derivatives, less the vacuum's, to the potential."""
    use_widest_vectors()
    for s in range(len(v_sxyz)):
        v_xyz = v_sxyz[s]
        v_yz = v_xyz[x % _RING]
        v_z, row = v_yz[y, z:], w[pbe.VA + s * ROW:]
        for i in range(count):
            v_z[i] += row[i] - vacuum
        if len(weight_c) == 0:
            continue
        if s == 0:
            _flux(w, _GRADIENT, _GRADIENT + 3 * ROW, pbe.DAA, weight_c, count)
        else:
            _flux(w, _GRADIENT + 3 * ROW, _GRADIENT, pbe.DBB, weight_c, count)
        for step, weight in ((-2, 1.0), (-1, -8.0), (1, 8.0), (2, -1.0)):
            _add(v_xyz[(x + step) % _RING, y, z:], weight, w[_FLUX:], count)
            _add(v_yz[y + step, z:], weight, w[_FLUX + ROW:], count)
        v_z, row = v_yz[y, z - 2:], w[_FLUX + 2 * ROW:]
        for i in range(count + 4):
            v_z[i] += 8.0 * (row[i + 1] - row[i + 3]) + row[i + 4] - row[i]


@compiled
def _find_density(n_z: Array, reach: Array) -> None:
    """Widen the first and last index in reach to hold the nonzero values."""
    start, stop = 0, len(n_z)
    while start < min(stop, reach[0]) and n_z[start] == 0.0:
        start += 1
    while stop > max(start, reach[1]) and n_z[stop - 1] == 0.0:
        stop -= 1
    if start < stop:
        reach[0], reach[1] = min(start, reach[0]), max(stop, reach[1])


@compiled
def _plane(w: Array, n_sxyz: Array, v_sxyz: Array, reach_xy2: Array, x: int,
           weight_c: Array, paired: bool, vacuum_2: Array) -> float:
    """Work through the middle plane of the ring; return its energy."""
    use_widest_vectors()
    _, _, ny, nz = n_sxyz.shape
    energy = 0.0
    for y in range(_HALO, ny - _HALO):
        start = reach_xy2[x % _RING, y, 0] - _HALO
        stop = reach_xy2[x % _RING, y, 1] + _HALO
        for step in range(-_HALO, _HALO + 1):
            start = min(start, reach_xy2[(x + step) % _RING, y, 0],
                        reach_xy2[x % _RING, y + step, 0])
            stop = max(stop, reach_xy2[(x + step) % _RING, y, 1],
                       reach_xy2[x % _RING, y + step, 1])
        stop = min(stop, nz - _HALO)
        for z in range(max(start, _HALO), stop, WIDTH):
            count = min(WIDTH, stop - z)
            _load(w, n_sxyz, x, y, z, count, weight_c)
            if paired:
                paired_kernel(w, count)
            else:
                for i in range(WIDTH if len(n_sxyz) == 1 else 0):
                    w[pbe.NB + i] = 0.0
                polarized_kernel(w, count)
            _store(w, v_sxyz, x, y, z, count, weight_c, vacuum_2[1])
            for i in range(count):
                energy += w[pbe.E + i] - vacuum_2[0]
    return energy


@compiled
def _sweep(n_sXYz: Array, v_sXYz: Array, band_x: Band, band_y: Band,
           first: int, last: int, weight_c: Array, paired: bool,
           vacuum_2: Array) -> float:
    """Do the fine planes from first to last; z is interpolated already."""
    spins, nX, nY, nz = n_sXYz.shape
    ny = len(band_y[0])
    w = np.zeros(_SIZE)
    n_sxyz = np.zeros((spins, _RING, ny, nz))
    v_sxyz = np.zeros((spins, _RING, ny, nz))
    reach_xy2 = np.zeros((_RING, ny, 2), np.int64)
    work_Yz = np.zeros((nY, nz))
    flat = work_Yz.reshape(nY * nz)
    energy = 0.0
    for x in range(first, last + 4 * _HALO):
        slot = x % _RING
        if x < last + 2 * _HALO:
            for y in range(ny):
                reach_xy2[slot, y, 0], reach_xy2[slot, y, 1] = nz, 0
            for s in range(spins):
                _interpolate(band_x[0][x], band_x[1][x],
                             n_sXYz[s].reshape(nX, nY * nz), flat)
                for y in range(ny):
                    _interpolate(band_y[0][y], band_y[1][y], work_Yz,
                                 n_sxyz[s, slot, y])
                    _find_density(n_sxyz[s, slot, y], reach_xy2[slot, y])
            if x >= first + 2 * _HALO:
                energy += _plane(w, n_sxyz, v_sxyz, reach_xy2, x - _HALO,
                                 weight_c, paired, vacuum_2)
        done = x - 2 * _HALO
        for s in range(spins if done >= first else 0):
            flat.fill(0.0)
            v_yz = v_sxyz[s, done % _RING]
            for y in range(ny):
                _restrict(band_y[0][y], band_y[1][y], v_yz[y], work_Yz)
            v_yz.reshape(ny * nz).fill(0.0)
            _restrict(band_x[0][done], band_x[1][done], flat,
                      v_sXYz[s].reshape(nX, nY * nz))
    return energy


class SemiLocal:
    """PBE on the fine points of these axes, or LDA without the gradient."""

    def __init__(self, axes: Axes, gradient: bool, volume: float,
                 ranks: Ranks | None = None):
        self.ranks = ranks or Ranks()
        self.matrices = [axis.padded_interpolation(_HALO) for axis in axes]
        self.bands = [_band(matrix) for matrix in self.matrices[:2]]
        self.weight_c = np.array([1 / (12 * axis.fine_spacing)
                                  for axis in axes if gradient])
        self.shape = tuple(len(axis.fine_points) for axis in axes)
        self.dv = volume / np.prod([axis.fine_steps for axis in axes])
        self.ratio = np.prod([axis.steps / axis.fine_steps for axis in axes])
        self.vacuum_2 = np.array(
            [a.item() for a in pbe.evaluate(np.zeros((1, 1)))[:2]])
        x, y, z = (axis.interpolation.sum(0) for axis in axes)
        self.vacuum_R = (self.vacuum_2[1] * self.ratio
                         * x[:, None, None] * y[:, None] * z)

    def __call__(self, n_sR: Array) -> tuple[float, Array]:
        """Energy and potentials of one total or two spin densities."""
        if len(n_sR) == 2 and np.array_equal(n_sR[0], n_sR[1]):
            energy, v_sR = self._evaluate(2 * n_sR[:1], paired=True)
            return energy, np.repeat(v_sR, 2, axis=0)
        return self._evaluate(n_sR, paired=len(n_sR) == 1)

    def one_spin(self, n_R: Array) -> tuple[float, Array]:
        """Energy and potential of a fully polarized density."""
        energy, v_sR = self._evaluate(n_R[None], paired=False)
        return energy, v_sR[0]

    def _evaluate(self, n_sR: Array, paired: bool) -> tuple[float, Array]:
        z = self.matrices[2]
        n_sXYz = (n_sR.reshape(-1, z.shape[1]) @ z.T).reshape(
            *n_sR.shape[:3], -1)

        def work(share: Sequence[slice]) -> tuple[float, Array]:
            v_sXYz = np.zeros(n_sXYz.shape)
            energy = sum(_sweep(n_sXYz, v_sXYz, *self.bands, slab.start,
                                slab.stop, self.weight_c, paired,
                                self.vacuum_2) for slab in share)
            return energy, v_sXYz.reshape(-1, len(z)) @ (self.ratio * z)

        pieces = thread_count() * self.ranks.size
        thickness = -(-self.shape[0] // pieces)
        energies, parts = zip(*threaded(
            work, self.ranks.share(slabs(self.shape[0], thickness))),
            strict=True)
        energy_1 = np.array([sum(energies)], float)
        v_sR = sum(parts[1:], parts[0]).reshape(n_sR.shape)
        self.ranks.sum(energy_1, v_sR)
        v_sR += self.vacuum_R
        vacuum = self.vacuum_2[0] * np.prod(self.shape)
        return float((energy_1[0] + vacuum) * self.dv), v_sR
