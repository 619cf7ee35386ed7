"""The four lowest singlets and triplets, beside eight orbital pairs that are named."""
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from common import (
    Results,
    attach,
    parser,
    print_table,
    reference_atoms,
    reference_states,
)

from gpaw_domom import DOMOM, StateWarning

COUNT, PAIRS = 4, 8
SAME = 0.005  # eV


def compare(folder: Path, name: str, rows: list[dict[str, Any]]) -> list[Any]:
    ground = attach(_atoms := reference_atoms(folder, name, 4.0), basis='dzp',
                    eigensolver=DOMOM())
    orbitals = ground.frontier_orbitals(PAIRS)
    start = time.process_time()
    found = {spin: [calc.state.excitation_energy
                    for calc in ground.lowest_states(COUNT, spin)]
             for spin in ('singlet', 'triplet')}
    middle = time.process_time()
    for _, pair in sorted((e.energy - h.energy, f'{h.name}->{e.name}') for h in orbitals
                          for e in orbitals if h.occupation > e.occupation)[:PAIRS]:
        ground.excite(pair, 'singlet').get_potential_energy()  # with its triplet
    seconds = middle - start, time.process_time() - middle
    missed = sum(row[spin] < energies[-1]
                 and min(abs(row[spin] - e) for e in energies) > SAME
                 for row in rows for spin, energies in found.items())
    return [int(missed), *(f'{t:.1f}' for t in seconds),
            f'{seconds[0] / seconds[1]:.2f}']


def main() -> None:
    args = parser(__doc__).parse_args()
    warnings.simplefilter('ignore', StateWarning)
    results, rows = Results(args.results / 'lowest'), reference_states(
        args.reference, 'lowest_pairs')
    table = []
    for name in dict.fromkeys(row['molecule'] for row in rows):
        own = [row for row in rows if row['molecule'] == name]
        table.append(
            [name, *results.get([name], partial(compare, args.reference, name, own))])
    print_table(['Molecule', 'Missed', 'Search, s', 'Eight pairs, s', 'Ratio'], table)


if __name__ == '__main__':
    main()
