"""The self-interaction correction on orbitals that were optimized without it."""
from typing import NamedTuple

from ase.units import Ha

from gpaw_domom.errors import InputError
from gpaw_domom.optimize.canonical import canonical
from gpaw_domom.orbitals import Orbitals, Point
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import Solution


class OneShot(NamedTuple):
    """Energies with the correction on orbitals that have not felt it."""

    correction: float  # eV, as are the other two
    energy: float
    excitation_energy: float


def one_shot(solution: Solution, scale: float) -> OneShot:
    """The energies with the correction of this scale on the canonical orbitals."""
    if not solution.system.traits.unitary_invariant:
        raise InputError(f'This state has sic={solution.request.sic:g} '
                         'already. The one-shot correction is for sic=0.')
    system = solution.system.with_terms(Request.checked(sic=scale).terms)
    terms = [term for term in system.terms if not term.traits.unitary_invariant]

    def corrected(point: Point, orbitals: Orbitals | None = None) -> float:
        return Ha * (point.energy + sum(term(orbitals or canonical(point)[0]).energy
                                        for term in terms))

    ground = solution.ground.get()
    energy = reference = corrected(ground.point, ground.orbitals)
    if solution.request.excited:
        energy = solution.combined(corrected)
    return OneShot(energy - solution.energy * Ha, energy, energy - reference)
