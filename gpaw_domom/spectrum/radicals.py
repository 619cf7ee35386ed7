"""The doublets and the quartets of a radical, from the matrices of a closed shell.

A pair's transition density has a part in the charge and one in the spin.  They couple
as a closed shell's singlets and triplets do, by W_S and W_T.  A pair that fills or
empties the open orbital moves one electron, and so has both parts, with a sign σ of -1
or +1.  For the others σ is 0.  Between the functions of configurations.py,

    <S|H|S'> = W_S + σ σ' W_T,    <S|H|T'> = √3 σ W_T,    <T|H|T'> = W_T.

The quartets couple by W_T too.
"""
import numpy as np

from gpaw_domom.analysis import symmetry
from gpaw_domom.arrays import Array
from gpaw_domom.spectrum.configurations import (
    QUARTET,
    SINGLET_LIKE,
    TRIPLET_LIKE,
    Configurations,
)
from gpaw_domom.spectrum.coupling import Coupling, nearness
from gpaw_domom.spectrum.neighbours import RelaxedPairs
from gpaw_domom.spectrum.selection import Mixtures, Selection
from gpaw_domom.states.ordinals import Goal


def spin_factors(sign_p: Array) -> tuple[Array, Array, Array]:
    """Of W_T: between two functions S, from S to T, and between two T."""
    is_triple_p = 1.0 * (sign_p == 0)
    return (np.outer(sign_p, sign_p), np.sqrt(3) * np.outer(sign_p, is_triple_p),
            np.outer(is_triple_p, is_triple_p))


class RadicalSelection(Selection):
    """Its channels are the kinds of function that a pair has."""

    def channels(self, goal: Goal) -> list[int]:
        return [QUARTET] if goal.multiplicity == 4 else [SINGLET_LIKE, TRIPLET_LIKE]

    def _first_bounds(self) -> list[Array]:
        space = self.space
        low_x = space.lower_bounds(triplet=True)
        return [low_x, low_x,
                np.where(space.sign_x == 0, low_x - space.open_exchange_x, np.inf)]

    def _couplings(self) -> list[Coupling]:
        space, x_p = self.space, self.response.x_p
        charge, spin = super()._couplings()
        among_pp, self._across_pp, triples_pp = spin_factors(space.sign_x[x_p])
        self._spin = spin
        self._configurations: dict[int, Configurations] = {}
        triples = spin.combined(triples_pp, spin, 0.0)
        return [charge.combined(1.0, spin, among_pp), triples, triples]

    def _drops(self, channel: int) -> Array:
        """The exchange with the open electron is in no response.  A quartet gains it,
        and so may a pair that moves the open electron."""
        space, x_p = self.space, self.response.x_p
        may_gain_p = (channel == QUARTET) | (space.sign_x[x_p] != 0)
        return space.open_exchange_x[x_p] * may_gain_p

    def mixtures(self, goal: Goal, likely: bool,
                 relaxed: RelaxedPairs | None = None) -> Mixtures:
        channels, x_p = self.channels(goal), self.response.x_p
        relaxed, t_pp = relaxed or self.relaxed(), self.directions()
        energy_cp = [self.estimates(c)[likely] for c in channels]
        H_cpp = [self.coupling_s[c].matrix(energy_p, t_pp, relaxed)
                 for c, energy_p in zip(channels, energy_cp, strict=True)]
        H_ff = H_cpp[0]
        if len(channels) > 1:
            across_pp = self._across(energy_cp, relaxed)
            H_ff = np.block([[H_cpp[0], across_pp], [across_pp.T, H_cpp[1]]])
        x_f, kind_f = np.tile(x_p, len(channels)), np.repeat(channels, len(x_p))
        f = np.flatnonzero((kind_f == SINGLET_LIKE) | (self.space.sign_x[x_f] == 0))
        if not len(f):  # as for the quartets of a hydrogen atom
            return Mixtures(np.empty(0), np.empty((1, 1, len(x_p), 0)),
                            np.empty((0, 0)), [])
        if channels[0] not in self._configurations:
            self._configurations[channels[0]] = Configurations(self.space, x_f[f],
                                                               kind_f[f])
        functions = self._configurations[channels[0]]
        energy_k, U_fk = symmetry.pure_states(functions.completed(H_ff[np.ix_(f, f)]),
                                              functions.R_gff)
        views_gfk = functions.views(U_fk)
        U_gfk = np.zeros((len(views_gfk), len(x_f), len(energy_k)))
        U_gfk[:, f] = views_gfk
        return Mixtures(energy_k,
                        U_gfk.reshape(len(U_gfk), len(channels), len(x_p), -1),
                        U_fk, functions.R_gff)

    def _across(self, energy_cp: list[Array], relaxed: RelaxedPairs) -> Array:
        """Between the functions S and T.  A pair's own two mix by its determinants."""
        x_p, O_pp = self.response.x_p.tolist(), relaxed.O_pp
        mixing_p = np.array([self.outcomes[x].mixing if x in self.outcomes else 0.0
                             for x in x_p])
        apart_pp = energy_cp[0][:, None] - energy_cp[1]
        between_pp = (self._across_pp * nearness(apart_pp)**0.5
                      * self._spin.response_between(relaxed))
        return O_pp @ (between_pp + np.diag(self._spin.mean_pp @ mixing_p)) @ O_pp.T
