"""The default route to an excited state: freeze, release, and watch.

The other electrons first relax about the frozen hole and electron, which
is a minimization and cannot collapse.  The orbital energies are then in
the order that they will have in the end, so the preconditioner points the
released search at the right saddle.  If the state's character is lost all
the same, slower and safer routes are tried, and the best is kept.
"""
from collections.abc import Iterator, Sequence
from itertools import chain

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.descent import SETTLED, Descent, relax
from gpaw_domom.optimize.following import ModeFollowing
from gpaw_domom.optimize.guided import converge
from gpaw_domom.optimize.hessian import soft_modes
from gpaw_domom.optimize.orbitals import EV, Functional, Orbitals, Point
from gpaw_domom.optimize.overlap import character, maximum_overlap
from gpaw_domom.optimize.rotation import Chart
from gpaw_domom.optimize.saddle import SaddleSearch
from gpaw_domom.optimize.search import ExhaustedError, Referee, Search
from gpaw_domom.optimize.surrogate import Guide

KEPT = 0.75  # least character of a state that is still the one asked for
_ROUGH = (0.01 * EV)**2  # residual at which a first surrogate is done
_RETRY = 40  # evaluations for each safer route


def frozen_stage(functional: Functional, guess: Orbitals,
                 frozen_un: Sequence[Array]) -> Point:
    return relax(Descent(frozen_un=frozen_un), functional, functional(guess),
                 0.3 * EV)


def _start(search: Search, referee: Referee, guide: Guide | None,
           guess: Orbitals, frozen_un: Sequence[Array] | None) -> Orbitals:
    """With nothing to freeze, the guess is an earlier, converged state."""
    if frozen_un is None:
        return guess
    if guide is None:
        referee.stage = 'frozen'
        return frozen_stage(referee, guess, frozen_un).orbitals
    surrogate = guide.surrogate()
    frozen = frozen_stage(surrogate, guess, frozen_un)
    released = search.run(surrogate, frozen,
                          lambda point: point.residual < _ROUGH, 60)
    if character(guess, released.orbitals) > KEPT:
        return released.orbitals
    search.reset()  # the model alone is not to be trusted that far
    return maximum_overlap(frozen.orbitals, guess)[0]


def _routes(referee: Referee, guide: Guide | None, guess: Orbitals,
            frozen_un: Sequence[Array] | None) -> Iterator[Point]:
    search = SaddleSearch(guess, note=referee.note)
    yield converge(search, referee, guide,
                   _start(search, referee, guide, guess, frozen_un))


def _corrected_routes(referee: Referee, rough: Functional | None,
                      guess: Orbitals, frozen_un: Sequence[Array] | None
                      ) -> Iterator[Point]:
    """Rotations among optimal orbitals are soft, and must be minimized."""
    search = Descent(max_step=0.3, climb=True)
    start = guess
    if frozen_un is not None and rough is None:
        referee.stage = 'frozen'
        start = frozen_stage(referee, guess, frozen_un).orbitals
    elif frozen_un is not None and rough is not None:
        frozen = frozen_stage(rough, guess, frozen_un)
        start = relax(search, rough, frozen, SETTLED).orbitals
        if character(guess, start) < KEPT:
            search.reset()
            start = frozen.orbitals
    referee.stage = 'direct'
    point = referee(start)
    if not referee.converged(point):
        point = search.run(referee, point, lambda p: referee.converged(p) or bool(
            maximum_overlap(p.orbitals, guess)[1]))
    yield SaddleSearch(guess, note=referee.note).converge(referee, point)


def _safer_routes(referee: Referee, guess: Orbitals,
                  frozen_un: Sequence[Array] | None) -> Iterator[Point]:
    referee.note('Trying again: short steps, from the frozen stage')
    referee.limit(_RETRY)
    referee.stage = 'frozen'
    frozen = (referee(guess) if frozen_un is None
              else frozen_stage(referee, guess, frozen_un))
    referee.stage = 'direct'
    yield SaddleSearch(guess, 0.05, referee.note).converge(referee, frozen)

    referee.note('Trying again: uphill along the negative modes alone')
    referee.limit(_RETRY)
    yield Descent(max_step=0.1, climb=True).converge(referee, frozen)


def find_state(referee: Referee, guide: Guide | None, guess: Orbitals,
               frozen_un: Sequence[Array] | None,
               rough: Functional | None = None) -> Point:
    """A guide is for Kohn-Sham, a rough functional for a corrected one."""
    first = (_corrected_routes(referee, rough, guess, frozen_un) if referee.sic
             else _routes(referee, guide, guess, frozen_un))
    found: list[tuple[float, Point]] = []
    try:
        for point in chain(first, _safer_routes(referee, guess, frozen_un)):
            kept = character(guess, point.orbitals)
            if kept > KEPT:
                return point
            referee.note(f'An orbital overlaps the guess by only {kept:.2f}')
            found.append((kept, point))
    except ExhaustedError:
        if not found:
            raise
    return max(found, key=lambda pair: pair[0])[1]


def follow_modes(referee: Referee, guide: Guide | None, guess: Orbitals,
                 frozen_un: Sequence[Array] | None,
                 order: int | None) -> tuple[Point, int]:
    """Converge to a saddle point of this order, or of that of the state
    which the default route finds."""
    if order is None:
        point = find_state(referee, guide, guess, frozen_un)
        referee.stage = 'Hessian'
        order = soft_modes(referee, point, Chart.canonical(point),
                           guide and guide.surrogate()).order()
        referee.note(f'Estimated saddle order: {order}')
        return point, order
    search = ModeFollowing(order)
    start = _start(SaddleSearch(guess), referee, guide, guess, frozen_un)
    return converge(search, referee, guide, start), order
