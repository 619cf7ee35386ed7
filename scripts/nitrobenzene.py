"""The paper's two charge-transfer states of nitrobenzene, in def2-TZVP."""
import warnings
from contextlib import suppress
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from common import Results, attach, parser, print_table, promoted, reference_atoms
from gpaw import KohnShamConvergenceError

from gpaw_domom import DOMOM, Method, gaussian_basis
from gpaw_domom.plots.figures import plot_convergence

CAP = 100
# Excitation, then the paper's saddle order and its diagonal estimate.  The
# assignment is model-labelled, from symmetry and the weight on oxygen.
STATES = {'n_pi': ('homo-4->lumo+1', 9, 6), 'pi': ('homo-2->lumo', 4, 3)}
METHODS = {
    'auto': Method('auto'),
    'L-SR1': Method('l-sr1'),
    'L-BFGS': Method('l-bfgs'),
    'L-SR1, no MOM or refresh': Method('l-sr1', mom=False, refresh=None),
    'L-BFGS, no MOM or refresh': Method('l-bfgs', mom=False, refresh=None),
    'L-SR1, no preconditioner': Method('l-sr1', preconditioner=False)}


def converge(ground: Any, excitation: str, method: Method) -> dict[str, Any]:
    calc, steps = ground().excite(excitation, method=method), []
    calc.hooks['scf_step'] = steps.append
    with suppress(KohnShamConvergenceError):  # also raised for another state
        calc.get_potential_energy()
    zero = ground().state.energy
    result = {'ground': zero, 'steps': [(s.energy, s.residual) for s in steps]}
    if steps[-1].residual < 4e-8:
        result.update(energy=steps[-1].energy - zero, overlap=steps[-1].overlap)
    if method.name == 'auto':
        order = calc.saddle_order()
        result.update(order=int(order), curvatures=order.eigenvalues.tolist())
    return result


def diagonal_estimate(ground: Any, excitation: str) -> int:
    """Pairs of the guess with an occupied orbital above an empty one."""
    calc = ground()
    f_n = promoted(calc.occupations()[:, 0], excitation)[0]
    eps_n = calc.get_eigenvalues()
    return int(np.sum(eps_n[f_n > 0, None] > eps_n[f_n == 0]))


def main() -> None:
    args = parser(__doc__).parse_args()
    warnings.simplefilter('always')
    results = Results(args.results / 'nitrobenzene')
    atoms = reference_atoms(args.reference, 'nitrobenzene', 4.0)

    @cache
    def ground() -> Any:
        return attach(atoms, basis=gaussian_basis('def2-TZVP'), eigensolver=DOMOM(),
                      maxiter=CAP)

    runs = {(name, label): results.get([name, label.replace(',', '')],
                                       partial(converge, ground, state[0], method))
            for label, method in METHODS.items() for name, state in STATES.items()}
    orders = []
    for name, (excitation, order, estimate) in STATES.items():
        own = {label: runs[name, label] for label in METHODS}
        print(name, excitation)
        print_table(['Method', 'Evaluations', 'Energy, eV', 'Overlap'],
                    [[label, len(run['steps']), run.get('energy', 'fails'),
                      run.get('overlap', '-')] for label, run in own.items()])
        plot_convergence(
            {label: [SimpleNamespace(energy=e, residual=r) for e, r in run['steps']]
             for label, run in own.items()},
            args.results / f'nitrobenzene-{name}.png', own['auto']['ground'])
        orders.append([name, own['auto']['order'], order, results.get(
            [name, 'estimate'], partial(diagonal_estimate, ground, excitation)),
            estimate])
    print_table(['State', 'Saddle order', 'Paper', 'Diagonal estimate', 'Paper'],
                orders)


if __name__ == '__main__':
    main()
