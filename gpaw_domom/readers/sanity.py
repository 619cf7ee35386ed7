"""Checks of a structure that need no calculator."""
import warnings
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.units import Bohr
from scipy.spatial import KDTree

from gpaw_domom.errors import InputError
from gpaw_domom.geometries.bonds import contacts

MAX_ATOMS = 2000
_FARTHEST = 1e9  # Å; squares of larger numbers lose a bond to rounding
CLOSEST = 0.1  # Å between two atoms
# Bonds, against the sum of the covalent radii: from N2 to H2, with a margin.
_SHORTEST, _LONGEST = 0.72, 1.25
_NOBLE = (2, 10, 18, 36, 54, 86)


def too_large(what: str, functions: float, points: float) -> InputError:
    """The error for a system beyond a limit, with the memory that it would need."""
    gigabytes = 8 * (60 * functions**2 + 100 * points) / 1e9
    return InputError(f'{what}. This would need about {gigabytes:,.0f} GB of '
                      'memory. Use a smaller system, cell or basis.')


def check_atom_count(count: int) -> None:
    """Raise if there are too many."""
    if count > MAX_ATOMS:
        raise too_large(f'The structure has {count:,} atoms, and the limit '
                         f'is {MAX_ATOMS:,}', 10.0 * count, 0)


def check_finite(atoms: Atoms) -> None:
    """Raise if a position is no number, or absurdly far."""
    bad = np.flatnonzero(~(abs(atoms.positions) < _FARTHEST).all(1))
    if len(bad):
        raise InputError(f'Atom {bad[0]} is at {atoms.positions[bad[0]]}. '
                         'Give it a finite position.')


def _is_flat(atoms: Atoms) -> bool:
    """Is the cell thinner than any two atoms may be near?"""
    if atoms.pbc.all() and atoms.cell.volume < CLOSEST:
        return True
    cell = atoms.cell.complete()
    return bool(cell.volume < CLOSEST * cell.areas()[atoms.pbc].max())


def check_structure(atoms: Atoms) -> None:
    """What can be known without a cell."""
    if not len(atoms):
        raise InputError('The structure has no atoms.')
    check_atom_count(len(atoms))
    check_finite(atoms)
    if not (abs(atoms.cell[:]) < _FARTHEST).all() or (
            atoms.pbc.any() and _is_flat(atoms)):
        raise InputError(f'The cell {atoms.cell[:].tolist()} is flat or not finite. '
                         'Give three vectors that span a volume.')
    if len((close := contacts(atoms, CLOSEST)).a_x):
        a, b = close.a_x[0], close.b_x[0]
        raise InputError(
            f'Atoms {a} ({atoms.symbols[a]}) and {b} ({atoms.symbols[b]}) lie '
            f'on top of each other, less than {CLOSEST} Å apart. Remove or '
            'move one, and check that the positions are in Å.')


def looks_like_bohr(atoms: Atoms) -> bool:
    """Would each atom have a bond if the lengths were in bohr, and has none in Å?"""
    if len(atoms) < 2 or atoms.pbc.any() or np.isin(atoms.numbers, _NOBLE).all():
        return False
    distance_a2, b_a2 = KDTree(atoms.positions).query(atoms.positions, 2)
    radius_a = covalent_radii[atoms.numbers]
    ratio_a = distance_a2[:, 1] / (radius_a + radius_a[b_a2[:, 1]])
    return bool(ratio_a.min() > _SHORTEST / Bohr
                and np.median(ratio_a) < _LONGEST / Bohr)


def warn_if_no_hydrogen(atoms: Atoms, path: Path) -> None:
    """As in a structure from X-ray diffraction."""
    if atoms.symbols.count('C') > 1 and 'H' not in atoms.symbols:
        warnings.warn(f'{path} has carbon but no hydrogen, which such files often '
                      'leave out. Add any that are missing.', stacklevel=2)
