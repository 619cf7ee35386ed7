"""Short atom-centred functions, on the smallest box of grid points that holds them.

Each is a radial part times a polynomial in the grid's indices.  Only the radial parts
are stored, on a patch of points about each image of an atom, and those of one shape
are stored once: for Gaussian multipoles that is one number a point, and not nine.
"""
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array, cleared
from gpaw_domom.fields import patches
from gpaw_domom.radial import Centres, Polynomial, Radial, derivative, images, turned

_ALIKE = 1e-7  # the splines of one Gaussian differ by a tenth of this between the l


class _Shape(NamedTuple):
    """The functions L of a species that have one radial part."""

    radial: Radial
    reach: float
    # Their polynomials by powers, and then those of their Cartesian gradients.
    Y_vLy: Array


@lru_cache(maxsize=64)  # a move of the atoms keeps them
def _shapes(radial_j: tuple[Radial, ...], harmonic_L: tuple[Polynomial, ...],
            step_9: tuple[float, ...], powers: int, tail: float) -> list[_Shape]:
    step_cv = np.reshape(step_9, (3, 3))
    start_j = np.cumsum([0] + [2 * f.ell + 1 for f in radial_j])
    found: list[tuple[Radial, float, Array]] = []
    for f, start in zip(radial_j, start_j, strict=False):
        if not f.cubic_g4.any():
            continue
        if not (found and (ratio := _ratio(f, found[-1][0]))):
            found.append((f, 0.0, np.zeros((4, start_j[-1], *[powers] * 3))))
            ratio = 1.0
        first, reach, Y_vLy = found[-1]
        found[-1] = first, max(reach, f.reach(tail)), Y_vLy
        for m, Y in enumerate(harmonic_L[f.ell**2:(f.ell + 1)**2]):
            for v in range(4):
                terms = derivative(Y, v - 1) if v else Y
                for factor, power_c in turned(terms, step_cv):
                    Y_vLy[v, start + m, *power_c] += ratio * factor
    return [_Shape(f, reach, Y_vLy.reshape(4, start_j[-1], -1))
            for f, reach, Y_vLy in found]


def _ratio(f: Radial, other: Radial) -> float:
    """Zero unless one is a multiple of the other."""
    a, b = f.cubic_g4, other.cubic_g4
    if a.shape != b.shape or f.cutoff != other.cutoff:
        return 0.0
    ratio = float(np.vdot(a, b) / np.vdot(b, b))
    return ratio * bool(abs(a - ratio * b).max() < _ALIKE * abs(a).max())


class Spheres:
    """b is a point of the box, and L a function.  Open walls have no points."""

    def __init__(self, cell_cv: Array, steps_c: Array, pbc_c: Array, centres: Centres,
                 tail: float = 0.0):
        """This share of each function's squared norm may be left out."""
        self.step_cv = cell_cv / steps_c[:, None]
        self.dv = abs(float(np.linalg.det(self.step_cv)))
        self.start_a = centres.start_a
        self.powers = 1 + max(f.ell for radial_j in centres.radial_Ij for f in radial_j)
        inverse_vc, first_c = np.linalg.inv(self.step_cv), 1 * ~pbc_c
        # For each shape: it, and the functions and the patches of its atoms' images.
        self.groups: list[tuple[_Shape, Array, Array, slice]] = []
        low_xc, high_xc, centre_xc = np.empty((3, 0, 3))
        harmonic_L = tuple(map(tuple, centres.harmonic_L[:self.powers**2]))
        for kind in np.unique(centres.I_a):
            atoms = np.flatnonzero(centres.I_a == kind)
            for shape in _shapes(tuple(centres.radial_Ij[kind]), harmonic_L,
                                 tuple(self.step_cv.flat), self.powers, tail):
                i, shift_ic = images(centres.position_av[atoms], cell_cv, pbc_c,
                                     shape.reach)
                s_ic = centres.position_av[atoms[i]] @ inverse_vc + shift_ic * steps_c
                half_c = shape.reach * np.linalg.norm(inverse_vc, axis=0)
                low_ic = np.maximum(np.ceil(s_ic - half_c), first_c)
                high_ic = np.minimum(np.ceil(s_ic + half_c), steps_c)
                kept = (high_ic > low_ic).all(1)
                a_x = atoms[i[kept]]
                L_xL = self.start_a[a_x, None] + np.arange(shape.Y_vLy.shape[1])
                self.groups.append((shape, a_x, L_xL,
                                    slice(len(low_xc), len(low_xc) + len(a_x))))
                low_xc, high_xc, centre_xc = (
                    np.vstack([old, new[kept] - first_c]) for old, new
                    in ((low_xc, low_ic), (high_xc, high_ic), (centre_xc, s_ic)))
        self.box_cb = [np.unique(np.concatenate([[], *map(np.arange, low_x, high_x)]))
                       .astype(int)
                       for low_x, high_x in zip(low_xc.T, high_xc.T, strict=True)]
        self.shape = tuple(map(len, self.box_cb))
        size_xc = (high_xc - low_xc).astype(int)
        self.patches = patches.Patches(
            np.array(list(map(np.searchsorted, self.box_cb, low_xc.T))).T.copy(),
            size_xc, low_xc - centre_xc, np.cumsum([0, *size_xc.prod(1)]))
        self.value_g = self._sampled(slopes=False)

    def _sampled(self, slopes: bool) -> Array:
        out_g = np.empty(self.patches.start_x[-1])
        for shape, _, _, x in self.groups:
            patches.sample(self.patches, x.start, x.stop, self.step_cv,
                           shape.radial.cubic_g4, shape.radial.step, shape.reach,
                           slopes, out_g)
        return out_g

    def sum(self, Q_L: Array) -> Array:
        """Of the functions with these weights."""
        c_xy = np.empty((len(self.patches.size_xc), self.powers**3))
        for shape, _, L_xL, x in self.groups:
            c_xy[x] = Q_L[L_xL] @ shape.Y_vLy[0]
        out_b = cleared(self.shape)
        patches.spread(self.patches, self.value_g,
                       c_xy.reshape(-1, *[self.powers] * 3), out_b)
        return out_b

    def _moments(self, value_g: Array, v_b: Array, powers: int) -> Array:
        m_xy = np.zeros((len(self.patches.size_xc), *[powers] * 3))
        patches.moments(self.patches, value_g, np.ascontiguousarray(v_b), m_xy)
        return self.dv * m_xy

    def integrals(self, v_b: Array) -> Array:
        m_xy, V_L = self._moments(self.value_g, v_b, self.powers), np.zeros(
            self.start_a[-1])
        for shape, _, L_xL, x in self.groups:
            np.add.at(V_L, L_xL, m_xy[x].reshape(-1, self.powers**3) @ shape.Y_vLy[0].T)
        return V_L

    def forces(self, Q_L: Array, *v_ib: Array) -> Array:
        """On the atoms, of the weighted sum in each fixed potential."""
        F_iav = np.zeros((len(v_ib), len(self.start_a) - 1, 3))
        slope_g, n = self._sampled(slopes=True), self.powers
        for F_av, v_b in zip(F_iav, v_ib, strict=True):
            m_xy = self._moments(self.value_g, v_b, n).reshape(-1, n**3)
            s_xy = self._moments(slope_g, v_b, n + 1)
            s_cxy = np.array([s_xy[:, 1:, :n, :n], s_xy[:, :n, 1:, :n],
                              s_xy[:, :n, :n, 1:]]).reshape(3, -1, n**3)
            for shape, a_x, L_xL, x in self.groups:
                c_vxy = Q_L[L_xL] @ shape.Y_vLy
                np.add.at(F_av, a_x, (c_vxy[1:] * m_xy[x]).sum(2).T
                          + (c_vxy[0] * s_cxy[:, x]).sum(2).T @ self.step_cv)
        return F_iav
