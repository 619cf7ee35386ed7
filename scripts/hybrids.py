"""Hybrid functionals beside all-electron results, and the NV⁻ centre with HSE06."""
import resource
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from benchmark import nv_centre
from common import (
    CHARGES,
    Results,
    attach,
    parser,
    print_table,
    reference_atoms,
    reference_states,
)

from gpaw_domom import DOMOM, gaussian_basis
from gpaw_domom.calculator.steps import determinant_of

# The symmetry of the excited electron, which comes from the HOMO; model-labelled.
TARGETS = {'formaldehyde_1': 'b1', 'ethylene': 'b2g', 'methanimine': "a''",
           'water': 'a1',
           'cyclopropene': 'a2', 'streptocyanine-c1': 'b1', 'heptazine': "a2''",
           'nitroaniline': 'b1'}


def state(folder: Path, name: str, xc: str) -> dict[str, Any]:
    ground = attach(_atoms := reference_atoms(folder, name,
                                              6.0 if name == 'water' else 5.0), xc=xc,
                    basis=gaussian_basis('aug-cc-pVDZ'), eigensolver=DOMOM(),
                    charge=CHARGES.get(name, 0))
    target = next(orbital.name for orbital in ground.frontier_orbitals(8)
                  if not orbital.occupation and orbital.symmetry == TARGETS[name]
                  and (orbital.kind != 'Rydberg' or name == 'water'))
    singlet = ground.excite(f'homo->{target}', 'singlet')
    parts = {spin: determinant_of(singlet, spin).state for spin in ('mixed', 'triplet')}
    return {'singlet': singlet.state.excitation_energy,
            **{spin: part.excitation_energy for spin, part in parts.items()},
            'builds': [one.evaluations for one in parts.values()],
            'ground builds': ground.state.evaluations}


def defect(xc: str) -> list[Any]:
    ground = attach(_atoms := nv_centre(2), xc=xc, basis='dzp', charge=-1,
                    eigensolver=DOMOM())
    excited = ground.excite('homo_b->lumo_b').state
    return [excited.excitation_energy, excited.evaluations,
            f'{ground.state.seconds:.0f}',
            f'{excited.seconds:.0f}',
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024]


def main() -> None:
    args = parser(__doc__).parse_args()
    results, builds, rows = Results(args.results / 'hybrids'), [], []

    def get(name: str, xc: str) -> dict[str, Any]:
        return dict(results.get([name, xc], partial(state, args.reference, name, xc)))

    known = {(row['molecule'], row['xc']): row
             for row in reference_states(args.reference, 'hybrids_pyscf')}
    for (name, xc), row in known.items():
        if xc != 'PBE':
            ours, plain = get(name, xc), get(name, 'PBE')
            builds += ours['builds']
            rows.append([name, xc, *(f'{ours[spin] - plain[spin]:+.3f} '
                                     f'({row[spin] - known[name, "PBE"][spin]:+.3f})'
                                     for spin in ('mixed', 'triplet')),
                         *ours['builds']])
    print_table(['Molecule', 'xc', 'Mixed shift', 'Triplet shift', 'Builds', 'Builds'],
                rows)
    rows = []
    for row in reference_states(args.reference, 'hybrids'):
        if (name := row['molecule']) in TARGETS:
            ours = get(name, 'PBE0')
            builds += ours['builds'] * ((name, 'PBE') not in known)
            rows.append([name,
                         *(f'{ours[spin]:.2f} ({row["PBE0"].get(spin, np.nan):.2f})'
                                 for spin in ('singlet', 'triplet')), *ours['builds']])
    print_table(['PBE0', 'Singlet', 'Triplet', 'Builds', 'Builds'], rows)
    print(f'{len(builds)} determinants: {np.mean(builds):.1f} builds, and '
          f'{max(builds)} at most')
    print_table(['NV⁻', 'eV', 'Evaluations', 'Ground state, s', 'State, s', 'MB'],
                [[xc, *results.get(['NV63', xc], partial(defect, xc))]
                 for xc in ('PBE', 'HSE06')])


if __name__ == '__main__':
    main()
