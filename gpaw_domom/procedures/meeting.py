"""Two states that are followed together, to the lowest point at which they meet."""
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from ase import Atoms

from gpaw_domom.arrays import Array
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.steps import on_natural_orbitals
from gpaw_domom.errors import Option, Part
from gpaw_domom.geometries.internals import Tangent, model_hessian
from gpaw_domom.geometries.minimum import SHORT_STRIDE
from gpaw_domom.geometries.moves import symmetric_part
from gpaw_domom.geometries.pointgroup import nearest_mirrored
from gpaw_domom.geometries.seam import Meeting, SeamWalk, shorter_and_shorter
from gpaw_domom.geometries.walk import Walk, longest
from gpaw_domom.optimize.overlap import character, spin_squared
from gpaw_domom.procedures.following import StateSurface, Stopped
from gpaw_domom.procedures.minima import converged
from gpaw_domom.running.progress import Reporter
from gpaw_domom.spectrum.spinflip import unpaired
from gpaw_domom.states.solution import Solution

_MOST_STEPS = 100
# eV, of a gap that a first-order step can close, and of one that a higher price cannot.
_NEAR, _WIDE = 0.15, 0.5
_PRICES = (3.5, 7, 14, 28)  # of the gap against the mean energy, one after the other
_PATIENCE, _GAIN = 4, 0.02  # a walk has ended if so many steps gain less than this, eV
_SOFT_MODES, _BEND = 5, 0.5  # how many are tried, and how far in Å
_MET = {False: 0.002, True: 0.01}  # eV, of the gap: on a seam, and at a cone
# Two states are one unless so much of an electron is in different orbitals.
_DISTINCT = 0.5
# By this <S²> of a purified singlet's mixed determinant may differ from 1.
_MIXED = 0.3
_MERGING = 0.93  # under this <S²> it is on its way into the ground state
_MIRRORED = 0.3  # Å, by which atoms may be moved to give them a mirror plane
# A diradical and a closed shell whose unlike orbitals overlap by more are coupled.
_UNCOUPLED = 0.02
_MOST_OBJECTIONS = 12  # to the points of one search, which is then at the states' end


class _Merging(Exception):
    """At the end of the way, a singlet is on its way into the ground state."""


def _merging(solutions: Sequence[Solution]) -> int | None:
    """Which of two states is a singlet that merges with the other, the ground state."""
    return next((s for s, one in enumerate(solutions)
                 if one.request.spin.is_purified and one.system.geometry.gamma_only
                 and not solutions[1 - s].request.excited
                 and spin_squared(one.point.orbitals) < _MERGING), None)


def _objection(first: Solution, second: Solution) -> str | None:
    """To taking their energies for those of two states."""
    def density(solution: Solution) -> Array:
        return np.sum([block.weight / block.k_weight * block.density_matrix()
                       for block in solution.point.orbitals if not block.k], axis=0)

    if unpaired(first) == unpaired(second) and (
            abs(np.linalg.eigvalsh(density(first) - density(second))).max()
            < _DISTINCT):
        return 'they have become one solution'
    for solution in (first, second):
        s2 = spin_squared(solution.point.orbitals)
        if solution.request.spin.is_purified and abs(s2 - 1) > _MIXED:
            return (f'the mixed determinant of {solution.request.label()} has <S^2> = '
                    f'{s2:.2f}, so no singlet can be purified from it')
    return None


class StatePair:
    """Their surfaces, and the way that both have come."""

    def __init__(self, first: StateSurface, second: StateSurface, reporter: Reporter):
        self.first, self.second, self.reporter = first, second, reporter
        self.way: list[Meeting] = []
        #: Have a singlet and the ground state become a diradical and a closed shell?
        self.is_diabatic, self._objections = False, 0
        self._before, self._within = 0, np.inf  # points before the search, and its eV

    def solutions(self, position_av: Array) -> tuple[Solution, Solution]:
        return (self.first.calculator(position_av).solution,
                self.second.calculator(position_av).solution)

    def at(self, position_av: Array, stay: bool = True) -> Meeting:
        """Both states, if they are still two there.  If not, or unless they are to
        stay, they return to the end of the way as they were."""
        surfaces, known = (self.first, self.second), self.second.known(position_av)
        if known is None or 'objection' not in known:
            before = {surface: surface.calculator(end.position_av)
                      for end in self.way[-1:] for surface in surfaces}
            try:
                _, known = (surface.point(position_av) for surface in surfaces)
                solutions = self.solutions(position_av)
                known['objection'] = _objection(*solutions)
                known['merging'] = _merging(solutions)
                self.second.folder.save()
            finally:
                if not stay or known is None or known.get('objection'):
                    for surface, calc in before.items():
                        surface.return_to(calc)
        if objection := known['objection']:
            raise Stopped('Single determinants cannot describe the two states there: '
                          f'{objection}.')
        return Meeting(self.first.point(position_av), known)

    def step(self, position_av: Array) -> Meeting:
        """The next point of the way."""
        self.way.append(self.at(position_av))
        return self.way[-1]

    def stopped(self, *why: Part) -> Stopped:
        """With the smallest gap so far."""
        gap = min((abs(meeting.gap) for meeting in self.way), default=None)
        seen = '' if gap is None else f' The smallest gap seen was {gap:.3f} eV.'
        if self.is_diabatic:
            why = ('Single determinants cannot describe this one: the singlet merges '
                   'with the ground state. Use a multireference method. A search with '
                   'a diradical and a closed shell in their places has failed too. ',
                   *why)
        return Stopped('No crossing was found. ', *why, seen, gap=gap)

    def lowest_meeting(self, position_av: Array, within: float,
                       fmax: float) -> SeamWalk:
        """Search from here, and end the way there.  It must lie within so many eV of
        the start."""
        self._before, self._within = len(self.way), within
        try:
            return self._along_seam(self._approached(self._taken([position_av])), fmax)
        except _Merging:
            self._go_on_diabatically()
        walk = self._along_seam(
            self._approached(self._taken([self.way[-1].position_av])), fmax)
        self._check_uncoupled()
        return walk

    def _check_uncoupled(self) -> None:
        """Where a coupled diradical and closed shell cross, the true states have a gap.
        The atoms may lack a symmetry, or have one that both orbitals share."""
        first, second = self.solutions(self.way[-1].position_av)
        overlap = character(first.point.orbitals, second.point.orbitals)
        if overlap > _UNCOUPLED:
            raise self.stopped(
                f'Where they cross, their orbitals overlap by {overlap:.2f}: no '
                'symmetry keeps them apart, so the true states avoid each other.')

    def _go_on_diabatically(self) -> None:
        """With a diradical and a closed shell in place of the singlet and the ground
        state.  Those too would merge, unless a symmetry keeps them apart."""
        merging = self.way[-1]
        singlet = (self.first, self.second)[merging.second['merging'] or 0]
        singlet.say('merges with the ground state: going on with a diradical and a '
                    'closed shell, in the nearest symmetry.')
        atoms = self.first.placed(merging.position_av)
        symmetric_av = nearest_mirrored(atoms.positions, atoms.numbers)
        if not atoms.pbc.any() and longest(symmetric_av - atoms.positions) < _MIRRORED:
            with suppress(Stopped):
                self.step(self.first.constraints.enforced(symmetric_av))
        position_av = self.way[-1].position_av

        def start(closed: bool, _: Atoms) -> Calculator:
            there = singlet.calculator(position_av)
            return converged(on_natural_orbitals(there, closed), None)

        # Each has a surface of its own, so that a run can resume.
        self.first, self.second = (
            StateSurface(f'{old.name}-diabatic', old.placed(position_av),
                         partial(start, old is not singlet), old.folder, self.reporter)
            for old in (self.first, self.second))
        self.is_diabatic = True

    def _along_seam(self, meeting: Meeting, fmax: float) -> SeamWalk:
        atoms = self.first.placed(meeting.position_av)
        walk = SeamWalk(atoms, model_hessian(atoms), SHORT_STRIDE)
        while (walk.meet(meeting, self._moves(meeting.position_av)) > fmax
               or abs(meeting.gap) > _MET[walk.is_conical]):
            meeting = self._taken(shorter_and_shorter(
                walk, partial(walk.next_positions, meeting.gap)))
        return walk

    @property
    def steps(self) -> int:
        """Of the search."""
        return len(self.way) - self._before

    def _approached(self, meeting: Meeting) -> Meeting:
        """Near the seam, by the cheapest way: downhill, with a price on the gap.  To
        close a wide gap at any price would lead far up."""
        side, walk = np.sign(meeting.gap), None
        for price in _PRICES:
            if walk is not None and abs(meeting.gap) < _WIDE:
                walk.start_again()
            else:
                meeting = meeting if walk is None else self._bent(meeting, price)
                atoms = self.first.placed(meeting.position_av)
                walk = Walk(atoms, model_hessian(atoms), SHORT_STRIDE)
            costs = []
            while side * meeting.gap > _NEAR:
                U_xm = self._moves(meeting.position_av)
                cost, gradient_x = meeting.penalized(price)
                walk.learn(meeting.position_av, cost, U_xm @ (gradient_x @ U_xm))
                costs.append(cost)
                if min(costs) > min(costs[:-_PATIENCE], default=np.inf) - _GAIN * price:
                    break
                meeting = self._taken(shorter_and_shorter(
                    walk, partial(walk.proposal, self._moves(walk.position_av))))
            else:
                return meeting
        raise self.stopped('The gap closes no further. Start from another structure.')

    def _bent(self, meeting: Meeting, price: float) -> Meeting:
        """The gap has a minimum here, as it often has at a symmetric structure.  Of
        wide bends along the softest modes, this is the cheapest."""
        self.reporter.say('The gap closes no further: bending the molecule.')
        atoms = self.first.placed(meeting.position_av)
        tangent, U_xm, bent = Tangent.of(atoms), self._moves(atoms.positions), []
        mode_xm = U_xm @ np.linalg.eigh(U_xm.T @ model_hessian(atoms) @ U_xm)[1]
        for mode_x in mode_xm.T[:_SOFT_MODES]:
            with suppress(Stopped):
                bent_av = tangent.arrival(_BEND * mode_x / longest(mode_x), U_xm)
                bent.append(self.at(self.first.constraints.enforced(bent_av),
                                    stay=False))
        cheapest = min(bent or [meeting], key=lambda one: one.penalized(price)[0])
        return self._taken([cheapest.position_av])

    def _moves(self, position_av: Array) -> Array:
        atoms = self.first.placed(position_av)
        U_xm = self.first.moves(atoms)
        if self.is_diabatic and (P_xx := symmetric_part(atoms)).any():
            share_m, V_mm = np.linalg.eigh(U_xm.T @ P_xx @ U_xm)
            return U_xm @ V_mm[:, share_m > 0.5]
        return U_xm

    def _taken(self, proposals: Iterable[Array]) -> Meeting:
        """At the first of these positions that both states survive."""
        if self.steps >= _MOST_STEPS:
            raise self.stopped(f'The search has not ended in {_MOST_STEPS} steps. '
                               'Start from another structure.')
        for position_av in proposals:
            try:
                meeting = self.step(self.first.constraints.enforced(position_av))
                break
            except Stopped as error:
                problem, self._objections = error, self._objections + 1
                if self._objections > _MOST_OBJECTIONS:
                    raise self.stopped(*problem.parts) from None
        else:
            raise self.stopped(*problem.parts)
        self.reporter.step(f'crossing, step {self.steps - 1}: {meeting.energy:.4f} eV, '
                           f'gap {meeting.gap:+.4f} eV', 0, None)
        if meeting.upper > self.way[self._before].upper + self._within:
            raise self.stopped(
                f'The states do not meet within {self._within:g} eV of the start. ',
                'Raise ', Option('within'), ', or start from another structure.')
        if meeting.second.get('merging') is not None:
            raise _Merging
        return meeting
