"""GPAW's splines of basis functions and two-centre integrals, as plain arrays."""
from typing import NamedTuple

import numpy as np
from gpaw.lcao.overlap import ManySiteOverlapExpansions, TwoSiteOverlapExpansions
from gpaw.lcao.tci import TCIExpansions
from gpaw.setup import Setups
from gpaw.sphere.gaunt import gaunt
from gpaw.sphere.spherical_harmonics import YL
from gpaw.spline import Spline

from gpaw_domom.arrays import Array
from gpaw_domom.radial import Centres, Radial


class Term(NamedTuple):
    """A part of a block of integrals: radial(R) Σ_m factor[m] R^l Y_lm(R)."""

    rows: slice
    columns: slice
    radial: Radial
    factor_mxy: Array


#: The terms for each pair of kinds of atoms.
Expansion = list[list[list[Term]]]


def _radial(spline: Spline) -> Radial:
    """Four values fix each cubic, and so the slopes at its ends."""
    cutoff, steps = spline.get_cutoff(), spline.get_npoints() - 1
    value_x = spline.map(np.linspace(0, cutoff, 3 * steps + 1))
    a, b, c, d = (value_x[i:len(value_x) - 3 + i:3] for i in range(4))
    slope_g = np.append(-11 * a + 18 * b - 9 * c + 2 * d,
                        (11 * d - 18 * c + 9 * b - 2 * a)[-1]) * steps / (2 * cutoff)
    return Radial(spline.l, cutoff, value_x[::3], slope_g)


def _terms(expansions: ManySiteOverlapExpansions) -> Expansion:
    def of(both: TwoSiteOverlapExpansions) -> list[Term]:
        terms, row = [], 0
        for pair_j in both.oe_jj:
            column = 0
            for pair in pair_j:
                x, y = pair.shape
                G_xyL = gaunt(pair.lmaxgaunt)[pair.la**2:, pair.lb**2:][:x, :y]
                place = slice(row, row + x), slice(column, column + y)
                terms += [Term(*place, _radial(s),
                               G_xyL[..., s.l**2:(s.l + 1)**2].transpose(2, 0, 1))
                          for s in pair.spline_l]
                column += y
            row += x
        return terms

    return [[of(both) for both in row] for row in expansions.tsoe_II]


class Splines:
    """All that the kinds of atoms fix, wherever they are."""

    def __init__(self, setups: Setups):
        kinds = list(setups.setups.values())
        self.I_a = np.array([kinds.index(setup) for setup in setups])
        self.basis_Ij = [list(map(_radial, kind.basis_functions_J)) for kind in kinds]
        self.projector_Ij = [list(map(_radial, kind.pt_j)) for kind in kinds]
        expansions = TCIExpansions.new_from_setups(setups)
        self.overlap = _terms(expansions.O_expansions)
        self.kinetic = _terms(expansions.T_expansions)
        self.projection = _terms(expansions.P_expansions)

    def basis(self, position_av: Array) -> Centres:
        return Centres(self.basis_Ij, self.I_a, position_av, YL)

    def projectors(self, position_av: Array) -> Centres:
        return Centres(self.projector_Ij, self.I_a, position_av, YL)
