"""One program on one task, in a process of its own; benchmark.py starts it.

It uses the released interface alone, so that it runs on any commit.  Each program
imports only what it needs.
"""
import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from ase import Atoms, units

Stage = dict[str, Any]
STATES = [(0, 'mixed'), (1, 'mixed'), (1, 'triplet')]  # from homo-i to the lumo
STEPS = 10


def stage(name: str, compute: Callable[[], tuple[Any, int]]) -> Stage:
    start = time.perf_counter()
    result, evaluations = compute()
    return {'name': name, 'result': np.asarray(result).tolist(),
            'evaluations': evaluations, 'seconds': time.perf_counter() - start}


def dynamics(atoms: Atoms, evaluations: Callable[[], int]) -> tuple[float, int]:
    """At 300 K, with steps of 0.5 fs."""
    from ase.md.verlet import VelocityVerlet
    spread = np.sqrt(300 * units.kB * atoms.get_masses())[:, None]
    atoms.set_momenta(spread * np.random.default_rng(1).normal(size=(len(atoms), 3)))
    counts = [evaluations() for _ in VelocityVerlet(atoms, 0.5 * units.fs).irun(STEPS)]
    return atoms.get_potential_energy(), sum(counts[1:])


def ours(atoms: Atoms, task: dict[str, Any]) -> list[Stage]:
    from gpaw_domom import DOMOM, GPAW, gaussian_basis
    basis = gaussian_basis(task['basis']) if task['gaussian'] else task['basis']
    atoms.calc = ground = GPAW(
        mode='lcao', basis=basis, xc=task['xc'], txt=None, charge=task['charge'],
        eigensolver=DOMOM(), convergence={'eigenstates': task['tolerance']},
        **({'smooth': True} if task['smooth'] else {}))

    def converge(calc: Any) -> tuple[float, int]:
        atoms.calc = calc
        return atoms.get_potential_energy(), calc.state.evaluations

    stages = [stage('ground', lambda: converge(ground))]
    for depth, spin in [(0, 'singlet')] if task['singlet'] else STATES[:task['states']]:
        name = f'homo-{depth}{task["channel"]}->lumo'
        stages.append(stage('state', lambda name=name, spin=spin: converge(
            ground.excite(name, spin))))
    return stages + afterwards(atoms, task, lambda: atoms.calc.state.evaluations)


def afterwards(atoms: Atoms, task: dict[str, Any],
               evaluations: Callable[[], int]) -> list[Stage]:
    stages = []
    if task['forces'] or task['dynamics']:
        stages.append(stage('forces', lambda: (atoms.get_forces(), 0)))
    if task['dynamics']:
        stages.append(stage('dynamics', lambda: dynamics(atoms, evaluations)))
    return stages


def promoted(f_sn: np.ndarray, depth: int, spin: str) -> np.ndarray:
    f_sn, lumo = f_sn.copy(), round(f_sn[0].sum())
    f_sn[int(spin == 'triplet'), lumo - 1 - depth], f_sn[0, lumo] = 0, 1
    return f_sn


def etdm(atoms: Atoms, task: dict[str, Any]) -> list[Stage]:
    """Stock GPAW's etdm-lcao, with its excited-state settings."""
    from gpaw import GPAW
    from gpaw.directmin.etdm_lcao import LCAOETDM
    from gpaw.mom import prepare_mom_calculation
    basis = task['basis']
    if task['gaussian']:
        from gpaw_domom import gaussian_basis
        basis = gaussian_basis(basis)
    atoms.calc = calc = GPAW(
        mode='lcao', basis=basis, xc=task['xc'], spinpol=True, nbands='nao',
        symmetry='off', eigensolver=LCAOETDM(), mixer={'backend': 'no-mixing'},
        occupations={'name': 'fixed-uniform'}, txt=None, legacy_gpaw=True,
        charge=task['charge'], convergence={'eigenstates': task['tolerance'],
                                            'energy': np.inf, 'density': np.inf})

    def converge() -> tuple[float, int]:
        return atoms.get_potential_energy(), calc.wfs.eigensolver.eg_count

    stages = [stage('ground', converge)]
    ground = [(kpt.C_nM.copy(), kpt.eps_n.copy(), kpt.f_n.copy())
              for kpt in calc.wfs.kpt_u]
    for state in STATES[:task['states']]:
        for kpt, (C_nM, eps_n, f_n) in zip(calc.wfs.kpt_u, ground, strict=True):
            kpt.C_nM[:], kpt.eps_n, kpt.f_n = C_nM, eps_n.copy(), f_n.copy()
            calc.wfs.atomic_correction.calculate_projections(calc.wfs, kpt)
        calc.set(eigensolver=LCAOETDM(excited_state=True))
        prepare_mom_calculation(calc, atoms, list(promoted(
            np.array([f_n for _, _, f_n in ground]), *state)))
        stages.append(stage('state', converge))
    return stages + afterwards(atoms, task, calc.get_number_of_iterations)


def pyscf(atoms: Atoms, task: dict[str, Any]) -> list[Stage]:
    """All electrons, density fitting and MOM, with PySCF's own grids and tolerance."""
    from pyscf import dft, gto, scf
    molecule = gto.M(atom=list(zip(atoms.symbols, atoms.positions, strict=True)),
                     basis=task['basis'], charge=task['charge'], verbose=0)
    ground = dft.RKS(molecule, xc=task['xc']).density_fit()

    def converge(method: Any, start: Any = None) -> tuple[float, int]:
        energy = method.kernel(start) * units.Ha
        if not method.converged:
            raise SystemExit('PySCF did not converge.')
        return energy, method.cycles

    stages = [stage('ground', lambda: converge(ground))]
    C_sMn = np.array([ground.mo_coeff] * 2)
    for state in STATES[:task['states']]:
        f_sn = promoted(np.array([ground.mo_occ / 2] * 2), *state)
        method = dft.UKS(molecule, xc=task['xc']).density_fit(with_df=ground.with_df)
        method.grids = ground.grids
        method = scf.addons.mom_occ(method, C_sMn, f_sn)
        start = method.make_rdm1(C_sMn, f_sn)
        stages.append(stage('state', lambda method=method, start=start: converge(
            method, start)))
    return stages


def product(atoms: Atoms, task: dict[str, Any]) -> list[Stage]:
    """A plain matrix product, which shows what a second core can give."""
    A = np.ones((2500, 2500))
    return [stage('product', lambda: ([(A @ A)[0, 0] for _ in range(10)][0], 0))]


def main() -> None:
    program, task = sys.argv[1], json.loads(sys.argv[2])
    atoms = Atoms(**task['atoms'])
    stages = {'ours': ours, 'etdm': etdm, 'pyscf': pyscf, 'product': product}[program](
        atoms, task)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if 'gpaw.mpi' not in sys.modules or sys.modules['gpaw.mpi'].world.rank == 0:
        print(json.dumps({'stages': stages, 'megabytes': peak}))


if __name__ == '__main__':
    main()
