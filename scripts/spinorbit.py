"""Spin-orbit couplings of gpaw-domom spectrum, against the mean field of PySCF.

Each molecule is also turned at random, and the option's time is taken.
"""
import time
from argparse import Namespace
from functools import partial

import numpy as np
from common import Results, attach, parser, print_table, reference_atoms

from gpaw_domom import DOMOM, gaussian_basis
from gpaw_domom.spectrum.coupled import CoupledPairs
from gpaw_domom.spectrum.solve import run_in_turn
from gpaw_domom.states.ordinals import Goal

# In cm⁻¹, on single pairs of PBE orbitals: S0 with the n->pi* triplet, and the n->pi*
# singlet with the pi->pi* triplet.
PYSCF = {'formaldehyde_1': (61.5, 46.0), 'acetaldehyde': (59.7, 40.8),
         'thioformaldehyde_1': (190.5, 143.2), 'thioacetone': (171.4, 147.3)}


def couplings(name: str, turned: bool, args: Namespace) -> list[float]:
    """The two above, S1 with T1, and the share that they add to the time."""
    atoms, start = reference_atoms(args.reference, name, 6.5), time.perf_counter()
    if turned:
        rng = np.random.default_rng(list(name.encode()))
        atoms.rotate(rng.uniform(20, 160), rng.normal(size=3))
        atoms.center(vacuum=6.5)
    ground = attach(atoms, eigensolver=DOMOM(), basis=gaussian_basis('aug-cc-pVDZ'))
    search = CoupledPairs(ground.survey(), 'r2SCAN0')
    run_in_turn(search, goals := [Goal(1, 1), Goal(3, 2)])
    before = time.perf_counter()
    spectrum = search.spectrum(goals, spin_orbit=True)
    return [*(spectrum.coupling(*pair)
              for pair in [('S0', 'T1'), ('S1', 'T2'), ('S1', 'T1')]),
            (time.perf_counter() - before) / (before - start)]


def main() -> None:
    args = parser(__doc__).parse_args()
    results, rows = Results(args.results / 'spin-orbit'), []
    for name, reference in PYSCF.items():
        plain, turned = (results.get([name, turn], partial(couplings, name, turn, args))
                         for turn in (False, True))
        compared = [f'{ours:.1f} ({theirs})'
                    for ours, theirs in zip(plain[:2], reference, strict=True)]
        rows.append([name, *compared,
                     f'{max(plain[2], turned[2]):.2f}',
                     f'{abs(np.divide(turned[:2], plain[:2]) - 1).max():.1%}',
                     f'{max(plain[3], turned[3]):.0%}'])
    print_table(['Here (PySCF), cm⁻¹', 'S0-T1', 'S1-T2', 'S1-T1', 'Change if turned',
                 'Time added'], rows)


if __name__ == '__main__':
    main()
