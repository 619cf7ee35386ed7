"""GPAW's splines of basis functions and two-centre integrals, as plain arrays."""
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from gpaw.lcao.overlap import ManySiteOverlapExpansions, TwoSiteOverlapExpansions
from gpaw.lcao.tci import TCIExpansions
from gpaw.setup import Setups
from gpaw.sphere.gaunt import gaunt
from gpaw.sphere.spherical_harmonics import YL
from gpaw.spline import Spline
from scipy import sparse

from gpaw_domom.arrays import Array
from gpaw_domom.radial import Centres, Radial


class Term(NamedTuple):
    """The part of a block of integrals that has one l: Σ_tm s_t(R) R^l Y_lm(R) G_tm."""

    radial: Radial  # all s_t
    G_yz: sparse.csr_array  # y runs over t and m, and z over the block


#: The terms for each pair of kinds of atoms.
Expansion = list[list[list[Term]]]


def _radial(*splines: Spline, stacked: bool = False) -> Radial:
    """Four values fix each cubic, and so the slopes at its ends."""
    cutoff, steps = splines[0].get_cutoff(), splines[0].get_npoints() - 1
    r_x = np.linspace(0, cutoff, 3 * steps + 1)
    value_xt = np.array([spline.map(r_x) for spline in splines]).T
    a, b, c, d = (value_xt[i:len(r_x) - 3 + i:3] for i in range(4))
    slope_gt = np.vstack([-11 * a + 18 * b - 9 * c + 2 * d,
                          (11 * d - 18 * c + 9 * b - 2 * a)[-1]]) * steps / (2 * cutoff)
    t = slice(None) if stacked else 0
    return Radial(splines[0].l, cutoff, value_xt[::3, t], slope_gt[:, t])


def _terms(expansions: ManySiteOverlapExpansions) -> Expansion:
    factors = cache(gaunt)

    def of(both: TwoSiteOverlapExpansions) -> list[Term]:
        parts_l: dict[int, list[tuple[Spline, Array, Array]]] = defaultdict(list)
        z_mm, row = np.arange(np.prod(both.shape)).reshape(both.shape), 0
        for pair_j in both.oe_jj:
            column = 0
            for pair in pair_j:
                x, y = pair.shape
                G_xyL = factors(pair.lmaxgaunt)[pair.la**2:, pair.lb**2:][:x, :y]
                for s in pair.spline_l:
                    G_zm = G_xyL[..., s.l**2:(s.l + 1)**2].reshape(x * y, -1)
                    parts_l[s.l].append(
                        (s, z_mm[row:row + x, column:column + y].ravel(), G_zm.T))
                column += y
            row += x
        return [_term(parts, z_mm.size) for parts in parts_l.values()]

    return [[of(both) for both in row] for row in expansions.tsoe_II]


def _term(parts: list[tuple[Spline, Array, Array]], size: int) -> Term:
    z_y = [z for _, z, G_mz in parts for _ in G_mz]
    G_yz = sparse.csr_array((np.concatenate([G_mz.ravel() for _, _, G_mz in parts]),
                             np.concatenate(z_y), np.cumsum([0, *map(len, z_y)])),
                            shape=(len(z_y), size))
    G_yz.eliminate_zeros()
    return Term(_radial(*(spline for spline, _, _ in parts), stacked=True), G_yz)


class Splines:
    """All that the kinds of atoms fix, wherever they are."""

    def __init__(self, setups: Setups):
        kinds = list(setups.setups.values())
        self.I_a = np.array([kinds.index(setup) for setup in setups])
        self.basis_Ij = [list(map(_radial, kind.basis_functions_J)) for kind in kinds]
        self.projector_Ij = [list(map(_radial, kind.pt_j)) for kind in kinds]
        self.charge_Ij = [list(map(_radial, kind.ghat_l)) for kind in kinds]
        self.zero_Ij = [[_radial(kind.vbar)] for kind in kinds]
        expansions = TCIExpansions.new_from_setups(setups)
        self.overlap = _terms(expansions.O_expansions)
        self.kinetic = _terms(expansions.T_expansions)
        self.projection = _terms(expansions.P_expansions)

    def basis(self, position_av: Array) -> Centres:
        return Centres(self.basis_Ij, self.I_a, position_av, YL)

    def projectors(self, position_av: Array) -> Centres:
        return Centres(self.projector_Ij, self.I_a, position_av, YL)

    def charges(self, position_av: Array) -> Centres:
        return Centres(self.charge_Ij, self.I_a, position_av, YL)

    def zero_potentials(self, position_av: Array) -> Centres:
        return Centres(self.zero_Ij, self.I_a, position_av, YL)
