"""The forces of a converged determinant.

Its orbitals are stationary for GPAW's Hamiltonian, and so not quite for the
exact derivative of the energy.  Their response is found on the model.
"""
from itertools import islice

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.forces import Forces
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.saddle import SaddleSearch
from gpaw_domom.orbitals import EV, Orbitals, Point
from gpaw_domom.states.models import corrected_model

_SMALL = (0.001 * EV)**2  # a residual to which the response is under 1 meV/Å
# Above this one, as where the box cuts an orbital, the surplus itself must not see the
# response: that term of second order would pass 1 meV/Å.
_LARGE = (0.03 * EV)**2
_GAIN = 1e-3  # of the residual: the response is then right to 3%
_FLOOR = 5  # times the residual of the converged state, whose error it would only chase
# Of a step, and their number.  A nearly free rotation has no linear response, and
# must not be followed far.
_RADIUS, _MOST_STEPS = 0.02, 12
_PATIENCE = 3  # steps without a gain, which show that only such rotations are left


def forces(system: System, point: Point, left: float) -> Array:
    """Kohn-Sham's, which have Pulay's term for the whole operator, and each term's.

    Left is the residual that the search has left, most of it in soft rotations.
    """
    with system.geometry.clock('forces'), system.geometry.ranks.in_step():
        kohn_sham, responded = Forces(system.kohn_sham, point), None
        if system.traits.unitary_invariant:  # else the model cannot find a response
            exact = kohn_sham.exact()
            responded = _responded(system, exact, left)
        if responded is None or exact.residual < _LARGE:
            F_av = kohn_sham(responded)
        else:
            bare = Forces(system.kohn_sham, point, surplus=False)
            F_av = kohn_sham() + bare(responded) - bare()
        return sum((term.forces(responded or point.orbitals) for term in system.terms),
                   F_av)


def rough_forces(system: System, point: Point) -> Array:
    """To about 0.1 eV/Å, without the surplus of GPAW's Hamiltonian."""
    with system.geometry.clock('forces'), system.geometry.ranks.in_step():
        return sum((term.forces(point.orbitals) for term in system.terms),
                   Forces(system.kohn_sham, point, surplus=False)())


def _responded(system: System, exact: Point, left: float) -> Orbitals | None:
    if exact.residual < _SMALL:
        return None
    goal = max(_GAIN * exact.residual, _FLOOR * left)
    model = corrected_model(system, exact.orbitals)
    model.learn(exact)
    best, idle = exact, 0
    for point in islice(SaddleSearch(exact.orbitals, _RADIUS).steps(
            model.surrogate(), exact), _MOST_STEPS):
        idle = 0 if point.residual < best.residual else idle + 1
        best = min(best, point, key=lambda p: p.residual)
        if best.residual < goal or idle == _PATIENCE:
            break
    system.release_memory()
    return None if best is exact else best.orbitals
