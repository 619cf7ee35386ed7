"""Two stacked ethylenes: are the curves smooth, and does the splitting fall as 1/R³?

The curves are those of gpaw-domom spectrum with no options.  Each state is followed by
its spin, its symmetry and its number within those.  Its step at a distance is how far
it lies from a cubic through the four nearest other points, as a function of 1/R³.

The splitting is that of the two π→π* singlets in dzp, which has no Rydberg states among
them.  Two parallel dipoles give 2 μ² / R³.
"""
import warnings
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr, Ha
from common import Results, parser, print_table

from gpaw_domom import vertical_spectrum

DISTANCES = [3.5, 3.75, 4.0, 4.25, 4.5, 5.0, 6.0, 8.0]  # Å
FAR = [6.0, 7.0, 8.0, 10.0]


def states(distance: float, **options: Any) -> list[dict[str, Any]]:
    """Of the monomer, for the distance 0."""
    atoms, other = molecule('C2H4'), molecule('C2H4')
    other.translate([distance, 0, 0])
    return vertical_spectrum(atoms + (other if distance else Atoms()), progress=False,
                             **options).records()


def largest_step(curve: dict[float, float]) -> float:
    """The two ends have no points on one side, and are left out."""
    steps = []
    for distance in sorted(curve)[1:-1]:
        nearest = sorted(curve, key=lambda other: abs(1 / other - 1 / distance))[1:5]
        cubic = np.polynomial.Polynomial.fit(np.power(nearest, -3.0),
                                             [curve[one] for one in nearest], 3)
        steps.append(abs(cubic(distance**-3) - curve[distance]))
    return float(max(steps))


def curves(results: Results) -> None:
    found: dict[str, dict[float, float]] = defaultdict(dict)
    for distance in DISTANCES:
        seen = []
        for state in results.get(['curves', distance], partial(states, distance)):
            seen.append(kind := f'{state["spin"]} {state["symmetry"]}')
            found[f'{kind} {seen.count(kind)}'][distance] = state['excitation_energy']
    print_table(['State', *map(str, DISTANCES), 'Largest step'], [
        [name, *(curve.get(distance, '') for distance in DISTANCES),
         largest_step(curve) if len(curve) > 4 else '']
        for name, curve in found.items()])


def splitting(results: Results) -> None:
    def valence(distance: float) -> list[dict[str, Any]]:
        found = results.get(['splitting', distance], partial(
            states, distance, basis='dzp', singlets=4, triplets=0))
        return [state for state in found if state['kind'] == 'pi->pi*']

    monomer = valence(0.0)[0]
    square = 1.5 * monomer['oscillator_strength'] / (monomer['excitation_energy'] / Ha)
    rows = []
    for distance in FAR:
        lower, upper = (state['excitation_energy'] for state in valence(distance)[:2])
        rows.append([distance, (lower + upper) / 2 - monomer['excitation_energy'],
                     upper - lower, (upper - lower) * distance**3,
                     2 * square * Ha * Bohr**3])
    print_table(['R/Å', 'Mean less monomer, eV', 'Splitting, eV', 'Times R³', '2 μ²'],
                rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('part', choices=['curves', 'splitting'])
    args = arguments.parse_args()
    warnings.simplefilter('ignore')
    (curves if args.part == 'curves' else splitting)(Results(args.results / 'dimers'))


if __name__ == '__main__':
    main()
