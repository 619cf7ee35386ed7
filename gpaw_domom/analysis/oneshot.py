"""The self-interaction correction on orbitals that were optimized without it."""
from typing import NamedTuple

from ase.units import Ha

from gpaw_domom.errors import InputError
from gpaw_domom.optimize.canonical import canonical
from gpaw_domom.orbitals import Orbitals, Point
from gpaw_domom.states.solution import Solution


class OneShot(NamedTuple):
    correction: float  # eV, as are the other two
    energy: float
    excitation_energy: float


def one_shot(solution: Solution, scale: float) -> OneShot:
    if solution.request.sic:
        raise InputError(f'This state has sic={solution.request.sic:g} '
                         'already. The one-shot correction is for sic=0.')
    term = solution.system.self_interaction

    def corrected(point: Point, orbitals: Orbitals | None = None) -> float:
        semilocal = Point(orbitals or canonical(point)[0], point.energy,
                          point.H_uKK)
        return term.add(semilocal, scale).energy * Ha

    ground = solution.ground.get()
    energy = reference = corrected(ground.point, ground.orbitals)
    if solution.request.excited:
        energy = solution.combined(corrected)
    return OneShot(energy - solution.energy * Ha, energy, energy - reference)
