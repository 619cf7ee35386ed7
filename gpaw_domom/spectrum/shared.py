"""A radical's ground state on orbitals that both spins share."""
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpaw_domom.analysis import symmetry
from gpaw_domom.arrays import Array
from gpaw_domom.optimize.canonical import canonical_rotation
from gpaw_domom.orbitals import Block
from gpaw_domom.states.excited import DeterminantSearch
from gpaw_domom.states.ground import Ground
from gpaw_domom.states.survey import Survey


class SharedGround(NamedTuple):
    """What the pairs of a spectrum start from."""

    #: Its orbitals are canonical, and a radical's open one holds a half of each spin.
    start: Ground
    #: The open orbital, and all that symmetry makes equal to it.  None of a closed
    #: shell.
    open_shell: Array = np.empty(0, int)


def natural_orbitals(ground: Ground) -> Block:
    """Of an open shell: the closed ones, the open ones, and the empty ones.  Each set
    is canonical for the mean of the two spins' Hamiltonians."""
    count_s = ground.f_sn.sum(1)
    C_Kn = np.linalg.eigh(-sum(block.density_matrix() for block in ground.orbitals))[1]
    f_n = (np.arange(len(C_Kn)) < count_s[:, None]).mean(0)
    block = Block(C_Kn, f_n, (0, 1))
    H_KK = np.mean(ground.point.H_uKK, axis=0)
    return block.new(C_Kn=C_Kn @ canonical_rotation(block, C_Kn.T @ H_KK @ C_Kn)[1])


def shared_ground(survey: Survey) -> SharedGround:
    """Of a doublet.  The members of a degenerate open shell share its electrons while
    the orbitals relax, so that those keep the molecule's symmetry."""
    system, natural = survey.system, natural_orbitals(survey.ground.get())
    shell_n = symmetry.shell_of(system, natural.C_Kn, len(natural.occupied) - 1)
    even_n = natural.f_n.copy()
    even_n[shell_n] = even_n[shell_n].mean()
    search = DeterminantSearch(system, survey.like, survey.rules,
                               'with shared orbitals')
    with system.geometry.ranks.in_step():
        found = search.from_nearby([natural.new(f_n=even_n)])
        start = Ground.at(system, found.point, found.history, found.cost)
    block, = start.orbitals
    return SharedGround(replace(start, orbitals=[block.new(f_n=natural.f_n)]),
                        np.flatnonzero(block.f_n % 1))
