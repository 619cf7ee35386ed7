"""One pair's singlet and triplet, on relaxed orbitals that both spins share.

A restricted PBE search has half an electron of each spin in the hole and in the
electron (Trushin, Bertleff and Görling, JCTC 22, 8324, 2026).  The mixed determinant
and the triplet are made of its orbitals.  A search that slides towards another pair's
solution is done again, and held from that.
"""
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpaw_domom.analysis.kinds import is_cramped, orbital_kind
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.final import OneSpin, OrbitalSet, XCEnergy
from gpaw_domom.optimize.overlap import character
from gpaw_domom.optimize.surrogate import CorrectedModel
from gpaw_domom.orbitals import Point
from gpaw_domom.spectrum.energies import FinalEnergy, PairTerms
from gpaw_domom.spectrum.frozen import FrozenShifts
from gpaw_domom.spectrum.holding import Holding, holding_of
from gpaw_domom.spectrum.neighbours import Neighbour, neighbours_of
from gpaw_domom.spectrum.pairs import PairSpace
from gpaw_domom.spectrum.polarization import SharedOrbitals
from gpaw_domom.spectrum.pulls import Pull, Pulls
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
    # Folders of format 1 lack the rest.
    terms: PairTerms | None = None  # before the final stage, in part unrelaxed
    neighbours: dict[int, Neighbour] | None = None
    avoided: Sequence[int] = ()  # orbitals that it would slide towards
    pull: Pull | None = None  # of a finished pair, if bands are wanted


class RestrictedSearches:
    """Takes the pairs of one geometry to the model's solution, and then to the end."""

    def __init__(self, space: PairSpace, like: Request, rules: Rules, xc: str,
                 pulls: Pulls | None):
        self.space, self.system, self.ground = space, space.system, space.ground
        self.like, self.final, self.pulls = like, FinalEnergy(xc), pulls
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
                              self.final.name)
        self.ground.final_energies[self.final.name] = self.final.of_determinant(
            self.ground.point.energy, frozen.of_ground.beyond)
        return frozen

    def _search(self, x: int, holding: Holding | None,
                method: str = 'auto') -> DeterminantSearch:
        request = replace(self.like, excitation=self.space.name(x), spin=RESTRICTED,
                          occupations=None, method=Method(method))
        system = (self.system.with_penalty(holding, holding.widening) if holding
                  else self.system)
        return DeterminantSearch(system, request, self.rules, request.label())

    def _occupations(self, search: DeterminantSearch) -> Array:
        return search.request.determinants(self.ground.f_sn)[0]

    def _solution_on_model(self, search: DeterminantSearch) -> ModelSolution:
        model = (self.models[0] if search.system is self.system
                 else ground_model(search.system, self.ground, RESTRICTED))
        return search.on_model(self.space.start, self._occupations(search), model)

    def _groups(self, point: Point) -> list[Array]:
        """The closed orbitals, and the canonical hole and electron."""
        block = point.orbitals[0]
        half = np.flatnonzero(block.f_n == 0.5)
        F_nn = point.F_uKn[0][np.ix_(half, np.searchsorted(block.needed, half))]
        C_Kn = block.C_Kn[:, half] @ np.linalg.eigh(F_nn + F_nn.T)[1]
        electron, hole = np.argsort(np.linalg.norm(self.space.C_Ki.T @ C_Kn, axis=0))
        return [block.C_Kn[:, block.f_n == 1], C_Kn[:, [hole]], C_Kn[:, [electron]]]

    def _slid_towards(self, x: int, point: Point) -> set[int]:
        space, (_, hole_K1, electron_K1) = self.space, self._groups(point)
        return (space.slid_towards(space.hole_x[x], hole_K1[:, 0])
                | space.slid_towards(space.electron_x[x], electron_K1[:, 0]))

    def _placed(self, outcome: PairOutcome, x: int, point: Point, of_search: float,
                holding: Holding | None) -> PairOutcome:
        """With where its search has ended, and the character that this has found.  A
        pair that has only turned within its degenerate shells has kept that."""
        space, pair_Kn = self.space, np.hstack(self._groups(point)[1:])
        direction = space.in_shells(x, *pair_Kn.T)
        in_shells = space.kept_in_shells(x, *pair_Kn.T) if len(direction) > 1 else 0.0
        holding_KK = holding(point.orbitals).H_uKK[0] if holding else None
        return outcome._replace(
            direction=direction, character=max(of_search, in_shells),
            neighbours=neighbours_of(space, x, pair_Kn, holding_KK))

    def _terms(self, pbe: Sequence[float], orbitals: OrbitalSet, mixed: XCEnergy,
               triplet: XCEnergy, polarization: Sequence[float]) -> PairTerms:
        """The energies of PBE are those of the halves and of the two determinants.  The
        last two orbitals are the hole and the electron."""
        zero, beyond_ground = self.ground.point.energy, self.frozen.of_ground.beyond
        return PairTerms._make(map(float, [
            *np.subtract(pbe, zero), mixed.beyond - beyond_ground,
            triplet.beyond - beyond_ground, mixed.exact - triplet.exact,
            self.frozen.functional.long_range_exchange(orbitals)
            if self.final.is_fitted else 0.0, orbitals.K_gg[-1, -1], *polarization]))

    def on_model(self, x: int, avoided: Collection[int] = ()) -> PairOutcome:
        """Its PBE energies and their shifts, which bound the final ones."""
        shared, apart = (model.rough() for model in self.models)
        for searches_left in reversed(range(SETTINGS.most_holds)):
            holding = holding_of(self.space, x, avoided)
            start = self._solution_on_model(self._search(x, holding))
            more = self._slid_towards(x, point := shared(start.prepared.start))
            if not searches_left or more <= set(avoided):
                break
            avoided = more.union(avoided)
        self._waiting = dict([*self._waiting.items(), (x, start)][-SETTINGS.waiting:])

        orbitals = SharedOrbitals(self._groups(point))
        mixed, triplet = (apart(orbitals.determinant(f_sg))
                          for f_sg in (_MIXED, _TRIPLET))
        polarization = (orbitals.gains(self.ground.point.H_uKK[0], [mixed, triplet])
                        if self.final.is_fitted else [0.0, 0.0])
        guess = start.guess[0]  # if the spins have a block each, the two are equal
        terms = self._terms([point.energy, mixed.energy, triplet.energy],
                            *self.frozen.of_pair(*guess.C_Kn[:, guess.f_n == 0.5].T),
                            polarization)
        pbe_singlet = 2 * terms.mixed - terms.triplet
        singlet, triplet_energy = self.final.of_pair(terms)
        outcome = PairOutcome(Stage.MODEL, (pbe_singlet, terms.triplet),
                              (singlet - pbe_singlet, triplet_energy - terms.triplet),
                              {}, terms=terms, avoided=sorted(avoided))
        return self._placed(outcome, x, point,
                            character(start.guess, start.prepared.start), holding)

    def _converged(self, x: int, before: PairOutcome,
                   method: str = 'auto') -> Determinant:
        search = self._search(x, holding_of(self.space, x, before.avoided), method)
        if method == 'auto':
            start = self._waiting.pop(x, None)
            found = search.from_model(start or self._solution_on_model(search))
        else:
            found = search.from_ground(self.space.start, self._occupations(search))
        diagnostics.check_not_gone(search.request, search.label, found)
        if slid := self._slid_towards(x, found.point):
            raise ConvergenceError(f'The pair {self.space.name(x)} has slid towards '
                                   "another pair's solution.", slid=slid)
        return found

    def finished(self, x: int, before: PairOutcome) -> PairOutcome:
        """Converged on the full functional, with its final energies.

        A search that fails, or slides, is held from all near levels.  If that fails
        too, the paper's search is tried, which has MOM at every step.
        """
        space = self.space
        try:
            return self._described(x, before, self._converged(x, before))
        except ConvergenceError as error:
            slid: set[int] = getattr(error, 'slid', set())
        near = space.near(space.hole_x[x]) | space.near(space.electron_x[x])
        before = self.on_model(x, slid.union(before.avoided, near))
        with suppress(ConvergenceError):
            return self._described(x, before, self._converged(x, before))
        try:
            return self._described(x, before, self._converged(x, before, 'l-sr1'))
        except ConvergenceError as error:
            return before._replace(stage=Stage.FINAL, failure=error.cause)

    def _described(self, x: int, before: PairOutcome,
                   found: Determinant) -> PairOutcome:
        point, holding = found.point, holding_of(self.space, x, before.avoided)
        _, hole_K1, electron_K1 = C_gKn = self._groups(point)
        kinds = (orbital_kind(self.system, hole_K1[:, 0], True),
                 orbital_kind(self.system, electron_K1[:, 0], False))
        cut = box.cut_off(self.system, point.orbitals)
        terms = self.final_terms(
            point.energy - point.term_energies.get(Holding.name, 0.0), C_gKn, before)
        outcome = before._replace(
            stage=Stage.FINAL, final=self.final.of_pair(terms), terms=terms,
            kind=None if None in kinds else '{}->{}'.format(*kinds),
            vacuum=cut.vacuum if cut else None,
            lacks_diffuse=is_cramped(self.system, electron_K1.T),
            escaped=escaped(self.system, self.ground, point),
            pull=self.pulls.of(point) if self.pulls else None)
        return self._placed(outcome, x, point, found.character, holding)

    def final_terms(self, restricted_energy: float, C_gKn: list[Array],
                    before: PairOutcome) -> PairTerms:
        """All three states share their density, and so all but exchange and
        correlation.  The spin polarization stays the model's."""
        functional = self.frozen.functional
        orbitals = functional.sampled(C_gKn)
        halves_s, mixed_s, triplet_s = ([OneSpin(orbitals, f_g) for f_g in f_sg]
                                        for f_sg in (_HALVES, _MIXED, _TRIPLET))
        rest = restricted_energy - functional.pbe(*halves_s)
        mixed, triplet = (functional.energy(self.final.name, *spins)
                          for spins in (mixed_s, triplet_s))
        known = before.terms
        return self._terms(
            [restricted_energy, rest + mixed.pbe, rest + triplet.pbe], orbitals, mixed,
            triplet, [known.polarization_mixed, known.polarization_triplet] if known
            else [0.0, 0.0])
