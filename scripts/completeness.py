"""Does lowest_states miss a state that the twelve pairs of smallest gap have?

The systems have a hybrid, a Hubbard U, a solvent or an open shell.  Each is asked for
its lowest one, three and six states, and for all up to three of the named ones.
Every question gets a new calculator, so that it learns nothing from the others.
"""
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

from ase import Atoms
from ase.build import molecule
from common import Results, attach, parser, print_table
from gpaw import KohnShamConvergenceError
from gpaw.solvation import Solvation, get_HW14_water_kwargs

from gpaw_domom import DOMOM
from gpaw_domom.optimize.overlap import determinant_overlap

PAIRS = 12
SAME = 0.03  # eV; the grid splits partners by up to so much
KEPT = 0.75  # the least character of a named state that counts


def diatomic(formula: str, length: float, unpaired: int = 0) -> Atoms:
    return Atoms(formula, [(0, 0, 0), (0, 0, length)], magmoms=[unpaired, 0])


def turned(name: str) -> Atoms:
    atoms = molecule(name)
    atoms.rotate(40, (1, 2, 3))
    return atoms


SYSTEMS = {
    'O2, PBE0': (molecule('O2'), {'xc': 'PBE0'}),
    'O3, PBE0': (molecule('O3'), {'xc': 'PBE0'}),
    'NO2, B3LYP': (turned('NO2'), {'xc': 'B3LYP'}),
    'HCO, HSE06': (turned('HCO'), {'xc': 'HSE06'}),
    'SO2, CAM-B3LYP': (turned('SO2'), {'xc': 'CAM-B3LYP'}),
    'H2CO+, PBE0': (turned('H2CO'), {'xc': 'PBE0', 'charge': 1}),
    'H2CO, U': (molecule('H2CO'), {'setups': {'O': ':p,4'}}),
    'Ag, U': (Atoms('Ag', magmoms=[1]), {'setups': {'Ag': ':d,6'}}),
    'CuF, U': (diatomic('CuF', 1.75), {'setups': {'Cu': ':d,7'}}),
    'ZnO, U': (diatomic('ZnO', 1.7), {'setups': {'Zn': ':d,9', 'O': ':p,6'}}),
    'MnO, U': (diatomic('MnO', 1.65, 5), {'setups': {'Mn': ':d,4'}}),
    'ScO': (diatomic('ScO', 1.67, 1), {}),
    'C2H3': (turned('C2H3'), {}),
    'CH2, triplet': (turned('CH2_s3B1d'), {}),
    'H2O, solvent': (molecule('H2O'),
                     {'extensions': [Solvation(**get_HW14_water_kwargs())]})}


def ground_state(name: str) -> Any:
    atoms, arguments = SYSTEMS[name]
    atoms = atoms.copy()
    metal = atoms.numbers.max() > 20
    atoms.center(vacuum=5.0 if metal else 3.5)
    calc = attach(atoms, basis='dzp', h=0.22 if metal else 0.26, eigensolver=DOMOM(),
                  **arguments)
    atoms.get_potential_energy()
    return calc


def named_states(ground: Any, spin: str) -> list[Any]:
    orbitals = ground.frontier_orbitals(PAIRS)
    gaps = sorted((electron.energy - hole.energy, f'{hole.name}->{electron.name}')
                  for hole in orbitals for electron in orbitals
                  if hole.occupation > electron.occupation
                  and hole.name.partition('_')[2] == electron.name.partition('_')[2])
    calcs = []
    for _, pair in gaps[:PAIRS]:
        with suppress(KohnShamConvergenceError):
            state = (calc := ground.excite(pair, spin, maxiter=30)).state
            if state.character > KEPT and abs(state.excitation_energy) > SAME:
                calcs.append(calc)
    return sorted(calcs, key=energy)


def energy(calc: Any) -> float:
    return calc.state.excitation_energy


def is_among(calc: Any, found: list[Any]) -> bool:
    """By its energy, or as one solution with a state of another name."""
    orbitals = calc.solution.point.orbitals
    return any(abs(energy(calc) - energy(other)) < SAME
               or determinant_overlap(orbitals, other.solution.point.orbitals) > 0.5
               for other in found)


def compare(name: str) -> list[int]:
    """The numbers of questions, of named states that they cover, and of misses."""
    ground = ground_state(name)
    questions = covered = missed = 0
    for spin in ('singlet', 'triplet') if ground.state.s2 < 0.1 else ('mixed',):
        named, own = named_states(ground, spin), {'spin': spin}
        if spin == 'mixed':
            own = {}
        for goal in [*({'count': count} for count in (1, 3, 6)),
                     *({'below': energy(one) + 2 * SAME} for one in named[:5:2]
                       if energy(one) > 0)]:
            found = ground_state(name).lowest_states(**goal, **own)
            limit = goal.get('below', max(map(energy, found), default=0.0))
            wanted = [one for one in named if energy(one) < limit - SAME]
            questions, covered = questions + 1, covered + len(wanted)
            missed += sum(not is_among(one, found) for one in wanted)
    return [questions, covered, missed]


def main() -> None:
    warnings.simplefilter('ignore')
    results = Results(parser(__doc__).parse_args().results / 'completeness')
    print_table(['System', 'Questions', 'Named states', 'Missed'],
                [[name, *results.get([name], partial(compare, name))]
                 for name in SYSTEMS])


if __name__ == '__main__':
    main()
