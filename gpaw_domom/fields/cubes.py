"""A grid cut into small cubes, and the atom-centred functions that reach each."""
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.spatial import KDTree

from gpaw_domom.arrays import Array, ranges
from gpaw_domom.fields.vectormath import compiled
from gpaw_domom.radial import Centres, derivative, images

Box = tuple[slice, ...]  # of a grid's points


class Boxed(NamedTuple):
    """An orbital's values within a box."""

    box: Box
    psi_R: Array

    def within(self, inner: Box) -> Array:
        return self.psi_R[*(slice(side.start - own.start, side.stop - own.start)
                            for side, own in zip(inner, self.box, strict=True))]


class Cubes:
    """B is a cube, and P one of its points.  An open axis has none on its walls."""

    def __init__(self, cell_cv: Array, steps_c: Array, pbc_c: Array,
                 edge_c: tuple[int, int, int]):
        self.cell_cv, self.pbc_c, self.edge_c = cell_cv, pbc_c, edge_c
        self.steps_c, self.shape = steps_c, tuple(int(n) for n in steps_c - ~pbc_c)
        self.whole: Box = tuple(slice(0, size) for size in self.shape)
        step_cv = cell_cv / steps_c[:, None]
        self.dv = abs(float(np.linalg.det(step_cv)))
        count_c = (np.array(self.shape) - 1) // edge_c + 1
        self.count, self.points = int(count_c.prod()), int(np.prod(edge_c))
        # Number the points cube by cube, and lay those numbers out as the grid is.
        order = np.arange(self.count * self.points).reshape(*count_c, *edge_c)
        order = order.transpose(0, 3, 1, 4, 2, 5).reshape(count_c * edge_c)
        self.place_R = order[tuple(map(slice, self.shape))].ravel()
        middle_c = (np.array(edge_c) - 1) / 2
        self.corner_Bc = np.indices(count_c).reshape(3, -1).T.copy() * edge_c
        self.centre_Bv = (self.corner_Bc + ~pbc_c + middle_c) @ step_cv
        self.offset_vP = step_cv.T @ (np.indices(edge_c).reshape(3, -1)
                                      - middle_c[:, None])

    def from_grid(self, a_sR: Array, dtype: DTypeLike, box: Box | None = None) -> Array:
        """The points beyond the grid, or beyond a box of it, get zeros."""
        place_R = self.place_R.reshape(self.shape)[box or self.whole].ravel()
        a_sBP: Array = np.zeros((len(a_sR), self.count, self.points), dtype)
        for a_BP, a_R in zip(a_sBP, a_sR, strict=True):
            a_BP.ravel()[place_R] = a_R.ravel()
        return a_sBP

    def to_grid(self, a_sBP: Array) -> Array:
        return a_sBP.reshape(len(a_sBP), -1).take(self.place_R, axis=1).reshape(
            -1, *self.shape)


class Shapes(NamedTuple):
    """All radial functions j, and the harmonics, for compiled code."""

    ell_j: Array
    first_j: Array  # its rows in the cubics, from here to the next one's
    step_j: Array
    cubic_g4: Array
    # The terms t of the harmonics (v = 0) and of their gradients (v = 1, 2, 3).
    term_t5: Array  # L, v, and the powers of x, y and z
    factor_t: Array


class Batch(NamedTuple):
    """Some cubes b, with a row x for each function, and an entry e for each radial
    function of each image of an atom."""

    B_b: Array
    row_b: Array  # the first, and at last their number
    M_x: Array
    entry_b: Array  # in the same way
    centre_ev: Array  # of the cube, from the atom
    j_e: Array
    row_e: Array
    shift_ec: Array  # the image's lattice vector

    def part(self, first: int, end: int) -> 'Batch':
        """Of these cubes, with its rows and entries counted from zero."""
        row_b, entry_b = self.row_b[first:end + 1], self.entry_b[first:end + 1]
        x, e = slice(row_b[0], row_b[-1]), slice(entry_b[0], entry_b[-1])
        return Batch(self.B_b[first:end], row_b - x.start, self.M_x[x],
                     entry_b - e.start,
                     self.centre_ev[e], self.j_e[e], self.row_e[e] - x.start,
                     self.shift_ec[e])


def shapes(centres: Centres) -> Shapes:
    """Of these functions."""
    radial_j = [f for radials in centres.radial_Ij for f in radials]
    count = (max(f.ell for f in radial_j) + 1)**2
    terms = [(L, v + 1, *power_v, factor)
             for L, Y in enumerate(centres.harmonic_L[:count]) for v in range(-1, 3)
             for factor, power_v in (Y if v < 0 else derivative(Y, v))]
    return Shapes(np.array([f.ell for f in radial_j]),
                  np.cumsum([0] + [len(f.cubic_g4) for f in radial_j]),
                  np.array([f.step for f in radial_j]),
                  np.vstack([f.cubic_g4 for f in radial_j]),
                  np.array([term[:5] for term in terms]),
                  np.array([term[5] for term in terms]))


@compiled
def _nearest(centre_yv: Array, offset_vP: Array, distance_y: Array) -> None:
    for y in range(len(centre_yv)):
        a, b, c = centre_yv[y, 0], centre_yv[y, 1], centre_yv[y, 2]
        least = np.inf
        for P in range(offset_vP.shape[1]):
            square = ((a + offset_vP[0, P])**2 + (b + offset_vP[1, P])**2
                      + (c + offset_vP[2, P])**2)
            least = square if square < least else least
        distance_y[y] = np.sqrt(least)


class _Neighbours(NamedTuple):
    """Each pair y of a cube and an atom's image that may reach it, cube by cube."""

    B_y: Array
    a_y: Array
    shift_yc: Array  # the image's lattice vector
    centre_yv: Array  # of the cube, from the image
    distance_y: Array  # of the cube's nearest point

    @classmethod
    def of(cls, cubes: Cubes, centres: Centres, reach: float) -> '_Neighbours':
        a_i, shift_ic = images(centres.position_av, cubes.cell_cv, cubes.pbc_c, reach)
        R_iv = centres.position_av[a_i] + shift_ic @ cubes.cell_cv
        half_diagonal = np.linalg.norm(cubes.offset_vP, axis=0).max()
        near = KDTree(cubes.centre_Bv).sparse_distance_matrix(
            KDTree(R_iv), reach + half_diagonal, output_type='ndarray')
        near = near[np.lexsort((near['j'], near['i']))]
        B_y, i_y = near['i'], near['j']
        centre_yv, distance_y = cubes.centre_Bv[B_y] - R_iv[i_y], np.empty(len(near))
        _nearest(centre_yv, cubes.offset_vP, distance_y)
        return cls(B_y, a_i[i_y], shift_ic[i_y], centre_yv, distance_y)


def _all_cubes(cubes: Cubes, centres: Centres, tail: float) -> Batch:
    radial_j = [f for radials in centres.radial_Ij for f in radials]
    reach_j = np.array([f.reach(tail) for f in radial_j])
    size_j = np.array([2 * f.ell + 1 for f in radial_j])
    count_I = np.array([len(radials) for radials in centres.radial_Ij])
    first_I, start_j = np.cumsum(count_I) - count_I, np.cumsum(size_j) - size_j
    near = _Neighbours.of(cubes, centres, reach_j.max())

    # An entry e for each radial function of each neighbour that reaches its cube.
    I_y = centres.I_a[near.a_y]
    y_e = np.repeat(np.arange(len(I_y)), count_I[I_y])
    j_e = ranges(first_I[I_y], count_I[I_y])
    reached_e = near.distance_y[y_e] < reach_j[j_e]
    y_e, j_e = y_e[reached_e], j_e[reached_e]
    B_e, start_a = near.B_y[y_e], centres.start_a
    place_in_atom_e = start_j[j_e] - start_j[first_I[I_y[y_e]]]
    M_e = start_a[near.a_y[y_e]] + place_in_atom_e  # its first basis function

    # The images of one radial function in one cube are a group z, and share their rows.
    _, e_z, z_e = np.unique(B_e * start_a[-1] + M_e, return_index=True,
                            return_inverse=True)
    size_z = size_j[j_e[e_z]]
    M_x, row_e = ranges(M_e[e_z], size_z), (np.cumsum(size_z) - size_z)[z_e]

    B_b, entry_b = np.unique(B_e, return_index=True)
    row_b = np.minimum.reduceat(row_e, entry_b)
    return Batch(B_b, np.append(row_b, len(M_x)), M_x, np.append(entry_b, len(y_e)),
                 near.centre_yv[y_e], j_e, row_e, near.shift_yc[y_e])


def batches(cubes: Cubes, centres: Centres, tail: float, rows: int,
            multiple: int) -> list[Batch]:
    """A multiple of so many, of equal size and with about so many rows at most.  A
    function is left out of the cubes that only this tail of its squared norm reaches.
    """
    whole = _all_cubes(cubes, centres, tail)
    count = multiple * math.ceil(len(whole.M_x) / (rows * multiple))
    cuts = np.unique(np.searchsorted(whole.row_b,
                                     np.linspace(0, len(whole.M_x), count + 1)))
    return list(map(whole.part, cuts[:-1], cuts[1:]))
