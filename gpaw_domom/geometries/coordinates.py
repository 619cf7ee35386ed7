"""The geometries of a scan."""
from collections.abc import Sequence

import numpy as np
from ase import Atoms
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gpaw_domom.errors import Argument, InputError
from gpaw_domom.geometries.bonds import bonds, label, stretches

_RIGID = 1.2  # times the covalent radii: a bond that carries its atoms along
COORDINATES = {'bond': (2, 'Å'), 'angle': (3, 'degrees'), 'dihedral': (4, 'degrees')}


def _moving(atoms: Atoms, fixed: int, pivot: int, last: int) -> list[int]:
    """The pivot's side of a bond; in a ring, the last atom alone."""
    bonded = bonds(atoms)
    i, j, _ = bonded.only(stretches(atoms, bonded) < _RIGID)
    keep = ~(np.isin(i, (fixed, pivot)) & np.isin(j, (fixed, pivot)))
    _, group_a = connected_components(coo_array(
        (np.ones(keep.sum()), (i[keep], j[keep])), shape=(len(atoms),) * 2))
    if group_a[fixed] == group_a[pivot]:
        return [last]
    return sorted({last, *np.flatnonzero(group_a == group_a[pivot]).tolist()})


def along(atoms: Atoms, name: str, indices: Sequence[int],
          values: Sequence[float]) -> list[Atoms]:
    """Copies with a bond, an angle or a dihedral set to each value."""
    count = COORDINATES[name][0]
    if len(indices) != count or len(set(indices)) != count or not all(
            0 <= a < len(atoms) for a in indices):
        raise InputError(Argument(name, tuple(indices)), f' must be {count} different '
                         f'atoms, numbered from 0 to {len(atoms) - 1}.')
    if not len(values) or not np.isfinite(values).all() or (
            name == 'bond' and min(values) <= 0):
        raise InputError(f'The {name} cannot take the values {list(values)}. '
                         'Give at least one; a length must be positive.')
    fixed, pivot = indices[:2] if name == 'bond' else indices[1:3]
    moving = _moving(atoms, fixed, pivot, indices[-1])
    frames = []
    for value in values:
        frame = atoms.copy()
        try:
            if name == 'bond':
                frame.set_distance(fixed, pivot, value, fix=0, mic=True, indices=moving)
            else:
                getattr(frame, f'set_{name}')(*indices, value, indices=moving)
        except ZeroDivisionError:
            raise InputError(f'Atoms {tuple(indices)} lie on a line, so the '
                             f'{name} has no plane. Bend them a little.') from None
        frames.append(frame)
    return frames


def in_one_cell(frames: Sequence[Atoms], vacuum: float) -> list[Atoms]:
    """One grid for all, so that a curve has no steps from it."""
    everything = Atoms(positions=np.vstack([f.positions for f in frames]))
    start_v = everything.positions[0].copy()
    everything.center(vacuum=vacuum)
    boxed = [frame.copy() for frame in frames]
    for frame in boxed:
        frame.cell = everything.cell
        frame.positions += everything.positions[0] - start_v
    return boxed


def path(structure: Atoms | Sequence[Atoms], values: Sequence[float] | None,
         coordinate: dict[str, Sequence[int] | None]
         ) -> tuple[list[Atoms], list[float], str]:
    """The frames, their coordinates, and the title of that axis."""
    chosen = {name: a for name, a in coordinate.items() if a is not None}
    if isinstance(structure, Atoms):
        if len(chosen) != 1 or values is None:
            raise InputError('To scan one structure, give one of bond, angle '
                             'and dihedral, and its values.')
        (name, indices), = chosen.items()
        return (along(structure, name, indices, values),
                [float(value) for value in values],
                f'{name.capitalize()} {label(structure, *indices)} '
                f'({COORDINATES[name][1]})')
    frames = [frame.copy() for frame in structure]
    if chosen or not frames or (values is not None and len(values) != len(frames)):
        raise InputError('A list of structures must not be empty, and takes no '
                         'bond, angle or dihedral, and one value per frame.')
    for i, frame in enumerate(frames):
        if list(frame.symbols) != list(frames[0].symbols):
            raise InputError(f'Frame {i} is {frame.symbols}, but frame 0 is '
                             f'{frames[0].symbols}. All need the same atoms.')
    if values is None:
        return frames, list(map(float, range(len(frames)))), 'Frame (number)'
    return frames, list(map(float, values)), 'Coordinate (as given)'
