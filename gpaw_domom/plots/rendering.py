"""An orbital's isosurface on balls and sticks, as an image.

Parallel rays go through the grid, so it needs no display and no other program.
"""
from collections.abc import Sequence

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.data.colors import jmol_colors
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from gpaw_domom.arrays import Array

ENCLOSED = 0.6  # the share of an orbital's density within its surface
PIXELS = 300, 216
_TILT = Rotation.from_euler('yx', [15, -35], degrees=True).as_matrix()
_STEP = 0.15  # Å along a ray
_MARGIN, _NEAR = 0.6, 1.6  # Å around all, and from the surface to a cell's shown atoms
_BOND, _STICK = 1.2, 0.07  # times the covalent radii; and Å
_LIGHT_v = np.array([-0.35, 0.45, 0.82])
_OPACITY = 0.82
_PHASES = np.array([[0.18, 0.45, 0.85], [0.98, 0.62, 0.15]])


def isovalue(psi_R: Array) -> float:
    """That of the surface."""
    size_x = np.sort(abs(psi_R).ravel())[::-1]
    share_x = np.cumsum(size_x**2)
    return float(size_x[np.searchsorted(share_x, ENCLOSED * share_x[-1])])


def _shaded(colour_xc: Array, normal_xv: Array) -> Array:
    facing_x1 = (normal_xv @ _LIGHT_v).clip(0, 1)[:, None]
    return (colour_xc * (0.4 + 0.6 * facing_x1) + 0.3 * facing_x1**24).clip(0, 1)


class Scene:
    """One view of a structure, which holds all of some orbitals.  Its axes point right,
    up and at the viewer."""

    def __init__(self, atoms: Atoms, psi_iR: Sequence[Array]):
        self.cell_cv, self.pbc_c = atoms.cell.array, atoms.pbc
        shape_c = np.array(psi_iR[0].shape)
        # A cell is cut out around the first orbital's centre.
        n_cr = [(psi_iR[0]**2).sum(tuple({0, 1, 2} - {c})) for c in range(3)]
        self.middle_c = np.where(self.pbc_c, [
            np.angle(n_r @ np.exp(2j * np.pi * np.arange(len(n_r)) / len(n_r))) / (
                2 * np.pi)
            for n_r in n_cr], 0.5)
        inside_xv = self._placed(np.vstack([
            np.argwhere(abs(psi_R) >= isovalue(psi_R)) for psi_R in psi_iR]) / shape_c)
        r_av = self._placed(atoms.get_scaled_positions())
        distance_a = KDTree(inside_xv).query(r_av)[0]
        shown_a = (distance_a < distance_a.min() + _NEAR) | (not self.pbc_c.any())
        r_av, self.number_a = r_av[shown_a], atoms.numbers[shown_a]
        axes_vw = np.linalg.eigh(-np.cov(r_av.T, bias=True))[1]
        self.turn_vw = axes_vw * [1, 1, np.linalg.det(axes_vw)] @ _TILT.T
        self.r_aw = r_av @ self.turn_vw
        all_xw = np.vstack([self.r_aw, inside_xv @ self.turn_vw])
        low_w, high_w = all_xw.min(0) - _MARGIN, all_xw.max(0) + _MARGIN
        self.pixel = max((high_w - low_w)[:2] / PIXELS)
        self.x_i, self.y_j = (
            (low_w[w] + high_w[w]) / 2 + self.pixel * (np.arange(count) - count / 2)
            for w, count in enumerate(PIXELS))
        self.z_k = np.arange(high_w[2], low_w[2], -_STEP)
        self.image_ijc, self.depth_ij = self._structure()

    def _placed(self, scaled_xc: Array) -> Array:
        scaled_xc = scaled_xc - self.pbc_c * np.round(scaled_xc - self.middle_c)
        return scaled_xc @ self.cell_cv

    def _balls(self) -> list[tuple[Array, float, int]]:
        """Their centres, radii and elements.  A stick is a row of small ones."""
        radius_a = covalent_radii[self.number_a]
        balls = list(zip(self.r_aw, 0.1 + 0.2 * radius_a, self.number_a, strict=True))
        for a, b in KDTree(self.r_aw).query_pairs(2 * _BOND * radius_a.max()):
            bond_w = self.r_aw[b] - self.r_aw[a]
            if np.linalg.norm(bond_w) < _BOND * (radius_a[a] + radius_a[b]):
                balls += [(self.r_aw[a] + share * bond_w, _STICK,
                           self.number_a[b if share > 0.5 else a])
                          for share in np.linspace(0, 1, 50)]
        return balls

    def _structure(self) -> tuple[Array, Array]:
        image_ijc, depth_ij = np.ones((*PIXELS, 3)), np.full(PIXELS, -np.inf)
        for (x, y, z), radius, number in self._balls():
            i, j = (np.flatnonzero(abs(across) < radius)
                    for across in (self.x_i - x, self.y_j - y))
            i, j = (index.ravel() for index in np.meshgrid(i, j))
            across_xw = np.transpose([self.x_i[i] - x, self.y_j[j] - y]) / radius
            rise_x = np.sqrt((1 - (across_xw**2).sum(1)).clip(0))
            seen = (rise_x > 0) & (z + radius * rise_x > depth_ij[i, j])
            depth_ij[i[seen], j[seen]] = z + radius * rise_x[seen]
            image_ijc[i[seen], j[seen]] = _shaded(
                0.9 * jmol_colors[number], np.column_stack([across_xw, rise_x])[seen])
        return image_ijc, depth_ij

    def _values(self, a_R: Array, r_xw: Array) -> Array:
        """Zero beyond the one cell that is shown."""
        scaled_xc = r_xw @ self.turn_vw.T @ np.linalg.inv(self.cell_cv)
        return map_coordinates(a_R, (scaled_xc * a_R.shape).T, order=1,
                               mode='grid-wrap') * (
            abs(scaled_xc - self.middle_c) <= 0.5).all(1)

    def image(self, psi_R: Array) -> Array:
        """In rows from the top.  The two phases have two colours."""
        level, image_ijc = isovalue(psi_R), self.image_ijc.copy()
        i, j = np.indices(PIXELS).reshape(2, -1)
        before_x: Array = np.zeros(len(i))
        hits = []
        for z in self.z_k:  # the rays that have met nothing yet go one step further
            r_xw = np.transpose([self.x_i[i], self.y_j[j], np.full(len(i), z)])
            value_x = self._values(psi_R, r_xw)
            size_x = abs(value_x)
            met = size_x >= level
            r_xw[met, 2] += _STEP * (size_x[met] - level) / (size_x - before_x)[met]
            hits.append((i[met], j[met], r_xw[met], value_x[met]))
            i, j, before_x = i[~met], j[~met], size_x[~met]
        i, j, r_xw, value_x = map(np.concatenate, zip(*hits, strict=True))
        slope_xc = np.transpose([
            self._values(np.roll(psi_R, -1, c) - np.roll(psi_R, 1, c), r_xw)
            for c in range(3)]) * psi_R.shape
        normal_xw = -np.sign(value_x)[:, None] * (
            slope_xc @ np.linalg.inv(self.cell_cv).T @ self.turn_vw)
        normal_xw /= np.linalg.norm(normal_xw, axis=1, keepdims=True) + 1e-30
        colour_xc = _shaded(_PHASES[1 * (value_x < 0)], normal_xw)
        cover_x1 = _OPACITY * (r_xw[:, 2] > self.depth_ij[i, j])[:, None]
        image_ijc[i, j] += cover_x1 * (colour_xc - image_ijc[i, j])
        return image_ijc.swapaxes(0, 1)[::-1]
