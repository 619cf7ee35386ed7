"""The paper's hydrogen atom (Table 3) and doubly excited H2, with and without SIC."""
import warnings
from functools import partial
from typing import Any

from ase import Atoms
from ase.units import Bohr
from common import Results, attach, parser, print_table

from gpaw_domom import DOMOM, StateWarning, gaussian_basis

# Total energy and eigenvalue for PBE, then for SIC-PBE, in eV.
PAPER = {'1s': (-13.60, -7.59, -13.60, -13.60), '2s': (-3.70, -2.23, -3.40, -3.40),
         '2p': (-3.81, -1.91, -3.40, -3.40), '3s': (-1.73, -1.13, -1.50, -1.50)}
# Grid spacing and half the side of the box, Å: as used, then finer, then larger.
GRIDS = {'1s': [(0.25, 6), (0.2, 6), (0.25, 8)],
         '2s': [(0.3125, 10), (0.25, 10), (0.3125, 12.5)],
         '2p': [(0.3125, 10), (0.25, 10), (0.3125, 12.5)],
         '3s': [(0.4, 16), (1 / 3, 16), (0.4, 18.4)]}
PAPER_H2 = {'PBE': 27.25, 'one-shot SIC': 28.83, 'variational SIC': 28.79}
GRIDS_H2 = [(0.2, 7.2), (0.16, 7.2), (0.2, 9.2)]


def proton(h: float) -> float:
    """The zero of energy, with the same error from the grid as the atom has."""
    atoms = Atoms('H')
    atoms.center(vacuum=16 * h)
    # GPAW cannot do without electrons; this trace of one is worth 0.01 meV.
    return attach(atoms, h=h, charge=1 - 1e-6, eigensolver=DOMOM()).state.energy


def atom(name: str, sic: float, h: float, vacuum: float) -> list[float]:
    atoms = Atoms('H')
    atoms.center(vacuum=vacuum)
    calc = attach(atoms, basis=gaussian_basis('d-aug-cc-pV6Z', lmax='p'), h=h,
                  eigensolver=DOMOM(sic=sic))
    ell = 'sp'.index(name[1])
    bands = [orbital.band for orbital in calc.frontier_orbitals(20)
             if orbital.name.endswith('_a') and orbital.l_weights[ell] > 0.9]
    band = bands[int(name[0]) - 1 - ell]
    state = (calc.excite(f'0->{band}') if band else calc).state
    return [state.energy - proton(h), float(state.orbital_energies[0][0])]


def molecule(h: float, vacuum: float) -> list[float]:
    atoms = Atoms('H2', [(0, 0, 0), (0, 0, 1.4 * Bohr)])
    atoms.center(vacuum=vacuum)
    ground = attach(atoms, basis=gaussian_basis('aug-mcc-pVQZ', lmax='d'), h=h,
                    eigensolver=DOMOM())
    double = 'homo_a->lumo_a, homo_b->lumo_b'
    plain = ground.excite(double)
    return [plain.state.excitation_energy, plain.one_shot_sic().excitation_energy,
            ground.excite(double, sic=1).state.excitation_energy]


def change(runs: list[Any], index: int) -> str:
    return f'{max(abs(a - b) for a, b in zip(runs[0], runs[index], strict=True)):.3f}'


def main() -> None:
    results = Results(parser(__doc__).parse_args().results / 'hydrogen')
    # The ground state's empty orbitals are poor guesses for these states.
    warnings.simplefilter('ignore', StateWarning)
    runs = [results.get(['H2', *grid], partial(molecule, *grid))
            for grid in GRIDS_H2]
    print_table(['Functional', 'Here', 'Paper', 'Finer grid', 'Larger box'],
                [[name, runs[0][i], f'{value:.2f}', runs[1][i], runs[2][i]]
                 for i, (name, value) in enumerate(PAPER_H2.items())])
    rows = []
    for sic, label in enumerate(['PBE', 'SIC-PBE']):
        for name, grids in GRIDS.items():
            runs = [results.get([name, sic, f'{h:.4f}', vacuum],
                                partial(atom, name, sic, h, vacuum))
                    for h, vacuum in grids]
            energy, eigenvalue = PAPER[name][2 * sic:2 * sic + 2]
            rows.append([label, name, runs[0][0], f'{energy:.2f}', runs[0][1],
                         f'{eigenvalue:.2f}', change(runs, 1), change(runs, 2)])
    print_table(['Functional', 'State', 'E', 'Paper', 'Eigenvalue', 'Paper',
                 'Finer grid', 'Larger box'], rows)


if __name__ == '__main__':
    main()
