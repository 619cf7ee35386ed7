"""The same states by stock GPAW's etdm-lcao, with its excited-state settings."""
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from common import promoted
from gpaw import GPAW
from gpaw.directmin.etdm_lcao import LCAOETDM
from gpaw.mom import prepare_mom_calculation


def run(atoms: Atoms, basis: str, states: Sequence[tuple[str, str]],
        tolerance: float) -> list[dict[str, Any]]:
    """The ground state and then each excited state: energy, count and time."""
    atoms.calc = calc = GPAW(
        mode='lcao', basis=basis, xc='PBE', spinpol=True, nbands='nao',
        symmetry='off', eigensolver=LCAOETDM(), mixer={'backend': 'no-mixing'},
        occupations={'name': 'fixed-uniform'}, txt=None, legacy_gpaw=True,
        convergence={'eigenstates': tolerance, 'energy': np.inf, 'density': np.inf})

    def converge() -> dict[str, Any]:
        start = time.perf_counter()
        energy = atoms.get_potential_energy()
        return {'energy': energy, 'evaluations': calc.wfs.eigensolver.eg_count,
                'seconds': time.perf_counter() - start}

    results = [converge()]
    ground = [(kpt.C_nM.copy(), kpt.eps_n.copy(), kpt.f_n.copy())
              for kpt in calc.wfs.kpt_u]
    for excitation, spin in states:
        for kpt, (C_nM, eps_n, f_n) in zip(calc.wfs.kpt_u, ground, strict=True):
            kpt.C_nM[:], kpt.eps_n, kpt.f_n = C_nM, eps_n.copy(), f_n.copy()
            calc.wfs.atomic_correction.calculate_projections(calc.wfs, kpt)
        calc.set(eigensolver=LCAOETDM(excited_state=True))
        f_sn = promoted(np.array([f_n for _, _, f_n in ground]), excitation, spin)
        prepare_mom_calculation(calc, atoms, list(f_sn))
        results.append(converge())
    return results
