"""The default route to an excited state: freeze, release, and watch.

The other electrons first relax about the frozen hole and electron, which
is a minimization and cannot collapse.  The orbital energies are then in
the order that they will have in the end, so the preconditioner points the
released search at the right saddle (Schmerwitz, Selenius and Levi,
arXiv:2501.18568).
"""
from collections.abc import Callable, Iterator, Sequence

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.descent import Descent
from gpaw_domom.optimize.guided import converge
from gpaw_domom.optimize.localize import twisted
from gpaw_domom.optimize.orbitals import EV, Functional, Orbitals, Point
from gpaw_domom.optimize.overlap import character
from gpaw_domom.optimize.saddle import SaddleSearch
from gpaw_domom.optimize.search import Referee
from gpaw_domom.optimize.surrogate import Guide

KEPT = 0.8  # least character of a state that is still the one asked for
ROUGH = (0.01 * EV)**2  # residual at which an uncorrected surrogate is done


def relax(search: Descent, functional: Functional, point: Point,
          slope: float, most: int = 100) -> Point:
    if search.slope(point) < slope:
        return point
    return search.run(functional, point,
                      lambda trial: search.slope(trial) < slope, most)


def frozen_stage(functional: Functional, guess: Orbitals,
                 frozen_un: Sequence[Array], slope: float) -> Point:
    point = relax(Descent(frozen_un=frozen_un), functional, functional(guess),
                  slope)
    if point.unitary_invariant:
        return point
    start = [twisted(block, size=0.1) for block in point.orbitals]
    return relax(Descent(fixed_density=True), functional, functional(start),
                 0.1 * slope)


def find_state(referee: Referee, guide: Guide | None, guess: Orbitals,
               frozen_un: Sequence[Array] | None) -> Point:
    """Converge from a guess; with nothing to freeze, from an earlier state."""
    orbitals = guess
    search = SaddleSearch(guess, note=referee.note)
    if frozen_un is not None and guide is not None:
        surrogate = guide.surrogate(guess)
        point = frozen_stage(surrogate, guess, frozen_un, 0.2 * EV)
        orbitals = search.run(surrogate, point,
                              lambda p: p.residual < ROUGH, 40).orbitals
    elif frozen_un is not None:
        referee.stage = 'frozen'
        orbitals = frozen_stage(referee, guess, frozen_un, 0.3 * EV).orbitals
    return converge(search, referee, guide, orbitals)
