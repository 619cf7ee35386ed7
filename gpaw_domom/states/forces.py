"""The forces of a converged determinant.

Its orbitals are stationary for GPAW's Hamiltonian, and so not quite for the
exact derivative of the energy.  Their response is found on the model, and
costs one more evaluation.
"""
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.forces import kohn_sham_forces, with_exact_derivative
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.saddle import SaddleSearch
from gpaw_domom.orbitals import EV, Point
from gpaw_domom.states.guides import guide_for

# Residuals of the exact derivative above which the orbitals' response is
# added, and above which it is added to second order.
_SMALL, _LARGE = (0.001 * EV)**2, (0.02 * EV)**2


def forces(system: System, point: Point, sic: float) -> Array:
    kohn_sham = system.kohn_sham

    def at(point: Point) -> Array:
        return kohn_sham_forces(kohn_sham, point)

    exact = with_exact_derivative(kohn_sham, point)
    if sic:
        return at(exact) + system.self_interaction.forces(point.orbitals, sic)
    guide = guide_for(system, point.orbitals) if exact.residual > _SMALL else None
    if guide is None:
        return at(exact)
    guide.learn(exact)
    settled = SaddleSearch(point.orbitals, 0.02).run(
        guide.surrogate(), exact, lambda p: p.residual < 1e-3 * exact.residual, 12)
    if settled.residual > exact.residual:
        return at(exact)
    moved = kohn_sham(settled.orbitals)
    if exact.residual < _LARGE:
        return at(with_exact_derivative(kohn_sham, moved))
    return at(exact) + at(moved) - at(point)
