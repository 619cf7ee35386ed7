"""Which atoms are near each other, in a molecule or in a periodic cell."""
from itertools import product
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from scipy.spatial import KDTree

from gpaw_domom.arrays import Array

BONDED = 1.25  # times the sum of the covalent radii
_SHORTEST = 0.74  # Å: the bond of H₂, which is far longer than its radii say


class Contacts(NamedTuple):
    """Pairs x of atoms, each from both of its ends, in the order of the first atom."""

    a_x: Array
    b_x: Array
    offset_xv: Array  # the lattice vector to the second atom's image

    def vectors(self, position_av: Array) -> Array:
        """From the first atom to the second."""
        return position_av[self.b_x] + self.offset_xv - position_av[self.a_x]

    def only(self, chosen_x: Array) -> 'Contacts':
        return Contacts(*(part[chosen_x] for part in self))

    def by_atom(self, count: int) -> list[Array]:
        """The indices of the pairs that each of so many atoms begins."""
        return np.split(np.arange(len(self.a_x)),
                        np.searchsorted(self.a_x, np.arange(1, count)))


def contacts(atoms: Atoms, reach: float) -> Contacts:
    """Those within this distance.  The work does not grow with the size of the cell."""
    cell_cv = atoms.cell.complete()[:]
    inverse_vc = np.linalg.inv(cell_cv)
    periodic_c = atoms.pbc & atoms.cell[:].any(1)
    wrap_av = -(np.floor(atoms.positions @ inverse_vc) * periodic_c) @ cell_cv
    inside_av = atoms.positions + wrap_av
    count_c = periodic_c * np.ceil(reach * np.linalg.norm(inverse_vc, axis=0))
    shift_sv = np.array(list(product(*(range(-int(n), int(n) + 1)
                                       for n in count_c)))) @ cell_cv
    near = KDTree(inside_av).sparse_distance_matrix(
        KDTree((inside_av + shift_sv[:, None]).reshape(-1, 3)), reach,
        output_type='ndarray')
    a_x, (s_x, b_x) = near['i'], np.divmod(near['j'], len(atoms))
    found = Contacts(a_x, b_x, shift_sv[s_x] + wrap_av[b_x] - wrap_av[a_x])
    order = np.lexsort((s_x, b_x, a_x))
    is_other_x = (a_x != b_x) | shift_sv[s_x].any(1)
    return found.only(order[is_other_x[order]])


def _usual_lengths(atoms: Atoms, a_x: Array, b_x: Array) -> Array:
    radius_a = covalent_radii[atoms.numbers]
    return np.maximum(radius_a[a_x] + radius_a[b_x], _SHORTEST)


def stretches(atoms: Atoms, pairs: Contacts) -> Array:
    """Their distances, over the sums of their covalent radii."""
    return (np.linalg.norm(pairs.vectors(atoms.positions), axis=1)
            / _usual_lengths(atoms, pairs.a_x, pairs.b_x))


def stretches_of(atoms: Atoms) -> Array:
    """The same between each two atoms of a finite structure."""
    return atoms.get_all_distances() / _usual_lengths(
        atoms, *np.indices(2 * [len(atoms)]))


def bonds(atoms: Atoms) -> Contacts:
    """By the covalent radii."""
    near = contacts(atoms, BONDED * max(2 * covalent_radii[atoms.numbers].max(),
                                        _SHORTEST))
    return near.only(stretches(atoms, near) < BONDED)


def neighbours(atoms: Atoms) -> list[set[int]]:
    """The other atoms that each is bonded to."""
    bonded = bonds(atoms)
    return [set(bonded.b_x[x].tolist()) - {a}
            for a, x in enumerate(bonded.by_atom(len(atoms)))]


def label(atoms: Atoms, *indices: int) -> str:
    """As in 'O1-C0-H2'."""
    return '-'.join(f'{atoms.symbols[a]}{a}' for a in indices)
