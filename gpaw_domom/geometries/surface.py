"""What a search for a minimum needs of a potential energy surface."""
from abc import ABC, abstractmethod
from typing import NotRequired, TypedDict

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Part
from gpaw_domom.geometries.constraints import Constraints
from gpaw_domom.geometries.moves import internal_moves


class Sample(TypedDict):
    """A state at one geometry, in eV and Å."""

    positions: list[list[float]]
    energy: float
    forces: list[list[float]]
    gap: float | None  # the excitation energy; None for a probe beside the path
    normal: NotRequired[list[float] | None]  # of a linear molecule's mirror plane
    excited: NotRequired[bool]
    product: NotRequired[bool]  # is it a probe for a band?
    objection: NotRequired[str | None]  # to its crossing with another state
    merging: NotRequired[int | None]  # which of two states is becoming a closed shell


class Surface(ABC):
    """An energy at any positions of some atoms, within their constraints."""

    noise = 1.0  # of its forces, as a share of that of DFT on a grid

    def __init__(self, atoms: Atoms):
        self.atoms, self.constraints = atoms, Constraints(atoms)

    @abstractmethod
    def step(self, position_av: Array) -> Sample:
        """The next point of the path."""

    @abstractmethod
    def stopped(self, *why: Part) -> Exception:
        """The error for a search that cannot go on."""

    def probe(self, position_av: Array) -> Array:
        """The free forces near the last point."""
        return self.free_forces(self.step(position_av))

    def say(self, text: str) -> None:  # noqa: B027
        """Tell the user what happens on it, if that is worth a line."""

    def placed(self, position_av: ArrayLike) -> Atoms:
        atoms = self.atoms.copy()
        atoms.positions = position_av
        return atoms

    def moves(self, atoms: Atoms, weight_a: Array | None = None) -> Array:
        """The internal moves that the constraints leave at these positions."""
        return internal_moves(atoms, weight_a, self.constraints)

    def free_forces(self, sample: Sample) -> Array:
        return self.constraints.free_forces(np.array(sample['positions']),
                                            np.array(sample['forces']))
