"""The saddle order of a state."""
from ase.units import Ha

from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError
from gpaw_domom.optimize.hessian import soft_modes
from gpaw_domom.optimize.rotation import Chart
from gpaw_domom.states.models import corrected_model
from gpaw_domom.states.solution import Solution


class SaddleOrder(int):
    """The number of negative eigenvalues of the electronic Hessian.

    ``zero_modes`` counts those too near zero to have a sign, and
    ``eigenvalues`` holds all up to the first positive ones, in eV.
    """

    zero_modes: int
    eigenvalues: Array


def saddle_order(solution: Solution, zero: float) -> SaddleOrder:
    """Curvatures within zero, in eV, count as neither sign."""
    if not zero >= 0:
        raise InputError(f'zero={zero!r} must be a curvature in eV, from 0.')
    system, point, surrogate = solution.system, solution.point.unpaired(), None
    if system.traits.unitary_invariant:
        model = corrected_model(system, point.orbitals)
        model.learn(point)
        surrogate = model.surrogate()
    modes = soft_modes(system.functional, point, Chart.canonical(point), surrogate,
                       zero / Ha)
    order = SaddleOrder(modes.order(zero / Ha))
    order.eigenvalues = modes.values_j * Ha
    order.zero_modes = int((abs(order.eigenvalues) <= zero).sum())
    return order
