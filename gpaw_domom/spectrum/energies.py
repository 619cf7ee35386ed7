"""A pair's singlet and triplet, from single points on its shared PBE orbitals.

H is the state with half occupations, T the triplet and M the mixed determinant.  With a
hybrid, the singlet is 2 M - T.  PBE-ST has fitted numbers, which docs/theory.rst
explains, and scripts/fit.py derives:

    triplet = T + a (E_x,exact - E_x,PBE)[T] - b (T - H) + h (aa|aa) - g P[T]
    singlet = triplet + 2 (M - T) (c + d K_lr / K) - 2 g (P[M] - P[T])

The terms in b, g and h are those of a closed shell that opens, so a radical has none.
"""
from collections.abc import Sequence
from typing import NamedTuple

from gpaw_domom.functionals.final import FITTED


class PairTerms(NamedTuple):
    """What those energies are made of, in Hartree."""

    # With PBE, above its ground state.
    halves: float
    mixed: float
    triplet: float
    # What the final functional adds to these, less what it adds to the ground state.
    beyond_mixed: float
    beyond_triplet: float
    exchange: float  # K = (ia|ai)
    long_range: float  # K_lr, the same with erf(ωr) / r
    self_repulsion: float  # (aa|aa), of the electron
    # P: what each determinant would gain by spin polarization.
    polarization_mixed: float
    polarization_triplet: float


class Weights(NamedTuple):
    """The fitted numbers of PBE-ST."""

    exact: float = 0.273  # a
    halves: float = 0.19  # b
    splitting: float = 1.275  # c
    long_range: float = 5.3  # d
    kernel: float = 1.27  # e, of the coupling between the pairs of one chromophore
    polarization: float = 4.8  # g
    self_repulsion: float = 0.020  # h


class FinalEnergy(NamedTuple):
    """A spectrum's final functional.  Only PBE-ST uses the weights."""

    name: str
    weights: Weights = Weights()

    @property
    def is_fitted(self) -> bool:
        return self.name == FITTED

    def of_determinant(self, pbe: float, beyond: float) -> float:
        """From its energy with PBE, and the term beyond that."""
        return pbe + (self.weights.exact if self.is_fitted else 1.0) * beyond

    def of_pair(self, terms: PairTerms) -> tuple[float, float]:
        """The singlet and the triplet, above the ground state."""
        if not self.is_fitted:
            triplet = terms.triplet + terms.beyond_triplet
            return 2 * (terms.mixed + terms.beyond_mixed) - triplet, triplet
        weights = self.weights
        triplet = (terms.triplet + weights.exact * terms.beyond_triplet
                   - weights.halves * (terms.triplet - terms.halves)
                   + weights.self_repulsion * terms.self_repulsion
                   - weights.polarization * terms.polarization_triplet)
        # PBE's half of the splitting, and its share of K.  Both vanish for a distant
        # electron, so the share is kept between 0 and 1.
        semilocal = terms.mixed - terms.triplet
        share = min(max(semilocal / max(terms.exchange, 1e-12), 0.0), 1.0)
        polarization = terms.polarization_mixed - terms.polarization_triplet
        half_splitting = (weights.splitting * semilocal
                          + weights.long_range * share * terms.long_range
                          - weights.polarization * polarization)
        return triplet + 2 * half_splitting, triplet

    def of_radical(self, terms_t: Sequence[PairTerms]) -> tuple[float, ...]:
        """From the terms of each two of its open orbitals: the doublet whose excitation
        is a singlet, the one whose is a triplet, the quartet, and the element between
        the first two.  One open orbital has only one energy."""
        final = self._replace(weights=self.weights._replace(
            halves=0.0, polarization=0.0, self_repulsion=0.0))
        highest_spin = final.of_pair(terms_t[0])[1]
        if len(terms_t) == 1:
            return highest_spin, highest_spin, highest_spin, 0.0
        own, with_hole, with_electron = (
            (singlet - triplet) / 2 for singlet, triplet in map(final.of_pair, terms_t))
        return (highest_spin + 2 * own + (with_hole + with_electron) / 2,
                highest_spin + 1.5 * (with_hole + with_electron), highest_spin,
                3**0.5 / 2 * (with_hole - with_electron))
