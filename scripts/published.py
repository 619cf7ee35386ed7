"""Results beside the reference's: charge transfer, SIC and published energies."""
from functools import partial
from pathlib import Path
from typing import Any

from common import (
    TIGHT,
    Results,
    attach,
    parser,
    print_table,
    reference_atoms,
    reference_states,
)

from gpaw_domom import DOMOM, gaussian_basis

# Singlet and triplet with PBE, in eV: Ivanov, Levi, Jónsson and Jónsson,
# JCTC 17, 5034 (2021), by way of a third party's transcription.
PUBLISHED = {'water': (7.46, 7.10), 'ammonia': (6.44, 6.16),
             'acetaldehyde': (3.94, 3.65), 'diazomethane_1': (2.94, 2.76),
             'methanimine': (4.65, 4.20), 'thioformaldehyde_1': (1.91, 1.71)}
# Water's ground state by stock GPAW's etdm-lcao: energy and evaluations.
PEER_SIC = {1.0: (-10.5667, 67), 0.5: (-11.7637, 79)}


def charge_transfer(folder: Path, state: dict[str, Any]) -> list[Any]:
    ground = attach(atoms := reference_atoms(folder, state['molecule'], 5.0),
                    basis='dzp', eigensolver=DOMOM(), convergence=TIGHT)
    atoms.get_potential_energy()
    calc = ground.excite(state['excitation'])
    return [calc.state.excitation_energy, state['excitation_energy'],
            calc.charge_transfer().debye, state['dipole_change'],
            calc.state.evaluations, state['peer_evaluations']]


def corrected_water(folder: Path, scale: float) -> list[Any]:
    ground = attach(atoms := reference_atoms(folder, 'water', 4.0), basis='dzp',
                    eigensolver=DOMOM(sic=scale))
    energy, count = PEER_SIC[scale]
    row = [f'{1000 * (atoms.get_potential_energy() - energy):+.1f}',
           ground.state.evaluations, count]
    for spin in ('mixed', 'triplet'):
        state = ground.excite('homo->lumo', spin).state
        row.append(f'{state.excitation_energy:.3f} ({state.evaluations})')
    return row


def lowest(folder: Path, name: str) -> list[Any]:
    ground = attach(atoms := reference_atoms(folder, name, 6.5),
                    basis=gaussian_basis('aug-cc-pVDZ'), eigensolver=DOMOM())
    atoms.get_potential_energy()
    singlet, triplet = (ground.excite('homo->lumo', spin)
                        for spin in ('singlet', 'triplet'))
    return [singlet.state.excitation_energy, f'{PUBLISHED[name][0]:.2f}',
            triplet.state.excitation_energy, f'{PUBLISHED[name][1]:.2f}',
            singlet.transition().oscillator_strength]


def main() -> None:
    args = parser(__doc__).parse_args()
    results, folder = Results(args.results / 'published'), args.reference
    print_table(
        ['Molecule', 'Singlet', 'Published', 'Triplet', 'Published', 'f'],
        [[name, *results.get([name], partial(lowest, folder, name))]
         for name in PUBLISHED])
    print_table(
        ['Scale', 'Above the peer, meV', 'Evaluations', 'Peer', 'Mixed', 'Triplet'],
        [[f'{scale:g}', *results.get(['sic', scale],
                                     partial(corrected_water, folder, scale))]
         for scale in PEER_SIC])
    print_table(
        ['Molecule', 'Excitation', 'eV', 'Reference', 'Debye', 'Reference',
         'Evaluations', 'Peer'],
        [[*(key := [state['molecule'], state['excitation']]),
          *results.get(key, partial(charge_transfer, folder, state))]
         for state in reference_states(folder, 'charge_transfer')])


if __name__ == '__main__':
    main()
