"""A state's symmetry and kind, found when they are first asked for."""
from functools import cached_property

from gpaw_domom.analysis import kinds, symmetry
from gpaw_domom.states.solution import Solution


class Labels:
    """They hold no table of the geometry, so that a user may keep many states."""

    def __init__(self, solution: Solution):
        self.ground, self.excited = solution.ground, solution.request.excited
        self.orbitals = [block.filled() for block in solution.point.orbitals]

    @cached_property
    def symmetry(self) -> str | None:
        return symmetry.of_determinant(self.ground.system(), self.orbitals)

    @cached_property
    def kind(self) -> str | None:
        if not self.excited:
            return None
        system = self.ground.system()
        return kinds.of_state(system, self.ground.get().orbitals, self.orbitals)
