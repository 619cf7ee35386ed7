"""Is an orbital n, π, σ or Rydberg?  Where the measures disagree, it gets no name."""
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from ase.data import covalent_radii
from ase.data.vdw_alvarez import vdw_radii
from ase.units import Bohr

from gpaw_domom.adapter.host import serial_comm
from gpaw_domom.arrays import Array, dagger
from gpaw_domom.functionals.system import System
from gpaw_domom.orbitals import Orbitals, unpair
from gpaw_domom.states.valence import Valence

_BOND = 1.2  # times the sum of the covalent radii
_FLAT = 0.55  # of three unit bonds along their normal: 0.58 is tetrahedral
_LONE_PAIRS = {7, 8, 9, 15, 16, 17, 33, 34, 35, 51, 52, 53}
_NONMETALS = _LONE_PAIRS | {1, 2, 5, 6, 10, 14, 18, 32, 36, 54}
_MOVED = 0.7  # overlap below which an orbital has been exchanged, and not just relaxed
# The bounds lie in the gaps between the measures of states that QUEST has assigned.
_RYDBERG, _VALENCE = 0.38, 0.3  # share outside the van der Waals spheres
_MOSTLY, _HARDLY = 0.55, 0.35  # share of π functions, or on atoms with lone pairs
_DIFFUSE = 1.1  # van der Waals radii, beyond which half of a diffuse function lies
_BONDING = 0.25  # overlap population


class Measures(NamedTuple):
    """The shares of an orbital by which it gets its kind."""

    pi: float
    normal: float  # on p functions normal to all bonds of their atom
    lone: float
    metal: float
    bonding: float


class _Skeleton(NamedTuple):
    """A molecule's bonds, and the directions and lone pairs that follow."""

    bonded_aa: Array
    pi_avv: Array  # projectors on the directions of each atom's π functions
    free_avv: Array  # and on those normal to its bonds, with or without a partner
    lone_a: Array

    @classmethod
    def of(cls, system: System) -> '_Skeleton':
        atoms = system.atoms
        d_aav = atoms.positions - atoms.positions[:, None]
        d_aa, r_a = np.linalg.norm(d_aav, axis=2), covalent_radii[atoms.numbers]
        bonded_aa = (d_aa > 0) & (d_aa < _BOND * (r_a[:, None] + r_a))
        free_avv = np.zeros((len(atoms), 3, 3))
        count_a = bonded_aa.sum(1)
        for a in np.flatnonzero((atoms.numbers > 2) & (count_a < 4)).tolist():
            u_bv = d_aav[a, bonded_aa[a]] / d_aa[a, bonded_aa[a], None]
            square_v, V_vv = np.linalg.eigh(u_bv.T @ u_bv)
            free_avv[a] = V_vv * (square_v < _FLAT**2) @ V_vv.T
        pi_avv = np.zeros(free_avv.shape)
        for a, free_vv in enumerate(free_avv):  # the directions that a neighbour shares
            share_v, V_vv = np.linalg.eigh(free_vv @ free_avv[bonded_aa[a]].sum(0)
                                           @ free_vv)
            pi_avv[a] = V_vv * (share_v > 0.5) @ V_vv.T
        return cls(bonded_aa, pi_avv, free_avv,
                   np.isin(atoms.numbers, list(_LONE_PAIRS))
                   | ((atoms.numbers > 2) & (count_a == 1)))


def is_metal(number_a: Array) -> Array:
    """From the atomic numbers."""
    return np.isin(number_a, list(_NONMETALS), invert=True)


def _inside(system: System) -> Array:
    """Which grid points lie within a van der Waals sphere."""
    r_Rv = system.builder.grid.new(comm=serial_comm).xyz() * Bohr
    radius_a = np.nan_to_num(vdw_radii[system.atoms.numbers], nan=2.0)
    square_R = np.einsum('...v,...v', r_Rv, r_Rv)
    inside_R = np.zeros(square_R.shape, bool)
    for R_v, radius in zip(system.atoms.positions, radius_a, strict=True):
        inside_R.ravel()[:] |= (square_R.ravel() - r_Rv.reshape(-1, 3) @ (2 * R_v)
                                < radius**2 - R_v @ R_v)
    return inside_R


def share_outside(system: System, c_K: Array) -> float:
    """Of an orbital, beyond the van der Waals spheres."""
    C_M1 = system.geometry.integrals_k[0].X_MK @ c_K[:, None]
    n_R, = system.kohn_sham.table_k[0].waves([C_M1], single=True).n_sR
    return float(1 - n_R[system.kept(_inside)].sum() / n_R.sum())


def measures(system: System, c_K: Array) -> Measures:
    """Of one orbital."""
    valence, skeleton = Valence.of(system), system.kept(_Skeleton.of)
    y_m = valence.Y_mK @ c_K
    y_m /= np.linalg.norm(y_m) or 1.0
    p_xv = y_m[valence.l_m == 1].reshape(-1, 3)[:, [2, 0, 1]]  # from y, z, x
    a_x = valence.a_m[valence.l_m == 1][::3]
    pi, normal = (float(np.einsum('xv,xvw,xw', p_xv.conj(), P_avv[a_x], p_xv).real)
                  for P_avv in (skeleton.pi_avv, skeleton.free_avv))
    q_a = np.bincount(valence.a_m, abs(y_m)**2, len(system.atoms))
    c_m = valence.root_mm @ y_m
    S_mm = np.linalg.inv(valence.root_mm @ valence.root_mm)
    return Measures(
        pi, normal, float(q_a @ skeleton.lone_a),
        float(q_a @ is_metal(system.atoms.numbers)),
        float(np.vdot(c_m, S_mm * skeleton.bonded_aa[np.ix_(valence.a_m, valence.a_m)]
                      @ c_m).real))


def orbital_kind(system: System, c_K: Array, occupied: bool) -> str | None:
    """Occupied says whether either spin has it in the ground state."""
    if system.atoms.pbc.any() or len(system.atoms) == 1:
        return None
    m = measures(system, c_K)
    if m.metal > _HARDLY:
        return None
    if not occupied and (outside := share_outside(system, c_K)) > _VALENCE:
        return 'Rydberg' if outside > _RYDBERG else None
    if m.pi > _HARDLY:
        star = '*' * (not occupied or m.bonding < -_BONDING)
        return f'pi{star}' if m.pi > _MOSTLY else None
    # A p orbital with no partner, as in BH or CH3, is π too, unless it is a lone pair.
    lone_p = m.normal > _MOSTLY and abs(m.bonding) < _BONDING
    if not occupied:
        return 'pi*' if lone_p else 'sigma*'
    if m.lone < _HARDLY or m.bonding > _BONDING:
        return 'pi' if lone_p else 'sigma'
    return 'n' if m.lone > _MOSTLY else None


class Moved(NamedTuple):
    """An orbital that one state has and the other lacks."""

    spin: int
    c_K: Array


def exchanged(ground: Orbitals, state: Orbitals) -> tuple[list[Moved], list[Moved]]:
    """Holes and electrons, from the corresponding orbitals of the two."""
    holes: list[Moved] = []
    electrons: list[Moved] = []
    if any(block.k or (block.f_n % 1).any() for block in ground + state):
        return holes, electrons
    for s, (before, after) in enumerate(
            zip(unpair(ground), unpair(state), strict=True)):
        A_Kn, B_Kn = before.C_Kn[:, before.occupied], after.C_Kn[:, after.occupied]
        U, cosine_n, Vh = np.linalg.svd(dagger(A_Kn) @ B_Kn)
        kept = int((cosine_n > _MOVED).sum())
        holes += [Moved(s, c_K) for c_K in (A_Kn @ U[:, kept:]).T]
        electrons += [Moved(s, c_K) for c_K in (B_Kn @ dagger(Vh[kept:])).T]
    return holes, electrons


def hole_and_electron(ground: Orbitals, state: Orbitals) -> tuple[Moved, Moved] | None:
    """None unless just one electron moves."""
    holes, electrons = exchanged(ground, state)
    return (holes[0], electrons[0]) if len(holes) == len(electrons) == 1 else None


def in_ground(ground: Orbitals, c_K: Array) -> bool:
    """Does the ground state occupy most of this orbital, in either spin?"""
    return any(np.linalg.norm(dagger(block.C_Kn[:, block.occupied]) @ c_K) > _MOVED
               for block in ground)


def of_state(system: System, ground: Orbitals, state: Orbitals) -> str | None:
    """As 'n->pi*'; None unless one electron moves between orbitals of clear kinds."""
    if (moved := hole_and_electron(ground, state)) is None:
        return None
    hole, electron = (orbital_kind(system, c_K, in_ground(ground, c_K))
                      for _, c_K in moved)
    return hole and electron and f'{hole}->{electron}'


def lacks_diffuse(system: System, ground: Orbitals, state: Orbitals) -> bool:
    """Is an excited electron Rydberg-like, in a basis that cannot let it spread?"""
    return is_cramped(system, (c_K for _, c_K in exchanged(ground, state)[1]
                               if not in_ground(ground, c_K)))


def is_cramped(system: System, electrons: Iterable[Array]) -> bool:
    """The same for these orbitals."""
    atoms, basis = system.atoms, system.geometry.basis
    if atoms.pbc.any() or any(
            f.reach(0.5) > _DIFFUSE * np.nan_to_num(vdw_radii[Z], nan=2.0) / Bohr
            for Z, species in zip(atoms.numbers, basis.I_a, strict=True)
            if Z in _NONMETALS for f in basis.radial_Ij[species]):
        return False
    return any(share_outside(system, c_K) > _VALENCE
               and measures(system, c_K).metal < _HARDLY for c_K in electrons)
