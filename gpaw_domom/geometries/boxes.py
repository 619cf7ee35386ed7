"""The box around a molecule."""
from ase import Atoms

_SLACK = 0.5  # Å, by which atoms may come nearer to a wall before the box is refitted


def boxed(atoms: Atoms, vacuum: float) -> Atoms:
    """A copy, in a rectangular box with this much vacuum on each side."""
    atoms = atoms.copy()
    atoms.cell = [0, 0, 0]
    atoms.center(vacuum=vacuum)
    return atoms


class FittedBox:
    """A small box that goes with a molecule as that changes its shape.

    A smooth energy is that of open space, and so does not notice a new one.
    """

    def __init__(self, atoms: Atoms, vacuum: float):
        self.vacuum = vacuum
        self._fit(atoms)

    def _fit(self, atoms: Atoms) -> None:
        fitted = boxed(atoms, self.vacuum)
        self._length_c = fitted.cell.lengths()
        self._shift_v = fitted.positions[0] - atoms.positions[0]

    def around(self, atoms: Atoms) -> Atoms:
        """A copy in the box."""
        r_av = atoms.positions + self._shift_v
        if min(r_av.min(), (self._length_c - r_av).min()) < self.vacuum - _SLACK:
            self._fit(atoms)
        atoms = atoms.copy()
        atoms.cell = self._length_c
        atoms.positions += self._shift_v
        return atoms
