"""The pairs of a hole and an electron, with what their gaps say of their energies."""
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ase.units import Ha

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.states.excitation import orbital_name
from gpaw_domom.states.ground import Ground
from gpaw_domom.states.spin import MIXED, TRIPLET, SpinScheme
from gpaw_domom.states.valence import Valence

GAP_MARGIN = 0.15  # eV
# A determinant lies under its gap by exchange between the hole and the electron, which
# takes a share of the same atoms.  N₂ has the most: 0.6 and 3.2 eV a share.
_EXCHANGE = {False: 1.0, True: 4.0}  # by whether the electron's spin is flipped
# And by a Hubbard U, which gains more as the orbitals relax and localize.
_LOCALIZATION = 1.5


class Candidate(NamedTuple):
    """A determinant with one electron moved."""

    excitation: str
    gap: float  # eV, between its orbitals
    bound: float  # eV; its energy is expected above this


class _Channel(NamedTuple):
    """The orbitals of one spin."""

    eps_n: Array  # eV
    hubbard_n: Array  # eV that the U gains if one is emptied or filled
    population_an: Array
    occupied: int


def lower_bound(gap: Array, shared: Array, flipped: bool) -> Array:
    """In eV, from a pair's gap and the share of the atoms that its orbitals have in
    common."""
    return gap - GAP_MARGIN - _EXCHANGE[flipped] * shared


def _channels(system: System, ground: Ground) -> list[_Channel]:
    valence, integrals = Valence.of(system), system.geometry.integrals_k[0]
    channels = []
    for block, eps_n in zip(ground.orbitals, ground.semilocal_levels, strict=True):
        P_In = integrals.P_MI.T @ integrals.X_MK @ block.C_Kn
        channels += len(block.spins) * [_Channel(
            eps_n * Ha, system.model.hubbard.self_interaction(P_In) * Ha,
            valence.populations(block.C_Kn), len(block.occupied))]
    return channels


def _between(holes: _Channel, electrons: _Channel, flipped: bool,
             suffix: str) -> Iterator[Candidate]:
    homo_end, lumo = holes.occupied, electrons.occupied
    shared_ia = holes.population_an[:, :homo_end].T @ electrons.population_an[:, lumo:]
    for (i, above_lumo), shared in np.ndenumerate(shared_ia):
        a = lumo + above_lumo
        gap = electrons.eps_n[a] - holes.eps_n[i]
        hubbard = _LOCALIZATION * (holes.hubbard_n[i] + electrons.hubbard_n[a])
        yield Candidate(
            f'{orbital_name(i, homo_end)}{suffix}->{orbital_name(a, lumo)}{suffix}',
            gap, float(lower_bound(gap, shared, flipped) + hubbard))


def candidates(system: System, ground: Ground,
               closed_shell: bool) -> dict[SpinScheme, list[Candidate]]:
    """For each spin that a determinant can have, the lowest bound first."""
    a, b = _channels(system, ground)
    if closed_shell:
        found = {MIXED: [*_between(a, a, False, '')],
                 TRIPLET: [*_between(b, a, True, '')]}
    else:
        found = {MIXED: [*_between(a, a, False, '_a'), *_between(b, b, False, '_b')]}
    return {spin: sorted(own, key=lambda candidate: candidate.bound)
            for spin, own in found.items()}
