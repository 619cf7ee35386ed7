"""Warnings for all that makes a converged result doubtful."""
import warnings

from gpaw_domom.errors import BoxWarning, StateWarning
from gpaw_domom.optimize import strategy
from gpaw_domom.optimize.overlap import character, determinant_overlap
from gpaw_domom.states import box
from gpaw_domom.states.referee import ConvergenceError, Rules
from gpaw_domom.states.solution import Solution

_GONE = 0.3  # character below which a result is an error, not a warning


def checked(solution: Solution, rules: Rules) -> Solution:
    def warn(warning: Warning) -> None:
        rules.log(f'WARNING: {warning}')
        warnings.warn(warning, stacklevel=2)

    request = solution.request
    for determinant in solution.determinants:
        orbitals = determinant.point.orbitals
        kept = character(determinant.guess, orbitals)
        if kept < strategy.KEPT:
            overlap = determinant_overlap(determinant.guess, orbitals)
            text = (f'The state {request.label()} has lost its character: its '
                    f'overlap with the guess is {overlap:.2f}, and {kept:.2f} for '
                    'the orbital that changed most.')
            if kept < _GONE and request.method.name != 'gmf':
                raise ConvergenceError(
                    f"{text} It is another state. Use method='auto' and shorter "
                    'moves of the atoms, or name the state anew.')
            warn(StateWarning(f'{text} It may be another state: look at its '
                              'write_cubes() and saddle_order().'))
        cut = box.cut_off(solution.system, orbitals)
        if cut is not None:
            warning = BoxWarning(
                f'The cell cuts off {cut.loss:.2%} of an occupied orbital. '
                f'Use at least {cut.vacuum:g} Å of vacuum.')
            warning.vacuum = cut.vacuum
            warn(warning)
    return solution
