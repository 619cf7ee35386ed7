"""One pair's states of each spin, on relaxed orbitals that both spins share.

A restricted PBE search has half an electron of each spin in the hole and in the
electron (Trushin, Bertleff and Görling, JCTC 22, 8324, 2026).  Its determinants are
made of those orbitals.  A search that slides towards another pair's solution is done
again, and held from that."""
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from gpaw_domom.analysis.kinds import is_cramped, orbital_kind
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.final import OrbitalSet, XCEnergy
from gpaw_domom.optimize.overlap import character
from gpaw_domom.optimize.surrogate import CorrectedModel
from gpaw_domom.orbitals import Block, Point
from gpaw_domom.spectrum.energies import FinalEnergy, PairTerms
from gpaw_domom.spectrum.holding import Holding, holding_of
from gpaw_domom.spectrum.neighbours import Neighbour, neighbours_of
from gpaw_domom.spectrum.openshells import TWOS, as_if_turned, determinants
from gpaw_domom.spectrum.pairs import PairSpace
from gpaw_domom.spectrum.polarization import polarization_gains
from gpaw_domom.spectrum.pulls import Pull, Pulls
from gpaw_domom.spectrum.shifts import FinalShifts
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.spectrum.uncoupled import final_functional
from gpaw_domom.states import box, diagnostics
from gpaw_domom.states.convergence import MAXITER, ConvergenceError, Rules
from gpaw_domom.states.excited import DeterminantSearch, ModelSolution, ground_model
from gpaw_domom.states.methods import Method
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import Determinant
from gpaw_domom.states.solvation import escaped
from gpaw_domom.states.spin import RESTRICTED
from gpaw_domom.states.survey import MOST_EVALUATIONS, Stage


def _without(holding: Holding | None, point: Point) -> float:
    """The point's energy, without that of the penalty that has held it."""
    return point.energy - (holding(point.orbitals).energy if holding else 0.0)


class PairOutcome(NamedTuple):
    """What is known of a pair; the energies are in Hartree above the ground state."""

    stage: Stage
    # In each channel: the singlet and the triplet, or a radical's three functions.
    on_model: Sequence[float]  # with PBE
    shift: Sequence[float]  # what the final functional adds on unrelaxed orbitals
    direction: dict[int, float]  # within its degenerate shells
    final: Sequence[float] | None = None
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
    # Of a radical: the terms of its open orbital with the hole and with the electron,
    # and the element between the pair's two doublets.
    with_open: Sequence[PairTerms] = ()
    mixing: float = 0.0


class RestrictedSearches:
    """Takes the pairs of one geometry to the model's solution, and then to the end."""

    def __init__(self, space: PairSpace, like: Request, rules: Rules, xc: str,
                 for_bands: bool = False):
        """For bands, each finished pair gets its pull."""
        self.space, self.system, self.ground = space, space.system, space.start
        self.like, self.final, self.for_bands = like, FinalEnergy(xc), for_bands
        self.rules = replace(
            rules, tolerance=max(rules.tolerance, SETTINGS.before_final),
            maxiter=MOST_EVALUATIONS if rules.maxiter == MAXITER else rules.maxiter)
        self._is_polarized = self.final.is_fitted and not space.is_radical
        self._may_be_brief = len(space.C_Kn) > SETTINGS.few_functions
        self._waiting: dict[int, ModelSolution] = {}

    @cached_property
    def model(self) -> CorrectedModel:
        return ground_model(self.system, self.ground, RESTRICTED, self._may_be_brief)

    @cached_property
    def shifts(self) -> FinalShifts:
        system = self.system
        return FinalShifts(system.kept(final_functional),
                           self.space.C_Kn[:, :self.space.lumo], self.final.name,
                           system.geometry.large and system.workspace.is_soft)

    @cached_property
    def _unexcited(self) -> Point:
        """The ground state with whole electrons in a degenerate open shell."""
        if len(self.space.open_shell) < 2:
            return self.ground.point
        return self._search(None, None).from_nearby(self.ground.orbitals).point

    @cached_property
    def pulls(self) -> Pulls | None:
        return Pulls(self.system, self._unexcited) if self.for_bands else None

    @cached_property
    def zero(self) -> tuple[float, float]:
        """A radical's ground state with PBE and with the final functional, as its terms
        give them.  Those of a closed shell count from its ground state."""
        if not self.space.is_radical:
            return 0.0, 0.0
        point = self._unexcited
        terms_t = self.final_terms(None, point, point.energy)
        return terms_t[0].triplet, self.final.of_radical(terms_t)[0]

    def _search(self, x: int | None, holding: Holding | None,
                method: str = 'auto') -> DeterminantSearch:
        name = None if x is None else self.space.name(x)
        request = replace(self.like, excitation=name, spin=RESTRICTED, occupations=None,
                          method=Method(method))
        system = (self.system.with_penalty(holding, holding.widening) if holding
                  else self.system)
        return DeterminantSearch(system, request, self.rules, request.label())

    def _occupations(self, x: int) -> Array:
        return np.array(2 * [self.space.occupations(x)])

    def _solution_on_model(self, x: int, search: DeterminantSearch,
                           brief: bool = True) -> ModelSolution:
        """A brief search has the rough model."""
        brief = brief and self._may_be_brief
        is_shared = brief == self._may_be_brief and search.system is self.system
        model = self.model if is_shared else ground_model(
            search.system, self.ground, RESTRICTED, rough=brief)
        return search.on_model(self.ground, self._occupations(x), model, brief)

    def _groups(self, x: int | None, point: Point) -> list[Array]:
        """The closed orbitals, and each canonical open one: the hole, a radical's own,
        and the electron, as far as they are open."""
        space, block = self.space, point.orbitals[0]
        half = np.flatnonzero(block.f_n == 0.5)
        F_nn = point.F_uKn[0][np.ix_(half, np.searchsorted(block.needed, half))]
        C_Kn = block.C_Kn[:, half] @ np.linalg.eigh(F_nn + F_nn.T)[1]
        level_mn = [space.level(n) for n, f in enumerate(space.occupations(x))
                    if f == 0.5]
        order = linear_sum_assignment(level_mn @ (space.C_Kn.T @ C_Kn)**2,
                                      maximize=True)[1]
        return [block.C_Kn[:, block.f_n == 1], *(C_Kn[:, [n]] for n in order)]

    def _ends(self, x: int, point: Point) -> Array:
        """The hole and the electron.  A radical's open orbital stays as it was where
        the pair fills or empties it."""
        space, (_, *open_mK1) = self.space, self._groups(x, point)
        own_K1, sign = space.C_Kn[:, [space.lumo]], space.sign_x[x]
        return np.hstack([own_K1 if sign > 0 else open_mK1[0],
                          own_K1 if sign < 0 else open_mK1[-1]])

    def _turn(self, x: int, first: Point, second: Point) -> float:
        """The larger angle, of those between their holes and their electrons."""
        cosine_m = abs((self._ends(x, first) * self._ends(x, second)).sum(0))
        return float(np.arccos(min(*cosine_m, 1.0)))

    def _slid_towards(self, x: int, point: Point) -> set[int]:
        space, (hole_K, electron_K) = self.space, self._ends(x, point).T
        return (space.slid_towards(space.hole_x[x], hole_K)
                | space.slid_towards(space.electron_x[x], electron_K))

    def _placed(self, outcome: PairOutcome, x: int, point: Point, of_search: float,
                holding: Holding | None) -> PairOutcome:
        """With where its search has ended, and the character that this has found.  A
        pair that has only turned within its degenerate shells has kept that."""
        space, pair_Kn = self.space, self._ends(x, point)
        direction = space.in_shells(x, *pair_Kn.T)
        in_shells = space.kept_in_shells(x, *pair_Kn.T) if len(direction) > 1 else 0.0
        holding_KK = holding(point.orbitals).H_uKK[0] if holding else None
        return outcome._replace(
            direction=direction, character=max(of_search, in_shells),
            neighbours=neighbours_of(space, x, pair_Kn, holding_KK))

    def _terms(self, halves: float, pbe_d: Sequence[float], orbitals: OrbitalSet,
               xc_d: Sequence[XCEnergy],
               polarization: Sequence[float]) -> list[PairTerms]:
        """Of each two open orbitals, which are the last of these.  From the energies of
        PBE with half occupations and for each determinant."""
        zero, beyond_closed = self.ground.point.energy, self.shifts.of_ground.beyond
        count = min(len(pbe_d), 3)
        _, beyond_d, exact_d = zip(*xc_d, strict=True)

        def long_range(m: int, n: int) -> float:
            return (self.shifts.functional.long_range_exchange(orbitals, m - count,
                                                               n - count)
                    if self.final.is_fitted and m != n else 0.0)

        return [PairTerms._make(map(float, [
            halves - zero, mixed - zero, pbe_d[0] - zero, beyond - beyond_closed,
            beyond_d[0] - beyond_closed, exact - exact_d[0], long_range(*two),
            orbitals.K_gg[-1, -1], *polarization]))
            for two, mixed, beyond, exact in zip(
                TWOS[count], *map(as_if_turned, (pbe_d, beyond_d, exact_d)),
                strict=True)]

    def _channels(self, terms_t: Sequence[PairTerms],
                  with_pbe: bool = False) -> tuple[list[float], float]:
        """The energy of each, and what mixes a radical's two doublets."""
        final, zero = self.final, self.zero[not with_pbe]
        if with_pbe:
            final = FinalEnergy('PBE')
            terms_t = [one._replace(beyond_mixed=0.0, beyond_triplet=0.0)
                       for one in terms_t]
        *energy_s, mixing = (final.of_radical(terms_t) if self.space.is_radical
                             else (*final.of_pair(terms_t[0]), 0.0))
        return [energy - zero for energy in energy_s], mixing

    def _determinants(self, point: Point, C_gKn: Sequence[Array],
                      roughly: bool) -> tuple[Array, list[float]]:
        """Their energies on a model, above that of half occupations, and the spin
        polarization of a closed shell's mixed determinant and triplet.  The rough model
        has that 10% off for a lone pair."""
        block, closed, count = point.orbitals[0], C_gKn[0].shape[1], len(C_gKn) - 1
        model = self.system.workspace.rough_model if roughly else self.system.model
        excess_dm = np.subtract(*np.swapaxes(determinants(count), 0, 1))
        rise_d, W_dKn = zip(*model.polarized(
            Block(np.hstack(C_gKn), np.repeat([1, 0.5], [closed, count]), (0, 1)),
            np.pad(excess_dm, [(0, 0), (closed, 0)])), strict=True)
        if not self._is_polarized:
            return np.array(rise_d), [0.0, 0.0]
        return np.array(rise_d), polarization_gains(
            C_gKn[0], block.C_Kn[:, block.f_n == 0], self.ground.point.H_uKK[0],
            [W_Kn[:, :closed] for W_Kn in W_dKn[::-1]], roughly)

    def _unrelaxed(self, x: int, guess: Block) -> tuple[OrbitalSet, list[XCEnergy]]:
        """The determinants of a pair's guess.  A radical's own orbital comes first if
        the pair has filled it."""
        open_m = np.flatnonzero(guess.f_n == 0.5)
        filled_m = [self.space.lumo] * int(self.space.sign_x[x] < 0)
        n_m = np.array([*filled_m, *open_m])
        f_dsm = np.pad(determinants(len(open_m)), [(0, 0), (0, 0), (len(filled_m), 0)],
                       constant_values=1)
        return self.shifts.unrelaxed(guess.C_Kn[:, n_m],
                                     f_dsm - (n_m < self.space.lumo))

    def on_model(self, x: int, avoided: Collection[int] = (),
                 brief: bool = True) -> PairOutcome:
        """Its PBE energies and their shifts, which bound the final ones."""
        for searches_left in reversed(range(SETTINGS.most_holds)):
            holding = holding_of(self.space, x, avoided)
            start = self._solution_on_model(x, self._search(x, holding), brief)
            more = self._slid_towards(x, point := start.point)
            if not searches_left or more <= set(avoided):
                break
            avoided = more.union(avoided)
        self._keep_for_finish(x, start)

        halves = _without(holding, point)
        rise_d, polarization = self._determinants(point, self._groups(x, point),
                                                  self._may_be_brief)
        # If the spins have a block each, the two are equal.
        terms_t = self._terms(halves, list(halves + rise_d),
                              *self._unrelaxed(x, start.guess[0]), polarization)
        pbe_s, _ = self._channels(terms_t, with_pbe=True)
        final_s, mixing = self._channels(terms_t)
        outcome = PairOutcome(
            Stage.MODEL, pbe_s, np.subtract(final_s, pbe_s).tolist(), {},
            terms=terms_t[0], with_open=terms_t[1:], mixing=mixing,
            avoided=sorted(avoided))
        return self._placed(outcome, x, point,
                            character(start.guess, start.prepared.start), holding)

    def _keep_for_finish(self, x: int, start: ModelSolution) -> None:
        """As far as there is room: the lowest pairs, which are the most likely to need
        it, and the last.  Each takes as much as about six matrices."""
        room = SETTINGS.waiting_bytes // (6 * self.space.C_Kn.nbytes)
        lowest = sorted(self._waiting.items(), key=lambda item: item[1].point.energy)
        self._waiting = dict([*lowest[:room], (x, start)])

    def _converged(self, x: int, before: PairOutcome,
                   method: str = 'auto') -> Determinant:
        search = self._search(x, holding_of(self.space, x, before.avoided), method)
        if method == 'auto':
            start = self._waiting.pop(x, None) or self._solution_on_model(x, search)
            found = search.from_model(start, self._may_be_brief)
            if start.is_brief and self._turn(x, start.point,
                                             found.point) > SETTINGS.misled:
                found = search.from_model(
                    self._solution_on_model(x, search, brief=False), brief=True)
        else:
            found = search.from_ground(self.ground, self._occupations(x))
        diagnostics.check_not_gone(search.request, search.label, found)
        if slid := self._slid_towards(x, found.point):
            raise ConvergenceError(f'The pair {self.space.name(x)} has slid towards '
                                   "another pair's solution.", slid=slid)
        return found

    def finished(self, x: int, before: PairOutcome) -> PairOutcome:
        """Converged on the full functional, with its final energies.

        A brief search that has ended far from its guess may have missed a nearer
        solution, and is done again with care.  One that fails, or slides, is held from
        all near levels.  If that fails too, the paper's search is tried, which has MOM
        at every step.
        """
        space = self.space
        if self._may_be_brief and (before.character < SETTINGS.plain or before.avoided):
            before = self.on_model(x, brief=False)
        try:
            return self._described(x, before, self._converged(x, before))
        except ConvergenceError as error:
            slid: set[int] = getattr(error, 'slid', set())
        near = space.near(space.hole_x[x]) | space.near(space.electron_x[x])
        before = self.on_model(x, slid.union(before.avoided, near), brief=False)
        with suppress(ConvergenceError):
            return self._described(x, before, self._converged(x, before))
        try:
            return self._described(x, before, self._converged(x, before, 'l-sr1'))
        except ConvergenceError as error:
            return before._replace(stage=Stage.FINAL, failure=error.cause)

    def _described(self, x: int, before: PairOutcome,
                   found: Determinant) -> PairOutcome:
        point, holding = found.point, holding_of(self.space, x, before.avoided)
        space, (hole_K, electron_K) = self.space, self._ends(x, point).T
        kinds = (orbital_kind(self.system, hole_K, True),
                 orbital_kind(self.system, electron_K, bool(space.sign_x[x] < 0)))
        cut = box.cut_off(self.system, point.orbitals)
        terms_t = self.final_terms(x, point, _without(holding, point))
        final_s, mixing = self._channels(terms_t)
        outcome = before._replace(
            stage=Stage.FINAL, final=final_s, terms=terms_t[0], with_open=terms_t[1:],
            mixing=mixing,
            kind=None if None in kinds else '{}->{}'.format(*kinds),
            vacuum=cut.vacuum if cut else None,
            lacks_diffuse=is_cramped(self.system, electron_K[None]),
            escaped=escaped(self.system, self.ground, point),
            pull=self.pulls.of(self.system.functional(point.orbitals)) if self.pulls
            else None)
        return self._placed(outcome, x, point, found.character, holding)

    def final_terms(self, x: int | None, point: Point,
                    halves: float) -> list[PairTerms]:
        """Of a search's end, which has this energy.  All determinants share its
        density, and so all but exchange and correlation."""
        C_gKn = self._groups(x, point)
        f_dsn = np.array(determinants(len(C_gKn) - 1))
        orbitals, (half, *xc_d) = self.shifts.relaxed(
            C_gKn, np.array([np.full(f_dsn[0].shape, 0.5), *f_dsn]))
        polarization = (self._determinants(point, C_gKn, False)[1]
                        if self._is_polarized else [0.0, 0.0])
        self.system.release_memory()
        return self._terms(halves, [halves - half.pbe + one.pbe for one in xc_d],
                           orbitals, xc_d, polarization)
