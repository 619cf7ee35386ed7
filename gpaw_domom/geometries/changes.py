"""Is it still the same molecule, after its atoms have moved?"""
import warnings
from collections.abc import Collection, Iterator

import numpy as np
from ase import Atoms

from gpaw_domom.errors import ChangedMoleculeWarning
from gpaw_domom.geometries.bonds import BONDED, Contacts, label, neighbours, stretches

# A pair must also change its distance by this factor, so that one which lies near the
# limit of a bond does not count.
_CLEARLY = 1.2
_DOUBLE = 0.94  # times the sum of the covalent radii: a shorter bond resists a twist
_TURNED = 60.0  # degrees, by which that bond must twist
_BENT = 160.0  # degrees: an angle that has a plane
Bond = tuple[int, int]


def _stretch(atoms: Atoms, bond: Bond) -> float:
    a, b = bond
    nearest_v = atoms.get_distance(a, b, mic=bool(atoms.pbc.any()), vector=True)
    offset_v = nearest_v - atoms.positions[b] + atoms.positions[a]
    return float(stretches(atoms, Contacts(np.array([a]), np.array([b]),
                                           offset_v[None]))[0])


def bonds_of(near_a: list[set[int]]) -> set[Bond]:
    """From each atom's neighbours."""
    return {(a, b) for a, near in enumerate(near_a) for b in near if a < b}


def _lost(bonds: Collection[Bond], had: Atoms, lacks: Atoms) -> list[Bond]:
    """Those of the first structure's bonds that the second has clearly not."""
    return [bond for bond in sorted(bonds)
            if _stretch(lacks, bond) > max(BONDED, _CLEARLY * _stretch(had, bond))]


def dihedral_chains(atoms: Atoms, near_a: list[set[int]],
                    bond: Bond) -> list[list[int]]:
    """Those across a bond whose two atoms have at most three neighbours, as in a
    conjugated system; none across any other."""
    (a, b), mic = bond, bool(atoms.pbc.any())
    ends = [sorted(near_a[a] - {b}), sorted(near_a[b] - {a})]
    if max(map(len, ends)) > 2:
        return []
    return [[c, a, b, d] for c in ends[0] for d in ends[1] if c != d and max(
        atoms.get_angle(c, a, b, mic=mic), atoms.get_angle(a, b, d, mic=mic)) < _BENT]


def _turned_over(before: Atoms, after: Atoms, near_a: list[set[int]],
                 kept: Collection[Bond]) -> Iterator[str]:
    """Double bonds that were flat, and now have a twist or the other isomer."""
    for bond in sorted(kept):
        if _stretch(before, bond) > _DOUBLE:
            continue
        still = dihedral_chains(after, near_a, bond)
        if not (chains := [chain for chain in dihedral_chains(before, near_a, bond)
                           if chain in still]):
            continue
        old_x, new_x = (np.radians(atoms.get_dihedrals(chains, mic=atoms.pbc.any()))
                        for atoms in (before, after))
        # The mean over all chains tells a twist from an atom that leaves its plane.
        twist = abs(np.angle(np.exp(1j * (new_x - old_x)).sum(), deg=True))
        if twist > _TURNED and abs(np.sin(old_x)).mean() < 0.5:
            how = 'turned over' if twist > 180 - _TURNED else f'twisted by {twist:.0f}°'
            yield f'the double bond {label(before, *bond)} has {how}'


def changes(before: Atoms, after: Atoms,
            drawn_a: list[set[int]] | None = None) -> list[str]:
    """Each proton that has moved, bond that has broken or formed, and double bond that
    has turned, in words.  A drawing may say what each atom's neighbours were."""
    near_a = drawn_a or neighbours(before)
    old, new = bonds_of(near_a), bonds_of(neighbours(after))
    broken, formed = _lost(old - new, before, after), _lost(new - old, after, before)
    found = []
    for a in np.flatnonzero(before.numbers == 1).tolist():
        left, joined = ([bond for bond in own if a in bond] for own in (broken, formed))
        if len(left) == len(joined) == 1:
            source, target = sum(left[0]) - a, sum(joined[0]) - a
            if min(before.numbers[[source, target]]) > 1:
                broken.remove(left[0])
                formed.remove(joined[0])
                found.append(f'the proton {label(before, a)} has moved from '
                             f'{label(before, source)} to {label(before, target)}')
    return [*found,
            *(f'the bond {label(before, *bond)} has broken' for bond in broken),
            *(f'a bond {label(before, *bond)} has formed' for bond in formed),
            *_turned_over(before, after, near_a, old & new)]


def warn_if_changed(before: Atoms, after: Atoms, where: str) -> None:
    """The words say where that would have happened, as 'in the ground state'."""
    if found := changes(before, after):
        warnings.warn(ChangedMoleculeWarning(
            f'The molecule has changed {where}: {"; ".join(found)}. The results are '
            'those of the new structure: look at it.', changes=found, state=where),
            stacklevel=2)
