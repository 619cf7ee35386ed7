"""The default route to an excited state, a solution of Eq. (7) or Eq. (10).

1. Freeze: the other electrons relax about the hole and the electron.  That is a
   minimization and cannot collapse.  The orbital energies then have the order
   that they will have in the end, so Eq. (22) points at the right saddle.
2. Release: all orbitals converge on the surrogate.
3. Choose: a guess may lie between two solutions.  If it is diffuse, the compact one is
   taken; else, if the first has lost its character, the nearer one.
4. Finish: the full functional corrects the surrogate, and decides.
"""
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.descent import SETTLED, Descent, relax
from gpaw_domom.optimize.frontier import FrontierSearch
from gpaw_domom.optimize.guided import converge
from gpaw_domom.optimize.overlap import (
    character,
    distance,
    maximum_overlap,
    mirrored,
    presence,
)
from gpaw_domom.optimize.saddle import SaddleSearch
from gpaw_domom.optimize.search import Objective, Search
from gpaw_domom.optimize.surrogate import CorrectedModel
from gpaw_domom.orbitals import EV, Functional, Orbitals, Point

# The least character of a state that is still the one asked for: just above the
# 0.71 of two orbitals that have mixed half and half.
KEPT = 0.75
ROUGH = (0.01 * EV)**2  # about the residual that a ground state's surrogate leaves

@dataclass(frozen=True)
class RouteSettings:
    """The thresholds of the stages before the finish."""

    # The slope at which the orbital energies have found their order.
    frozen_slope: float = 0.5 * EV
    most_steps: int = 40  # of the release: a hard state takes half of that
    # An electron that overlaps its guess by less lies between two solutions.  The other
    # one must keep a good part of it, and little of the orbitals that were passed over.
    ambiguous: float = 0.85
    least_kept: float = 0.4
    most_skipped: float = 0.25
    # By so much the model errs in the character of a soft state.
    character_error: float = 0.03
    # A brief search takes one frozen step, of which the response leaves this share.
    screened: float = 0.35
    # It needs the full functional only down to this summed residual, and the surrogate
    # then does the rest.  That errs by under a tenth of the gradient that it removes.
    brief_release: float = 0.1 * EV**2
    brief_finish: float = 0.6 * EV**2
    # It is not trusted for a longer step, in rad, or if it has erred by so much in the
    # energy.
    brief_step: float = 0.15
    brief_error: float = 0.25 * EV
    # A step that is longer than this has gone along a flat mode.  The tolerance would
    # leave that 0.07 rad off, and a final energy 0.05 eV, so it aims at a share of it.
    flat_step: float = 0.035
    flat_share: float = 0.1


SETTINGS = RouteSettings()


class Promoted(NamedTuple):
    """What is known of a guess that is made of the ground state's orbitals."""

    frozen_un: Sequence[Array]  # which are the holes and the electrons
    eps_un: Sequence[Array] | None  # their energies, if they are canonical
    electron_un: Sequence[Array]  # which of the frozen ones have gained
    #: A brief search is for energies to a few meV, and looks for no nearer solution.
    brief: bool = False

    def goal(self, point: Point) -> float:
        """The residual at which the release ends."""
        return SETTINGS.brief_release / point.electrons if self.brief else ROUGH


class Prepared(NamedTuple):
    """A search that is ready for the finish."""

    search: Search
    guess: Orbitals
    start: Orbitals
    point: Point | None = None  # the surrogate's there, if it has led there


def find_state(objective: Objective, model: CorrectedModel, guess: Orbitals,
               start: Promoted | Orbitals) -> Point:
    """All stages, from the guess to the converged point."""
    return finish(objective, model, prepare(objective, model, guess, start))


def prepare(objective: Objective, model: CorrectedModel, guess: Orbitals,
            start: Promoted | Orbitals) -> Prepared:
    """A start that is orbitals, as from another geometry, needs only the finish."""
    search = new_search(objective, guess)
    if not isinstance(start, Promoted):
        search.settle()
        return Prepared(search, guess, start)
    rough, point = model.rough(), freeze_and_release(search, model, guess, start)
    if lower := _contract(objective, rough, guess, start, point):
        objective.note('The guess lies between two solutions: taking the compact one, '
                       'to which MOM now refers')
        guess, point = lower.orbitals, lower
        search = new_search(objective, guess)
    elif objective.unitary_invariant and not start.brief:
        search, point = _nearer(search, objective, rough, guess, point)
    search.settle()
    return Prepared(search, guess, point.orbitals, point)


def new_search(objective: Objective, guess: Orbitals) -> Search:
    """Rotations among optimal orbitals are soft, and must be minimized."""
    if objective.unitary_invariant:
        return FrontierSearch(guess, sites=objective.sites, widening=objective.widening)
    return Descent(max_step=0.3, climb=True)


def freeze_and_release(search: Search, model: CorrectedModel, guess: Orbitals,
                       promoted: Promoted) -> Point:
    """The first two stages."""
    rough = model.rough()
    frozen = _freeze(rough, guess, promoted)
    return _release(search, rough, frozen, promoted.goal(frozen))


def _freeze(functional: Functional, guess: Orbitals, promoted: Promoted) -> Point:
    share, steps = (SETTINGS.screened, 1) if promoted.brief else (1.0, 100)
    return relax(Descent(frozen_un=promoted.frozen_un, eps_un=promoted.eps_un,
                         first_share=share),
                 functional, functional(guess), SETTINGS.frozen_slope, steps)


def _release(search: Search, rough: Functional, point: Point,
             goal: float = ROUGH) -> Point:
    if not point.unitary_invariant:
        enough = (0.5 * SETTLED)**2 / point.electrons
        return search.run(rough, point, lambda p: p.residual < enough, 100)
    search.aim(goal)
    return search.run(rough, point, lambda p: p.residual < goal, SETTINGS.most_steps)


def _contract(objective: Objective, rough: Functional, guess: Orbitals,
              promoted: Promoted, start: Point) -> Point | None:
    """A lower solution for the same orbital, where the guess allows two.

    An empty orbital of the ground state is often far more diffuse than the
    excited electron will be, and then lies between two solutions.  The one
    that its name means is the lowest that is made of it and of the orbitals
    above it, as for the double excitation of H2 into its LUMO.
    """
    frozen_un, electron_un = promoted.frozen_un, promoted.electron_un
    if presence(guess, electron_un,
                start.orbitals).min(initial=1.0) > SETTINGS.ambiguous:
        return None
    skipped_un = [(block.f_n == 0) & (np.cumsum(electron_n[::-1])[::-1] > 0)
                  for block, electron_n in zip(guess, electron_un, strict=True)]
    held_un = [skipped_n | (frozen_n & ~electron_n)
               for skipped_n, frozen_n, electron_n
               in zip(skipped_un, frozen_un, electron_un, strict=True)]
    held = _freeze(rough, guess, promoted._replace(frozen_un=held_un, eps_un=None))
    lower = _release(new_search(objective, held.orbitals), rough, held,
                     promoted.goal(held))
    if (lower.energy < start.energy - EV
            and presence(guess, electron_un, lower.orbitals).min() > SETTINGS.least_kept
            and presence(guess, held_un, lower.orbitals).min(initial=1.0)**2
            > 1 - SETTINGS.most_skipped**2):
        return lower
    return None


def _nearer(search: Search, objective: Objective, rough: Functional, guess: Orbitals,
            start: Point) -> tuple[Search, Point]:
    """The search knows the response only where it has been, so it can miss a solution
    on the other side of the guess."""
    if (own := character(guess, start.orbitals)) > KEPT:
        return search, start
    second = new_search(objective, guess)
    other = _release(second, rough, rough([
        block if character([reference], [block]) > KEPT else mirrored(block, reference)
        for block, reference in zip(start.orbitals, guess, strict=True)]))
    gain = character(guess, other.orbitals) - own
    if other.residual < ROUGH and gain > SETTINGS.character_error:
        return second, other
    return search, start


def estimate(objective: Objective, model: CorrectedModel, prepared: Prepared) -> Point:
    """The point that the finish is heading for, from one full evaluation."""
    objective.stage = 'check'
    point = objective(prepared.start)
    if not point.unitary_invariant:
        return point
    model.learn(point)
    search = new_search(objective, prepared.guess)
    search.settle()
    return _release(search, model.surrogate(), point)


def _has_lost_state(guess: Orbitals, point: Point) -> bool:
    return character(guess, point.orbitals) < KEPT


def finish(objective: Objective, model: CorrectedModel,
           prepared: Prepared) -> Point:
    """The last stage, on the full functional."""
    search, guess, start, _ = prepared
    if objective.unitary_invariant:
        return converge(search, objective, model, start,
                        partial(_has_lost_state, guess))
    # The rough correction is too crude to lead.  Should the climb let an orbital
    # stray, L-SR1 with MOM takes over.
    objective.stage = 'direct'
    point = objective(start)
    if not objective.converged(point):
        point = search.run(objective, point, lambda p: objective.converged(p)
                           or bool(maximum_overlap(p.orbitals, guess)[1]))
    return SaddleSearch(guess, note=objective.note).converge(objective, point)


def finish_briefly(objective: Objective, model: CorrectedModel,
                   prepared: Prepared) -> Point:
    """To the objective's tolerance on the surrogate, once the full functional has been
    evaluated so near that the surrogate can be trusted from there on."""
    search, goal, expected = prepared.search, objective.tolerance, prepared.point
    electrons = sum(block.weight * block.f_n.sum() for block in prepared.start)
    objective.tolerance = max(goal, SETTINGS.brief_finish / electrons)
    point = finish(objective, model, prepared)
    objective.tolerance = goal
    if point.residual < goal:
        return point
    if expected and abs(point.energy - expected.energy) < SETTINGS.brief_error:
        model.learn(point)
        end = _release(search, model.surrogate(), point, goal)
        if distance(end.orbitals, point.orbitals) > SETTINGS.flat_step:
            end = _release(search, model.surrogate(), end, SETTINGS.flat_share * goal)
        if end.residual < goal and distance(end.orbitals,
                                            point.orbitals) < SETTINGS.brief_step:
            return end
        return finish(objective, model, prepared._replace(start=end.orbitals))
    return converge(search, objective, model, point,
                    partial(_has_lost_state, prepared.guess))
