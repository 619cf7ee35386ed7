"""Splines of the two-centre integrals, made for all pairs of functions at once.

    s_l(R) = 8 R^-l ∫ j_l(kR) f₁(k) f₂(k) dk

The transforms f = k ∫ j_l(kr) φ(r) r² dr, the grids and the splines' ends are GPAW's.
So are the numbers, but for its rounding errors, which for diffuse f functions can
exceed the integrals.
"""
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from gpaw.ffbt import FourierBesselTransformer, c_lm
from gpaw.sphere.gaunt import gaunt
from gpaw.spline import Spline
from scipy import sparse
from scipy.linalg import solve_banded
from scipy.special import spherical_jn

from gpaw_domom.arrays import Array
from gpaw_domom.radial import Radial

_POINTS, _KNOTS = 1024, 256  # of a transform, and of a spline
# The FFT's terms cancel near R = 0, and their rounding is then divided by R^(2l + 1).
# A spline would carry that error out to the bonds, so these knots are summed directly.
_NEAR = 8
_gaunt = cache(gaunt)


class AngularPart(NamedTuple):
    """The part of a block of integrals that has one l: Σ_tm s_t(R) R^l Y_lm(R) G_tm."""

    radial: Radial  # all s_t
    G_yz: sparse.csr_array  # y runs over t and m, and z over the block


#: The terms for each pair of species.
Expansion = list[list[list[AngularPart]]]
#: The l and the transform of each function of each species.
Transforms = list[list[tuple[int, Array]]]


class Overlaps:
    """Makes the splines of all pairs of functions, on GPAW's grids."""

    def __init__(self, reach: float):
        """For functions with cutoffs up to this."""
        self.grid = FourierBesselTransformer(reach, _POINTS)
        self.k_q = self.grid.k_q
        self.R_g = 2 * reach / _KNOTS * np.arange(_KNOTS)
        self.R_g[0] = self.grid.dr  # for l > 0, in place of the limit
        self._near_lgq: dict[int, Array] = {}

    def transforms(self, spline_Ij: Sequence[Sequence[Spline]]) -> Transforms:
        k_q = np.append(1.0, self.k_q[1:])
        return [[(f.l, self.grid.transform(f) / k_q**f.l) for f in spline_j]
                for spline_j in spline_Ij]

    def kinetic(self, f_Ij: Transforms) -> Transforms:
        return [[(ell, 0.5 * f_q * self.k_q**2.0) for ell, f_q in f_j] for f_j in f_Ij]

    def expansion(self, left_Ij: Transforms, right_Ij: Transforms) -> Expansion:
        return [[self._terms(left_j, right_j) for right_j in right_Ij]
                for left_j in left_Ij]

    def _terms(self, left_j: list[tuple[int, Array]],
               right_j: list[tuple[int, Array]]) -> list[AngularPart]:
        row_j, column_j = (np.cumsum([0] + [2 * ell + 1 for ell, _ in side])
                           for side in (left_j, right_j))
        z_mm = np.arange(row_j[-1] * column_j[-1]).reshape(row_j[-1], column_j[-1])
        parts_l = defaultdict(list)
        for (i, (l1, f1_q)), (j, (l2, f2_q)) in product(enumerate(left_j),
                                                        enumerate(right_j)):
            G_xyL, b_q = _gaunt(max(l1, l2))[l1**2:, l2**2:], f1_q * f2_q
            z = z_mm[row_j[i]:row_j[i + 1], column_j[j]:column_j[j + 1]].ravel()
            for ell in range(abs(l1 - l2), l1 + l2 + 1, 2):
                G_zm = G_xyL[:2 * l1 + 1, :2 * l2 + 1, ell**2:(ell + 1)**2]
                parts_l[ell].append((b_q, z, (-1)**((l1 - l2 - ell) // 2)
                                     * G_zm.reshape(len(z), -1).T))
        terms = []
        for ell, parts in parts_l.items():
            b_tq, z_t, G_tmz = zip(*parts, strict=True)
            terms.append(AngularPart(self._radial(ell,
                                                  self._values(ell, np.array(b_tq))),
                                     _sparse(z_t, G_tmz, z_mm.size)))
        return terms

    def _values(self, ell: int, b_tq: Array) -> Array:
        """On the knots, from the integrands less their Bessel function."""
        k_q, R_g = np.append(1.0, self.k_q[1:]), self.R_g[_NEAR:]
        far_tg = np.zeros((len(b_tq), len(R_g)))
        for m, c in enumerate(c_lm[ell]):  # j_l(x) = Re Σ_m c x^(m - l - 1) exp(-ix)
            folded_tx = np.einsum('tfx,fx->tx', b_tq.reshape(len(b_tq), -1, 2 * _KNOTS),
                                  (k_q**(m - ell - 1)).reshape(-1, 2 * _KNOTS))
            far_tg += R_g**(m - 2 * ell - 1) * (
                c * np.fft.rfft(folded_tx)[:, _NEAR:-1]).real
        if ell not in self._near_lgq:
            R_g1 = self.R_g[:_NEAR, None].copy()
            R_g1[0] *= bool(ell)
            self._near_lgq[ell] = spherical_jn(ell, R_g1 * self.k_q) / R_g1**ell
        return 8 * self.grid.dk * np.hstack([b_tq @ self._near_lgq[ell].T, far_tg])

    def _radial(self, ell: int, s_tg: Array) -> Radial:
        """The cubic spline that is flat at both ends, and zero at the far one."""
        value_gt = np.pad(s_tg.T, [(0, 1), (0, 0)])
        cutoff, slope_gt = 2 * self.grid.rcut, np.zeros_like(value_gt)
        slope_gt[1:-1] = solve_banded(
            (1, 1), np.repeat([[1.0], [4.0], [1.0]], _KNOTS - 1, axis=1),
            3 * _KNOTS / cutoff * (value_gt[2:] - value_gt[:-2]))
        return Radial(ell, cutoff, value_gt, slope_gt)


def _sparse(z_t: Sequence[Array], G_tmz: Sequence[Array],
            size: int) -> sparse.csr_array:
    z_y = [z for z, G_mz in zip(z_t, G_tmz, strict=True) for _ in G_mz]
    G_yz = sparse.csr_array((np.concatenate([G_mz.ravel() for G_mz in G_tmz]),
                             np.concatenate(z_y), np.cumsum([0, *map(len, z_y)])),
                            shape=(len(z_y), size))
    G_yz.eliminate_zeros()
    return G_yz
