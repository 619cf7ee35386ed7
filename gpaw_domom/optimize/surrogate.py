"""A cheap model, corrected to agree with the full functional.

The *anchor* is the last full evaluation, at the density matrix D₀.  With
dD = D - D₀, the surrogate is

    E(D) = E₀ + <H₀, dD> + R(D) + <dD, W dD> / 2.

R is the model's energy less its tangent at the anchor.  W is what the model
misses of the response: a symmetric matrix of low rank, fitted to how the model
erred between earlier anchors.  The paper has no surrogate.

Those errors are known, and used, on the needed orbitals alone, so each takes the
room of K × N numbers.
"""
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array, Arrays, both, dagger, each, each_one, single, times
from gpaw_domom.optimize.overlap import distance
from gpaw_domom.optimize.secant import Secant
from gpaw_domom.orbitals import Block, CheapModel, Functional, Orbitals, Point

MOST_PAIRS = 12  # a search that needs more visits has lost its way

@dataclass(frozen=True)
class SurrogateSettings:
    """The thresholds of the fit of the model's error."""

    independent: float = 0.02  # the model's error is linear to about this share
    # A step of which a larger share lies outside the needed orbitals teaches nothing:
    # its response would be put down to the part that is seen.
    unseen: float = 0.2


SETTINGS = SurrogateSettings()


class Partial(NamedTuple):
    """A Hermitian matrix that is zero between functions outside a frame."""

    U_Kw: Array  # the frame, orthonormal
    inside_ww: Array
    outside_Kw: Array

    @classmethod
    def of(cls, U_Kw: Array, AU_Kw: Array) -> 'Partial':
        inside_ww = times(dagger(U_Kw), AU_Kw)
        return cls(U_Kw, inside_ww, AU_Kw - times(U_Kw, inside_ww))

    def __matmul__(self, C_Kn: Array) -> Array:
        O_wn = times(dagger(self.U_Kw), C_Kn)
        return times(self.outside_Kw, O_wn) + times(
            self.U_Kw, times(dagger(self.outside_Kw), C_Kn) + self.inside_ww @ O_wn)

    def whole(self) -> Array:
        half_KK = (self.outside_Kw + self.U_Kw @ self.inside_ww / 2) @ dagger(self.U_Kw)
        return half_KK + dagger(half_KK)

    def flat(self, weight: float) -> Array:
        """A real vector, whose dot products are the weighted traces."""
        x = np.vstack([weight**0.5 * self.inside_ww,
                       (2 * weight)**0.5 * self.outside_Kw]).ravel()
        # A real frame belongs to a real Hamiltonian, which feels no imaginary part.
        return x.view(x.real.dtype) if np.iscomplexobj(self.U_Kw) else x.real

    @classmethod
    def from_flat(cls, U_Kw: Array, x: Array, weight: float) -> 'Partial':
        size = U_Kw.shape[1]
        A_xw = _like(x, U_Kw).view(U_Kw.dtype).reshape(size + len(U_Kw), size)
        return cls(U_Kw, A_xw[:size] / weight**0.5, A_xw[size:] / (2 * weight)**0.5)


#: For each block, a step of the density matrix and the model's error over it.
SecantPair = list[tuple[Partial, Partial]]


def _like(A: Array, other: Array) -> Array:
    return single(A) if other.real.itemsize == 4 else A


def _density_on(block: Block, U_Kw: Array) -> Array:
    """In the precision of the frame."""
    C_Kn = _like(block.C_Kn[:, block.occupied], U_Kw)
    f_n1 = _like(block.f_n[block.occupied, None], U_Kw)
    return times(C_Kn, f_n1 * times(dagger(C_Kn), U_Kw))


def _partials(U_uKw: list[Array], applied: Callable[[int], Array]) -> list[Partial]:
    """Of the matrices that give this on each frame."""
    return [Partial(U_Kw, *parts) for U_Kw, parts in zip(U_uKw, each(
        lambda u: Partial.of(U_uKw[u], applied(u))[1:], U_uKw), strict=True)]


class _Fit:
    """The term <dD, W dD> / 2.  It is small, so single precision is enough."""

    def __init__(self, anchor: Orbitals, secant_pairs: Sequence[SecantPair]):
        self.anchor = anchor
        self.U_uKw = [single(block.C_Kn[:, block.needed]) for block in anchor]
        self.x0 = self._position(anchor)
        self.splits = np.cumsum([(U_Kw.size + U_Kw.shape[1]**2) * U_Kw.itemsize // 4
                                 for U_Kw in self.U_uKw])[:-1]
        # From each earlier anchor to the last; the nearest counts most.
        pairs = np.hstack(each_one(lambda u: np.array([
            self._flat(u, part @ self.U_uKw[u]) for secant_pair in secant_pairs[::-1]
            for part in secant_pair[u]]), self.U_uKw)).reshape(len(secant_pairs), 2,
                                                               -1).cumsum(0)
        self.secant = Secant(sorted(pairs, key=lambda pair: pair[0] @ pair[0]),
                             len(self.x0), SETTINGS.independent)

    def _flat(self, u: int, AU_Kw: Array) -> Array:
        return Partial.of(self.U_uKw[u], AU_Kw).flat(float(self.anchor[u].weight))

    def _position(self, orbitals: Orbitals) -> Array:
        return np.concatenate(each_one(lambda u: self._flat(
            u, _density_on(orbitals[u], self.U_uKw[u])), self.U_uKw))

    def __call__(self, orbitals: Orbitals) -> tuple[float, list[Partial]]:
        dx = self._position(orbitals) - self.x0
        b = self.secant(dx)
        return 0.5 * float(b @ dx), [
            Partial.from_flat(U_Kw, part, float(block.weight))
            for block, U_Kw, part
            in zip(self.anchor, self.U_uKw, np.split(b, self.splits), strict=True)]


class CorrectedModel:
    """A cheap model, with its anchor and its past errors; it makes the surrogates."""

    def __init__(self, cheap: CheapModel, most: int = MOST_PAIRS,
                 orbital_terms: Sequence[Functional] = (),
                 finer: Callable[[], CheapModel] | None = None):
        """The orbital terms are rough ones that have no tangent in the density matrix,
        and finer makes a better and dearer model."""
        self.finer = finer
        self.cheap, self.most, self.orbital_terms = cheap, most, orbital_terms
        self.anchor: Point | None = None
        self.secant_pairs: list[SecantPair] = []

    def learn(self, full: Point) -> None:
        if self.anchor is not None and (secant_pair := self._secant_pair(self.anchor,
                                                                         full)):
            self.secant_pairs = [*self.secant_pairs, secant_pair][-self.most:]
        self.anchor, self.remainder = full, self.cheap.about(full.orbitals)
        self._surrogate: Functional | None = None

    def refine(self) -> bool:
        """Take the finer model from the next point on, if there is one."""
        if self.finer is None:
            return False
        self.cheap, self.finer = self.finer(), None
        self.anchor, self.secant_pairs = None, []
        return True

    def _secant_pair(self, last: Point, full: Point) -> SecantPair | None:
        frames = [block.C_Kn[:, block.needed] for block in full.orbitals]
        steps = _partials(frames, lambda u: _density_on(full.orbitals[u], frames[u])
                          - _density_on(last.orbitals[u], frames[u]))
        seen = sum(np.linalg.norm(step.flat(1.0))**2 for step in steps)
        whole = 2 * distance(full.orbitals, last.orbitals)**2  # to about 1e-12
        if seen < (1 - SETTINGS.unseen**2) * whole - 1e-10:
            return None
        H_uKK, HC_uKw, RC_uKw = (last.H_uKK, full.HC_uKn,
                                 self.remainder(full.orbitals).HC_uKn)
        return list(zip(steps, _partials(frames, lambda u: (
            HC_uKw[u] - times(H_uKK[u], frames[u]) - RC_uKw[u])), strict=True))

    def rough(self) -> Functional:
        """A stand-in for the whole functional, good enough to find a start."""
        surrogate, terms = self.surrogate(), self.orbital_terms
        return lambda orbitals: sum((term(orbitals) for term in terms),
                                    surrogate(orbitals))

    def surrogate(self) -> Functional:
        if self.anchor is None:
            raise ValueError('A corrected model must learn a point first.')
        if self._surrogate is None:
            self._surrogate = _Surrogate(self.anchor, self.remainder, self.secant_pairs)
        return self._surrogate


class _Surrogate:
    """The anchor's tangent, plus the model's remainder and its fitted error."""

    def __init__(self, anchor: Point, remainder: Functional,
                 secant_pairs: Sequence[SecantPair]):
        self.H_uKK, self.remainder = anchor.H_uKK, remainder
        self.fit = _Fit(anchor.orbitals, secant_pairs) if secant_pairs else None
        self.offset = anchor.energy - anchor.correction - sum(
            map(Block.trace, anchor.orbitals, anchor.HC_uKn))

    def __call__(self, orbitals: Orbitals) -> Point:
        nonlinear, fit = both(lambda: self.remainder(orbitals),
                              lambda: self.fit(orbitals) if self.fit else (0.0, []))
        fitted, B_u = fit
        RC_uKn = nonlinear.HC_uKn

        def apply(u: int) -> Arrays:
            C_Kn = orbitals[u].C_Kn[:, orbitals[u].needed]
            HC_Kn = times(self.H_uKK[u], C_Kn)
            linear_1 = np.array([orbitals[u].trace(HC_Kn)])
            HC_Kn += RC_uKn[u] + B_u[u] @ single(C_Kn) if B_u else RC_uKn[u]
            return linear_1, HC_Kn

        linear_u1, HC_uKn = zip(*each(apply, self.H_uKK), strict=True)
        energy = self.offset + nonlinear.energy + fitted + float(np.sum(linear_u1))

        def matrices() -> list[Array]:
            return [H_KK + nonlinear.H_uKK[u] + (B_u[u].whole() if B_u else 0.0)
                    for u, H_KK in enumerate(self.H_uKK)]

        return Point(orbitals, energy, matrices, applied_uKn=list(HC_uKn))
