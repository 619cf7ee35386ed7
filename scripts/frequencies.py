"""Ground-state frequencies in dzp and def2-TZVP, beside PySCF's in def2-TZVP.

Each program finds its own minimum, with PBE.
"""
import tempfile
from functools import partial

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr
from common import Results, parser, print_table
from scipy.optimize import minimize

from gpaw_domom import gaussian_basis, relax

MOLECULES = ['H2O', 'NH3', 'SH2', 'HCN', 'CO2', 'C2H2', 'H2CO', 'C2H4']
BASES = ['dzp', 'def2-TZVP']


def ours(atoms: Atoms, basis: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        return relax(atoms, 'ground', frequencies=True, fmax=0.002, output=folder,
                     basis=basis if basis == 'dzp' else gaussian_basis(basis),
                     progress=False)['ground_frequencies']


def all_electron(atoms: Atoms) -> list[float]:
    from pyscf import gto
    from pyscf.hessian.thermo import harmonic_analysis

    def converged(position_x: np.ndarray):
        mol = gto.M(atom=list(zip(atoms.symbols, position_x.reshape(-1, 3),
                                  strict=True)),
                    unit='bohr', basis='def2-TZVP', verbose=0)
        solver = mol.RKS(xc='PBE')
        solver.grids.level = 4
        return solver.run(conv_tol=1e-10)

    def energy_and_gradient(position_x: np.ndarray) -> tuple[float, np.ndarray]:
        solver = converged(position_x)
        return solver.e_tot, solver.Gradients().kernel().ravel()

    solver = converged(minimize(energy_and_gradient, atoms.positions.ravel() / Bohr,
                                jac=True, options={'gtol': 5e-5}).x)
    return harmonic_analysis(solver.mol, solver.Hessian().kernel())[
        'freq_wavenumber'].real.tolist()


def main() -> None:
    results = Results(parser(__doc__).parse_args().results / 'frequencies')
    errors = {basis: [] for basis in BASES}
    for name in MOLECULES:
        atoms = molecule(name)
        reference = results.get([name, 'pyscf'], partial(all_electron, atoms))
        for basis in BASES:
            errors[basis].append(np.subtract(
                results.get([name, basis], partial(ours, atoms, basis)), reference))

    def cells(error_m: np.ndarray) -> list[str]:
        return [f'{abs(error_m).mean():.0f}', f'{max(error_m, key=abs):+.0f}']

    print_table(
        ['Error, cm⁻¹', *(f'{basis}, {what}' for basis in BASES
                          for what in ('MAE', 'largest'))],
        [[name, *(cell for basis in BASES for cell in cells(errors[basis][i]))]
         for i, name in enumerate(MOLECULES)]
        + [['all', *(cell for basis in BASES
                     for cell in cells(np.concatenate(errors[basis])))]])


if __name__ == '__main__':
    main()
