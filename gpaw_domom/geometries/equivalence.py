"""The sets of equivalent atoms of a molecule or a cell."""
import numpy as np
from ase import Atoms

_SAME = 0.02  # Å, as for a point group


def equivalent_atoms(atoms: Atoms) -> list[list[int]]:
    """They have the same distances to the atoms of each element, and the same initial
    magnetic moment."""
    distance_aa = atoms.get_all_distances(mic=bool(atoms.pbc.any()))
    signature_ax = np.hstack([
        atoms.numbers[:, None], atoms.get_initial_magnetic_moments()[:, None],
        *(np.sort(distance_aa[:, atoms.numbers == Z])
          for Z in np.unique(atoms.numbers))])
    sets: list[list[int]] = []
    for a, own_x in enumerate(signature_ax):
        for members in sets:
            if abs(own_x - signature_ax[members[0]]).max() < _SAME:
                members.append(a)
                break
        else:
            sets.append([a])
    return sets
