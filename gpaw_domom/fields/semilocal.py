"""LDA or PBE energy and potential of a density on a rectangular grid.

Interpolation, gradient, kernel, divergence and restriction run as one
pass over the planes of the fine grid, a tile at a time, so no array of its
size is made.  The potential is the exact adjoint of these steps, which
equals GPAW's divergence formula for its fourth-order stencil.  Stretches
where the density is exactly zero get the kernel's value for vacuum.
"""
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array, cleared
from gpaw_domom.fields import pbe
from gpaw_domom.fields.axis import Axes
from gpaw_domom.fields.pbe import WIDTH, kernel
from gpaw_domom.fields.vectormath import add_scaled, compiled, inner, use_widest_vectors
from gpaw_domom.fields.workers import Ranks, mapped, slabs, thread_count

_HALO = 2
_RING = 2 * _HALO + 1  # planes that a stencil spans
_GRADIENT = pbe.SIZE  # six more rows of the buffer: spin and direction
_MARGIN = 8
_FLUX = _GRADIENT + 6 * WIDTH + _MARGIN
_SIZE = _FLUX + WIDTH + _MARGIN
_TILE_POINTS = 4500  # in a plane, so that the rings stay in the cache
_BLOCK = 16  # coarse points along z in one product; it is banded
_STENCIL = (1.0, -8.0, 8.0, -1.0)
Band = tuple[Array, Array]  # columns and values of each row's six entries


def _band(matrix: Array) -> Band:
    columns = np.argsort(matrix == 0, axis=1, kind='stable')[:, :6]
    values = np.take_along_axis(matrix, columns, axis=1)
    missing = [(0, 0), (0, 6 - columns.shape[1])]
    return (np.ascontiguousarray(np.pad(columns, missing)),
            np.ascontiguousarray(np.pad(values, missing)))


@inner
def _interpolate(k: Array, w: Array, rows: Array, stride: int, out: Array,
                 count: int) -> None:
    """Combine six rows of a flat array, by their indices k and weights w."""
    use_widest_vectors()
    if w[1] == 0.0:  # a point of both grids
        a, wa = rows[k[0] * stride:], w[0]
        for i in range(count):
            out[i] = wa * a[i]
        return
    a, b, c = rows[k[0] * stride:], rows[k[1] * stride:], rows[k[2] * stride:]
    d, e, f = rows[k[3] * stride:], rows[k[4] * stride:], rows[k[5] * stride:]
    wa, wb, wc, wd, we, wf = w[0], w[1], w[2], w[3], w[4], w[5]
    for i in range(count):
        out[i] = (wa * a[i] + wb * b[i] + wc * c[i]
                  + wd * d[i] + we * e[i] + wf * f[i])


@inner
def _restrict(k: Array, w: Array, rows: Array, stride: int, source: Array,
              count: int) -> None:
    """The adjoint of that.  Leaves the source blank."""
    use_widest_vectors()
    for j in range(6):
        if w[j] != 0.0:
            add_scaled(rows[k[j] * stride:], w[j], source, count)
    _blank(source, count)


@inner
def _blank(a: Array, count: int) -> None:
    for i in range(count):
        a[i] = 0.0


@inner
def _difference(out: Array, n: Array, at_4: Array, shift: int, weight: float) -> None:
    use_widest_vectors()
    a, b = n[at_4[0] + shift:], n[at_4[1] + shift:]
    c, d = n[at_4[2] + shift:], n[at_4[3] + shift:]
    eight = out.dtype.type(8)
    for i in range(WIDTH):
        out[i] = weight * (eight * (c[i] - b[i]) + a[i] - d[i])


@inner
def _flux(out: Array, weight: float, own: Array, other: Array, diagonal: Array,
          mixed: Array) -> None:
    use_widest_vectors()
    for i in range(WIDTH):
        out[i] = weight * ((diagonal[i] + diagonal[i]) * own[i] + mixed[i] * other[i])


@inner
def _divergence(v: Array, at_4: Array, shift: int, f: Array) -> None:
    """The adjoint of the difference.  The flux f has a margin of zeros."""
    use_widest_vectors()
    real = v.dtype.type
    if at_4[1] - at_4[0] == 1:  # along the stretch
        out = v[at_4[0] + shift - 2:]
        for i in range(WIDTH + 8):
            j = _MARGIN - 4 + i
            out[i] += real(8) * (f[j - 1] - f[j + 1]) + f[j + 2] - f[j - 2]
    else:
        for k in range(4):
            out, factor = v[at_4[k] + shift:], real(_STENCIL[k])
            for i in range(WIDTH):
                out[i] += factor * f[_MARGIN + i]


@inner
def _prepare(w: Array, a_i: Array, b_i: Array, second: float) -> bool:
    """Fill the kernel's input; tell whether any of it is not zero."""
    use_widest_vectors()
    for i in range(WIDTH):
        w[pbe.NA + i], w[pbe.NB + i] = a_i[i], second * b_i[i]
    total = w.dtype.type(0)
    for i in range(WIDTH):
        g = _GRADIENT + i
        ax, ay, az = w[g], w[g + WIDTH], w[g + 2 * WIDTH]
        bx, by, bz = w[g + 3 * WIDTH], w[g + 4 * WIDTH], w[g + 5 * WIDTH]
        aa = w[pbe.SAA + i] = ax * ax + ay * ay + az * az
        w[pbe.SAB + i] = ax * bx + ay * by + az * bz
        bb = w[pbe.SBB + i] = bx * bx + by * by + bz * bz
        total += aa + bb + abs(w[pbe.NA + i]) + abs(w[pbe.NB + i])
    return total != 0.0


@inner
def _finish(w: Array, inside_i: Array, e0: float, v0: float) -> float:
    """Subtract the vacuum's values, blank the halo and sum the energy."""
    use_widest_vectors()
    for i in range(WIDTH):
        w[_FLUX + i] = inside_i[i]
    energy = w.dtype.type(0)
    for i in range(WIDTH):
        inside = w[_FLUX + i]
        energy += inside * (w[pbe.E + i] - e0)
        w[pbe.VA + i] = inside * (w[pbe.VA + i] - v0)
        w[pbe.VB + i] = inside * (w[pbe.VB + i] - v0)
        w[pbe.DAA + i] *= inside
        w[pbe.DAB + i] *= inside
        w[pbe.DBB + i] *= inside
    return energy


@inner
def _plane(w: Array, n_sx: Array, v_sx: Array, centre: int, at_c4: Array,
           weight_c: Array, inside_x: Array, paired: bool,
           vacuum_2: Array) -> float:
    """Add a plane's potential to the ring, and return its energy.

    The plane is one flat stretch from centre, and its four neighbours
    along each axis are such stretches from at_c4.
    """
    spins, width, real = len(n_sx), np.int64(WIDTH), w.dtype.type
    energy = 0.0
    for x in range(0, len(inside_x), WIDTH):
        for s in range(spins):
            for c in range(len(weight_c)):
                _difference(w[_GRADIENT + (3 * s + c) * WIDTH:], n_sx[s],
                            at_c4[c], x, weight_c[c])
        if not _prepare(w, n_sx[0][centre + x:], n_sx[spins - 1][centre + x:],
                        real(spins - 1)):
            continue
        kernel(w, paired)
        energy += _finish(w, inside_x[x:], vacuum_2[0], vacuum_2[1])
        for s in range(spins):
            v = v_sx[s]
            add_scaled(v[centre + x:], real(1), w[pbe.VA + s * WIDTH:], width)
            for c in range(len(weight_c)):
                _flux(w[_FLUX:], weight_c[c], w[_GRADIENT + (3 * s + c) * WIDTH:],
                      w[_GRADIENT + (3 - 3 * s + c) * WIDTH:],
                      w[pbe.DAA + 2 * s * WIDTH:], w[pbe.DAB:])
                _divergence(v, at_c4[c], x, w[_FLUX - _MARGIN:])
    return energy


@compiled
def _sweep(n_sX: Array, v_sX: Array, band_x: Band, band_y: Band, nz: int,
           n_sx: Array, v_sx: Array, work_x: Array, w: Array, at_c4: Array,
           weight_c: Array, inside_x: Array, paired: bool,
           vacuum_2: Array) -> float:
    """Do the fine planes of a tile; the bands include its halo."""
    planes, rows = len(band_x[0]), len(band_y[0])
    size, coarse = rows * nz, len(work_x)
    energy = 0.0
    for x in range(planes + 2 * _HALO):
        for s in range(len(n_sx) if x < planes else 0):
            _interpolate(band_x[0][x], band_x[1][x], n_sX[s], coarse, work_x, coarse)
            for y in range(rows):
                _interpolate(band_y[0][y], band_y[1][y], work_x, nz,
                             n_sx[s][x % _RING * size + y * nz:], nz)
        done = x - 2 * _HALO
        if done >= 0 and x < planes:
            centre = (x - _HALO) % _RING * size + _HALO * nz
            for k in range(4):
                step = k - 2 + k // 2
                at_c4[0, k] = (x - _HALO + step) % _RING * size + _HALO * nz
                at_c4[1, k] = centre + step * nz
                at_c4[2, k] = centre + step
            energy += _plane(w, n_sx, v_sx, centre, at_c4, weight_c, inside_x,
                             paired, vacuum_2)
        for s in range(len(n_sx) if done >= 0 else 0):
            _blank(work_x, coarse)
            for y in range(rows):
                _restrict(band_y[0][y], band_y[1][y], work_x, nz,
                          v_sx[s][done % _RING * size + y * nz:], nz)
            _restrict(band_x[0][done], band_x[1][done], v_sX[s], coarse, work_x, coarse)
    return energy


def _blocks(matrix: Array, rows: int) -> list[tuple[slice, slice, Array]]:
    """Of a band matrix: so many rows, the columns that they need, and its transpose."""
    blocks = []
    for own in slabs(len(matrix), rows):
        used = np.flatnonzero(matrix[own].any(0))
        columns = slice(used.min(initial=matrix.shape[1]), used.max(initial=0) + 1)
        blocks.append((own, columns, matrix[own, columns].T.copy()))
    return blocks


class _Tile(NamedTuple):
    """Some fine rows along y, with their halo."""

    used: Array | slice  # the coarse rows
    band: Band
    inside_x: Array

    @classmethod
    def of(cls, y: Array, inside_z: Array) -> '_Tile':
        used = np.flatnonzero(y.any(0))
        inside_x = np.tile(inside_z, len(y) - 2 * _HALO)
        return cls(used if np.ptp(used) >= len(used) else slice(used[0], used[-1] + 1),
                   _band(y[:, used]), np.pad(inside_x, (0, -len(inside_x) % WIDTH)))


class SemiLocal:
    """PBE on the fine points of these axes, or LDA without the gradient."""

    def __init__(self, axes: Axes, gradient: bool, volume: float,
                 ranks: Ranks | None = None, dtype: type = float):
        """Single precision is for the models of a spectrum."""
        self.ranks, self.dtype = ranks or Ranks(), dtype
        padded_c: list[Array] = [axis.padded_interpolation(_HALO).astype(dtype)
                                 for axis in axes]
        x, y, z = padded_c
        self.band_x = _band(x)
        # Rows of whole cache lines keep the loads aligned.
        self.z = np.pad(z, [(0, -len(z) % 8), (0, 0)])
        inside_z: Array = np.zeros(len(self.z), dtype)
        inside_z[_HALO:len(z) - _HALO] = 1.0
        rows, workers = len(y) - 2 * _HALO, thread_count() * self.ranks.size
        count = workers * -(-rows * len(self.z) // (_TILE_POINTS * workers))
        self.tiles = [_Tile.of(y[tile.start:tile.stop + 2 * _HALO], inside_z)
                      for tile in self.ranks.share(slabs(rows, -(-rows // count)))]
        self.weight_c: Array = np.array([1 / (12 * axis.fine_spacing)
                                         for axis in axes if gradient], dtype)
        self.dv = volume / np.prod([axis.fine_steps for axis in axes])
        self.ratio = float(np.prod([axis.steps / axis.fine_steps for axis in axes]))
        self.blocks = _blocks(self.z, 2 * _BLOCK)
        self.back_blocks = _blocks(self.ratio * self.z.T, _BLOCK)
        self.vacuum_2: Array = np.array(
            [a.item() for a in pbe.evaluate(np.zeros((1, 1)))[:2]], dtype)
        self.points = np.prod([len(axis.fine_points) for axis in axes])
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
        energy_1, v_sR = np.zeros(1), cleared(n_sR.shape)
        for tile, (energy, own_sR) in zip(self.tiles, mapped(
                lambda tile: self._tile(n_sR, tile, paired), self.tiles), strict=True):
            energy_1 += energy
            v_sR[:, :, tile.used] += own_sR
        self.ranks.sum(energy_1, v_sR)
        v_sR += self.vacuum_R
        energy = energy_1[0] + self.vacuum_2[0] * self.points
        return float(energy * self.dv), v_sR

    def _tile(self, n_sR: Array, tile: _Tile, paired: bool) -> tuple[float, Array]:
        """Its energy, and its potential on the rows that it uses."""
        n_sR, nz, dtype = n_sR[:, :, tile.used], len(self.z), self.dtype
        spins, _, used, nZ = n_sR.shape
        n_xZ: Array = n_sR.astype(dtype, copy=False).reshape(-1, nZ)
        v_xz = cleared((len(n_xZ), nz), dtype)
        n_xz = np.empty_like(v_xz)
        for fine, coarse, block in self.blocks:
            np.matmul(n_xZ[:, coarse], block, n_xz[:, fine])
        ring = _RING * len(tile.band[0]) * nz + WIDTH
        n_sx, v_sx = pbe.buffer(2 * spins * ring, dtype).reshape(2, spins, ring)
        energy = _sweep(
            n_xz.reshape(spins, -1), v_xz.reshape(spins, -1), self.band_x, tile.band,
            nz, n_sx, v_sx, pbe.buffer(used * nz, dtype), pbe.buffer(_SIZE, dtype),
            np.empty((3, 4), np.int64), self.weight_c, tile.inside_x, paired,
            self.vacuum_2)
        v_xZ = np.empty_like(n_xZ)
        for coarse, fine, block in self.back_blocks:
            np.matmul(v_xz[:, fine], block, v_xZ[:, coarse])
        return energy, v_xZ.reshape(n_sR.shape)
