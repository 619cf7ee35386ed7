"""S1 and T1 of gpaw-domom spectrum and of TDDFT, against QUEST's best estimates.

TDDFT is PySCF's TDA with PBE0 and density fitting.  Both have aug-cc-pVDZ.  The
molecules are the small ones of accuracy.py, whose stored results are used.
"""
from argparse import Namespace
from functools import partial

import numpy as np
from accuracy import MOLECULES, group_of, prepared, runs, statistics
from ase.units import Ha
from common import (
    CHARGES,
    Results,
    parser,
    print_table,
    reference_atoms,
    reference_states,
)
from tda import excitations

LOWEST = {'S1': 1, 'T1': 3}  # with their multiplicities


def tda(name: str, args: Namespace) -> dict[str, float]:
    """Two roots of each spin are sought, so that the lowest is not missed."""
    atoms = reference_atoms(args.reference, name, 0.0)
    found = excitations(list(zip(atoms.symbols, atoms.positions, strict=True)), 2,
                        CHARGES.get(name, 0))
    return {state: Ha * found[spin][0] for state, spin in LOWEST.items()}


def main() -> None:
    args = parser(__doc__).parse_args()
    best = reference_states(args.reference, 'best_estimates')
    spectra = runs(MOLECULES, args)
    others = Results(args.results / 'tddft')
    groups, errors = [], []
    for name in MOLECULES:
        theirs = others.get([name], partial(tda, name, args))
        ours = {state['name']: state['excitation_energy']
                for state in spectra[name]['states']}
        for state, spin in LOWEST.items():
            own = [one for one in prepared(best, name) if one['multiplicity'] == spin]
            if own:
                groups.append(group_of(own[0]))
                errors.append(np.subtract([ours[state], theirs[state]],
                                          own[0]['energy']))
    rows = []
    for group in [*sorted(set(groups)), 'all']:
        own_xp = np.array(errors)[[group in (one, 'all') for one in groups]]
        rows.append([group, *statistics(list(own_xp[:, 0])),
                     *statistics(list(own_xp[:, 1]))[1:]])
    print_table(['Kind', 'States', 'Here, mean', 'MAE', 'TDA, mean', 'MAE'], rows)


if __name__ == '__main__':
    main()
