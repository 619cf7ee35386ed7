"""One pair's singlet and triplet, on relaxed orbitals that both spins share.

A restricted PBE search has half an electron of each spin in the hole and in the
electron (Trushin, Bertleff and Görling, JCTC 22, 8324, 2026).  The mixed determinant M
and the triplet T are made of its orbitals, and the singlet's energy is 2 M - T.
"""
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpaw_domom.analysis.kinds import is_cramped, orbital_kind
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.final import OneSpin
from gpaw_domom.optimize.overlap import character
from gpaw_domom.optimize.surrogate import CorrectedModel
from gpaw_domom.orbitals import Block, Point
from gpaw_domom.spectrum.frozen import FrozenShifts
from gpaw_domom.spectrum.pairs import PairSpace
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.spectrum.uncoupled import final_functional
from gpaw_domom.states import box, diagnostics
from gpaw_domom.states.convergence import MAXITER, ConvergenceError, Rules
from gpaw_domom.states.excited import DeterminantSearch, ModelSolution, ground_model
from gpaw_domom.states.methods import Method
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import Determinant
from gpaw_domom.states.solvation import escaped
from gpaw_domom.states.spin import MIXED, RESTRICTED
from gpaw_domom.states.survey import MOST_EVALUATIONS, Stage

# The occupations of the closed orbitals, the hole and the electron, in each spin.
_MIXED, _TRIPLET = ((1, 0, 1), (1, 1, 0)), ((1, 1, 1), (1, 0, 0))
_HALVES = 2 * ((1, 0.5, 0.5),)


class PairOutcome(NamedTuple):
    """What is known of a pair; the energies are in Hartree above the ground state."""

    stage: Stage
    on_model: tuple[float, float]  # the singlet and the triplet with PBE
    shift: tuple[float, float]  # what the final functional adds on unrelaxed orbitals
    direction: dict[int, float]  # within its degenerate shells
    final: tuple[float, float] | None = None
    character: float = 1.0
    kind: str | None = None
    vacuum: float | None = None  # Å that would hold its electron, if the box does not
    lacks_diffuse: bool = False
    failure: str | None = None
    escaped: float = 0.0  # electrons, from a solvent's cavity


def _singlet_and_triplet(mixed: float, triplet: float) -> tuple[float, float]:
    return float(2 * mixed - triplet), float(triplet)


class RestrictedSearches:
    """Takes the pairs of one geometry to the model's solution, and then to the end."""

    def __init__(self, space: PairSpace, like: Request, rules: Rules, xc: str):
        self.space, self.system, self.ground = space, space.system, space.ground
        self.like, self.xc = like, xc
        self.rules = replace(
            rules, tolerance=max(rules.tolerance, SETTINGS.before_final),
            maxiter=MOST_EVALUATIONS if rules.maxiter == MAXITER else rules.maxiter)
        self._waiting: dict[int, ModelSolution] = {}

    @cached_property
    def models(self) -> tuple[CorrectedModel, CorrectedModel]:
        """For shared orbitals, and for determinants."""
        return (ground_model(self.system, self.ground, RESTRICTED),
                ground_model(self.system, self.ground, MIXED))

    @cached_property
    def frozen(self) -> FrozenShifts:
        """The ground state's final energy comes with them."""
        frozen = FrozenShifts(self.system.kept(final_functional), self.space.C_Ki,
                              self.xc)
        self.ground.final_energies[
            self.xc] = self.ground.point.energy + frozen.of_ground
        return frozen

    def _search(self, x: int, method: str = 'auto') -> DeterminantSearch:
        request = replace(self.like, excitation=self.space.name(x), spin=RESTRICTED,
                          occupations=None, method=Method(method))
        return DeterminantSearch(self.system, request, self.rules, request.label())

    def _occupations(self, search: DeterminantSearch) -> Array:
        return search.request.determinants(self.ground.f_sn)[0]

    def _solution_on_model(self, search: DeterminantSearch) -> ModelSolution:
        return search.on_model(self.ground, self._occupations(search), self.models[0])

    def _groups(self, point: Point) -> list[Array]:
        """The closed orbitals, and the canonical hole and electron."""
        block = point.orbitals[0]
        half = np.flatnonzero(block.f_n == 0.5)
        F_nn = point.F_uKn[0][np.ix_(half, np.searchsorted(block.needed, half))]
        C_Kn = block.C_Kn[:, half] @ np.linalg.eigh(F_nn + F_nn.T)[1]
        electron, hole = np.argsort(np.linalg.norm(self.space.C_Ki.T @ C_Kn, axis=0))
        return [block.C_Kn[:, block.f_n == 1], C_Kn[:, [hole]], C_Kn[:, [electron]]]

    def _direction(self, x: int, C_gKn: list[Array]) -> dict[int, float]:
        return self.space.in_shells(x, C_gKn[1][:, 0], C_gKn[2][:, 0])

    def _character(self, x: int, C_gKn: list[Array], of_search: float) -> float:
        """A pair that has only turned within its degenerate shells has kept it."""
        if len(self.space.with_partners(np.array([x]))) == 1:
            return of_search
        return max(of_search,
                   self.space.kept_in_shells(x, C_gKn[1][:, 0], C_gKn[2][:, 0]))

    def on_model(self, x: int) -> PairOutcome:
        """Its PBE energies and their shifts, which bound the final ones."""
        start = self._solution_on_model(self._search(x))
        self._waiting = dict([*self._waiting.items(), (x, start)][-SETTINGS.waiting:])
        shared, apart = (model.rough() for model in self.models)
        C_gKn = self._groups(shared(start.prepared.start))
        whole_Kn = np.linalg.qr(np.hstack(C_gKn), 'complete')[0]

        def energy(f_sg: tuple[tuple[int, ...], ...]) -> float:
            count_g = [*(C_Kn.shape[1] for C_Kn in C_gKn),
                       len(whole_Kn) - self.space.occupied - 1]
            determinant = [Block(whole_Kn, np.repeat([*f_g, 0.0], count_g), (s,))
                           for s, f_g in enumerate(f_sg)]
            return apart(determinant).energy - self.ground.point.energy

        guess = start.guess[0]  # if the spins have a block each, the two are equal
        shifts = self.frozen.of_pair(*guess.C_Kn[:, guess.f_n == 0.5].T)
        kept = character(start.guess, start.prepared.start)
        return PairOutcome(Stage.MODEL,
                           _singlet_and_triplet(energy(_MIXED), energy(_TRIPLET)),
                           _singlet_and_triplet(*shifts), self._direction(x, C_gKn),
                           character=self._character(x, C_gKn, kept))

    def _converged(self, x: int) -> Determinant:
        """If the default search fails, the paper's, which has MOM at every step."""
        search, start = self._search(x), self._waiting.pop(x, None)
        try:
            found = search.from_model(start or self._solution_on_model(search))
            diagnostics.check_not_gone(search.request, search.label, found)
        except ConvergenceError:
            search = self._search(x, 'l-sr1')
            found = search.from_ground(self.ground, self._occupations(search))
            diagnostics.check_not_gone(search.request, search.label, found)
        return found

    def finished(self, x: int, before: PairOutcome) -> PairOutcome:
        """Converged on the full functional, with its final energies."""
        try:
            found = self._converged(x)
        except ConvergenceError as error:
            return before._replace(stage=Stage.FINAL, failure=error.cause)
        C_gKn = self._groups(found.point)
        _, hole_K1, electron_K1 = C_gKn
        kinds = (orbital_kind(self.system, hole_K1[:, 0], True),
                 orbital_kind(self.system, electron_K1[:, 0], False))
        cut = box.cut_off(self.system, found.point.orbitals)
        return PairOutcome(Stage.FINAL, before.on_model, before.shift,
                           self._direction(x, C_gKn),
                           self.final_energies(found.point.energy, C_gKn),
                           self._character(x, C_gKn, found.character),
                           None if None in kinds else '{}->{}'.format(*kinds),
                           cut.vacuum if cut else None,
                           is_cramped(self.system, electron_K1.T),
                           escaped=escaped(self.system, self.ground, found.point))

    def final_energies(self, restricted_energy: float,
                       C_gKn: list[Array]) -> tuple[float, float]:
        """All three share their density, and so all but exchange and correlation."""
        functional = self.system.kept(final_functional)
        orbitals = functional.sampled(C_gKn)

        def xc_energy(name: str, f_sg: Sequence[Sequence[float]]) -> float:
            return functional.energy(name, *(OneSpin(orbitals, f_g) for f_g in f_sg))

        rest = (restricted_energy - xc_energy('PBE', _HALVES)
                - self.ground.point.energy - self.frozen.of_ground)
        return _singlet_and_triplet(rest + xc_energy(self.xc, _MIXED),
                                    rest + xc_energy(self.xc, _TRIPLET))
