"""The paper's Tables 1 and 2: how each method converges on 93 states."""
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from ase.units import Ha
from common import (
    CHARGES,
    TIGHT,
    Results,
    attach,
    parser,
    print_table,
    reference_atoms,
    reference_states,
)
from gpaw import KohnShamConvergenceError
from scfmom import initial_guess, scf_mom

from gpaw_domom import DOMOM
from gpaw_domom.optimize.overlap import determinant_overlap

CAP = 100
EVERYWHERE = ['auto', 'l-sr1']
METHODS = ['scf-mom', 'l-bfgs', 'l-powell', *EVERYWHERE[::-1]]
# 30 states, 8 of them degenerate, as are 25 of the 90.
SUBSET = ['water', 'formaldehyde_1', 'thioformaldehyde_1', 'methanimine',
          'ammonia', 'carbon_monoxide']
LARGER = ['acetone', 'benzene', 'naphthalene']
HARDEST = 5
HIGHER = 0.005  # eV above another method's solution
State = dict[str, Any]


def converge(ground: Callable[[], Any], state: State, method: str) -> State:
    calc = ground()
    result = {'ground_energy': calc.state.energy}
    if method == 'scf-mom':
        guess = initial_guess(calc, state['excitation'], state['spin'])
        point, count = scf_mom(calc.solution.system, guess,
                               TIGHT['eigenstates'], CAP)
        if point is None:
            return result
        return {**result, 'evaluations': count,
                'energy': point.energy * Ha - calc.state.energy,
                'overlap': determinant_overlap(guess, point.orbitals)}
    try:
        found = calc.excite(state['excitation'], state['spin'], method=method).state
    except KohnShamConvergenceError:
        return result
    return {**result, 'evaluations': found.evaluations,
            'energy': found.excitation_energy, 'overlap': found.overlap}


def key(state: State, method: str) -> list[str]:
    return [state['molecule'], state['excitation'], state['spin'], method]


def summary(states: list[State], method: str, results: Results) -> list[Any]:
    counts, higher = [], 0
    for state in states:
        found = results.find(key(state, method))
        if 'energy' in found:
            counts.append(found['evaluations'])
            lowest = min((results.find(key(state, other)) or {}).get(
                'energy', np.inf) for other in METHODS)
            higher += found['energy'] > lowest + HIGHER
    return [method, len(states), len(states) - len(counts),
            f'{np.mean(counts):.1f}', max(counts), min(counts), higher]


def against_reference(states: list[State], method: str,
                      results: Results) -> list[Any]:
    pairs = [(s, results.find(key(s, method))) for s in states
             if 'excitation_energy' in s]
    errors = {flag: [1000 * abs(f.get('energy', np.inf) - s['excitation_energy'])
                     for s, f in pairs if s['degenerate'] == flag]
              for flag in (False, True)}
    counts = [f.get('evaluations', CAP) for _, f in pairs]
    return [method, len(pairs), f'{np.mean(counts):.1f}', max(counts),
            f'{max(errors[False]):.2f}', f'{max(errors[True]):.1f}',
            min(f.get('overlap', 0.0) for _, f in pairs)]


def report(states: list[State], subset: list[State], results: Results) -> None:
    header = ['Method', 'States', 'Failures', 'Mean', 'Most', 'Fewest', 'Higher']
    for spin in ('mixed', 'triplet'):
        print(f'Spin: {spin}')
        print_table(header, [
            summary([s for s in group if s['spin'] == spin], method, results)
            for group, methods in ((subset, METHODS), (states, METHODS[-2:]))
            for method in methods])
    print('Against the reference')
    print_table(['Method', 'States', 'Mean', 'Most', 'Error, meV', 'If degenerate',
                 'Least overlap'],
                [against_reference(states, m, results) for m in EVERYWHERE])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('--only', nargs='+', choices=METHODS,
                           help='compute these methods, and print nothing')
    arguments.add_argument('--all', action='store_true',
                           help='run every method on every state')
    args = arguments.parse_args()
    warnings.simplefilter('always')
    results = Results(args.results / 'convergence')
    states = reference_states(args.reference, 'small_molecules') + [
        {'molecule': name, 'excitation': 'homo->lumo', 'spin': 'mixed'}
        for name in LARGER]
    subset = [s for s in states if args.all or s['molecule'] in SUBSET]

    @lru_cache(maxsize=1)
    def ground(name: str) -> Any:
        calc = attach(atoms := reference_atoms(args.reference, name, 6.0),
                      basis='avdz.sz', eigensolver=DOMOM(), convergence=TIGHT,
                      maxiter=CAP, charge=CHARGES.get(name, 0))
        atoms.get_potential_energy()
        return calc

    def run(state: State, method: str) -> State:
        return results.get(key(state, method), partial(
            converge, partial(ground, state['molecule']), state, method))

    for state in states:
        for method in args.only or METHODS:
            if method in EVERYWHERE or state in subset:
                run(state, method)
    if args.only:
        return
    report(states, subset, results)

    def cost(state: State) -> int:
        return sum(run(state, m).get('evaluations', CAP) for m in METHODS[1:4])

    print('Evaluations on the hardest states')
    columns = ['l-bfgs', 'l-powell', 'l-bofill', 'l-sr1']
    print_table(['Molecule', 'Excitation', 'Spin', *columns], [
        key(state, '')[:3] + [run(state, method).get('evaluations', 'fails')
                              for method in columns]
        for state in sorted(subset, key=cost)[-HARDEST:]])


if __name__ == '__main__':
    main()
