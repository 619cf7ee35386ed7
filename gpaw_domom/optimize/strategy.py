"""The default route to an excited state: freeze, release, and watch.

The other electrons first relax about the frozen hole and electron, which
is a minimization and cannot collapse.  The orbital energies are then in
the order that they will have in the end, so the preconditioner points the
released search at the right saddle.  If the state's character is lost all
the same, slower and safer routes are tried, and the best is kept.
"""
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.descent import SETTLED, Descent, relax
from gpaw_domom.optimize.following import ModeFollowing
from gpaw_domom.optimize.guided import converge
from gpaw_domom.optimize.hessian import ZERO, soft_modes
from gpaw_domom.optimize.overlap import character, maximum_overlap, presence
from gpaw_domom.optimize.rotation import Chart
from gpaw_domom.optimize.saddle import SaddleSearch
from gpaw_domom.optimize.search import ExhaustedError, Referee, Search
from gpaw_domom.optimize.surrogate import Guide
from gpaw_domom.orbitals import EV, Functional, Orbitals, Point

KEPT = 0.75  # least character of a state that is still the one asked for
_ROUGH = (0.01 * EV)**2  # residual at which a first surrogate is done
_AMBIGUOUS = 0.85  # overlap of the electron's orbital with its guess
_PLAUSIBLE = 0.6  # least character of a start that the model proposes
_RETRY = 40  # evaluations for each safer route


def frozen_stage(functional: Functional, guess: Orbitals,
                 frozen_un: Sequence[Array]) -> Point:
    return relax(Descent(frozen_un=frozen_un), functional, functional(guess),
                 0.3 * EV)


def _search(referee: Referee, guess: Orbitals) -> Search:
    # Rotations among optimal orbitals are soft, and must be minimized.
    return (Descent(max_step=0.3, climb=True) if referee.sic
            else SaddleSearch(guess, note=referee.note))


def _release(search: Search, rough: Functional, point: Point) -> Point:
    enough = (_ROUGH if point.unitary_invariant
              else (0.5 * SETTLED)**2 / point.electrons)
    return search.run(rough, point, lambda p: p.residual < enough, 100)


def _safer_searches(referee: Referee, guess: Orbitals) -> Iterator[Search]:
    referee.note('Trying again: short steps from the frozen stage')
    yield SaddleSearch(guess, 0.05)
    referee.note('Trying again: uphill along the negative modes alone')
    yield Descent(max_step=0.1, climb=True)


def _start(referee: Referee, guide: Guide | None, guess: Orbitals,
           frozen_un: Sequence[Array] | None) -> tuple[Search, Orbitals]:
    """Where the full search starts, and a search that knows the place.

    With nothing to freeze, the guess is an earlier, converged state.
    """
    search = _search(referee, guess)
    if frozen_un is None:
        return search, guess
    if guide is None:
        referee.stage = 'frozen'
        return search, frozen_stage(referee, guess, frozen_un).orbitals
    rough = guide.rough()
    frozen = frozen_stage(rough, guess, frozen_un)
    best, start = 0.0, frozen.orbitals
    for attempt in chain([search], _safer_searches(referee, guess)):
        released = _release(attempt, rough, frozen)
        kept = character(guess, released.orbitals)
        if kept > KEPT and attempt is search:
            return search, released.orbitals
        if released.residual < 10 * _ROUGH and kept > max(best, _PLAUSIBLE):
            best, start = kept, released.orbitals
        if best > KEPT:
            break
    return _search(referee, guess), start


def _contracted(referee: Referee, rough: Functional, guess: Orbitals,
                frozen_un: Sequence[Array], start: Orbitals) -> Orbitals | None:
    """A lower solution for the same orbital, where the guess allows two.

    An empty orbital of the ground state is often far more diffuse than the
    excited electron will be, and then lies between two solutions.  The one
    that its name means is the lowest that is made of it and of the orbitals
    above it, as for the double excitation of H2 into its LUMO.
    """
    electron_un = [frozen_n & (block.f_n > 0)
                   for block, frozen_n in zip(guess, frozen_un, strict=True)]
    if presence(guess, electron_un, start).min(initial=1.0) > _AMBIGUOUS:
        return None
    skipped_un = [(block.f_n == 0) & (np.cumsum(electron_n[::-1])[::-1] > 0)
                  for block, electron_n in zip(guess, electron_un, strict=True)]
    held_un = [skipped_n | (frozen_n & ~electron_n)
               for skipped_n, frozen_n, electron_n
               in zip(skipped_un, frozen_un, electron_un, strict=True)]
    held = frozen_stage(rough, guess, held_un)
    lower = _release(_search(referee, held.orbitals), rough, held)
    if (lower.energy < rough(start).energy - EV
            and presence(guess, electron_un, lower.orbitals).min() > 0.4
            and presence(guess, held_un, lower.orbitals).max(initial=0.0) < 0.25):
        return lower.orbitals
    return None


def _finish(search: Search, referee: Referee, guide: Guide | None,
            guess: Orbitals, start: Orbitals) -> Point:
    if not referee.sic:
        return converge(search, referee, guide, start)
    referee.stage = 'direct'
    point = referee(start)
    if not referee.converged(point):
        point = search.run(referee, point, lambda p: referee.converged(p)
                           or bool(maximum_overlap(p.orbitals, guess)[1]))
    return SaddleSearch(guess, note=referee.note).converge(referee, point)


def find_state(referee: Referee, guide: Guide | None, guess: Orbitals,
               frozen_un: Sequence[Array] | None) -> Point:
    search, start = _start(referee, guide, guess, frozen_un)
    if guide is not None and frozen_un is not None:
        lower = _contracted(referee, guide.rough(), guess, frozen_un, start)
        if lower is not None:
            referee.note('The guess lies between two solutions: taking the '
                         'compact one, to which MOM now refers')
            return _finish(_search(referee, lower), referee, guide, lower, lower)
    point = _finish(search, referee, guide, guess, start)
    kept = character(guess, point.orbitals)
    # Where the model foresaw the loss, it has tried the safer routes already.
    if kept > KEPT or abs(kept - character(guess, start)) < 0.02:
        return point
    referee.note(f'An orbital overlaps the guess by only {kept:.2f}')
    return _retried(referee, guess, frozen_un, point)


def _retried(referee: Referee, guess: Orbitals, frozen_un: Sequence[Array] | None,
             best: Point) -> Point:
    """Of this point and those of the safer routes, the most like the guess."""
    frozen = None
    for search in _safer_searches(referee, guess):
        referee.limit(_RETRY)
        try:
            referee.stage = 'frozen'
            frozen = frozen or (referee(guess) if frozen_un is None
                                else frozen_stage(referee, guess, frozen_un))
            referee.stage = 'direct'
            best = max(best, search.converge(referee, frozen),
                       key=lambda point: character(guess, point.orbitals))
        except ExhaustedError:
            referee.note('That route did not converge')
        if character(guess, best.orbitals) > KEPT:
            break
    referee.limit(None)
    return best


def _possible_orders(referee: Referee, guide: Guide | None, point: Point) -> range:
    """The orders that a point may be said to have, given its zero modes."""
    referee.stage = 'Hessian'
    surrogate = None if referee.sic or guide is None else guide.surrogate()
    modes = soft_modes(referee, point, Chart.canonical(point), surrogate)
    referee.note(f'Saddle order: {modes.order()}')
    return range(modes.order(), modes.order(-ZERO) + 1)


def follow_modes(referee: Referee, guide: Guide | None, guess: Orbitals,
                 frozen_un: Sequence[Array] | None,
                 order: int | None) -> tuple[Point, int]:
    """Converge to a saddle point of this order, or of that of the state
    which the default route finds.

    The modes are followed on the model; the full functional then converges
    the nearest point and checks its order.  If that is wrong, the modes are
    followed again on the better model, and at last on the functional itself.
    """
    if order is None:
        point = find_state(referee, guide, guess, frozen_un)
        return point, _possible_orders(referee, guide, point)[0]
    _, start = _start(referee, guide, guess, frozen_un)
    for _ in range(2):
        if guide is not None and guide.anchors:
            rough = guide.rough()
            start = ModeFollowing(order).run(
                rough, rough(start), lambda p: p.residual < _ROUGH, 60).orbitals
        point = _finish(_search(referee, start), referee, guide, start, start)
        if order in _possible_orders(referee, guide, point):
            return point, order
        start = point.orbitals
        if guide is None or referee.sic:
            break
    referee.stage = 'modes'
    return ModeFollowing(order).converge(referee, point), order
