"""How little a smooth energy feels the grid, and formaldehyde's n→π* state on it."""
import time
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.build import molecule
from ase.calculators.calculator import Calculator
from ase.constraints import FixedPlane
from ase.optimize import BFGS
from common import Results, attach, parser, print_table, promoted
from scipy.spatial.transform import Rotation

from gpaw_domom import DOMOM, gaussian_basis
from gpaw_domom.geometries.moves import internal_moves

SIDE = 10.0  # Å
PLACES = 6
# PBE/def2-TZVP, for the mixed determinant, as quoted from the manual of ORCA 6.1.
# PySCF has the same bonds, and that angle as HCO.
ORCA = [1.300, 1.113, '115, quoted as HCH', '']
ORCA_PLANAR = [-591, 800, 1228, 1271, 2972, 3068]


def placed(name: str, seed: int | None, basis: str, smooth: bool = True,
           excitation: str | None = None) -> Atoms:
    """Turned and moved at random, given a seed."""
    atoms = molecule(name, cell=[SIDE] * 3)
    atoms.positions -= atoms.positions.mean(0)
    if seed is not None:
        rng = np.random.default_rng(seed)
        atoms.positions = Rotation.random(rng=rng).apply(atoms.positions) + rng.uniform(
            -0.2, 0.2, 3)
    atoms.positions += SIDE / 2
    attach(atoms, basis=basis if basis == 'dzp' else gaussian_basis(basis),
           smooth=smooth, eigensolver=DOMOM(excitation))
    return atoms


def ripple(name: str, basis: str) -> list[str]:
    """Each place is a new calculation, with forces; the two kinds take turns."""
    found: dict[bool, list[tuple[float, float, float]]] = {False: [], True: []}
    for seed in range(PLACES):
        for smooth, own in found.items():
            start, atoms = time.process_time(), placed(name, seed, basis, smooth)
            own.append((atoms.get_potential_energy(),
                        np.linalg.norm(atoms.get_forces().sum(0)),
                        time.process_time() - start))
    plain, smooth = (np.array(own).T for own in found.values())
    return [f'{1000 * np.ptp(plain[0]):.1f}', f'{1000 * np.ptp(smooth[0]):.2f}',
            f'{plain[1].max():.3f}', f'{smooth[1].max():.4f}',
            f'{np.median(smooth[2] / plain[2]):.2f}']


def stretch() -> float:
    """The most by which CO's force leaves a polynomial."""
    atoms, force_i = placed('CO', None, 'dzp'), []
    length_i = np.linspace(1.08, 1.24, 17)
    for length in length_i:
        atoms.set_distance(0, 1, length, fix=0)
        force_i.append(atoms.get_forces()[1, 2])
    return float(abs(np.polynomial.Polynomial.fit(length_i, force_i, 4)(length_i)
                     - force_i).max())


def frequencies(atoms: Atoms) -> tuple[list[float], float]:
    """Of the whole Hessian, with nothing projected out: the vibrations, and the largest
    of the six modes that are most like a rigid body's."""
    start_av, rows = atoms.positions.copy(), []
    for move_av in 0.01 * np.eye(start_av.size).reshape(-1, *start_av.shape):
        forces = []
        for sign in (1, -1):
            atoms.positions = start_av + sign * move_av
            forces.append(atoms.get_forces().ravel())
        rows.append((forces[1] - forces[0]) / 0.02)
    atoms.positions, root_x = start_av, np.repeat(atoms.get_masses()**0.5, 3)
    square_m, e_xm = np.linalg.eigh((rows + np.transpose(rows)) / 2
                                    / np.outer(root_x, root_x))
    wave_m = np.sign(square_m) * np.sqrt(abs(square_m)) * 1e10 * units._hbar / np.sqrt(  # noqa: SLF001
        units._e * units._amu) / units.invcm  # noqa: SLF001
    order = np.argsort(
        np.linalg.norm(internal_moves(atoms, atoms.get_masses()).T @ e_xm, axis=0))
    return sorted(wave_m[order[6:]].tolist()), float(abs(wave_m[order[:6]]).max())


def formaldehyde(seed: int | None) -> dict[str, Any]:
    """With no seed it lies along the axes, and is held planar."""
    atoms = placed('H2CO', seed, 'def2-TZVP', excitation='homo->lumo')
    normal_v = np.linalg.svd(atoms.positions - atoms.positions.mean(0))[2][2]
    if seed is None:
        atoms.constraints = [FixedPlane(range(4), normal_v)]
    else:
        atoms.positions[1] += 0.1 * normal_v
    optimizer = BFGS(atoms, logfile=None)
    if not optimizer.run(0.005, 100):
        raise SystemExit('BFGS did not converge.')
    atoms.constraints = []
    waves, rigid = frequencies(atoms)
    return {'steps': optimizer.nsteps, 'geometry': geometry(atoms), 'waves': waves,
            'rigid': rigid}


def geometry(atoms: Atoms) -> list[Any]:
    return [atoms.get_distance(0, 1), atoms.get_distance(1, 2),
            f'{atoms.get_angle(0, 1, 2):.1f}', f'{atoms.get_angle(2, 1, 3):.1f}']


class AllElectrons(Calculator):
    """The same state by PySCF's MOM."""

    implemented_properties = ['energy', 'forces']

    def calculate(self, atoms: Atoms, *arguments: Any) -> None:
        from pyscf import dft, gto, scf
        super().calculate(atoms, *arguments)
        system = gto.M(atom=list(zip(atoms.symbols, atoms.positions, strict=True)),
                       basis='def2-TZVP', verbose=0)
        ground = dft.RKS(system, xc='PBE').density_fit().run()
        C_sMn = np.array([ground.mo_coeff] * 2)
        f_sn = promoted(np.array([ground.mo_occ / 2] * 2), 'homo->lumo')
        state = scf.addons.mom_occ(dft.UKS(system, xc='PBE').density_fit(), C_sMn, f_sn)
        energy = state.kernel(state.make_rdm1(C_sMn, f_sn))
        if not state.converged:
            raise SystemExit('PySCF did not converge.')
        self.results = {'energy': energy * units.Ha, 'forces': (
            -state.nuc_grad_method().kernel() * units.Ha / units.Bohr)}


def all_electron_minimum() -> list[Any]:
    atoms = molecule('H2CO', calculator=AllElectrons())
    atoms.positions[0, 2] += 0.08
    atoms.positions[1, 0] += 0.2
    if not BFGS(atoms, logfile=None, alpha=30).run(0.003, 100):
        raise SystemExit('BFGS did not converge.')
    return geometry(atoms)


def main() -> None:
    results = Results(parser(__doc__).parse_args().results / 'smoothness')
    runs = {seed: results.get(['H2CO', seed], partial(formaldehyde, seed))
            for seed in [None, *range(5)]}
    rows = [['planar' if seed is None else seed + 1, run['steps'], *run['geometry'],
             ' '.join(f'{wave:.0f}' for wave in run['waves']), f'{run["rigid"]:.0f}']
            for seed, run in runs.items()]
    print_table(['Orientation', 'Steps', 'C=O, Å', 'C-H, Å', 'HCO, °', 'HCH, °',
                 'Frequencies, cm⁻¹', 'Rigid'], [
        *rows, ['PySCF', '', *results.get(['PySCF'], all_electron_minimum), '', ''],
        ['ORCA', '', *ORCA, '', ''],
        ['ORCA, planar', *[''] * 5, ' '.join(map(str, ORCA_PLANAR)), '']])
    print(f"CO's force leaves a quartic by {results.get(['stretch'], stretch):.4f} "
          "eV/Å")
    print_table(['Molecule', 'Basis', 'Range, meV', 'Smooth', 'Net force, eV/Å',
                 'Smooth', 'Time'],
                [[name, basis,
                  *results.get([name, basis], partial(ripple, name, basis))]
                 for basis in ('dzp', 'def2-TZVP')
                 for name in ('CO', 'H2O', 'H2CO', 'HF')])


if __name__ == '__main__':
    main()
