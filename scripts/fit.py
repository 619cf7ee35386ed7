"""Fit the numbers of PBE-ST to the molecules of fitted_molecules.json, and no others.

The states are nearly linear in those numbers, so this takes one step from the package's
own.  It shares its runs with accuracy.py.  If the numbers move, put them into
gpaw_domom/spectrum/energies.py, and run it again.
"""
import numpy as np
from accuracy import error, fitted_molecules, matches, prepared, runs
from common import parser, print_table, reference_states
from scipy.optimize import least_squares

from gpaw_domom.spectrum.energies import Weights

OUTLIER = 0.25  # eV; a larger error counts less than by its square


def main() -> None:
    args = parser(__doc__).parse_args()
    best = reference_states(args.reference, 'best_estimates')
    matched = [match for name, run in runs(fitted_molecules(args), args).items()
               for match in matches(run['states'], prepared(best, name), 'symmetry')]
    error_k = np.array(list(map(error, matched)))
    slope_kw = np.array([ours['slopes'] for ours, _ in matched])
    step_w = least_squares(lambda step_w: error_k + slope_kw @ step_w,
                           np.zeros(len(Weights())), loss='soft_l1', f_scale=OUTLIER).x
    print_table(['Number', 'In the package', 'Fitted'], [
        *([name, value, value + step] for (name, value), step
          in zip(Weights()._asdict().items(), step_w, strict=True)),
        [f'MAE/eV of {len(matched)} states', abs(error_k).mean(),
         abs(error_k + slope_kw @ step_w).mean()]])


if __name__ == '__main__':
    main()
