"""The orbitals near the gap, described so that a user can choose."""
from typing import NamedTuple

import numpy as np
from ase.units import Bohr, Ha

from gpaw_domom.analysis import kinds, operators, symmetry
from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError
from gpaw_domom.optimize.canonical import shells
from gpaw_domom.states.excitation import orbital_name
from gpaw_domom.states.solution import Solution

_DEGENERATE = 0.02 / Ha


class _Figures(NamedTuple):
    """The numbers that describe an orbital."""

    name: str  # as an excitation takes it
    band: int
    occupation: float
    energy: float  # eV
    degeneracy: int  # of its shell, to 0.02 eV
    extent: float | None  # root mean square radius in Å; None if periodic
    atom_weights: Array  # Löwdin's, by atom
    l_weights: Array  # and by angular momentum


class FrontierOrbital(_Figures):
    """The labels are no items of the tuple, whose length is released."""

    symmetry: str | None
    kind: str | None


def frontier_orbitals(solution: Solution, count: int) -> list[FrontierOrbital]:
    """So many of the ground state's on each side of the gap, at Γ."""
    if count < 1:
        raise InputError(f'count={count} lists no orbital. Give 1 or more.')
    system, ground = solution.system, solution.ground.get()
    a_M, l_M = operators.function_labels(system)
    finite = not system.atoms.pbc.any()
    if finite:
        r_vKK = operators.position(system)
        r2_KK = operators.position_squared(system)
    result = []
    for block, eps_n in zip(ground.orbitals, ground.eps_un, strict=True):
        if block.k:
            continue
        size_n = np.concatenate([[len(shell)] * len(shell) for shell
                                 in shells(eps_n, block.f_n, _DEGENERATE)])
        suffix = '' if len(block.spins) == 2 else '_' + 'ab'[block.spins[0]]
        lumo = len(block.occupied)
        bands = range(max(lumo - count, 0), min(lumo + count, len(eps_n)))
        for n, symbol in zip(bands, symmetry.of_orbitals(system, block.C_Kn[:, bands]),
                             strict=True):
            c_K = block.C_Kn[:, n]
            weight_M = abs(system.geometry.integrals_k[0].V_MK @ c_K)**2
            extent = None
            if finite:
                centre_v = (r_vKK @ c_K @ c_K.conj()).real
                extent = Bohr * float(np.vdot(c_K, r2_KK @ c_K).real
                                      - centre_v @ centre_v)**0.5
            result.append(FrontierOrbital(
                orbital_name(n, lumo) + suffix, n,
                float(len(block.spins) * block.f_n[n]), float(eps_n[n] * Ha),
                int(size_n[n]), extent, np.bincount(a_M, weight_M),
                np.bincount(l_M, weight_M)))
            result[-1].symmetry, result[-1].kind = symbol, kinds.orbital_kind(
                system, c_K, kinds.in_ground(ground.orbitals[:2], c_K))
    return result
